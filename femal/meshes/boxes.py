"""Meshes of intervals and rectangles. Each rank makes only its own block of points and cells."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from femal.meshes.arrays import MeshArrays
from femal.meshes.exchange import share_of
from femal.meshes.groups import Group, Groups


def interval(comm: MPI.Comm, ends: Sequence[float], count: int) -> MeshArrays:
    first = _own_indices(comm, count)
    points = _along(ends[0], ends[1], _own_indices(comm, count + 1), count)[:, None]
    sides = {"left": np.array([[0]]), "right": np.array([[count]])}
    return _box(comm, "interval", points, np.column_stack([first, first + 1]), sides)


def rectangle(
    comm: MPI.Comm, corners: Sequence[Sequence[float]], counts: Sequence[int]
) -> MeshArrays:
    """Mesh a rectangle as a grid of `counts` boxes, each of which is cut into two triangles."""
    (left, bottom), (right, top), (across, up) = *corners, counts
    width = across + 1
    row, column = np.divmod(_own_indices(comm, width * (up + 1)), width)
    points = np.column_stack([_along(left, right, column, across), _along(bottom, top, row, up)])
    squares = _own_indices(comm, across * up)
    lower_left = squares + squares // across
    cells = (lower_left[:, None] + [0, 1, width + 1, 0, width, width + 1]).reshape(-1, 3)
    vertical = width * np.arange(up)[:, None] + [0, width]
    horizontal = np.arange(across)[:, None] + [0, 1]
    sides = {
        "left": vertical,
        "right": vertical + across,
        "bottom": horizontal,
        "top": horizontal + width * up,
    }
    return _box(comm, "triangle", points, cells, sides)


def _own_indices(comm: MPI.Comm, count: int) -> np.ndarray:
    mine = share_of(comm, count)
    return np.arange(mine.start, mine.stop)


def _along(low: float, high: float, index: np.ndarray, count: int) -> np.ndarray:
    """Return the coordinates of these grid lines. The last is exactly `high`, despite rounding."""
    return np.where(index == count, high, low + (high - low) * index / count)


def _box(
    comm: MPI.Comm,
    cell_type: str,
    points: np.ndarray,
    cells: np.ndarray,
    sides: dict[str, np.ndarray],
) -> MeshArrays:
    """Return the mesh, with no regions and with one boundary for each of the `sides`."""
    facets = np.concatenate(list(sides.values()))
    side = np.repeat(np.arange(len(sides)), [len(part) for part in sides.values()])
    groups = [Group(name, k + 1, np.flatnonzero(side == k)) for k, name in enumerate(sides)]
    boundaries, patches = Groups.of("boundary", groups, len(facets))
    mine, regions = _own_indices(comm, len(facets)), Groups.of("region", [], 0)[0]
    return MeshArrays(
        cell_type,
        points,
        cells,
        regions,
        np.zeros(len(cells), np.int32),
        facets[mine],
        boundaries,
        patches[mine],
    )
