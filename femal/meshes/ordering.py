"""One order for a mesh's cells and vertices, whatever the number of ranks.

Square tiles follow Morton's Z curve, the cells of a tile follow its diagonals, and each rank takes
an equal run of that order (Warren and Salmon 1993). Vertices follow the first cell that has them.
Any number of ranks then holds the same matrices, row for row, so multigrid converges as it does on
one. A graph partitioner's borders are shorter, but each of its partitions has an order of its own.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from femal.meshes.arrays import Vertices
from femal.meshes.exchange import fetch, least, quantiles, sorted_runs
from femal.parallel import before

# The vertices in a tile, roughly. A sweep along its diagonals then stays in the processor's cache.
TILE = 16_384
CURVE_BITS = 48


@dataclass(frozen=True)
class Part:
    """A rank's cells and vertices. The vertices that it owns come before its ghosts."""

    cells: Vertices  # their numbers in the mesh as it was given
    vertices: Vertices  # likewise
    corners: NDArray[np.int32]  # each cell's, as places in `vertices`
    ghosts: Vertices  # their numbers in the new order
    owners: NDArray[np.int32]  # of the ghosts


def part_of(comm: MPI.Comm, points: NDArray[np.float64], cells: Vertices) -> Part:
    """This rank's part of a mesh, of whose points and cells each rank holds a run. Collective."""
    given, places = _distinct(cells)
    # A cell goes with its last corner, so that it brings in that vertex and seldom another.
    keys = fetch(comm, _keys(comm, points), given).take(places.T).max(axis=0)
    numbers = before(comm, len(cells)) + np.arange(len(cells))
    numbers, cells = sorted_runs(comm, keys, [numbers, cells])

    given, places = _distinct(cells)
    first = np.full(len(given), places.size)
    np.minimum.at(first, places.ravel(), np.arange(places.size))
    count = comm.allreduce(len(points))
    owners = least(comm, given, np.full(len(given), comm.rank, np.int32), count)
    ghostly = owners != comm.rank
    order = np.argsort(first + places.size * ghostly)
    local = np.empty(len(given), np.int32)
    local[order] = np.arange(len(given))

    owned = len(given) - int(ghostly.sum())
    renumbered = np.where(ghostly, count, before(comm, owned) + local.astype(np.int64))
    ghosts = order[owned:]
    return Part(
        numbers,
        given[order],
        local.take(places),
        least(comm, given, renumbered, count)[ghosts],
        owners[ghosts],
    )


def _keys(comm: MPI.Comm, points: NDArray[np.float64]) -> NDArray[np.int64]:
    """What the points are sorted by: their tile, and then the sum of their coordinates."""
    axes = np.ascontiguousarray(points.T, float)
    ends = np.array([-axes.min(axis=1, initial=np.inf), axes.max(axis=1, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    axes = (axes + ends[0, :, None]) * ((1 - 2.0**-20) / (ends.sum(axis=0).max() or 1.0))
    curve = _z_curve(axes)
    even = quantiles(comm, curve, 1 + comm.allreduce(len(points)) // TILE).tolist()
    # Between two of those, the place with most trailing zeros starts the largest square.
    starts = [b >> (bits := (a ^ b).bit_length() - 1) << bits for a, b in pairwise(even) if a < b]
    tiles = np.searchsorted(np.array(starts, np.int64), curve, side="right")
    return tiles << 32 | np.rint(2.0**30 * (axes.sum(axis=0))).astype(np.int64)


def _z_curve(axes: NDArray[np.float64]) -> NDArray[np.int64]:
    """The place on the curve of each point of the unit cube: its coordinates' bits, interleaved."""
    bits, byte = CURVE_BITS // len(axes), np.arange(256)
    spread = np.sum([(byte >> bit & 1) << bit * len(axes) for bit in range(8)], axis=0)
    places = np.zeros(axes.shape[1], np.int64)
    for axis, steps in enumerate((axes * 2.0**bits).astype(np.int64)):
        for bit in range(0, bits, 8):
            places |= spread[steps >> bit & 255] << bit * len(axes) + axis
    return places


def _distinct(cells: Vertices) -> tuple[Vertices, NDArray[np.int32]]:
    """`np.unique` with the inverse, several times quicker. Untouched pages take no memory."""
    seen = np.zeros(cells.max(initial=0) + 1, bool)
    seen[cells] = True
    distinct, places = np.flatnonzero(seen), np.empty(len(seen), np.int32)
    places[distinct] = np.arange(len(distinct))
    return distinct, places.take(cells)
