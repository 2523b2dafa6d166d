"""How much memory a run needs, and refusing one that cannot fit before any of that is taken."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence

from mpi4py import MPI

from femal.cgroups import memory_limits
from femal.errors import InputError

# Fitted to the peak memory of runs on triangles.
BYTES_PER_RANK, BYTES_PER_CELL, BYTES_PER_UNKNOWN = 180e6, 330, 390
# An assembled Jacobian and its factors take this for each entry.
BYTES_PER_ENTRY = 70
# By dimension: the cells for each vertex, and the entries in a row of degree 1 and of degree 2.
_CELLS, _ENTRIES = {1: 1, 2: 2, 3: 6}, {1: (3, 4), 2: (7, 12), 3: (15, 28)}


def memory_needed(
    cells: float, dimension: int, compartments: int = 1, degree: int = 1, assembled: bool = False
) -> float:
    """In bytes, apart from what each rank needs to start. The defaults give the least."""
    unknowns = compartments * cells / _CELLS[dimension] * degree**dimension
    entries = assembled * compartments * _ENTRIES[dimension][degree - 1]
    return cells * BYTES_PER_CELL + unknowns * (BYTES_PER_UNKNOWN + entries * BYTES_PER_ENTRY)


def available_memory(comm: MPI.Comm) -> float:
    """In bytes, over all ranks. Collective."""
    host = MPI.Get_processor_name()
    return usable(comm.allgather({(host, pool): size for pool, size in _pools().items()}))


def refuse_too_large(comm: MPI.Comm, cells: float, needed: float, key: str) -> None:
    """Collective."""
    if needed > (memory := available_memory(comm)):
        raise InputError(
            f"the mesh would have about {cells:.3g} cells and need {needed / 1e9:.3g} GB of "
            f"memory, but there are {memory / 1e9:.3g} GB; use fewer cells, or more machines",
            key,
        )


def usable[Pool](by_rank: Sequence[Mapping[Pool, int]]) -> float:
    """The most that ranks can take in equal parts, given the size of each pool that each draws on.

    A pool is a host's memory, or the limit of a job or of one task.
    """
    sharing = Counter(pool for pools in by_rank for pool in pools)
    return len(by_rank) * min(
        size / sharing[pool] for pools in by_rank for pool, size in pools.items()
    )


def _pools() -> dict[int, int]:
    """By the inode of each control group, which is never the host's 0."""
    return {0: os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), **memory_limits()}
