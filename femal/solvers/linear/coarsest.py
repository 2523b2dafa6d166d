"""The last level of multigrid on several ranks, which PETSc gathers and factorises.

Groups never span ranks. Without this, coarsening would end with a node or more on each rank, and
smooth errors would need more iterations the more ranks there are.
"""

from petsc4py import PETSc

from femal.fem.sparse import Sparse, placed, view
from femal.kernels.pointwise import Array

# A level is handed over once it has at most this many nodes, or this many for each rank.
FEW, FEW_A_RANK = 500, 10


def is_small(matrix: Sparse) -> bool:
    ranks = matrix.comm.size
    return bool(ranks > 1 and matrix.matrix.getSize()[0] <= max(FEW, FEW_A_RANK * ranks))


class Coarsest:
    """Solves with K + diag(mass). Every method is collective."""

    def __init__(self, stiffness: Sparse) -> None:
        self.stiffness, self._matrix = stiffness, stiffness.matrix.copy()
        self._views = [view(stiffness.comm, stiffness.size) for _ in range(2)]
        self._factors = PETSc.PC().create(stiffness.comm)
        self._factors.setType("redundant")
        self._factors.setOperators(self._matrix)

    def update(self, mass: Array) -> None:
        with placed(self._views[:1], self.stiffness.diagonal + mass) as (diagonal,):
            self._matrix.setDiagonal(diagonal)

    def solve(self, load: Array, result: Array) -> None:
        with placed(self._views, load, result) as vectors:
            self._factors.apply(*vectors)
