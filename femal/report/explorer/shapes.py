"""A mesh as the page draws it: whole if there is room, and otherwise on some of its nodes."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from femal.output.saved import SavedRun, patches_of
from femal.report.explorer.packing import pack_integers
from femal.report.maps import borders, is_flat

# Coordinates are rounded to a lattice with this many steps across the mesh.
STEPS = 2**24
_FACES = {
    "tetrahedron": [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    "hexahedron": [
        *([0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4]),
        *([1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]),
    ],
}


@dataclass
class Drawn:
    """A mesh as the page holds it. `nodes` are the indices of the nodes that were kept."""

    nodes: Any
    data: dict[str, Any]
    is_whole: bool
    notes: list[str] = field(default_factory=list)


class Shape:
    """A run's mesh, prepared for the page.

    Its `kind` is "line", "flat" for a map, or "solid" for anything that is viewed in 3D. Each
    `_thin` method returns the nodes that it keeps, the cells between them, and each cell's patch.
    """

    def __init__(self, run: SavedRun, most_borders: int) -> None:
        self._run, mesh = run, run.record["mesh"]
        self.kind = "line" if mesh["axes"] == 1 else "flat" if is_flat(run) else "solid"
        self._origin = run.points.min(axis=0)
        self._step = float(np.ptp(run.points, axis=0).max()) / STEPS
        self._points = np.rint((run.points - self._origin) / self._step).astype(np.int64)
        self._cells, self._patches = _surface(run)
        used = np.flatnonzero(np.bincount(self._cells.ravel()))
        self._nodes = used[np.argsort(_z_order(self._points[used]), kind="stable")]
        self.size = len(used)
        self._notes = ["The map shows the solid's outer surface."] * (mesh["dimension"] == 3)
        self._borders = self._packed_borders(most_borders) if self.kind == "flat" else None

    @property
    def border_bytes(self) -> int:
        return sum(len(part["data"]) for part in (self._borders or {}).values())

    def drawn(self, most: int) -> Drawn:
        """Return the mesh, thinned to about `most` nodes if it has more."""
        record, is_whole = self._run.record, self.size <= most
        nodes, cells, patches = self._nodes, self._cells, self._patches
        if not is_whole:
            thin = {"line": self._thin_line, "flat": self._thin_map, "solid": self._thin_solid}
            nodes, cells, patches = thin[self.kind](most)
        place = np.empty(len(self._points), np.int64)
        place[nodes] = np.arange(len(nodes))
        cells = np.sort(place[cells], axis=1)
        order = np.lexsort(cells.T[::-1])
        is_linear = record["scenario"]["model"]["degree"] == 1 and record["mesh"]["cell_type"] in (
            "interval",
            "triangle",
            "tetrahedron",
        )
        data = {
            "kind": self.kind,
            "origin": self._origin.tolist(),
            "step": self._step,
            "points": pack_integers(self._points[nodes].T),
            "cells": pack_integers(cells[order].T),
            "patches": pack_integers([patches[order]]),
            "borders": self._borders,
            "districts": [[r["name"], r["patches"]] for r in record["mesh"]["regions"]],
            "whole": is_whole,
            "linear": is_whole and is_linear,
            "north": bool(record["mesh"]["crs"]),
        }
        if self.kind == "flat" and not is_whole:
            data["owners"] = pack_integers([self._owners[nodes]])
        notes = list(self._notes)
        if not is_whole:
            notes.append(
                f"To keep this page small, the map holds {len(nodes):,} of {self.size:,} nodes. "
                "Detail between them is lost."
                + " Borders are then approximate too."
                * (self.kind == "solid")
            )
        return Drawn(nodes, data, is_whole, notes)

    def _in_order(self, chosen: Any) -> Any:
        """Return the chosen nodes in Morton order, each once."""
        return self._nodes[np.isin(self._nodes, chosen)]

    @cached_property
    def _owners(self) -> Any:
        """For each node, the patch with the fewest cells among those that it touches."""
        order = np.argsort(-np.bincount(self._patches)[self._patches], kind="stable")
        owners = np.zeros(len(self._points), np.int64)
        owners[self._cells[order]] = self._patches[order, None]
        return owners

    def _thin_map(self, most: int) -> tuple[Any, Any, Any]:
        """Choose nodes of a flat mesh, and join them by a Delaunay triangulation.

        About half are spread evenly. The rest sample the other nodes, and so fall where the mesh is
        fine. The corners of the convex hull are kept, as is a node of each patch that owns one.
        """
        from scipy.spatial import ConvexHull, Delaunay

        plane = self._points[:, :2]
        side = math.sqrt(self._run.record["mesh"]["measure"] / (most / 2)) / self._step
        x, y = (plane[self._nodes] // side).astype(np.int64).T
        squares = x * (y.max() + 1) + y
        even = self._nodes[np.unique(squares, return_index=True)[1]]
        owned = self._nodes[np.unique(self._owners[self._nodes], return_index=True)[1]]
        hull = ConvexHull(plane).vertices
        others = self._nodes[~np.isin(self._nodes, even)]
        fine = others[:: math.ceil(len(others) / max(most - len(even), 1)) or 1]
        nodes = self._in_order(np.concatenate([even, owned, hull, fine]))
        cells = nodes[Delaunay(plane[nodes]).simplices]
        # These cells need no patch. The page finds the patches and the outside from the borders.
        return nodes, cells, np.zeros(len(cells), np.int64)

    def _thin_solid(self, most: int) -> tuple[Any, Any, Any]:
        """Simplify by vertex clustering: move each node to the nearest kept one.

        Cells that collapse are dropped.
        """
        from scipy.spatial import KDTree

        nodes = self._nodes[np.linspace(0, self.size - 1, most).astype(int)]
        cells = nodes[KDTree(self._points[nodes]).query(self._points)[1]][self._cells]
        kept = (np.diff(np.sort(cells, axis=1), axis=1) > 0).all(axis=1)
        return nodes, cells[kept], self._patches[kept]

    def _thin_line(self, most: int) -> tuple[Any, Any, Any]:
        """Merge consecutive cells, but not across a border or a gap."""
        x = self._points[:, 0]
        cells = np.take_along_axis(self._cells, np.argsort(x[self._cells], axis=1), axis=1)
        order = np.argsort(x[cells[:, 0]], kind="stable")
        cells, patches = cells[order], self._patches[order]
        starts = np.arange(len(cells)) % math.ceil(self.size / most) == 0
        starts[1:] |= (patches[1:] != patches[:-1]) | (cells[1:, 0] != cells[:-1, 1])
        joined = np.column_stack([cells[starts, 0], cells[np.roll(starts, -1), 1]])
        return self._in_order(joined), joined, patches[starts]

    def _packed_borders(self, most: int) -> dict[str, Any]:
        """Return the packed border segments of a flat mesh.

        If there are more than `most`, their ends are rounded to a coarser lattice, on which the
        shortest segments vanish.
        """
        ends, sides = borders(self._run)
        segments, spacing = self._points[ends][:, :, :2], 1
        while len(segments) > most and spacing < STEPS // 256:
            spacing = max(2 * spacing, 256)
            segments = np.rint(segments / spacing).astype(np.int64) * spacing
            kept = (segments[:, 0] != segments[:, 1]).any(axis=1)
            segments, sides = segments[kept], sides[kept]
        if spacing > 1:
            self._notes.append(
                f"Borders are simplified by up to {2 * spacing * self._step:.2g} km."
            )
        points, index = np.unique(
            segments[..., 0] * 2 * STEPS + segments[..., 1], return_inverse=True
        )
        plane = np.column_stack(np.divmod(points, 2 * STEPS))
        by_place = np.argsort(_z_order(plane))
        pairs = np.sort(np.argsort(by_place)[index.reshape(-1, 2)], axis=1)
        order = np.argsort(pairs[:, 0], kind="stable")
        return {
            "points": pack_integers(plane[by_place].T),
            "ends": pack_integers(pairs[order].T),
            "sides": pack_integers(sides[order].T),
        }


def _surface(run: SavedRun) -> tuple[Any, Any]:
    """Return the segments or triangles that can be seen, and the patch of each."""
    cells, patches = run.cells, patches_of(run)
    if corners := _FACES.get(run.record["mesh"]["cell_type"]):
        faces = cells[:, corners].reshape(-1, len(corners[0]))
        keys = np.sort(faces, axis=1)
        order = np.lexsort(keys.T)
        twins = (keys[order[1:]] == keys[order[:-1]]).all(axis=1)
        outer = order[~(np.r_[twins, False] | np.r_[False, twins])]
        cells, patches = faces[outer], patches[outer // len(corners)]
    if cells.shape[1] == 4:
        cells, patches = cells[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3), patches.repeat(2)
    return cells, patches


def _z_order(points: Any) -> Any:
    """Return keys on the Z-order curve (Morton 1966), which mostly keeps nearby points together."""
    keys, axes = np.zeros(len(points), np.int64), points.shape[1]
    for bit in range(20):
        for axis in range(axes):
            keys |= (points[:, axis] >> (bit + 5) & 1) << (axes * bit + axis)
    return keys
