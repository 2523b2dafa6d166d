"""R0 of a whole domain whose coefficients are frozen in time.

R0 is the spectral radius of the next-generation operator V⁻¹ F (Diekmann, Heesterbeek and Metz
1990). F is the transmission, linearised at the disease-free state, and V holds the other linearised
terms: losses, progression and transport.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from femal.errors import InputError, listed
from femal.fem.linearisation import NO_SLOPE, closed, linear_rates
from femal.fem.local_terms import LocalJacobian, LocalTerms
from femal.fem.paths import discretise
from femal.fem.problem import Problem
from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.model.travel import VISITED
from femal.reductions import totals
from femal.solvers.options import Options
from femal.solvers.pencils import Growth, NextGeneration, can_rescale, drifts_far
from femal.solvers.spectrum import FINE, dominant, largest, rightmost

# Above this condition number of the eigenvalue, a Krylov method's R0 gets a warning.
ILL_CONDITIONED = 100.0
NO_LOSS = (
    "R0 is infinite: in some part of the domain infections never end, since nothing recovers, "
    "dies or leaves, or since infection multiplies by terms that are not in the `transmission`"
)


@dataclass(frozen=True)
class Reproduction:
    """R0 and the growth rate per day, with the modes from which their derivatives follow."""

    r0: float
    growth_rate: float
    modes: dict[float, Array]  # the principal mode, by time
    influence: Array  # at the points, in proportion to ∂R0/∂ln m for each km²
    linear_iterations: int
    # Unless R0 is 0, the modes are given in one or both of two forms. `start` and `left_vector` are
    # the mode and the adjoint mode at the period's start, before any cure. `pairs` yields (time,
    # mode, adjoint mode), with the adjoint multiplied by that time's quadrature weight.
    start: Array | None = None
    left_vector: Array | None = None
    pairs: Callable[[], Iterable[tuple[float, Array, Array]]] | None = None


class DiseaseFreeLinearisation:
    """The equations linearised at the disease-free state, and their adjoint.

    The transmission is multiplied by `scale`. `problem.disease_free` should be settled first.
    """

    def __init__(self, problem: Problem) -> None:
        problem.disease_free.expose()
        self.problem, self.scale = problem, fem.Constant(problem.domain.mesh, 1.0)
        self.forward = discretise(problem, linear_rates(problem, self.scale))
        self._species = [c.species for c in problem.model.compartments]
        self.transmission = LocalTerms(
            problem, linear_rates(problem, 1.0, reactions=False), self._species
        )

    @cached_property
    def adjoint(self) -> System:
        return discretise(self.problem, self.forward.rates, adjoint=True)

    def check(self, times: Sequence[float] | Array) -> None:
        """Refuse a custom model whose linearisation is not finite and cooperative. Collective."""
        problem, reactions = self.problem, self.forward.reactions.at_home
        if problem.scenario.model.custom is None:
            return
        names, nothing = problem.model.names, np.zeros(self.forward.layout.shape)
        for t in times:
            for scale in (0.0, 1.0):
                self.scale.value = scale
                reactions.linearise(t, nothing)
                least = reactions.jacobian.min(axis=1, initial=0.0)
                if not problem.comm.allreduce(np.isfinite(reactions.jacobian).all(), MPI.LAND):
                    raise InputError(NO_SLOPE, "model")
                least = problem.comm.allreduce(least, op=np.minimum)
                for (i, j), entry in zip(reactions.pattern, least, strict=True):
                    if i != j and entry < -1e-9:
                        raise InputError(
                            f"while infection is rare, {names[j]} lowers {names[i]}. R0 is defined "
                            "only if infected compartments feed one another; is a sign wrong, or "
                            "should one of them have infected = false?",
                            "model",
                        )
        for name in self.sources(times):
            problem.warn(
                "source-left-out",
                f"{name} changes even where there is no infection, so no state is free of it. R0 "
                "leaves that source out",
            )

    def sources(self, times: Iterable[float]) -> list[str]:
        """Name the infected compartments that change without infection or imports. Collective."""
        problem, compartments = self.problem, self.problem.model.compartments
        rates = LocalTerms(problem, lambda y, p: problem.model.rates(y, closed(p)), self._species)
        sizes = sum(np.abs(rates.at_nodes(t, problem.disease_free.at(t))) for t in times)
        found = problem.comm.allreduce(np.max(sizes, axis=1, initial=0.0)) > 1e-12
        return [c.name for c, fed in zip(compartments, found, strict=True) if fed and c.infected]

    def infinite(self, times: Sequence[float]) -> InputError:
        """Return the error for an infinite R0. Collective.

        It names each compartment that, at some node, has no net loss on average over these times.
        """
        reactions, self.scale.value = self.forward.reactions.at_home, 0.0
        nothing, names = np.zeros(self.forward.layout.shape), self.problem.model.names
        diagonal = [reactions.pattern.index((k, k)) for k in range(len(names))]
        growth = np.zeros(nothing.shape)
        for t in times:
            reactions.linearise(t, nothing)
            growth += reactions.jacobian[diagonal]
        lasts = self.problem.comm.allreduce((growth >= 0).any(axis=1), op=np.logical_or)
        culprits = listed(np.compress(lasts, names).tolist())
        return InputError(
            NO_LOSS + (culprits and f"; check the losses of {culprits}"), "parameters"
        )

    def conditioning(self, mode: Array, left_vector: Array) -> float:
        """Estimate the eigenvalue's condition number from its two modes. Collective.

        It is the largest value over the compartments of max|u| ∫|w| / ∫|u w|, where u is the mode
        and w is the adjoint mode. The less they overlap, the further a residual can move R0.
        """
        comm, most = self.problem.comm, 1.0
        for masses, u, w in zip(self.problem.relative_masses, mode, left_vector, strict=True):
            whole, overlap = totals(comm, [masses @ np.abs(w), masses @ np.abs(u * w)])
            most = max(most, largest(comm, u) / overlap * whole if overlap else 1.0)
        return most

    def warn_if_ill_conditioned(self, mode: Array, left_vector: Array) -> None:
        """Warn if advection makes the eigenvalue too ill conditioned to trust. Collective."""
        if drifts_far(self.problem) and self.conditioning(mode, left_vector) > ILL_CONDITIONED:
            self.problem.warn(
                "drift-too-strong",
                "the drift is too strong for R0 and the growth rate to be trusted, and both may be "
                "far too high. They are checked only with degree 1 and without travel. A long "
                "`femal run` shows whether infection lasts",
            )

    def influence(self, t: float, mode: Array, adjoint: Array) -> Array:
        """Return the mode's new infections at each point, weighted by the adjoint mode."""
        terms, quadrature = self.transmission, self.problem.quadrature
        density = np.array(
            [
                np.broadcast_to(self.problem.relative_density(s), self.problem.quadrature.size)
                for s in self._species
            ]
        )
        left_vector = density * quadrature.spread(adjoint)
        at_home = terms.at_points(t, mode, terms.given(t, mode, without=[VISITED]))
        total = (left_vector * at_home).sum(axis=0)
        if terms.mixed:  # a visitor's infection counts at the place of the bite
            self._transmission_jacobian.move_to(t, mode)
            cotangents = self._transmission_jacobian.adjoint(
                dict(enumerate(left_vector * quadrature.weights))
            )
            forces = self._forces.at_points(t, mode)
            for k, (mixed, force) in enumerate(zip(terms.mixed, forces, strict=True)):
                if mixed.kind == VISITED:
                    column = len(terms.inputs) - len(terms.mixed) + k
                    total += cotangents.get(column, 0.0) * force / quadrature.weights
        return np.asarray(total)

    @cached_property
    def _transmission_jacobian(self) -> LocalJacobian:
        return LocalJacobian(self.transmission, [])

    @cached_property
    def _forces(self) -> LocalTerms:
        return self.transmission.sibling([mixed.argument for mixed in self.transmission.mixed])

    def local_r0(self, t: float) -> Array:
        """Return R0 at each node without transport, or NaN where it is infinite. Collective.

        It bisects on log R0, between 1e-12 and 1e12, for the divisor of transmission at which the
        node's reactions stop growing.
        """
        reactions, jacobians = self.forward.reactions.at_home, []
        for scale in (0.0, 1.0):
            self.scale.value = scale
            reactions.linearise(t, np.zeros(self.forward.layout.shape))
            jacobians.append(reactions.jacobian.copy())
        losses, transmission = jacobians[0], jacobians[1] - jacobians[0]
        r0 = np.full(losses.shape[1], 1e-12)
        for halving in range(1, 36):
            raised = r0 * 1e24 ** (0.5**halving)
            np.add(losses, transmission / raised, out=reactions.jacobian)
            r0 = np.where(reactions.slower_than(1e-200), r0, raised)
        return np.where(r0 > 1e11, np.nan, r0 * (r0 > 1e-12))


