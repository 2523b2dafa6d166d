"""Fast reductions over all ranks, for use in every time step. All are collective.

mpi4py's `allreduce` pickles its argument, which takes up to ten times as long.
"""

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike


def totals(comm: MPI.Comm, numbers: ArrayLike) -> list[float]:
    """Return the sum over all ranks of each of these numbers."""
    return _reduced(comm, numbers, MPI.SUM)


def largest(comm: MPI.Comm, number: float) -> float:
    return _reduced(comm, [number], MPI.MAX)[0]


def anywhere(comm: MPI.Comm, condition: object) -> bool:
    """Return whether the condition is true on any rank."""
    return largest(comm, bool(condition)) > 0


def _reduced(comm: MPI.Comm, numbers: ArrayLike, operation: MPI.Op) -> list[float]:
    array = np.array(numbers, float)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, array, operation)
    return array.tolist()
