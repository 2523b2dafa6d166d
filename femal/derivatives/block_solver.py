"""Solving for many right-hand sides (loads) at once, by MUMPS's sparse LU factorisation."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from femal.fem.layout import Layout
from femal.kernels.pointwise import Array
from femal.meshes.exchange import share_of
from femal.solvers.options import Options

# Up to this many unknowns, each rank factorises the whole matrix (in some 300 MB) and solves a
# share of the loads. MUMPS's own parallel solves are no quicker than its serial ones.
MOST_REPEATED = 300_000


class BlockSolver:
    """A direct solver for blocks (compartments, loads, nodes). Every method is collective."""

    def __init__(self, layout: Layout, options: Options) -> None:
        self._comm, (own, self._size) = layout.comm, layout.sizes
        self._is_redundant = self._comm.size > 1 and self._size <= MOST_REPEATED
        self._lengths = np.array(self._comm.allgather(own))
        self._whole: list[Any] | None = None
        options.default({"mat_mumps_icntl_14": 50})  # room for pivoting
        self._ksp = PETSc.KSP().create(MPI.COMM_SELF if self._is_redundant else self._comm)
        self._ksp.setOptionsPrefix(options.prefix)
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("lu")
        self._ksp.getPC().setFactorSolverType("mumps")

    def use(self, matrix: Any) -> None:
        """Set the matrix. It must have the same sparsity pattern each time."""
        if self._is_redundant:
            every = [PETSc.IS().createStride(self._size, 0, 1, MPI.COMM_SELF)]
            self._whole = matrix.createSubMatrices(every, every, self._whole)
            matrix = self._whole[0]
            matrix.stateIncrease()  # PETSc does not note the refill, and would keep the old factors
        self._ksp.setOperators(matrix)

    def solve(self, loads: Array) -> Array:
        count, width, nodes = loads.shape
        rows = np.ascontiguousarray(loads.transpose(1, 0, 2)).reshape(width, count * nodes)
        found = self._solve_redundantly(rows) if self._is_redundant else self._substituted(rows)
        return found.reshape(width, count, nodes).transpose(1, 0, 2)

    def _solve_redundantly(self, rows: Array) -> Array:
        """Give each rank some whole loads to solve, and send the solutions' parts back."""
        comm, mine = self._comm, len(share_of(self._comm, len(rows)))
        parts, pieces = np.array(comm.allgather(mine)) * rows.shape[1], mine * self._lengths
        arrived, found = np.empty(pieces.sum()), np.empty_like(rows)
        comm.Alltoallv([rows, parts], [arrived, pieces])
        by_rank = [
            piece.reshape(mine, length)
            for piece, length in zip(
                np.split(arrived, pieces.cumsum()[:-1]), self._lengths, strict=True
            )
        ]
        if mine:
            solved = np.split(self._substituted(np.hstack(by_rank)), self._lengths.cumsum()[:-1], 1)
            for piece, solution in zip(by_rank, solved, strict=True):
                piece[:] = solution
        comm.Alltoallv([arrived, pieces], [found, parts])
        return found

    def _substituted(self, rows: Array) -> Array:
        """Solve for each row by forward and back substitution."""
        arrays = rows, np.empty_like(rows)
        sizes, comm = ((rows.shape[1], self._size), (None, len(rows))), self._ksp.comm
        given, found = (PETSc.Mat().createDense(sizes, array=a.ravel(), comm=comm) for a in arrays)
        self._ksp.matSolve(given, found)
        for matrix in (given, found):
            matrix.destroy()
        return arrays[1]
