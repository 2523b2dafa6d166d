"""Borders as one network of edges, simplified to the local cell size with its topology kept.

Vertices are removed by the area of the triangle that each makes with its neighbours (Visvalingam
and Whyatt 1993). Shapely's coverage simplifier uses the same method, but with one tolerance for the
whole map, so it cannot keep a coast fine near a town and coarse elsewhere. Here each vertex has its
own tolerance, and many vertices are removed in each pass.
"""

import numpy as np
import shapely
from numpy.typing import NDArray

from femal.geography.projection import Array
from femal.geography.repair import Land, Resolution

# With h the cell size, a vertex is removed if its triangle's area is below FLAT h².
FLAT = 0.03
# If one of its edges is shorter than SHORT h, the limit is CROWDED h² instead.
SHORT, CROWDED = 0.3, 0.1
# Small polygons are simplified as if cells were at most this share of their width.
DETAIL = 0.1


class Borders:
    """The simplified rings of the land's polygons, on shared vertices `points`.

    `rings[k]` lists the vertices of a ring of the polygon `owners[k]`. A polygon's outer ring comes
    first. Small polygons are followed `closeness` times more closely than usual.
    """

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
        """Return each edge's two vertices, the lower first, and how many polygons it bounds."""
        last = np.append(np.diff(self._ring) != 0, True)
        following = np.roll(self._vertex, -1)
        following[last] = self._vertex[np.roll(last, 1)]
        keys, counts = np.unique(self._key(self._vertex, following), return_counts=True)
        return np.column_stack(np.divmod(keys, len(self.points))), counts

    def feature_sizes(self, sizes: Array) -> Array:
        """Return the cell sizes at the vertices, reduced to suit the local feature size.

        A size is at most twice the distance to the nearest edge that does not end at the vertex,
        but is reduced by no more than a factor of 30.
        """
        edges = self.edges()[0]
        lines, vertices = shapely.linestrings(self.points[edges]), shapely.points(self.points)
        vertex, edge = shapely.STRtree(lines).query(vertices, "dwithin", sizes / 2)
        apart = (edges[edge] != vertex[:, None]).all(axis=1)
        vertex, edge = vertex[apart], edge[apart]
        reduced = sizes.copy()
        np.minimum.at(reduced, vertex, 2 * shapely.distance(vertices[vertex], lines[edge]))
        return np.maximum(reduced, sizes / 30)

    def _simplify(self, sizes: Array) -> bool:
        """Remove some vertices, no two of them neighbours. Return whether any was removed."""
        edges = self.edges()[0]
        ends = np.concatenate([edges, edges[:, ::-1]])
        ends = ends[np.argsort(ends[:, 0], kind="stable")]
        degree = np.bincount(ends[:, 0], minlength=len(self.points))
        # Each row is a vertex and its two neighbours. Junctions of borders are never removed.
        corners = np.column_stack(
            [np.flatnonzero(degree == 2), ends[degree[ends[:, 0]] == 2, 1].reshape(-1, 2)]
        )
        arms = self.points[corners[:, 1:]] - self.points[corners[:, :1]]
        size = sizes[corners[:, 0]]
        moved = np.abs(arms[:, 0, 0] * arms[:, 1, 1] - arms[:, 0, 1] * arms[:, 1, 0]) / 2 / size**2
        lengths = np.linalg.norm(arms, axis=2) / size[:, None]
        chords = self._key(corners[:, 1], corners[:, 2])
        removable = (moved < np.where(lengths.min(axis=1) < SHORT, CROWDED, FLAT)) & ~np.isin(
            chords, self._key(*edges.T)
        )
        # Long edges stay divided, so that the cell size is known along them.
        removable &= (lengths.sum(axis=1) < 4) | (lengths.min(axis=1) < SHORT)
        corners, chords, cost = (
            corners[removable],
            chords[removable],
            (moved + 0.01 * lengths.prod(axis=1))[removable],
        )

        # Borders could cross if the triangle held any vertex besides its own three.
        alive = np.flatnonzero(degree)
        triangles = shapely.convex_hull(shapely.linestrings(self.points[corners]))
        covering = shapely.STRtree(shapely.points(self.points[alive])).query(
            triangles, "intersects"
        )[0]
        clear = np.bincount(covering, minlength=len(corners)) == 3
        corners, chords, cost = corners[clear], chords[clear], cost[clear]
        # A vertex goes if it costs less than both neighbours. The costs are jittered, since equal
        # or steadily rising costs along a border would let at most one vertex go in each pass.
        rank = np.full(len(self.points), np.inf)
        rank[corners[:, 0]] = (cost + 1e-300) * np.random.default_rng(0).uniform(1, 1.5, len(cost))
        least = rank[corners[:, 0]] < rank[corners[:, 1:]].min(axis=1)
        removed = corners[least, 0][np.unique(chords[least], return_index=True)[1]]
        kept = ~np.isin(self._vertex, removed)
        self._vertex, self._ring = self._vertex[kept], self._ring[kept]
        return bool(len(removed))

    def _key(self, first: NDArray[np.intp], second: NDArray[np.intp]) -> NDArray[np.intp]:
        """Return one integer for each edge between these vertices, whichever its direction."""
        return np.minimum(first, second) * len(self.points) + np.maximum(first, second)
