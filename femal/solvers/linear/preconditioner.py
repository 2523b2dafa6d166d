"""The tuned path's preconditioner: one scalar diffusion problem for each compartment, in turn.

It is the incomplete block LU factorisation (K/M + P - L) P⁻¹ (P - U). K is the stiffness and M the
lumped mass. The pivots P and the strict triangles L and U factorise each node's own small matrix,
shift - J, where J is the Jacobian of the reactions.

The least mobile compartments are eliminated first. If mosquitoes barely move, the factorisation is
nearly exact, and leaves one symmetric problem for the humans.
"""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from femal.fem.tuned import TunedSystem
from femal.kernels.pointwise import Array, Kernel, Values
from femal.model.compartments import Term
from femal.solvers.linear.factorisations import Factorisation, LineFactorisation
from femal.solvers.linear.multigrid import Hierarchy, Multigrid
from femal.solvers.linear.orthomin import orthomin
from femal.solvers.linear.slow_diffusion import SlowDiffusion

# Per day. A floor on the pivots. They are positive anyway in a step that resolves the growth.
LEAST_PIVOT = 1e-4
# Up to this stiffness, max K_ii / (M_i P_i), one sweep is as accurate as a time step needs.
ONE_SWEEP = 1.0


class SpeciesPreconditioner:
    """A PETSc preconditioner; `setUp` and `apply` are looked up by name.

    `weights` are those that the equations have been multiplied by, if any.
    """

    def __init__(self, system: TunedSystem, reduction: float, weights: Array | None) -> None:
        self._system, self._layout, self._weights = system, system.layout, weights
        problem = system.problem
        compartments = problem.model.compartments
        speeds = [
            problem.comm.allreduce((transport.matrix.diagonal / mass).max(initial=0.0), MPI.MAX)
            for transport, mass in zip(system.transports, system.masses, strict=True)
        ]
        rows = range(len(compartments))
        self._order = sorted(rows, key=lambda k: (compartments[k].infected, speeds[k]))
        self._fixed = [problem.boundaries.fixed_nodes(c.species) for c in compartments]
        shared = zip(system.transports, system.masses, self._fixed, strict=True)
        hierarchies = {t: Hierarchy(t, mass, fixed) for t, mass, fixed in shared}
        line = problem.domain.mesh.geometry.dim == 1
        self._solvers = [
            LineFactorisation(hierarchies[t])
            if line
            else Multigrid(hierarchies[t])
            if t.symmetric
            else Factorisation(hierarchies[t], reduction, problem.comm)
            for t in system.transports
        ]
        # The most mobile compartments always get full sweeps, since they carry a front's tail.
        self._slow_solvers = {
            t: SlowDiffusion(hierarchies[t])
            for t, speed in zip(system.transports, speeds, strict=True)
            if speed < max(speeds) or not speed
        }
        self._stale: set[int] = set()  # rows whose solvers do not yet have the new pivots
        self._entries: list[tuple[int, int]] = []  # the entries that elimination changes
        self._factorise = Kernel.of(self._factors_of, 1 + len(system.reactions.pattern))
        self._factors = np.empty((len(self._entries), self._layout.shape[1]))
        self._pivots = [self._factors[self._entries.index((k, k))] for k in rows]
        known = len(rows) + len(system.reactions.pattern) + len(self._entries)
        self._loads = [Kernel.of(partial(self._load_of, row), 4 + known) for row in rows]
        self._substitute = Kernel.of(self._substituted, known)
        self.iterations = 0

    def setUp(self, pc: Any) -> None:
        self._factorise([self._system.shift, *self._system.reactions.jacobian], self._factors)
        self._stale = set(self._order)

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        residual, result = self._layout.read(x), self._layout.write(y)
        known, most = self._known(result), 0
        for row in self._order:
            weight = 1.0 if self._weights is None else self._weights[row]
            solver, mass = self._solver(row), self._system.masses[row]
            self._eliminate(row, [mass, 1.0, residual[row], weight, *known], solver.load)
            most = max(most, solver.solve(result[row]))
        self._finish(residual, result, known, most)
        if self._weights is not None:
            result.flat[self._layout.fixed] /= self._weights.flat[self._layout.fixed]

    def solve(self, residual: Array, result: Array, weights: Array, tolerance: float) -> None:
        """Approximate the whole linear solve without an outer Krylov method, for a short step.

        It iterates only on the stiff compartments, until the norm of each one's weighted residual
        is at most `tolerance`.
        """
        self.setUp(None)
        system, known, most = self._system, self._known(result), 1
        slow_solvers = {
            t: slow for t, slow in self._slow_solvers.items() if slow.suits(system.shift)
        }
        for row in self._order:
            pivots = self._pivots[row]
            if slow := slow_solvers.get(system.transports[row]):
                self._eliminate(row, [1.0, pivots, residual[row], 1.0, *known], result[row])
                slow.improve(pivots, result[row])
                continue
            solver = self._solver(row)
            self._eliminate(row, [system.masses[row], 1.0, residual[row], 1.0, *known], solver.load)
            if isinstance(solver, Multigrid) and solver.stiffness > ONE_SWEEP:
                problem = self._layout.comm, system.masses[row], weights[row]
                most = max(most, orthomin(solver, *problem, tolerance, result[row]))
            else:
                most = max(most, solver.solve(result[row]))
        self._finish(residual, result, known, most)

    def _solver(self, row: int) -> Multigrid | Factorisation:
        if row in self._stale:
            self._stale.remove(row)
            self._solvers[row].update(self._pivots[row])
        return self._solvers[row]

    def _known(self, result: Array) -> list[Array]:
        """Return the arrays that the kernels read: the solution, the Jacobian and the factors."""
        return [*result, *self._system.reactions.jacobian, *self._factors]

    def _eliminate(self, row: int, inputs: Sequence[Values], load: Array) -> None:
        self._loads[row](inputs, [load])
        load[self._fixed[row]] = 0

    def _finish(self, residual: Array, result: Array, known: list[Array], cycles: int) -> None:
        """Do the back substitution, and solve for the fixed unknowns."""
        self._substitute(known, [result[k] for k in self._order[:-1]])
        fixed = self._layout.fixed
        result.flat[fixed] = residual.flat[fixed] / (self._system.shift or 1.0)
        self.iterations += cycles

    def _factors_of(self, shift: Term, *jacobian: Term) -> list[Term]:
        """Eliminate within one node's matrix shift - J, and return the entries that change.

        Fill-in is kept only in the last column, which closes the cycle of transmission.
        """
        pairs = zip(self._system.reactions.pattern, jacobian, strict=True)
        matrix = {(i, j): shift - entry if i == j else -entry for (i, j), entry in pairs}
        given = dict(matrix)
        for place, k in enumerate(self._order):
            matrix[k, k] = ufl.max_value(matrix[k, k], ufl.max_value(shift / 10, LEAST_PIVOT))
            later = self._order[place + 1 :]
            for i, j in product(later, later):
                if (i, k) in matrix and (k, j) in matrix and ((i, j) in matrix or j == later[-1]):
                    eliminated = matrix[i, k] * matrix[k, j] / matrix[k, k]
                    matrix[i, j] = matrix.get((i, j), 0) - eliminated
        self._entries += [at for at, entry in matrix.items() if entry is not given.get(at)]
        return [matrix[at] for at in self._entries]

    def _load_of(
        self, i: int, mass: Term, divisor: Term, residual: Term, weight: Term, *known: Term
    ) -> list[Term]:
        """Return the right-hand side of row i in the forward substitution."""
        solved, factors = self._parts(known)
        earlier = [j for j in self._order[: self._order.index(i)] if (i, j) in factors]
        load = residual / weight - sum(factors[i, j] * solved[j] for j in earlier)
        return [mass * load / divisor]

    def _substituted(self, *known: Term) -> list[Term]:
        """Return the solution after back substitution, for all rows but the last eliminated."""
        solved, factors = self._parts(known)
        for place, j in reversed(list(enumerate(self._order))):
            for i in (i for i in self._order[:place] if (i, j) in factors):
                solved[i] -= factors[i, j] * solved[j] / factors[i, i]
        return [solved[k] for k in self._order[:-1]]

    def _parts(self, known: Sequence[Term]) -> tuple[list[Term], dict[tuple[int, int], Term]]:
        """Split the terms of `_known` into the solution and the factors by (row, column)."""
        count, pattern = len(self._order), self._system.reactions.pattern
        factors = {at: -entry for at, entry in zip(pattern, known[count:], strict=False)}
        factors |= zip(self._entries, known[count + len(pattern) :], strict=True)
        return list(known[:count]), factors
