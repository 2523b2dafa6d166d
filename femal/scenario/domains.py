"""The kinds of domain that a scenario may have."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Annotated, Any

from femal.scenario import values
from femal.scenario.fields import Field
from femal.scenario.limits import OneOf, Whole

# Kilometres in each unit that a mesh may be stored in.
UNITS = {"km": 1.0, "m": 1e-3, "cm": 1e-5, "mm": 1e-6, "ft": 0.3048e-3, "mi": 1.609344}
MOST_CELLS = 2**31 - 1
HALVINGS = Whole(0, 30)


@dataclass(frozen=True)
class Interval:
    """A line, whose boundaries are "left" and "right".

    Args:
        interval: its two ends, in km.
        cells: how many; by default 1000.
        refine: how many times to halve every cell.
    """

    interval: Sequence[float]
    cells: Annotated[int | None, Whole(1, MOST_CELLS)] = None
    _: KW_ONLY
    refine: Annotated[int, HALVINGS] = 0


@dataclass(frozen=True)
class Rectangle:
    """A rectangle, whose boundaries are "left", "right", "bottom" and "top".

    Args:
        rectangle: two opposite corners, in km, such as [[0, 0], [80, 40]].
        cells: how many along x and y, each of two triangles; by default 128 on the longer side.
        refine: how many times to halve every edge.
    """

    rectangle: Sequence[Sequence[float]]
    cells: Sequence[int] | None = None
    _: KW_ONLY
    refine: Annotated[int, HALVINGS] = 0


@dataclass(frozen=True)
class MeshFile:
    """A domain from a mesh file, whose groups become its regions and boundaries.

    Args:
        mesh: a file of Gmsh, XDMF, VTU or any other format that meshio reads.
        unit: the unit of its coordinates: "km", "m", "cm", "mm", "ft" or "mi".
        crs: its coordinate system, such as "EPSG:32736", which puts it on a map.
        facets: a second file, of boundary tags.
        refine: how many times to halve every edge.
    """

    mesh: Annotated[str | Path, values.existing]
    _: KW_ONLY
    unit: Annotated[str, OneOf(tuple(UNITS))] = "km"
    crs: Annotated[str | None, values.crs] = None
    facets: Annotated[str | Path | None, values.existing] = None
    refine: Annotated[int, HALVINGS] = 0


@dataclass(frozen=True)
class Outline:
    """A domain that is meshed from polygons. Its boundaries are "outline" and "holes".

    Args:
        outline: a GeoJSON file, a Shapefile (zipped too) or a GeoPackage.
        resolution: the cell size in km; any field.
        layer: the layer to read, if the file has several.
        crs: the coordinate system of both files, in place of their own.
        regions: the attribute that names the regions, or a list of them, such as the province's
            and the district's, which gives names such as "Benue / Obi".
        holes, holes_layer: a file, and its layer, of lakes to cut out.
        refine: how many times to halve every edge.
    """

    outline: Annotated[str | Path, values.existing]
    _: KW_ONLY
    resolution: Field
    layer: Annotated[str | None, values.text] = None
    crs: Annotated[str | None, values.crs] = None
    regions: str | Sequence[str] | None = None
    holes: Annotated[str | Path | None, values.existing] = None
    holes_layer: Annotated[str | None, values.text] = None
    refine: Annotated[int, HALVINGS] = 0


@dataclass(frozen=True)
class RedrawnOutline(Outline):
    """An outline as `converge` meshes it again, at a finer resolution.

    The resolution does not govern the detail of small polygons, so `closeness` says how many times
    more closely to follow them.
    """

    closeness: float = 1.0


@dataclass(frozen=True)
class ExistingMesh:
    """A domain from a DOLFINx mesh of your own.

    Args:
        mesh: the DOLFINx mesh, with coordinates in km.
        cell_tags, facet_tags: DOLFINx `MeshTags` that mark its regions and boundaries.
        regions, boundaries: names for the tags' values, such as {"coast": 1}.
        crs: its projected coordinate system, which puts it on a map.
        refine: how many times to halve every edge.
    """

    mesh: Any
    _: KW_ONLY
    cell_tags: Any = None
    facet_tags: Any = None
    regions: Mapping[str, int] = field(default_factory=dict)
    boundaries: Mapping[str, int] = field(default_factory=dict)
    crs: str | None = None
    refine: Annotated[int, HALVINGS] = 0


type DomainSource = Interval | Rectangle | MeshFile | Outline | ExistingMesh
