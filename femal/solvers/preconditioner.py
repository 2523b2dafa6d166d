"""The tuned path's preconditioner: one scalar diffusion problem for each compartment, in turn.

With the local couplings split into a lower part L and an upper part U, it is the incomplete block
factorisation (K/M + P - L) P⁻¹ (P - U). The pivots P are those of each node's own small matrix,
so for two compartments it is exact wherever the less mobile one is smooth.
"""

from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from femal.fem.kernels import Kernel
from femal.fem.tuned import TunedSystem
from femal.model.compartments import Term
from femal.solvers.diffusion import Factorisation, Hierarchy, Multigrid

# Per day. Pivots are positive for any step that resolves growth; this guards the others.
LEAST_PIVOT = 1e-4


class SpeciesPreconditioner:
    """A PETSc preconditioner; `setUp` and `apply` are looked up by name."""

    def __init__(self, system: TunedSystem, reduction: float) -> None:
        self._system, self._layout = system, system.layout
        self._entry = {pair: k for k, pair in enumerate(system.reactions.pattern)}
        problem = system.problem
        mobility = [
            problem.comm.allreduce((transport.diagonal / mass).max(initial=0.0), MPI.MAX)
            for transport, mass in zip(system.transports, system.masses, strict=True)
        ]
        self._order = sorted(range(len(mobility)), key=mobility.__getitem__)
        self._fixed = [
            problem.boundaries.fixed_nodes(c.species) for c in problem.model.compartments
        ]
        shared = zip(system.transports, system.masses, self._fixed, strict=True)
        hierarchies = {transport: Hierarchy(transport, *rest) for transport, *rest in shared}
        line = problem.domain.mesh.geometry.dim == 1 and problem.comm.size == 1
        self._solvers = [
            Multigrid(hierarchies[t])
            if t.symmetric and not line
            else Factorisation(hierarchies[t], line, reduction)
            for t in system.transports
        ]
        self._pivots = np.empty(self._layout.shape)
        self._load = np.empty(self._layout.shape[1])
        count, entries = len(mobility), len(self._entry)
        self._factorise = Kernel.of(self._pivots_of, 1 + entries)
        self._loads = [
            Kernel.of(lambda *inputs, row=row: self._load_of(row, *inputs), 2 + count + entries)
            for row in range(count)
        ]
        self._substitute = Kernel.of(self._substituted, 2 * count + entries)
        self.iterations = 0

    def setUp(self, pc: Any) -> None:
        self._factorise([self._system.shift, *self._system.reactions.jacobian], self._pivots)
        for solver, pivots in zip(self._solvers, self._pivots, strict=True):
            solver.update(pivots)

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        system, fixed = self._system, self._layout.fixed
        residual, result = self._layout.read(x), self._layout.write(y)
        known = [*result, *system.reactions.jacobian]
        most = 0
        for row in self._order:
            self._loads[row]([system.masses[row], residual[row], *known], [self._load])
            self._load[self._fixed[row]] = 0
            with self._layout.lend(self._load, result[row]) as vectors:
                most = max(most, self._solvers[row].solve(*vectors))
        self._substitute([*self._pivots, *known], result)
        result.flat[fixed] = residual.flat[fixed] / (system.shift or 1.0)
        self.iterations += most

    def _before(self, row: int) -> list[int]:
        return self._order[: self._order.index(row)]

    def _pivots_of(self, shift: Term, *jacobian: Term) -> list[Term]:
        entry, pivots = self._entry, {}
        for i in self._order:
            pivot = shift - jacobian[entry[i, i]]
            for j in self._before(i):
                if (i, j) in entry and (j, i) in entry:
                    pivot -= jacobian[entry[i, j]] * jacobian[entry[j, i]] / pivots[j]
            pivots[i] = ufl.max_value(pivot, ufl.max_value(shift / 10, LEAST_PIVOT))
        return [pivots[i] for i in sorted(pivots)]

    def _load_of(self, i: int, mass: Term, residual: Term, *known: Term) -> list[Term]:
        solved, jacobian = known[: len(self._order)], known[len(self._order) :]
        coupled = [j for j in self._before(i) if (i, j) in self._entry]
        return [mass * (residual + sum(jacobian[self._entry[i, j]] * solved[j] for j in coupled))]

    def _substituted(self, *inputs: Term) -> list[Term]:
        n = len(self._order)
        pivots, solved, jacobian = inputs[:n], list(inputs[n : 2 * n]), inputs[2 * n :]
        for j in reversed(self._order):
            for i in self._before(j):
                if (i, j) in self._entry:
                    solved[i] += jacobian[self._entry[i, j]] * solved[j] / pivots[i]
        return solved
