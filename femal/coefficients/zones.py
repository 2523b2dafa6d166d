"""The zone of each cell: the land whose counts are assigned to that cell.

Simplifying an outline leaves out capes and islets, and takes in bays and neighbours' land. A zone
is its cell corrected for this, so that the zones of a district make up its true shape.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from femal.errors import ignore
from femal.geography.projection import Array, Projection
from femal.meshes.drawing import read_drawing
from femal.readers.grids.totals import Edges, Indices
from femal.scenario.domains import Outline

# A sliver under this fraction of both a pixel's area and the median cell's is rounding error.
SLIVER = 1e-7


def drawn_land(source: Outline, projection: Projection) -> tuple[Any, Any]:
    """Return the unsimplified districts in km, and the parts that lakes removed from them.

    The districts do not overlap, and exclude the lakes.
    """
    drawing = read_drawing(source, ignore)  # meshing has given its warnings
    features = drawing.land
    shapes = features.projected(projection, "domain.outline", ignore)
    groups: dict[Any, list[int]] = {}
    for k, name in enumerate(features.names or [""] * len(shapes)):
        groups.setdefault(name, []).append(k)
    drawn = np.array([shapely.union_all(shapes[members]) for members in groups.values()])
    drawn = drawn[np.argsort(shapely.area(drawn), kind="stable")]
    districts, tree = drawn.copy(), shapely.STRtree(drawn)
    for k, shape in enumerate(drawn):  # where they overlap, the smaller wins
        near = tree.query(shape)
        for other in drawn[near[near < k]]:
            if shapely.relate_pattern(shape, other, "2********"):
                districts[k] = _areal(shapely.difference(districts[k], other))
    if drawing.lakes is None:
        return districts, np.empty(0, object)
    holes = drawing.lakes.projected(projection, "domain.holes", ignore)
    lakes = shapely.union_all(holes[np.unique(tree.query(holes)[0])])
    dry = np.array([_areal(shape) for shape in shapely.difference(districts, lakes)])
    return dry, _polygons(shapely.intersection(districts, lakes))[0]


def cell_edges(corners: Array) -> Edges:
    """Return the cells' edges, running anticlockwise, each owned by its cell.

    `corners` has shape (cells, 3 or 4, 2), and lists each cell's corners in order around it.
    """
    rings = np.where((_areas(corners) < 0)[:, None, None], corners[:, ::-1], corners)
    ends = np.concatenate([rings, np.roll(rings, -1, axis=1)], axis=2).reshape(-1, 4)
    return Edges(ends, np.repeat(np.arange(len(corners)), corners.shape[1]))


def outer_edges(edges: Edges) -> Edges:
    """Return the edges that belong to only one cell, which form the mesh's boundary."""
    points, vertex = np.unique(edges.ends.view(complex), return_inverse=True)
    pairs = np.sort(vertex.reshape(-1, 2), axis=1) @ [len(points), 1]
    _, first, counts = np.unique(pairs, return_index=True, return_counts=True)
    return Edges(edges.ends[first[counts == 1]])


def shape_edges(shapes: Any, owners: Indices | None = None, negative: bool = False) -> Edges:
    """Return the edges of shapes. With `negative` they are reversed, so that they subtract."""
    polygons, shape = _polygons(shapes)
    rings, polygon = shapely.get_rings(
        shapely.orient_polygons(polygons, exterior_cw=negative), return_index=True
    )
    points, ring = shapely.get_coordinates(rings, return_index=True)
    same = ring[1:] == ring[:-1]
    ends = np.hstack([points[:-1], points[1:]])[same]
    return Edges(ends, None if owners is None else owners[shape[polygon[ring[1:][same]]]])


