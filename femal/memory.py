"""Estimating the memory that a run needs, so that one that cannot fit is refused in advance."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence

from mpi4py import MPI

from femal.cgroups import memory_limits
from femal.errors import InputError

# These are fitted to the measured peak memory of runs on triangles.
BYTES_PER_RANK, BYTES_PER_CELL, BYTES_PER_UNKNOWN = 180e6, 330, 390
# An assembled Jacobian and its factors take this many bytes for each nonzero entry.
BYTES_PER_ENTRY = 70
# Typical counts, by dimension: the cells per vertex, and the nonzeros per row of a scalar
# matrix with elements of degree 1 and of degree 2.
_CELLS, _ENTRIES = {1: 1, 2: 2, 3: 6}, {1: (3, 4), 2: (7, 12), 3: (15, 28)}


def memory_needed(
    cells: float, dimension: int, compartments: int = 1, degree: int = 1, assembled: bool = False
) -> float:
    """Estimate the bytes that a run needs, not counting each rank's `BYTES_PER_RANK`.

    The default arguments describe the smallest problem on a mesh, so they give a lower bound.
    """
    unknowns = compartments * cells / _CELLS[dimension] * degree**dimension
    entries = assembled * compartments * _ENTRIES[dimension][degree - 1]
    return cells * BYTES_PER_CELL + unknowns * (BYTES_PER_UNKNOWN + entries * BYTES_PER_ENTRY)


def available_memory(comm: MPI.Comm) -> float:
    """Return the bytes of memory that all ranks together can use. Collective."""
    host = MPI.Get_processor_name()
    return usable(comm.allgather({(host, pool): size for pool, size in _pools().items()}))


def refuse_too_large(comm: MPI.Comm, cells: float, needed: float, key: str) -> None:
    """Raise an `InputError` about `key` if `needed` bytes are not available. Collective."""
    if needed > (memory := available_memory(comm)):
        raise InputError(
            f"the mesh would have about {cells:.3g} cells and need {needed / 1e9:.3g} GB of "
            f"memory, but there are {memory / 1e9:.3g} GB; use fewer cells, or more machines",
            key,
        )


def usable[Pool](by_rank: Sequence[Mapping[Pool, int]]) -> float:
    """Return the most memory that the ranks can use in total, if each takes an equal part.

    A pool is a host's memory, or the limit of a job or of one task. `by_rank` gives, for each rank,
    the size of every pool that it draws on. The pool with the least memory per rank sets the limit.
    """
    sharing = Counter(pool for pools in by_rank for pool in pools)
    return len(by_rank) * min(
        size / sharing[pool] for pools in by_rank for pool, size in pools.items()
    )


def _pools() -> dict[int, int]:
    """Return the sizes of this rank's pools, by control group's inode. The host has the key 0."""
    return {0: os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), **memory_limits()}
