"""The mesh size function, on a coarse background mesh from which Gmsh interpolates it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse, spatial

from femal.geography.projection import Array
from femal.geography.repair import Resolution

# Sizes may grow by this much for each km, which keeps cells well shaped.
GRADING = 0.4
# The quadtree that samples the size has about this many squares across the map, or more where the
# size varies quickly. It stops short of that where the squares are already smaller than the cells.
SURVEY = 200
# No level of the quadtree has more squares than this.
MOST_SQUARES = 300_000

_CORNERS = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]) / 2


@dataclass(frozen=True)
class Sizing:
    """A background mesh of `triangles`, with the cell size in km at each of its `points`."""

    points: Array
    sizes: Array
    triangles: NDArray[np.int32]


def survey(polygons: Any, resolution: Resolution) -> tuple[Array, float]:
    """Return points at which to sample the cell size, and an estimate of the number of cells.

    The points come from a quadtree, which is refined where the size is far from linear.
    """
    low, high = shapely.total_bounds(polygons).reshape(2, 2)
    width, centres = 1.01 * (high - low).max(), (low + high)[None] / 2
    coarsest, tree = width / SURVEY, shapely.STRtree(polygons)
    points, cells = [], 0.0
    while len(centres):
        if width > coarsest:
            touching = tree.query(
                shapely.box(*(centres - width / 2).T, *(centres + width / 2).T), "intersects"
            )[0]
            centres = centres[np.unique(touching)]
        corners = centres[:, None] + width * _CORNERS
        sizes = resolution(
            np.concatenate([corners, centres[:, None]], axis=1).reshape(-1, 2)
        ).reshape(-1, 5)
        nonlinear = np.abs(sizes[:, :4].mean(axis=1) - sizes[:, 4]) > 0.02 * sizes.min(axis=1)
        nonlinear |= sizes.max(axis=1) > 1.5 * sizes.min(axis=1)
        split = (
            (nonlinear | (width > coarsest))
            & (width > sizes.min(axis=1))
            & (len(centres) < MOST_SQUARES / 4)
        )
        points += [corners[~split].reshape(-1, 2), centres[~split & nonlinear]]
        # Equilateral triangles of side h number 4 / (√3 h²), or 2.3 / h², per unit of area.
        cells += 2.3 * width**2 * (1 / sizes[~split] ** 2).mean(axis=1).sum()
        width /= 2
        centres = (centres[split, None] + width * _CORNERS).reshape(-1, 2)
    return np.unique(np.round(np.concatenate(points), 9), axis=0), cells


def graded(points: Array, sizes: Array) -> Sizing:
    """Return the largest sizes that are at most `sizes` and grow no faster than `GRADING`.

    This is gradient limiting (Persson 2006), with distances d measured along Delaunay edges:

        h(x) = min over y of sizes(y) + GRADING d(x, y)
    """
    triangles = spatial.Delaunay(points).simplices
    start, end = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    # Dijkstra's algorithm finds h, from an extra node joined to each point at the cost of its size.
    source, every = len(points), np.arange(len(points))
    costs = np.concatenate([GRADING * np.linalg.norm(points[start] - points[end], axis=1), sizes])
    links = (np.concatenate([start, np.full(source, source)]), np.concatenate([end, every]))
    graph = sparse.csr_array((costs, links), (source + 1, source + 1))
    return Sizing(
        points, sparse.csgraph.dijkstra(graph, directed=False, indices=source)[:-1], triangles
    )
