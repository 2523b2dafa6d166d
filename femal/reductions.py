"""Reductions over all ranks, for what is done in every step. All are collective.

mpi4py's `allreduce` pickles its argument, which takes up to ten times as long.
"""

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike


def totals(comm: MPI.Comm, numbers: ArrayLike) -> list[float]:
    return _reduced(comm, numbers, MPI.SUM)


def largest(comm: MPI.Comm, number: float) -> float:
    return _reduced(comm, [number], MPI.MAX)[0]


def anywhere(comm: MPI.Comm, condition: object) -> bool:
    return largest(comm, bool(condition)) > 0


def _reduced(comm: MPI.Comm, numbers: ArrayLike, operation: MPI.Op) -> list[float]:
    array = np.array(numbers, float)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, array, operation)
    return array.tolist()
