"""The ways to say where a scenario takes place."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

from femal.scenario.fields import Field

# Kilometres in each unit that a mesh may be stored in.
UNITS = {"km": 1.0, "m": 1e-3, "cm": 1e-5, "mm": 1e-6, "ft": 0.3048e-3, "mi": 1.609344}


@dataclass(frozen=True)
class Interval:
    """[left, right] in km. Its boundaries are "left" and "right"."""

    interval: Sequence[float]
    cells: int | None = None
    _: KW_ONLY
    refine: int = 0


@dataclass(frozen=True)
class Rectangle:
    """Two opposite corners in km. Its boundaries are "left", "right", "bottom" and "top"."""

    rectangle: Sequence[Sequence[float]]
    cells: Sequence[int] | None = None
    _: KW_ONLY
    refine: int = 0


@dataclass(frozen=True)
class MeshFile:
    """A mesh in any format meshio reads. `facets` is a second file of boundary tags."""

    mesh: str | Path
    _: KW_ONLY
    unit: str = "km"
    crs: str | None = None
    facets: str | Path | None = None
    refine: int = 0


@dataclass(frozen=True)
class Outline:
    """Polygons to be meshed at `resolution` km. `regions` is the attribute that names them."""

    outline: str | Path
    _: KW_ONLY
    resolution: Field
    layer: str | None = None
    crs: str | None = None
    regions: str | None = None
    holes: str | Path | None = None
    holes_layer: str | None = None
    refine: int = 0


@dataclass(frozen=True)
class ExistingMesh:
    """A DOLFINx mesh in km, with optional `MeshTags` and names for their values."""

    mesh: Any
    _: KW_ONLY
    cell_tags: Any = None
    facet_tags: Any = None
    regions: Mapping[str, int] = field(default_factory=dict)
    boundaries: Mapping[str, int] = field(default_factory=dict)
    crs: str | None = None
    refine: int = 0


type DomainSource = Interval | Rectangle | MeshFile | Outline | ExistingMesh
