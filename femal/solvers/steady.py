"""Steady states, by Newton's method, with time steps to improve its initial guess.

The disease-free state is always a solution too. The search avoids it by starting from more
infection than the endemic state has.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from femal.errors import Progress, SolveError, silent
from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.solvers.callbacks import callback_errors
from femal.solvers.linear.jacobian import Jacobian
from femal.solvers.options import Options
from femal.solvers.pencils import Growth
from femal.solvers.spectrum import largest
from femal.solvers.starts import NONE, infection, scales
from femal.solvers.stepping.breakpoints import Breakpoints
from femal.solvers.stepping.stepper import Stepper

# After a failed attempt, time stepping goes on to ten times the current day, within FIRST_DAYS and
# LAST_DAY. It stops sooner after STEPS_BETWEEN steps, or ten times as many if there is no candidate
# yet or the stable state is unique.
FIRST_DAYS, LAST_DAY, STEPS_BETWEEN, MOST_ATTEMPTS = 100.0, 1e6, 300, 16
# Newton's method stops at this change, as a share of each compartment's scale.
SETTLED = 1e-10
# Per day. At convergence the scaled residual must be below this rate times the allowed change. The
# limit is raised at nodes where transport is fast.
FASTEST = 1e3
# Per day. A growth rate below this counts as 0, like that of a conserved total.
NEUTRAL = 1e-7
# The shifts 1 / Δt, per day, of pseudo-transient continuation (Kelley and Keyes 1998), here on a
# fixed schedule. A conserved total makes the steady equations singular. Those of an implicit Euler
# step are regular, and keep the total.
PSEUDO_TRANSIENT_SHIFTS = (1e-3, 1e-4, 1e-5, 1e-6, *[1e-7] * 8)


@dataclass(frozen=True)
class Steady:
    values: Array
    growth_rate: float  # of a small disturbance, per day; negative if the state is stable
    work: dict[str, float] = field(default_factory=dict)
    frequency: float = 0.0  # of that disturbance, in radians a day

    @property
    def stable(self) -> bool:
        return self.growth_rate <= 0


def steady_state(
    system: System,
    breakpoints: Breakpoints,
    t: float,
    options: Callable[[], Options],
    start: Array,
    follow: bool = False,
    show_progress: Progress = silent,
) -> Steady:
    """Return a steady state for the coefficients of time t. Collective.

    With `follow`, it is the state that `start` evolves to. Otherwise any stable endemic state is
    accepted. An unstable state is returned if its leading disturbance oscillates or forms a spatial
    pattern, or if no stable one is reached.
    """
    problem, found, repeats = system.problem, None, 0
    newton = SteadyNewton(system, options(), t)
    # A built-in model has only one stable state.
    unique = problem.scenario.model.custom is None and not follow
    with Stepper(system, breakpoints.frozen(t), start) as stepper:
        for attempt in range(MOST_ATTEMPTS):
            show_progress(
                f"looking for a steady state from day {stepper.t:.4g} (attempt {attempt + 1})"
            )
            last, stop = stepper.t >= LAST_DAY, min(max(10 * stepper.t, FIRST_DAYS), LAST_DAY)
            if (values := newton.solve(stepper.values)) is not None:
                scale = scales(problem, values)
                distance = largest(problem.comm, (values - stepper.values) / scale)
                same = found and largest(problem.comm, (values - found.values) / scale) < 1e-6
                if not same:
                    state, patterned = _with_stability(system, options(), t, values, newton.totals)
                amounts = infection(problem, values)
                endemic = amounts.max(initial=1.0 - len(amounts)) > NONE
                near = last or distance < (0.03 if endemic else 1e-5)
                if state.stable and (unique or near or (endemic and not follow)):
                    found = state
                    break
                if not state.stable and (endemic or near):
                    found, repeats = state, (repeats + 1) * bool(same)
                    oscillates_or_patterns = state.frequency > 0 or (patterned and not follow)
                    if (
                        oscillates_or_patterns
                        and repeats >= follow
                        and amounts.min(initial=1.0) > NONE
                    ):
                        break
                elif same:
                    found = state
            if last:
                break
            steps = stepper.steps + STEPS_BETWEEN * (1 + 9 * (found is None or unique))
            for _ in stepper.advance(stop):
                show_progress(f"looking for a steady state: day {stepper.t:.4g}")
                if stepper.steps >= steps:
                    break
        work = {key: count + newton.work.get(key, 0) for key, count in stepper.work.items()}
    newton.close()
    if found is None:
        raise SolveError(
            "Newton's method found no steady state; `femal run` shows what happens instead"
        )
    return Steady(found.values, found.growth_rate, work, found.frequency)


def _with_stability(
    system: System, options: Options, t: float, values: Array, totals: Array
) -> tuple[Steady, bool]:
    """Return the state with its stability, and whether its leading mode is a spatial pattern.

    A mode counts as a pattern if it clearly takes both signs in some compartment.
    """
    comm, y = system.layout.comm, system.layout.vector()
    system.layout.write(y)[:] = values
    rate, mode = Growth(system, options, t, y, totals).leading()
    extremes = np.array([mode.max(axis=1, initial=0.0), -mode.min(axis=1, initial=0.0)])
    patterned = bool(comm.allreduce(extremes, op=np.maximum).min(axis=0).max() > 0.2)
    neutral = 0 < rate.real < NEUTRAL or (len(totals) and abs(rate.real) < NEUTRAL)
    frequency = abs(rate.imag) if abs(rate.imag) > 1e-3 * abs(rate.real) + NEUTRAL else 0.0
    return Steady(values, 0.0 if neutral else rate.real, frequency=frequency), patterned


class SteadyNewton:
    """Newton's method for F(t, y, 0) = 0, which keeps the conserved `totals`. Collective."""

    def __init__(self, system: System, options: Options, t: float) -> None:
        self._system, self._t, layout = system, t, system.layout
        self.totals = system.problem.conserved(system.rates, t)
        self._jacobian = Jacobian(system, options, 1e-7 if len(self.totals) else 1e-3, direct=True)
        self._y, self._previous, self._y_t = (layout.vector() for _ in range(3))
        self._shift, self._scale = 0.0, np.ones((layout.shape[0], 1))
        options.default({"snes_linesearch_type": "basic", "ksp_gmres_restart": 50})
        self._snes = snes = PETSc.SNES().create(system.problem.comm)
        snes.setOptionsPrefix(options.prefix)
        snes.setFunction(self._residual, layout.vector())
        snes.setJacobian(self._linearise, self._jacobian.matrix)
        with options.error_context():
            snes.setFromOptions()
        snes.setConvergenceTest(self._test)
        self._jacobian.attach(snes.getKSP())
        self.work = {"newton_iterations": 0, "linear_iterations": 0}

    def close(self) -> None:
        self._snes.destroy()

    def solve(self, start: Array, settled: float = SETTLED) -> Array | None:
        """Return the steady state, or None if Newton's method fails or ends below the bounds."""
        system, problem, self._settled = self._system, self._system.problem, settled
        system.layout.write(self._y)[:] = start
        self._scale = scales(problem, start)
        for shift in PSEUDO_TRANSIENT_SHIFTS if len(self.totals) else (0.0,):
            self._shift = shift
            self._y.copy(self._previous)
            with callback_errors():
                self._snes.solve(None, self._y)
            self.work["newton_iterations"] += self._snes.getIterationNumber()
            self.work["linear_iterations"] += self._snes.getLinearSolveIterations()
            if self._snes.getConvergedReason() < 0:
                return None
            if self._shift < 1e-4 and self._size(self._y - self._previous) < 1e-7:
                break
        values = system.values(self._t, self._y).copy()
        low = np.array([[c.bounds[0]] for c in problem.model.compartments])
        if problem.comm.allreduce((values < low - 0.05 * self._scale).any(), MPI.LOR):
            return None
        # Round tiny values to 0. A value just below 0 would count as negative in the guarded rates,
        # and transmit nothing in the linearisation.
        gone = np.abs(values).max(axis=1, initial=0.0, keepdims=True) < SETTLED * self._scale
        gone = problem.comm.allreduce(gone, op=np.logical_and)
        values[gone | ((values < 0) & (values > -SETTLED * self._scale))] = 0
        return values

    def _size(self, change: Any) -> float:
        return largest(self._system.layout.comm, self._system.layout.read(change) / self._scale)

    def _is_at_rest(self, allowed: float) -> bool:
        """Whether the residual is small at every node.

        A small update alone proves nothing, since the linear solver may have stopped too soon.
        """
        system, problem = self._system, self._system.problem
        rates = np.abs(system.layout.read(self._snes.getFunction()[0])) / (allowed * self._scale)
        if largest(problem.comm, rates) <= FASTEST:
            return True
        for row, c in enumerate(problem.model.compartments):
            leaving = system.transport_matrix(row, self._t).diagonal / problem.masses[c.species]
            rates[row] /= 1 + np.abs(leaving)
        return largest(problem.comm, rates) <= FASTEST

    def _residual(self, snes: Any, y: Any, result: Any) -> None:
        self._y_t.waxpy(-1.0, self._previous, y)
        self._y_t.scale(self._shift)
        self._system.residual(self._t, y, self._y_t, result)

    def _linearise(self, snes: Any, y: Any, *matrices: Any) -> None:
        # A tiny shift keeps the Jacobian nonsingular where a compartment has no losses.
        self._jacobian.linearise(self._t, y, self._y_t, self._shift or 1e-10)

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> Any:
        reasons = PETSc.SNES.ConvergedReason
        problem, layout = self._system.problem, self._system.layout
        if problem.scenario.model.custom:  # a custom model's counts may start far below their scale
            self._scale = np.maximum(self._scale, 1e-3 * scales(problem, layout.read(self._y)))
        change = self._size(snes.getSolutionUpdate()) if iteration else 1.0
        # Rounding in a conserved total is divided by the shift.
        allowed = max(self._settled, 1e-14 / (self._shift or math.inf))
        if (change < allowed and self._is_at_rest(allowed)) or norms[2] < 1e-100:
            return reasons.CONVERGED_SNORM_RELATIVE
        far = 10 if problem.scenario.model.custom is None else 1e3
        return reasons.ITERATING if change < far and iteration < 50 else reasons.DIVERGED_MAX_IT
