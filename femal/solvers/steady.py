"""The endemic state by Newton's method, and the endemic cycle.

No infection is always a solution too. Both searches stay clear of it by coming from above.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from femal.errors import SolveError
from femal.fem.problem import Problem
from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.solvers.callbacks import callback_errors
from femal.solvers.linear.jacobian import Jacobian
from femal.solvers.options import Options
from femal.solvers.pencils import Growth
from femal.solvers.spectrum import largest
from femal.solvers.stepping.period_map import PeriodMap
from femal.solvers.stepping.stepper import Stepper
from femal.solvers.stepping.timeline import Timeline

# Days of time stepping before each attempt by Newton's method.
APPROACHES = (0.0, 100.0, 1000.0, 10_000.0, 100_000.0)
# Newton's method stops at this change. A state with less infection than NONE is free of it.
SETTLED, NONE = 1e-10, 1e-8
MOST_PERIODS = 300
# Successive periods are compared at this many times.
SEASONS = 6


@dataclass(frozen=True)
class Steady:
    values: Array
    growth_rate: float  # of a small disturbance, per day; negative if the state is stable
    work: dict[str, float]


def saturated(problem: Problem) -> Array:
    """A start above any endemic state: those who are not immune are nearly all infected."""
    compartments = problem.model.compartments
    values = problem.uninfected()
    for species in problem.masses:
        rows = [k for k, c in enumerate(compartments) if c.species == species and c.infected]
        others = [k for k, c in enumerate(compartments) if c.species == species and not c.infected]
        if rows:
            values[others] *= 0.05
            values[rows] = 0.05 / len(rows)
            values[rows[-1]] += 0.9 * min(compartments[rows[-1]].bounds[1], 1.0)
    return values


def steady_state(
    system: System, timeline: Timeline, t: float, options: Callable[[], Options]
) -> Steady:
    """With the coefficients of time t. Collective."""
    layout, y, found = system.layout, system.layout.vector(), None
    newton = _Newton(system, options(), t)
    with Stepper(system, timeline.frozen(t), saturated(system.problem)) as stepper:
        for days in APPROACHES:
            for _ in stepper.advance(days):
                pass
            layout.write(y)[:] = stepper.values
            if not newton.solve(y):
                continue
            values = system.values(t, y).copy()
            if layout.comm.allreduce(values.min(initial=0.0), MPI.MIN) < -0.05:
                continue
            # Where the infection has gone, rounding must not switch the guard off.
            values[np.abs(values) < SETTLED] = 0
            layout.write(y)[:] = values
            rate = Growth(system, options(), t, y).leading()[0].real
            work = {key: count + newton.work.get(key, 0) for key, count in stepper.work.items()}
            endemic = largest(layout.comm, layout.free(infected_only=True) * values) > NONE
            if rate < 1e-7 or endemic:
                found = Steady(values, rate, work)
            if rate < 1e-7:
                break
    newton.close()
    if found is None:
        raise SolveError(
            "Newton's method found no steady state; `femal run` shows what happens instead"
        )
    return found


def endemic_cycle(system: System, timeline: Timeline, window: tuple[float, float]) -> Steady:
    """The state at the window's start that one period returns. Collective."""
    layout, period = system.layout, window[1] - window[0]
    tolerance, advance = (
        10 * system.problem.scenario.time.tolerance,
        PeriodMap(system, timeline, window),
    )
    values, last_change, last_ratio = saturated(system.problem), math.inf, 0.0
    stops = np.linspace(*window, SEASONS + 1)[1:].tolist()
    states: list[Array] = []

    def keep(t: float, values: Array, log: float) -> None:
        if len(states) < SEASONS and advance.stepper.t == stops[len(states)]:
            states.append(values.copy())

    with advance.stepper:
        for _ in range(MOST_PERIODS):
            earlier, states = states, []
            image = advance(values, stops, keep)[0]
            size, change = (
                max(largest(layout.comm, s) for s in states),
                largest(layout.comm, image - values),
            )
            # A change too faint to see in the dry season may still shift the next outbreak.
            if (
                largest(layout.comm, (np.max(states, axis=0) - 10 * image).clip(0))
                > tolerance * size
            ):
                pairs = zip(states, earlier, strict=False)
                change = max((largest(layout.comm, a - b) for a, b in pairs), default=math.inf)
            ratio = change / last_change if change < math.inf and last_change else 0.0
            if change <= tolerance * size * max(1 - ratio, 0.05) and last_change < math.inf:
                rate = math.log(_multiplier(advance, layout, image)) / period
                return Steady(image, rate, advance.stepper.work)
            if 0.5 < ratio < 1 and abs(ratio - last_ratio) < 0.1 * (1 - ratio):
                # One slow mode is left: jump along it, but never far towards no infection.
                jumped = image + (image - values) * ratio / (1 - ratio)
                image, change, ratio = (
                    np.clip(jumped, image / 3, np.maximum(image, np.minimum(3 * image, 1))),
                    math.inf,
                    0.0,
                )
                states = []
            values, last_change, last_ratio = image, change, ratio
    raise SolveError(
        f"no cycle was reached in {MOST_PERIODS} periods; is R0 very close to 1, or the cycle "
        "longer than time.period?"
    )


def _multiplier(advance: PeriodMap, layout: Any, values: Array) -> float:
    """How much a period shrinks a disturbance, by finite differences; at least their noise."""
    base, direction, ratio = advance(values)[0], -values * layout.free(), 1.0
    size = 0.03 * largest(layout.comm, values)
    for _ in range(6):
        if not (length := largest(layout.comm, direction)):
            break
        direction = advance(values + direction * size / length)[0] - base
        earlier, ratio = ratio, largest(layout.comm, direction) / size
        if ratio < 0.02 or abs(ratio - earlier) < 0.01:
            break
    return max(ratio, 1e-3)


class _Newton:
    def __init__(self, system: System, options: Options, t: float) -> None:
        jacobian, zero = Jacobian(system, options, 1e-3, direct=True), system.layout.vector()
        options.default({"snes_linesearch_type": "basic", "ksp_gmres_restart": 50})
        self._snes = snes = PETSc.SNES().create(system.problem.comm)
        snes.setOptionsPrefix(options.prefix)
        snes.setFunction(lambda snes, y, f: system.residual(t, y, zero, f), system.layout.vector())
        # The trace of a shift keeps the Jacobian regular where nothing is lost.
        snes.setJacobian(
            lambda snes, y, *matrices: jacobian.linearise(t, y, zero, 1e-10), jacobian.matrix
        )
        with options.blamed():
            snes.setFromOptions()
        snes.setConvergenceTest(_newton_test)
        jacobian.attach(snes.getKSP())
        self.work = {"newton_iterations": 0, "linear_iterations": 0}

    def close(self) -> None:
        self._snes.destroy()

    def solve(self, y: Any) -> bool:
        with callback_errors():
            self._snes.solve(None, y)
        self.work["newton_iterations"] += self._snes.getIterationNumber()
        self.work["linear_iterations"] += self._snes.getLinearSolveIterations()
        return bool(self._snes.getConvergedReason() > 0)


def _newton_test(snes: Any, iteration: int, norms: tuple[float, float, float]) -> Any:
    reasons = PETSc.SNES.ConvergedReason
    change = snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY) if iteration else 1.0
    if change < SETTLED or norms[2] < 1e-100:
        return reasons.CONVERGED_SNORM_RELATIVE
    return reasons.ITERATING if change < 10 and iteration < 50 else reasons.DIVERGED_MAX_IT
