"""R0 of a whole domain whose coefficients are frozen in time, from the next-generation operator."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem

from femal.errors import InputError
from femal.fem.linearisation import linear_rates
from femal.fem.paths import discretise
from femal.fem.problem import Problem
from femal.fem.reactions import LocalTerms
from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.solvers.options import Options
from femal.solvers.pencils import Growth, NextGeneration
from femal.solvers.spectrum import FINE, dominant, largest, rightmost

NO_LOSS = (
    "R0 is infinite: in some part of the domain infections never end, since nothing recovers, "
    "dies or leaves"
)


@dataclass(frozen=True)
class Reproduction:
    r0: float
    growth_rate: float
    modes: dict[float, Array]  # the principal mode, by time
    influence: Array  # at the points, in proportion to ∂R0/∂ln m for each km²
    linear_iterations: int


class RareInfection:
    """The linear equations and their adjoint, with the transmission multiplied by `scale`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.scale = problem, fem.Constant(problem.domain.mesh, 1.0)
        self.forward = discretise(problem, linear_rates(problem, self.scale))
        self._species = [c.species for c in problem.model.compartments]
        self._transmission = LocalTerms(
            problem, linear_rates(problem, 1.0, reactions=False), self._species
        )

    @cached_property
    def adjoint(self) -> System:
        return discretise(
            self.problem, linear_rates(self.problem, self.scale, adjoint=True), adjoint=True
        )

    def influence(self, t: float, mode: Array, adjoint: Array) -> Array:
        """At each point, the mode's new infections, weighted by their worth to later ones."""
        density = np.array(
            [
                np.broadcast_to(self.problem.relative_density(s), self.problem.quadrature.size)
                for s in self._species
            ]
        )
        return (
            density
            * self.problem.quadrature.spread(adjoint)
            * self._transmission.at_points(t, mode)
        ).sum(axis=0)

    def local_r0(self, t: float) -> Array:
        """What R0 would be at each node if nothing moved; NaN where it is infinite. Collective."""
        reactions, jacobians = self.forward.reactions, []
        for self.scale.value in (0.0, 1.0):
            reactions.linearise(t, np.zeros(self.forward.layout.shape))
            jacobians.append(reactions.jacobian.copy())
        losses, transmission = jacobians[0], jacobians[1] - jacobians[0]
        r0 = np.full(losses.shape[1], 1e-12)
        for halving in range(1, 36):
            raised = r0 * 1e24 ** (0.5**halving)
            np.add(losses, transmission / raised, out=reactions.jacobian)
            r0 = np.where(reactions.slower_than(1e-200), r0, raised)
        return np.where(r0 > 1e11, np.nan, r0 * (r0 > 1e-12))


def frozen_r0(rare: RareInfection, t: float, options: Callable[[], Options]) -> Reproduction:
    """Collective."""
    pencil = NextGeneration(rare.forward, options(), t, rare.scale)
    layout, free = pencil.layout, pencil.free
    if not layout.comm.allreduce(free.sum()):
        raise InputError("every node is fixed, so there is no infection to grow", "boundary")
    if not pencil.move_to(0.0):
        raise InputError(NO_LOSS, "parameters")
    r0, mode, influence, iterations = 0.0, 0 * free, np.zeros(rare.problem.quadrature.size), 0
    # With no second generation every eigenvalue is 0, which a Krylov method would never settle on.
    if largest(layout.comm, pencil.inverse(pencil.inverse(free))):
        value, mode, shift = rightmost(pencil, 0.0, free)
        r0 = -1 / value.real
        adjoint = NextGeneration(rare.adjoint, options(), t, rare.scale)
        adjoint.move_to(shift)
        worth = dominant(layout, adjoint.inverse, mode + 1e-2 * free, FINE, 8, positive=True)[1]
        influence, iterations = (
            rare.influence(t, mode, worth),
            adjoint.solver.iterations,
        )
    iterations += pencil.solver.iterations
    rare.scale.value = 1.0
    growth = Growth(rare.forward, options(), t)
    rate = growth.leading(mode)[0].real if r0 else growth.by_bisection()
    return Reproduction(r0, rate, {t: mode}, influence, iterations + growth.solver.iterations)
