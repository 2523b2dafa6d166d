"""A plan's objective, and its gradient with respect to the coverages by the adjoint method.

With draws from a fit's posterior, both are means over the draws. This is the sample average
approximation of the expected objective (Kleywegt, Shapiro and Homem-de-Mello 2002).
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from femal.derivatives.observables import Observable, by_patches
from femal.derivatives.tangent_adjoint import TangentAdjoint
from femal.derivatives.trajectory import Trajectory
from femal.errors import ignore
from femal.kernels.pointwise import Array
from femal.model.quantities import COUNTS, INFECTED, Count
from femal.simulation.analysis import Analysis
from femal.simulation.draws import Draw
from femal.simulation.forward import RepeatedR0, forward_solver
from femal.simulation.r0 import ReproductionNumber
from femal.simulation.run import Run
from femal.simulation.setup import Setup
from femal.simulation.steady import SteadyState
from femal.solvers.options import option_sets
from femal.solvers.smoothed_r0 import SmoothedR0
from femal.studies.plans.choices import chosen


def analysis_for(minimise: str) -> type[Analysis]:
    """Return what to solve: a run for a cumulative count, a steady state for others, or R0."""
    if minimise not in COUNTS:
        return ReproductionNumber
    return Run if COUNTS[minimise].cumulative else SteadyState


@dataclass(frozen=True)
class Outcome:
    """The objective's value, its parts by region, and its gradient, which has the plan's shape.

    The parts add up to the value, unless that is R0.
    """

    value: float
    parts: Array
    gradient: Array


class Objective:
    """The function that a plan minimises. Every method is collective, on the setup's ranks.

    `window` is the period of a seasonal cycle. `span` is the time that the objective covers: the
    whole run, that period, or None if the coefficients are frozen.
    """

    def __init__(self, setup: Setup, at: float | None, stack: ExitStack) -> None:
        assert setup.scenario.optimise
        self.setup, self._problem, self._t = setup, setup.problem, at or 0.0
        self.name = setup.scenario.optimise.minimise
        self.analysis, self._minimised = analysis_for(self.name), COUNTS.get(self.name)
        self.is_r0 = self._minimised is None
        self._names = list(setup.scenario.optimise.cost)
        self._options = stack.enter_context(option_sets(setup.scenario.petsc, ignore))
        # The initial state of the draw that was last assigned, if it has its own.
        self._start: Array | None = None
        # Each draw's last solution, which is the first guess of its next solve.
        self._guesses: dict[Draw, Array | None] = {}
        is_run = self.analysis.kind.is_stepped
        self._solutions, self.window = forward_solver(
            setup, is_run, at, self._options, stack, self._start_of_run
        )
        self.span = (0.0, setup.scenario.time.end) if is_run else self.window
        regions, self._count = setup.domain.regions, len(setup.domain.regions.names)
        # Each quadrature point's region. A point in no region gets the index after the last.
        homes = regions.homes(range(self._count), "a place would have two coverages", "optimise")
        self._home = homes[self._problem.quadrature.patches]
        self.solves = 0

    @property
    def is_smoothed(self) -> bool:
        """Whether the searches minimise the smoothed R0, which exists only without seasons."""
        return self.is_r0 and self.window is None

    def __call__(
        self,
        plan: Array,
        draws: Sequence[Draw],
        with_gradient: bool = False,
        sharpness: float | None = None,
    ) -> Outcome:
        """Return the mean outcome over the draws. Its gradient is 0 unless `with_gradient`.

        With `sharpness`, R0 is replaced by `SmoothedR0` with that amplification factor.
        """
        outcomes = [self._of_draw(plan, draw, with_gradient, sharpness) for draw in draws]
        value, parts, gradient = (
            np.mean(part, axis=0)
            for part in zip(*(vars(o).values() for o in outcomes), strict=True)
        )
        return Outcome(float(value), parts, gradient)

    def prevalence(self, draws: Sequence[Draw]) -> Array:
        """Return each region's time-averaged prevalence among people, with no costed coverage."""
        people = self.setup.domain.regions.totals(
            self.setup.totals.people(np.ones(self._problem.quadrature.nodes))
        )
        none = np.zeros((len(self._names), self._count))
        infected = [self._infected.along(self._solved(none, draw)).values()[:-1] for draw in draws]
        return np.asarray(np.mean(infected, axis=0) / np.where(people > 0, people, np.inf))

    def assign(self, plan: Array, draw: Draw) -> None:
        """Set the problem's unknowns to this plan's coverages and this draw's values."""
        by_point = np.pad(plan, [(0, 0), (0, 1)]).take(self._home, axis=1)
        self._problem.unknowns.set(
            {**draw.unknowns, **dict(zip(map(chosen, self._names), by_point, strict=True))}
        )
        self._start = draw.start

    def _start_of_run(self) -> Array:
        return self.setup.uncured_start() if self._start is None else self._start

    def _solved(self, plan: Array, draw: Draw) -> Trajectory:
        self.assign(plan, draw)
        self._solutions.initial_guess = self._guesses.get(draw)
        trajectory = self._solutions()
        self._guesses[draw] = self._solutions.initial_guess
        return trajectory

    def _of_draw(
        self, plan: Array, draw: Draw, with_gradient: bool, sharpness: float | None
    ) -> Outcome:
        self.solves += 1
        if self.is_r0:
            self.assign(plan, draw)
            value, parts, weights = self._of_r0(with_gradient, sharpness)
        else:
            trajectory = self._solved(plan, draw)
            traced = self._counted.along(trajectory)
            *parts, value = traced.values()
            whole = np.eye(1, self._count + 1, self._count)
            weights = (
                self._tangent_adjoint.adjoint(trajectory, [traced], whole) if with_gradient else {}
            )
        gradient = np.zeros((len(plan), self._count + 1))
        for row, name in zip(gradient, map(chosen, self._names), strict=True):
            row += np.bincount(self._home, weights[name][0], len(row)) if name in weights else 0
        return Outcome(value, np.array(parts), self._problem.comm.allreduce(gradient)[:, :-1])

    def _of_r0(
        self, with_gradient: bool, sharpness: float | None
    ) -> tuple[float, Any, dict[str, Array]]:
        """Return R0, a zero part for each region, and the gradient by quadrature point."""
        r0 = self._r0
        r0.settle()
        found = self._smoothed_r0.divisor(sharpness) if sharpness and self.is_smoothed else r0()
        return found.r0, np.zeros(self._count), r0.gradient(found) if with_gradient else {}

    def local_r0(self, plan: Array, draws: Sequence[Draw]) -> Outcome:
        """Return each region's highest local R0 as the parts, and their maximum as the value.

        This needs no eigenvalue solve, and shows roughly which region sets R0.
        """
        parts = []
        for draw in draws:
            self.assign(plan, draw)
            self._r0.settle()
            parts.append(self._local_r0())
        return Outcome(float(np.mean(parts, axis=0).max()), np.mean(parts, axis=0), 0 * plan)

    def _local_r0(self) -> Array:
        quadrature, linearisation = self._problem.quadrature, self._r0.linearisation
        times = np.linspace(*self.window, 13)[:-1] + 0.37 if self.window else [self._t]
        local = quadrature.spread(
            np.nan_to_num(np.mean([linearisation.local_r0(t) for t in times], axis=0))
        )
        # A node on a border mixes both regions' values, so prefer a region's inner nodes.
        inner = np.ones(quadrature.size, bool)
        inner[quadrature.extra_nodes] = inner[quadrature.nodes :] = False
        highest = np.zeros((2, self._count + 1))
        np.maximum.at(highest[0], self._home[inner], local[inner])
        np.maximum.at(highest[1], self._home, local)
        within, anywhere = self._problem.comm.allreduce(highest, op=np.maximum)[:, :-1]
        return np.where(within > 0, within, anywhere)

    @cached_property
    def _r0(self) -> RepeatedR0:
        return RepeatedR0(self.setup, self.window, self._t, self._options)

    @cached_property
    def _smoothed_r0(self) -> SmoothedR0:
        return SmoothedR0(self._r0.linearisation, self._t, self._options)

    @cached_property
    def _tangent_adjoint(self) -> TangentAdjoint:
        return TangentAdjoint(self.setup.system, self._options)

    @cached_property
    def _counted(self) -> Observable:
        assert self._minimised
        return self._by_region(self._minimised)

    @cached_property
    def _infected(self) -> Observable:
        return self._by_region(INFECTED)

    def _by_region(self, count: Count) -> Observable:
        """Return the observable of a count in each region, and then in the whole domain."""
        problem, regions = self._problem, self.setup.domain.regions
        groups = [*map(regions.patches_of, range(self._count)), np.arange(len(regions.members))]
        places = by_patches(problem, problem.quadrature.weights * problem.density("humans"), groups)
        spans = np.tile(self.span or (0.0, 0.0), (len(groups), 1))
        term, means = partial(count.per_person, problem.model), not count.cumulative
        return Observable(problem, term, places, np.arange(len(groups)), spans, means)
