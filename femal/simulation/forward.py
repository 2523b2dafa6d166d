"""The forward model of gradients, fits and plans: a scenario that is solved again and again."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from types import SimpleNamespace as Names

import numpy as np

from femal.derivatives.observables import Observable, by_patches
from femal.derivatives.parameter_derivative import refuse_underivable
from femal.derivatives.r0_gradient import R0Gradient
from femal.derivatives.solutions import Cycles, Runs, Solutions, SteadyStates
from femal.derivatives.trajectory import Trajectory
from femal.errors import InputError, Progress, silent, suggestion
from femal.fem.problem import Problem
from femal.kernels.pointwise import Array
from femal.model.compartments import Term
from femal.model.quantities import COUNTS, INFECTED
from femal.scenario.scenario import Scenario
from femal.scenario.validation import validate
from femal.simulation.r0 import linearised_at_disease_free
from femal.simulation.seasons import last_period, reaching
from femal.simulation.setup import Setup
from femal.solvers.disease_free import DiseaseFreeSolver, Window
from femal.solvers.options import Options
from femal.solvers.reproduction import Reproduction, frozen_r0
from femal.solvers.seasonal import seasonal_r0


def for_derivatives(scenario: Scenario, is_run: bool, at: float | None) -> Scenario:
    """Validate the scenario, and select adaptive BDF steps, which the adjoint requires."""
    if is_run and at is not None:
        raise InputError("freezes a steady state or R0, so it cannot go with a run", "--at")
    scenario = validate(scenario) if is_run else reaching(scenario, at)
    return replace(scenario, time=replace(scenario.time, step=None, scheme=None))


def forward_solver(
    setup: Setup,
    is_run: bool,
    at: float | None,
    options: Callable[[], Options],
    stack: ExitStack,
    start: Callable[[], Array] | None = None,
) -> tuple[Solutions, Window | None]:
    """Return the forward solver, and the periodic window if it solves for a cycle. Collective.

    The solver is for a run, a cycle or a steady state. `start` returns a run's initial state.
    """
    refuse_underivable(setup.problem)
    if is_run:
        return Runs(setup.system, setup.breakpoints, start or setup.uncured_start, stack), None
    if window := last_period(setup, at):
        return Cycles(setup.system, setup.breakpoints, window, stack), window
    return SteadyStates(setup.system, setup.breakpoints, at or 0.0, options), None


class RepeatedR0:
    """R0 and its `gradient`, recomputed as the unknowns change. Every method is collective.

    With a `window` it is the seasonal R0 over that period. Otherwise the coefficients are frozen at
    time t.
    """

    def __init__(
        self,
        setup: Setup,
        window: Window | None,
        t: float,
        options: Callable[[], Options],
        show_progress: Progress = silent,
    ) -> None:
        self._breakpoints, self._window, self._t = setup.breakpoints, window, t
        self._options, self._show_progress = options, show_progress
        self._disease_free_solver = solver = DiseaseFreeSolver(
            setup.problem, setup.breakpoints, options
        )
        self.linearisation = linearised_at_disease_free(setup, solver, window, t, show_progress)
        self.gradient = R0Gradient(
            self.linearisation, solver, setup.breakpoints, window, t, options
        )

    def settle(self) -> None:
        """Solve for the disease-free state again, after the unknowns have changed."""
        self._disease_free_solver.settle(self._window, self._t, self._show_progress)

    def __call__(self) -> Reproduction:
        if window := self._window:
            return seasonal_r0(
                self.linearisation,
                self._breakpoints,
                window,
                window,
                self._options,
                self._show_progress,
            )
        return frozen_r0(self.linearisation, self._t, self._options)


def state_at(trajectory: Trajectory, t: float) -> Array:
    """Interpolate the trajectory's state at time t."""
    weights = trajectory.time_weights(t, t)
    return np.asarray(
        sum(weights[k] * trajectory.states[k] for k in np.flatnonzero(weights).tolist())
    )


def state_at_new_year(trajectory: Trajectory) -> Array:
    """Return the state from which another run would start.

    For a cycle, that is the state at a multiple of the period, which has the phase of t = 0.
    Otherwise it is the last state.
    """
    period, end = trajectory.period, trajectory.knots.times[-1]
    if not period or abs(math.remainder(end, period)) < 1e-9 * end:
        return trajectory.states[-1]
    return state_at(trajectory, period * math.floor(end / period))


def quantity(setup: Setup, name: str, span: Window | None, is_run: bool, key: str) -> Observable:
    """Return the observable for a mean or a count of summary.csv.

    It is taken at the end of a run, averaged over a cycle, or taken in a steady state. A cumulative
    count is integrated over `span` instead. `key` names the option in errors.
    """
    problem, model, totals = setup.problem, setup.problem.model, setup.totals
    fields = {f"{field}_mean": field for field in totals.names}
    if name in fields:
        weights = problem.quadrature.weights / totals.measure
        return _observable(
            problem, lambda y, p: model.written(y, p)[fields[name]], weights, span, is_run, False
        )
    if name not in COUNTS:
        known = ["r0", *fields, *COUNTS]
        raise InputError(f'unknown quantity "{name}"; {suggestion(name, known)}', key)
    if problem.population is None:
        raise InputError(f"{name} needs parameters.population", key)
    count = COUNTS[name]
    if count.cumulative and span is None:
        raise InputError(f"a steady state has no total of {name}; use {INFECTED.name}", key)
    weights = problem.quadrature.weights * problem.density("humans")
    term = partial(count.per_person, model)
    return _observable(problem, term, weights, span, is_run, count.cumulative)


def _observable(
    problem: Problem,
    term: Callable[[Names, Names], Term],
    weights: Array,
    span: Window | None,
    is_run: bool,
    cumulative: bool,
) -> Observable:
    start, end = span or (0.0, 0.0)
    spans = np.array([[end if is_run and not cumulative else start, end]])
    places = by_patches(problem, weights)
    return Observable(problem, term, places, np.zeros(1, np.intp), spans, means=not cumulative)
