"""Solving (K + M P) y = load for one compartment, where P is a rate at each node."""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from femal.fem.kernels import Array
from femal.fem.transport import Transport
from femal.solvers.options import Options

# A preconditioner is kept until some node's rate has changed by this factor.
DRIFT = 1.6


class DiffusionSolver:
    def __init__(
        self,
        transport: Transport,
        mass: Array,
        fixed: NDArray[np.intp],
        options: Options,
        prefix: str,
        reduction: float,
    ) -> None:
        self._transport, self._mass, self.fixed = transport, mass, fixed
        self._comm = transport.matrix.comm.tompi4py()
        self._matrix: Any = None
        self._version = 0
        self._diagonal = transport.matrix.createVecLeft()
        self._factored: Array | None = None
        symmetric = transport.symmetric
        factor = "icc" if symmetric else "ilu"
        options.default(
            {
                "ksp_type": "cg" if symmetric else "gmres",
                "ksp_rtol": reduction,
                "ksp_atol": 1e-145,
                "ksp_max_it": 300,
            }
            | (
                {"pc_type": factor}
                if self._comm.size == 1
                else {"pc_type": "bjacobi", "sub_pc_type": factor}
            ),
            prefix,
        )
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix(options.prefix + prefix)
        self._ksp.setFromOptions()

    def update(self, rates: Array) -> None:
        transport = self._transport
        if self._version != transport.version:
            self._version, self._matrix = transport.version, transport.matrix.copy()
            if self._comm.allreduce(len(self.fixed)):
                rows = self.fixed + self._matrix.getOwnershipRange()[0]
                self._matrix.zeroRowsColumns(rows.astype(PETSc.IntType))
            self._ksp.setOperators(self._matrix)
            self._factored = None
        diagonal = self._diagonal.getArray()
        np.multiply(self._mass, rates, out=diagonal)
        diagonal += transport.diagonal
        del diagonal
        self._matrix.setDiagonal(self._diagonal)
        stale = self._factored is None
        if self._factored is not None:
            ratio = rates / self._factored
            stale = self._comm.allreduce(
                ratio.max(initial=1) > DRIFT or ratio.min(initial=1) < 1 / DRIFT, MPI.LOR
            )
        self._ksp.getPC().setReusePreconditioner(not stale)
        if stale:
            self._factored = rates.copy()
            self._ksp.setUp()

    def solve(self, load: Any, result: Any) -> int:
        self._ksp.solve(load, result)
        return int(self._ksp.getIterationNumber())
