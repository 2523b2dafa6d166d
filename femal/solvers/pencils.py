"""The two eigenproblems with frozen coefficients, as matrix pencils: growth rate and R0."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from femal.errors import SolveError
from femal.fem.problem import Problem
from femal.fem.sparse import Rows
from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.reductions import largest
from femal.solvers.linear.jacobian import LinearSolver
from femal.solvers.options import Options
from femal.solvers.rescaled import Rescaled
from femal.solvers.spectrum import Pencil, further_right, rightmost

SOLVE_TOLERANCE = 1e-6
# Up to this Péclet number wL / d, a mode varies too little to mislead a Krylov method.
MOST_PECLET = 10.0
# No eigenvalue is sought below this.
LOWEST = -1e9


def drifts_far(problem: Problem) -> bool:
    """Whether advection may dominate diffusion over the domain. Collective.

    That is so if the Péclet number wL / d exceeds `MOST_PECLET` anywhere, where L is the domain's
    diagonal. It is assumed for a model with extra `terms`.
    """
    advected = [c for c in problem.model.compartments if problem.is_advected(c)]
    if problem.model.terms or not advected:
        return bool(problem.model.terms)
    low, high = problem.quadrature.bounds()
    times, most = np.linspace(0, problem.scenario.time.end, 25), 0.0
    for t in times.tolist() if any(map(problem.transport_varies, advected)) else [0.0]:
        reach = math.dist(low, high) * np.sqrt(sum(w.at(t) ** 2 for w in problem.wind))
        for c in advected:
            most = max(most, np.max(reach / (problem.diffusion(c).at(t) + 1e-200), initial=0.0))
    return largest(problem.comm, most) > MOST_PECLET


def can_rescale(system: System) -> bool:
    """Whether `Rescaled` is needed, and can be used.

    Elements of degree 2 give no M-matrix, and the terms of travel are never assembled.
    """
    problem = system.problem
    return problem.quadrature.degree == 1 and not system.reactions.travels and drifts_far(problem)


class Growth:
    """The pencil J + s B, whose eigenvalues s are growth rates. Every method is collective.

    J = ∂F/∂y and B = ∂F/∂y_t are taken at the state y and the time t. If y is None, they are taken
    at the disease-free state. Only the infected compartments then take part, and the system is
    cooperative. Disturbances are restricted to those that keep the conserved `totals`.
    """

    def __init__(
        self,
        system: System,
        options: Options,
        t: float,
        y: Any = None,
        totals: Sequence[Array] | Array = (),
    ) -> None:
        self._system, self._t, self.layout = system, t, system.layout
        self._zero = self.layout.vector()
        self._y, self.cooperative = self._zero if y is None else y, y is None
        self._options = options
        self.solver = LinearSolver(system, options, SOLVE_TOLERANCE)
        self.free = self.layout.free(infected_only=self.cooperative)
        self._totals = [total for total in totals if self._is_closed(total)]
        self._times_b = system.difference(self._linearise)

    def leading(self, start: Array | None = None) -> tuple[complex, Array]:
        """Return the rightmost eigenvalue, per day, and its mode."""
        self._linearise(0.0)
        local = self._system.reactions.growth_rates().max(initial=0.0)
        beyond = 1.05 * self.layout.comm.allreduce(local, MPI.MAX) + 1e-3
        if can_rescale(self._system) and not self._totals:
            rate, shape, logs = self.rescaled(beyond)
            return rate, shape * np.exp(logs)
        while not self.move_to(beyond):
            if (beyond := 3 * beyond + 0.01) > 1e6:
                raise SolveError("the growth rate was not found: the linear solver failed")
        start = self.free if start is None else start + self.free / 10
        return self._by_krylov(self, beyond, start)

    def rescaled(self, beyond: float) -> tuple[complex, Array, Array]:
        """Find the rightmost eigenvalue with `Rescaled`, which advection does not mislead.

        Return (eigenvalue, shape, logs), where the mode is shape * exp(logs).
        """
        matrices: list[Rows] = []
        for s in (1.0, 0.0):
            self._linearise(s)
            matrices.insert(0, Rows(*self._system.matrix().getValuesCSR()))
        pencil = Rescaled(self.layout, self._options, matrices[0], self.free)
        pencil.use(matrices[0].entries, matrices[1].entries - matrices[0].entries)
        bound = pencil.rightmost(beyond, LOWEST)
        found = complex(bound), self.free
        if not pencil.is_exact and bound > LOWEST:
            pencil.move_to(beyond := bound + 1e-3 * abs(bound) + 1e-6)
            found = self._by_krylov(pencil, beyond, self.free)
        self.solver.iterations += pencil.solves
        pencil.close()
        return *found, pencil.logs

    def _by_krylov(self, pencil: Pencil, beyond: float, start: Array) -> tuple[complex, Array]:
        """Return the rightmost eigenvalue and its mode, for a pencil that is set to `beyond`."""
        # The leading mode may be a spatial pattern, which a uniform start would not contain.
        if not self.cooperative:
            x = self._system.problem.quadrature.x[:, : start.shape[1]].sum(axis=0)
            phases = np.arange(1, len(start) + 1)[:, None]
            start = self._project(start * (1 + np.sin(1e4 * np.sqrt(phases + 1) * x + phases)))
        found = rightmost(pencil, beyond, start)[:2]
        if self._inhibits():
            while better := further_right(pencil, beyond, start, found[0]):
                found = better
        return found

    def by_bisection(self) -> float:
        """Return the growth rate by bisection on `move_to`, for use where R0 is 0.

        The compartments may then decay at equal rates, and a Krylov method fails on such a repeated
        eigenvalue.
        """
        high, step = 1e-3, 0.01
        while step < 1e6 and self.move_to(high - step):
            high, step = high - step, 2 * step
        for _ in range(16):
            step /= 2
            high -= step * self.move_to(high - step)
        return high

    def move_to(self, s: float) -> bool:
        return self.response(s) is not None

    def response(self, s: float) -> Array | None:
        """Solve (J + s B) x = 1. Return None if s is found not to be beyond every eigenvalue."""
        self._linearise(s)
        # In a cooperative system, x is positive exactly when s is beyond every eigenvalue.
        solution = self.solver.solve(self.free)
        positive = solution is not None and not (
            self.cooperative and (solution[self.free > 0] <= 0).any()
        )
        return solution if self.layout.comm.allreduce(positive, MPI.LAND) else None

    def inverse(self, x: Array) -> Array:
        solution = self.solver.solve(self.free * self._times_b(self.free * x))
        if solution is None:
            raise SolveError("the linear solver did not converge in an eigenproblem")
        return self._project(self.free * solution)

    def _is_closed(self, total: Array) -> bool:
        """Whether this total is unaffected by the boundaries and the wind."""
        problem = self._system.problem
        return problem.is_closed(total) and not any(
            map(problem.is_advected, problem.held_in(total))
        )

    def _project(self, x: Array) -> Array:
        """Project x, in place, onto the disturbances that keep each total over the domain."""
        for total in self._totals:
            row = int(np.flatnonzero(total)[0])  # no other total includes this row
            mass = self._system.problem.relative_masses[row]
            excess, whole = self.layout.comm.allreduce(np.array([mass @ (total @ x), mass.sum()]))
            x[row] -= excess / whole / total[row]
        return x

    def _inhibits(self) -> bool:
        """Whether any compartment inhibits another. If none does, the leading rate is real."""
        reactions = self._system.reactions
        entries = zip(reactions.pattern, reactions.jacobian, strict=True)
        inhibits = not self.cooperative and any(i != j and (e < 0).any() for (i, j), e in entries)
        return bool(self.layout.comm.allreduce(inhibits, MPI.LOR))

    def _linearise(self, s: float) -> None:
        self.solver.jacobian.linearise(self._t, self._y, self._zero, s)


class NextGeneration(Growth):
    """The pencil V + s F, where F is the transmission and V holds the other linearised terms.

    Its rightmost eigenvalue is s = -1 / R0.
    """

    def __init__(self, system: System, options: Options, t: float, scale: Any) -> None:
        self._scale = scale
        super().__init__(system, options, t)

    def _linearise(self, s: float) -> None:
        self._scale.value = -s
        super()._linearise(0.0)