def zone_edges(corners: Array, patches: Indices, districts: Any) -> Edges:
    """Return the edges of the cells' zones, each owned by its cell.

    A zone is its cell, minus the part outside the cell's district, plus the district's unmeshed
    land that is nearest to the cell. The added land is listed again under the owner `len(corners)`,
    so that its total can be reported.
    """
    cells, areas = shapely.polygons(corners), np.abs(_areas(corners))
    homes = _homes(corners.mean(axis=1), areas, patches, districts)
    order = np.argsort(homes, kind="stable")
    least = SLIVER * min(1.0, float(np.median(areas)))
    lost, gained = [], []
    for district, own in zip(
        districts,
        np.split(order, np.searchsorted(homes[order], range(1, len(districts)))),
        strict=True,
    ):
        if len(own):
            meshed = shapely.make_valid(shapely.coverage_union_all(cells[own]), method="structure")
        elif district.is_empty:
            continue
        else:  # the district has no cells, so its land goes to the nearest of any district
            meshed, own = shapely.Polygon(), order
        excess = _polygons(shapely.difference(meshed, district), least)[0]
        left = _polygons(shapely.difference(district, meshed), least)[0]
        tree = shapely.STRtree(cells[own])
        part, cell = tree.query(excess, "intersects")
        lost.append((shapely.intersection(excess[part], cells[own[cell]]), own[cell]))
        gained += [(parts, own[near]) for parts, near in _nearest(left, tree, areas[own], least)]
    edges = [cell_edges(corners)]
    for shapes, negative in ((lost, True), (gained, False)):
        if shapes:
            parts, owners = map(np.concatenate, zip(*shapes, strict=True))
            edges.append(shape_edges(parts, owners, negative))
    if gained:
        edges.append(Edges(edges[-1].ends, np.full(len(edges[-1].ends), len(cells))))
    return Edges(np.concatenate([e.ends for e in edges]), np.concatenate([e.owners for e in edges]))


def _homes(centres: Array, areas: Array, patches: Indices, districts: Any) -> Indices:
    """Return each cell's district: the one that contains most of the cell's patch."""
    if len(districts) == 1:
        return np.zeros(len(centres), np.intp)
    points = shapely.points(centres)
    district, cell = shapely.STRtree(points).query(districts, "contains")
    shape = (patches.max() + 1, len(districts))
    votes = sparse.csr_array((areas[cell], (patches[cell], district)), shape)
    homes = np.ravel(votes.argmax(axis=1))[patches]
    astray = np.ravel(votes.sum(axis=1))[patches] == 0
    homes[astray] = shapely.STRtree(districts).nearest(points[astray])
    return homes


def _nearest(parts: Any, tree: Any, areas: Array, least: float) -> Iterator[tuple[Any, Indices]]:
    """Yield (pieces of land, the nearest cell of each).

    A piece is bisected until it is no larger than about that cell, or than its distance from it.
    """
    while len(parts):
        (_, near), distance = tree.query_nearest(
            shapely.point_on_surface(parts), return_distance=True, all_matches=False
        )
        boxes = shapely.bounds(parts)
        sides = boxes[:, 2:] - boxes[:, :2]
        large = sides.max(axis=1) > np.maximum(np.sqrt(3 * areas[near]), distance)
        yield parts[~large], near[~large]
        boxes, sides = boxes[large], sides[large]
        rows, axis = np.arange(len(boxes)), sides.argmax(axis=1)
        first, second = np.repeat([boxes + np.array([-1, -1, 1, 1])], 2, axis=0)
        first[rows, axis + 2] = second[rows, axis] = boxes[rows, axis] + sides[rows, axis] / 2
        halves = [shapely.intersection(parts[large], shapely.box(*b.T)) for b in (first, second)]
        parts = _polygons(np.concatenate(halves), least)[0]


def _areas(corners: Array) -> Array:
    """Return the cells' signed areas by the shoelace formula; positive if anticlockwise."""
    x, y = (corners - corners[:, :1]).T
    return (x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0)).sum(axis=0) / 2


def _polygons(shapes: Any, least: float = 0.0) -> tuple[Any, Indices]:
    """Return the polygons with an area over `least`, and the index of each one's shape."""
    parts, shape = shapely.get_parts(shapes, return_index=True)
    parts, part = shapely.get_parts(parts, return_index=True)
    kept = shapely.area(parts) > least
    return parts[kept], shape[part[kept]]


def _areal(shape: Any) -> Any:
    return shapely.MultiPolygon(list(_polygons(shape)[0]))
