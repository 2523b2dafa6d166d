"""Solves (K + M P) y = load with incomplete LU, which copes with advection and is exact on a line.

K is the transport matrix, M the lumped mass, and P a rate at each node.
"""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from femal.fem.sparse import placed, view
from femal.kernels.pointwise import Array
from femal.meshes.exchange import Halo
from femal.solvers.linear.multigrid import Hierarchy


class Factorisation:
    """GMRES, preconditioned by ILU(0) on each rank's overlapping block.

    Every method is collective.
    """

    def __init__(self, hierarchy: Hierarchy, reduction: float, comm: MPI.Comm) -> None:
        self._hierarchy, self._version = hierarchy, 0
        self.load = np.empty(len(hierarchy.mass))
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setType("gmres")
        self._ksp.getPC().setType("ilu" if comm.size == 1 else "asm")
        self._ksp.setTolerances(rtol=reduction, atol=1e-145, max_it=300)

    def update(self, rates: Array) -> None:
        transport = self._hierarchy.transport
        if self._version != transport.version:
            self._version, self._matrix = transport.version, self._stiffness()
            self._views = [view(self._matrix.comm, self._matrix.getLocalSize()[0]) for _ in "xy"]
            self._diagonal = self._matrix.createVecLeft()
            self._ksp.setOperators(self._matrix)
        diagonal = transport.matrix.diagonal + self._hierarchy.mass * rates
        self._diagonal.array[:] = self._as_held(diagonal)
        self._matrix.setDiagonal(self._diagonal)

    def solve(self, result: Array) -> int:
        return self._solve(self.load, result)

    def _solve(self, load: Array, result: Array) -> int:
        with placed(self._views, load, result) as vectors:
            self._ksp.solve(*vectors)
        return int(self._ksp.getIterationNumber())

    def _stiffness(self) -> Any:
        return self._hierarchy.copy()

    def _as_held(self, values: Array) -> Array:
        """Return the values for the rows of this rank's matrix, given those at the owned nodes."""
        return values


class LineFactorisation(Factorisation):
    """Every rank solves the whole line exactly, which costs less than iterating on a part of it."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        super().__init__(hierarchy, 0.0, MPI.COMM_SELF)
        self._ksp.setType("preonly")
        if hierarchy.comm.size > 1:  # a user's own partition need not run along the line
            self._ksp.getPC().setFactorOrdering("rcm")
        matrix = hierarchy.transport.matrix.matrix
        self._all, self._owned = np.arange(matrix.getSize()[0]), slice(*matrix.getOwnershipRange())
        self._halo = Halo(hierarchy.comm, len(hierarchy.mass), self._all)

    def solve(self, result: Array) -> int:
        whole = np.empty(len(self._all))
        self._solve(self._as_held(self.load), whole)
        result[:] = whole[self._owned]
        return 1

    def _stiffness(self) -> Any:
        return self._hierarchy.stiffness().rows_at(self._all).in_petsc(len(self._all))

    def _as_held(self, values: Array) -> Array:
        return values if self._hierarchy.comm.size == 1 else self._halo.of(values)
