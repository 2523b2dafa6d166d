"""Borders as one network of edges, simplified to the local cell size with its topology kept.

Shapely's coverage simplifier takes one tolerance for the whole map, so it cannot keep a coast fine
near a town and coarse elsewhere. This is the same method, Visvalingam's, with one for each vertex.
"""

import numpy as np
import shapely
from numpy.typing import NDArray

from femal.geography.projection import Array
from femal.geography.repair import Land, Resolution

# A vertex goes if that moves less area than this many squared cell sizes;
FLAT = 0.03
# or, if one of its edges is shorter than SHORT cell sizes, less than CROWDED.
SHORT, CROWDED = 0.3, 0.1
# Small polygons are simplified as if cells were at most this share of their width.
DETAIL = 0.1


class Borders:
    """`rings[k]` lists the vertices of a ring of polygon `owners[k]`, its outer one first."""

    def __init__(self, land: Land, resolution: Resolution, closeness: float = 1.0) -> None:
        rings, self.owners = shapely.get_rings(land.polygons, return_index=True)
        coordinates, ring = shapely.get_coordinates(rings, return_index=True)
        points, vertex = np.unique(coordinates[:, 0] + 1j * coordinates[:, 1], return_inverse=True)
        self.points: Array = np.column_stack([points.real, points.imag])
        distinct = (ring[1:] == ring[:-1]) & (vertex[1:] != vertex[:-1])
        self._vertex, self._ring = vertex[:-1][distinct], ring[:-1][distinct]

        sizes = resolution(self.points)
        wanted = sizes[self._vertex]
        width = np.sqrt(shapely.area(shapely.polygons(rings)))[self._ring] / closeness
        np.minimum.at(
            sizes, self._vertex, np.maximum(DETAIL * width, np.minimum(wanted / 4, width / 2))
        )
        while self._simplify(sizes):
            pass
        used, self._vertex = np.unique(self._vertex, return_inverse=True)
        self.points = self.points[used]
        self.rings = np.split(self._vertex, np.flatnonzero(np.diff(self._ring)) + 1)

    def edges(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Each edge's two vertices, the lower first, and how many polygons it bounds."""
        last = np.append(np.diff(self._ring) != 0, True)
        following = np.roll(self._vertex, -1)
        following[last] = self._vertex[np.roll(last, 1)]
        keys, counts = np.unique(self._key(self._vertex, following), return_counts=True)
        return np.column_stack(np.divmod(keys, len(self.points))), counts

    def feature_sizes(self, sizes: Array) -> Array:
        """The sizes at the vertices, reduced where edges are short or pass close by."""
        edges = self.edges()[0]
        lines, vertices = shapely.linestrings(self.points[edges]), shapely.points(self.points)
        vertex, edge = shapely.STRtree(lines).query(vertices, "dwithin", sizes / 2)
        apart = (edges[edge] != vertex[:, None]).all(axis=1)
        vertex, edge = vertex[apart], edge[apart]
        reduced = sizes.copy()
        np.minimum.at(reduced, vertex, 2 * shapely.distance(vertices[vertex], lines[edge]))
        return np.maximum(reduced, sizes / 30)

    def _simplify(self, sizes: Array) -> bool:
        """Remove some vertices, no two of them neighbours. False once none can go."""
        edges = self.edges()[0]
        ends = np.concatenate([edges, edges[:, ::-1]])
        ends = ends[np.argsort(ends[:, 0], kind="stable")]
        degree = np.bincount(ends[:, 0], minlength=len(self.points))
        corners = np.column_stack(
            [np.flatnonzero(degree == 2), ends[degree[ends[:, 0]] == 2, 1].reshape(-1, 2)]
        )
        arms = self.points[corners[:, 1:]] - self.points[corners[:, :1]]
        size = sizes[corners[:, 0]]
        moved = np.abs(arms[:, 0, 0] * arms[:, 1, 1] - arms[:, 0, 1] * arms[:, 1, 0]) / 2 / size**2
        lengths = np.linalg.norm(arms, axis=2) / size[:, None]
        chords = self._key(corners[:, 1], corners[:, 2])
        free = (moved < np.where(lengths.min(axis=1) < SHORT, CROWDED, FLAT)) & ~np.isin(
            chords, self._key(*edges.T)
        )
        # Long edges stay divided, so that the cell size is known along them.
        free &= (lengths.sum(axis=1) < 4) | (lengths.min(axis=1) < SHORT)
        corners, chords, cost = (
            corners[free],
            chords[free],
            (moved + 0.01 * lengths.prod(axis=1))[free],
        )

        alive = np.flatnonzero(degree)
        triangles = shapely.convex_hull(shapely.linestrings(self.points[corners]))
        covering = shapely.STRtree(shapely.points(self.points[alive])).query(
            triangles, "intersects"
        )[0]
        clear = np.bincount(covering, minlength=len(corners)) == 3
        corners, chords, cost = corners[clear], chords[clear], cost[clear]
        # Evenly spaced vertices would tie, or fall in one long slope, and go one at a time.
        rank = np.full(len(self.points), np.inf)
        rank[corners[:, 0]] = (cost + 1e-300) * np.random.default_rng(0).uniform(1, 1.5, len(cost))
        least = rank[corners[:, 0]] < rank[corners[:, 1:]].min(axis=1)
        going = corners[least, 0][np.unique(chords[least], return_index=True)[1]]
        kept = ~np.isin(self._vertex, going)
        self._vertex, self._ring = self._vertex[kept], self._ring[kept]
        return bool(len(going))

    def _key(self, first: NDArray[np.intp], second: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.minimum(first, second) * len(self.points) + np.maximum(first, second)
