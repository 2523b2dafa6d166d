"""Meshing an outline, with cells that conform to the borders of its regions."""

from typing import Any

import numpy as np
import shapely
from mpi4py import MPI

from femal.errors import InputError, Warn, listed
from femal.geography.borders import Borders
from femal.geography.projection import Projection
from femal.geography.repair import Resolution, repaired
from femal.geography.sizing import graded, survey
from femal.geography.triangulation import triangulate
from femal.indexing import rows_by_label
from femal.kernels.pointwise import Array
from femal.memory import memory_needed, refuse_too_large
from femal.meshes.arrays import CellSize, MeshArrays
from femal.meshes.attributes import BETWEEN_PARTS, Attributes
from femal.meshes.drawing import Drawing
from femal.meshes.groups import Group, Groups
from femal.meshes.namesakes import warn_of_namesakes
from femal.readers.sources import Table
from femal.readers.vectors import Features
from femal.scenario.domains import Outline
from femal.scenario.fields import Regions
from femal.scenario.scenario import Scenario

# There is a warning if simplifying changes the total area, or a region's, by over these shares.
WHOLE_CHANGE, REGION_CHANGE = 0.005, 0.05


def mesh_outline(
    scenario: Scenario, drawing: Drawing, cell_size: CellSize, warn: Warn
) -> MeshArrays:
    """Repair, simplify and triangulate an outline. Not collective.

    The mesh's boundaries are "outline" and, along lakes, "holes".
    """
    features, projection = drawing.land, drawing.projection
    shapes = features.projected(projection, "domain.outline", warn)
    names, districts, attributes = _districts(features, shapes, warn)
    regions = [Group(name, k + 1, np.array([k])) for k, name in enumerate(names) if name]
    resolution = _resolution(
        scenario,
        cell_size,
        districts,
        *Groups.of("region", regions, len(names), attributes),
        projection,
    )

    surveyed, cells = survey(districts, resolution)
    refuse_too_large(MPI.COMM_SELF, cells, memory_needed(cells, 2), "domain.resolution")
    lakes = drawing.lakes.projected(projection, "domain.holes", warn) if drawing.lakes else []
    land = repaired(districts, lakes, resolution, warn)
    borders = Borders(land, resolution, drawing.closeness)
    sizes = [resolution(surveyed), borders.feature_sizes(resolution(borders.points))]
    mesh = triangulate(
        borders, graded(np.concatenate([surveyed, borders.points]), np.concatenate(sizes))
    )

    region = land.regions[mesh.polygons]
    areas = np.abs(np.linalg.det(np.diff(mesh.points[mesh.triangles], axis=1))) / 2
    _report_areas(
        names,
        np.bincount(land.regions, shapely.area(land.polygons), len(names)),
        np.bincount(region, areas, len(names)),
        warn,
    )
    shapely.prepare(land.lakes)
    wet = shapely.dwithin(land.lakes, shapely.points(borders.points), 1e-5)
    shore = wet[borders.edges()[0][mesh.edges]].all(axis=1)
    edges = [Group("outline", 1, np.flatnonzero(~shore)), Group("holes", 2, np.flatnonzero(shore))]
    used, vertices = np.unique(mesh.triangles, return_inverse=True)
    cells_of = rows_by_label(region, len(names))
    return MeshArrays(
        "triangle",
        mesh.points[used],
        vertices,
        *Groups.of(
            "region",
            [Group(r.name, r.tag, cells_of[r.entities[0]]) for r in regions],
            len(region),
            attributes,
        ),
        np.searchsorted(used, mesh.sides),
        *Groups.of("boundary", [edge for edge in edges if len(edge.entities)], len(shore)),
        crs=projection.name,
    )


def _districts(
    features: Features, shapes: Any, warn: Warn
) -> tuple[list[str], Any, Attributes | None]:
    """Return the regions' names, their shapes, and the attributes if the regions are named.

    Features with the same name make one region.
    """
    parts = features.names or [("",)] * len(shapes)
    labels = [BETWEEN_PARTS.join(name) for name in parts]
    rows: dict[str, list[int]] = {}
    for k in np.flatnonzero(~shapely.is_empty(shapes)).tolist():
        rows.setdefault(labels[k], []).append(k)
    if not rows:
        raise InputError("its polygons have no area", "domain.outline")
    districts = np.array([shapely.union_all(shapes[own]) for own in rows.values()])
    if features.names is None:
        return list(rows), districts, None
    numbers = {name: k for k, name in enumerate(rows)}
    owners = [numbers.get(label, -1) for label in labels]
    attributes = Attributes(features.naming, features.attributes, owners, parts)
    attributes = attributes.renumbered({k: k for k in numbers.values()})
    warn_of_namesakes(
        list(rows), attributes, features.measures, shapes[np.array(owners) >= 0], warn
    )
    return list(rows), districts, attributes


def _resolution(
    scenario: Scenario,
    cell_size: CellSize,
    districts: Any,
    regions: Groups,
    patches: Any,
    projection: Projection,
) -> Resolution:
    """Return the function that gives the wanted cell size at any points.

    If the size may depend on the region, each point takes the nearest district's.
    """
    assert isinstance(scenario.domain, Outline)
    fields = [scenario.domain.resolution, *scenario.fields.values()]
    regional = any(isinstance(field, Regions | Table) for field in fields)
    tree = (
        shapely.STRtree(shapely.simplify(districts, np.sqrt(shapely.area(districts)) / 300))
        if regional
        else None
    )

    def sizes(points: Array) -> Array:
        district = tree.nearest(shapely.points(points)) if tree else np.zeros(len(points), int)
        return cell_size(scenario, points, regions, patches[district], projection.name)

    return sizes


def _report_areas(names: list[str], drawn: Array, meshed: Array, warn: Warn) -> None:
    """Warn of regions that have no cells, or whose area changed much in meshing."""
    if lost := [name for name, area in zip(names, drawn, strict=True) if not area]:
        warn(
            "region-without-cells",
            f"domain.outline: {listed(lost)} lie wholly under lakes or other regions, and have "
            "no cells",
        )
    changes = {"the whole": (drawn.sum(), meshed.sum(), WHOLE_CHANGE)}
    changes |= {
        name: (a, b, REGION_CHANGE) for name, a, b in zip(names, drawn, meshed, strict=True) if name
    }
    if changed := [
        f"{name} from {a:.4g} to {b:.4g} km²"
        for name, (a, b, most) in changes.items()
        if abs(b - a) > most * a
    ]:
        warn(
            "region-area-changed",
            "domain.resolution: simplifying the borders changed the area of "
            f"{', '.join(changed[:8])}"
            + (f" and {len(changed) - 8} more" if len(changed) > 8 else ""),
        )
