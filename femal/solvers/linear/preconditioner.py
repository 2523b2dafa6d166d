"""The tuned path's preconditioner: one scalar diffusion problem for each compartment, in turn.

It is the incomplete block factorisation (K/M + P - L) P⁻¹ (P - U), where P, L and U factorise each
node's own small matrix of reactions. The least mobile compartments are eliminated first, so for
mosquitoes that barely move it leaves, nearly exactly, one symmetric problem for the humans.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from femal.fem.tuned import TunedSystem
from femal.kernels.pointwise import Array, Kernel
from femal.model.compartments import Term
from femal.solvers.linear.diffusion import Factorisation, Hierarchy, Multigrid

# Per day. Pivots are positive for any step that resolves growth; this guards the others.
LEAST_PIVOT = 1e-4


class SpeciesPreconditioner:
    """A PETSc preconditioner; `setUp` and `apply` are looked up by name.

    `weights` are those that the equations have been multiplied by, if any.
    """

    def __init__(self, system: TunedSystem, reduction: float, weights: Array | None) -> None:
        self._system, self._layout, self._weights = system, system.layout, weights
        problem = system.problem
        compartments = problem.model.compartments
        mobility = [
            (
                c.infected,
                problem.comm.allreduce((transport.diagonal / mass).max(initial=0.0), MPI.MAX),
            )
            for c, transport, mass in zip(
                compartments, system.transports, system.masses, strict=True
            )
        ]
        self._order = sorted(range(len(mobility)), key=mobility.__getitem__)
        self._fixed = [
            problem.boundaries.fixed_nodes(c.species) for c in problem.model.compartments
        ]
        shared = zip(system.transports, system.masses, self._fixed, strict=True)
        hierarchies = {t: Hierarchy(t, mass, fixed) for t, mass, fixed in shared}
        line = problem.domain.mesh.geometry.dim == 1 and problem.comm.size == 1
        self._solvers = [
            Multigrid(hierarchies[t])
            if t.symmetric and not line
            else Factorisation(hierarchies[t], line, reduction)
            for t in system.transports
        ]
        self._load = np.empty(self._layout.shape[1])
        self._entries: list[tuple[int, int]] = []
        self._factorise = Kernel.of(self._factors_of, 1 + len(system.reactions.pattern))
        self._factors = np.empty((len(self._entries), self._layout.shape[1]))
        count = len(mobility)
        self._loads = [
            Kernel.of(partial(self._load_of, row), 3 + count + len(self._entries))
            for row in range(count)
        ]
        self._substitute = Kernel.of(self._substituted, count + len(self._entries))
        self.iterations = 0

    def setUp(self, pc: Any) -> None:
        self._factorise([self._system.shift, *self._system.reactions.jacobian], self._factors)
        for row, solver in enumerate(self._solvers):
            solver.update(self._factors[self._entries.index((row, row))])

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        system, fixed = self._system, self._layout.fixed
        residual, result = self._layout.read(x), self._layout.write(y)
        known = [*result, *self._factors]
        most = 0
        for row in self._order:
            weight = 1.0 if self._weights is None else self._weights[row]
            self._loads[row]([system.masses[row], residual[row], weight, *known], [self._load])
            self._load[self._fixed[row]] = 0
            with self._layout.as_vectors(self._load, result[row]) as vectors:
                most = max(most, self._solvers[row].solve(*vectors))
        self._substitute(known, [result[k] for k in self._order[:-1]])
        result.flat[fixed] = residual.flat[fixed] / (system.shift or 1.0)
        if self._weights is not None:
            result.flat[fixed] /= self._weights.flat[fixed]
        self.iterations += most

    def _factors_of(self, shift: Term, *jacobian: Term) -> list[Term]:
        """Fill is kept only in the last column, which closes the loop of transmission."""
        pairs = zip(self._system.reactions.pattern, jacobian, strict=True)
        matrix = {(i, j): shift - entry if i == j else -entry for (i, j), entry in pairs}
        for place, k in enumerate(self._order):
            matrix[k, k] = ufl.max_value(matrix[k, k], ufl.max_value(shift / 10, LEAST_PIVOT))
            later = self._order[place + 1 :]
            for i in (i for i in later if (i, k) in matrix):
                for j in (
                    j for j in later if (k, j) in matrix and ((i, j) in matrix or j == later[-1])
                ):
                    matrix[i, j] = (
                        matrix.get((i, j), 0) - matrix[i, k] * matrix[k, j] / matrix[k, k]
                    )
        self._entries += matrix
        return list(matrix.values())

    def _load_of(
        self, i: int, mass: Term, residual: Term, weight: Term, *known: Term
    ) -> list[Term]:
        solved, factors = self._parts(known)
        earlier = [j for j in self._order[: self._order.index(i)] if (i, j) in factors]
        return [mass * (residual / weight - sum(factors[i, j] * solved[j] for j in earlier))]

    def _substituted(self, *known: Term) -> list[Term]:
        solved, factors = self._parts(known)
        for place, j in reversed(list(enumerate(self._order))):
            for i in (i for i in self._order[:place] if (i, j) in factors):
                solved[i] -= factors[i, j] * solved[j] / factors[i, i]
        return [solved[k] for k in self._order[:-1]]

    def _parts(self, known: Sequence[Term]) -> tuple[list[Term], dict[tuple[int, int], Term]]:
        count = len(self._order)
        return list(known[:count]), dict(zip(self._entries, known[count:], strict=True))
