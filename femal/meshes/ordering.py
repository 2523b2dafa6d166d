"""Ordering and partitioning a mesh along a space-filling curve, alike on any number of ranks.

Square tiles follow the Z-order curve (Morton 1966), the cells of a tile follow its diagonals, and
each rank takes an equal block of that order (Warren and Salmon 1993). Vertices are numbered in the
order in which the cells first use them. Any number of ranks then holds the same matrices, row for
row, so multigrid converges as it does on one. A graph partitioner would give shorter borders
between ranks, but a different order for each number of ranks.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from femal.meshes.arrays import Vertices
from femal.meshes.exchange import fetch, least, quantiles, sorted_runs
from femal.parallel import before

# A tile has about this many vertices, so a sweep along its diagonals stays in the CPU's cache.
TILE = 16_384
# A Morton code has this many bits, which the axes share equally.
CURVE_BITS = 48


@dataclass(frozen=True)
class Part:
    """A rank's cells and vertices. The vertices that it owns come before its ghosts."""

    cells: Vertices  # the cells' numbers in the original mesh
    vertices: Vertices  # the vertices' numbers in the original mesh
    corners: NDArray[np.int32]  # each cell's vertices, as indices into `vertices`
    ghosts: Vertices  # the ghost vertices' global numbers in the new order
    owners: NDArray[np.int32]  # the rank that owns each ghost


def part_of(comm: MPI.Comm, points: NDArray[np.float64], cells: Vertices) -> Part:
    """Return this rank's part of a mesh, given its block of the points and cells. Collective."""
    given, places = _distinct(cells)
    # Each cell is sorted by its last vertex, so that it seldom introduces any other new vertex.
    keys = fetch(comm, _keys(comm, points), given).take(places.T).max(axis=0)
    numbers = before(comm, len(cells)) + np.arange(len(cells))
    numbers, cells = sorted_runs(comm, keys, [numbers, cells])

    given, places = _distinct(cells)
    first = np.full(len(given), places.size)
    np.minimum.at(first, places.ravel(), np.arange(places.size))
    count = comm.allreduce(len(points))
    # A vertex is owned by the lowest rank whose cells use it.
    owners = least(comm, given, np.full(len(given), comm.rank, np.int32), count)
    is_ghost = owners != comm.rank
    order = np.argsort(first + places.size * is_ghost)
    local = np.empty(len(given), np.int32)
    local[order] = np.arange(len(given))

    owned = len(given) - int(is_ghost.sum())
    renumbered = np.where(is_ghost, count, before(comm, owned) + local.astype(np.int64))
    ghosts = order[owned:]
    return Part(
        numbers,
        given[order],
        local.take(places),
        least(comm, given, renumbered, count)[ghosts],
        owners[ghosts],
    )


def _keys(comm: MPI.Comm, points: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return each point's sort key: its tile, and then the sum of its coordinates."""
    axes = np.ascontiguousarray(points.T, float)
    ends = np.array([-axes.min(axis=1, initial=np.inf), axes.max(axis=1, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    axes = (axes + ends[0, :, None]) * ((1 - 2.0**-20) / (ends.sum(axis=0).max() or 1.0))
    curve = _z_curve(axes)
    even = quantiles(comm, curve, 1 + comm.allreduce(len(points)) // TILE).tolist()
    # A tile starts at the code with the most trailing zeros between two successive quantiles. That
    # is where the largest square of the curve begins, so the tiles are compact.
    starts = [b >> (bits := (a ^ b).bit_length() - 1) << bits for a, b in pairwise(even) if a < b]
    tiles = np.searchsorted(np.array(starts, np.int64), curve, side="right")
    return tiles << 32 | np.rint(2.0**30 * (axes.sum(axis=0))).astype(np.int64)


def _z_curve(axes: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return the Morton code of each point of the unit cube: its coordinates' bits interleaved."""
    bits, byte = CURVE_BITS // len(axes), np.arange(256)
    spread = np.sum([(byte >> bit & 1) << bit * len(axes) for bit in range(8)], axis=0)
    places = np.zeros(axes.shape[1], np.int64)
    for axis, steps in enumerate((axes * 2.0**bits).astype(np.int64)):
        for bit in range(0, bits, 8):
            places |= spread[steps >> bit & 255] << bit * len(axes) + axis
    return places


def _distinct(cells: Vertices) -> tuple[Vertices, NDArray[np.int32]]:
    """Return the distinct vertices and the inverse, as `np.unique` does but several times quicker.

    The work arrays span all vertex numbers, but pages that are never touched take no memory.
    """
    seen = np.zeros(cells.max(initial=0) + 1, bool)
    seen[cells] = True
    distinct, places = np.flatnonzero(seen), np.empty(len(seen), np.int32)
    places[distinct] = np.arange(len(distinct))
    return distinct, places.take(cells)