def frozen_r0(
    linearisation: DiseaseFreeLinearisation, t: float, options: Callable[[], Options]
) -> Reproduction:
    """Return R0 and the growth rate with the coefficients of time t. Collective."""
    pencil = NextGeneration(linearisation.forward, options(), t, linearisation.scale)
    layout, free = pencil.layout, pencil.free
    if not layout.comm.allreduce(free.sum()):
        raise InputError("every node is fixed, so there is no infection to grow", "boundary")
    if not pencil.move_to(0.0):
        raise linearisation.infinite([t])
    r0, mode, influence, iterations = (
        0.0,
        0 * free,
        np.zeros(linearisation.problem.quadrature.size),
        0,
    )
    start, left_vector, rescales = mode, None, can_rescale(linearisation.forward)
    # If there is no second generation, every eigenvalue is 0 and a Krylov method cannot converge.
    if largest(layout.comm, pencil.inverse(pencil.inverse(free))):
        adjoint = NextGeneration(linearisation.adjoint, options(), t, linearisation.scale)
        if rescales:
            (value, *forward), (_, *backward) = pencil.rescaled(0.0), adjoint.rescaled(0.0)
            mode, (start, left_vector) = (
                forward[0] * np.exp(forward[1]),
                paired(layout.comm, *forward, *backward),
            )
        else:
            value, mode, shift = rightmost(pencil, 0.0, free)
            adjoint.move_to(shift)
            left_vector = dominant(
                layout, adjoint.inverse, mode + 1e-2 * free, FINE, 8, positive=True
            )[1]
            linearisation.warn_if_ill_conditioned(start := mode, left_vector)
        r0, influence = -1 / value.real, linearisation.influence(t, start, left_vector)
        iterations = adjoint.solver.iterations
    iterations += pencil.solver.iterations
    linearisation.scale.value = 1.0
    growth = Growth(linearisation.forward, options(), t)
    rate = growth.leading(mode)[0].real if r0 or rescales else growth.by_bisection()
    iterations += growth.solver.iterations
    pairs = None if left_vector is None else lambda: [(t, start, left_vector)]
    return Reproduction(r0, rate, {t: mode}, influence, iterations, start, left_vector, pairs)


def paired(
    comm: MPI.Comm, mode: Array, logs: Array, left_vector: Array, adjoint_logs: Array
) -> tuple[Array, Array]:
    """Return a mode and its adjoint, scaled so that their product does not underflow.

    Each is given as a shape and logarithms, and equals shape * exp(logs). Where the range is still
    too wide for floating point, a node's factor is moved from one to the other, which keeps their
    product.
    """
    logs, adjoint_logs = (
        np.where(mode != 0, logs, -1e300),
        np.where(left_vector != 0, adjoint_logs, -1e300),
    )
    products, level = (logs + adjoint_logs).max(axis=0), logs.max(axis=0)
    peak = max(comm.allgather(products.max(initial=-np.inf)))
    counted = level[products > peak - 40]
    ends = np.max(comm.allgather([counted.max(initial=-np.inf), -counted.min(initial=np.inf)]), 0)
    shift = level - np.clip(level - (ends[0] - ends[1]) / 2, -650, 650)
    return mode * np.exp(logs - shift), left_vector * np.exp(
        np.minimum(adjoint_logs + shift - peak, 700)
    )
