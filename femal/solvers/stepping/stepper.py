"""Implicit time steps, sized to the error, the growth rate and the next stop."""

import math
import time as clock
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any, Self

from petsc4py import PETSc

from femal.errors import SolveError
from femal.fem.system import System
from femal.fem.tuned import TunedSystem
from femal.kernels.pointwise import Array
from femal.solvers.callbacks import callback_errors
from femal.solvers.options import Options, reason
from femal.solvers.stepping.bdf import Bdf
from femal.solvers.stepping.bounds import Bounds
from femal.solvers.stepping.breakpoints import SAME, Breakpoints
from femal.solvers.stepping.components import components
from femal.solvers.stepping.controller import StepController
from femal.solvers.stepping.integrator import Integrator, PetscIntegrator
from femal.solvers.stepping.newton import Newton
from femal.solvers.stepping.schemes import choose_scheme
from femal.solvers.stepping.tolerances import ABSOLUTE, Tolerances

# Newton's tolerance, as a share of the absolute part of a step's tolerance.
NEWTON_SHARE = 0.2
# The factor by which each linear solve reduces the error: with error control, and with fixed steps.
REDUCTION, REDUCTION_FIXED = 1e-2, 1e-4
# At a jump, coefficients are evaluated this far to one side, relative to max(t, 1 day).
JUMP_OFFSET = 1e-10


class Stepper:
    """Advances a system from `values` at time `start`. Every method is collective."""

    def __init__(
        self, system: System, breakpoints: Breakpoints, values: Array, start: float = 0.0
    ) -> None:
        time, petsc = system.problem.scenario.time, system.problem.scenario.petsc
        self._system, self._time = system, time
        self._adaptive = time.step is None
        self._scheme = choose_scheme(system.problem)
        self._breakpoints = breakpoints
        # A step this short is accepted whatever its error, so that it can cross an undetected jump.
        self._shortest, self._stalled = min(1e-6, 1e-11 * max(time.end, 100)), 0
        self._options = Options(petsc)
        accuracy = time.tolerance * ABSOLUTE * NEWTON_SHARE
        if time.step:
            # Fixed steps have no error estimate. So solve far more accurately than the truncation
            # error of a slow change, at a rate of 0.1 a day.
            error = self._scheme.error_constant * min(time.step / 10, 1) ** (self._scheme.order + 1)
            accuracy = max(min(accuracy / 10, error / 1e4), 1e-13)
        reduction = REDUCTION if self._adaptive else REDUCTION_FIXED
        self.bounds = Bounds(system.problem, enforced=not system.is_linear)
        self.t, self.steps, self.seconds = start, 0, 0.0
        self._window = (start, math.inf)
        # A caller may set this to limit the step, as a function of the days since a restart.
        self.longest: Callable[[float], float] = lambda since: math.inf
        try:
            survey = breakpoints.survey() if system.problem.sampler.varying else [start]
            self.tolerances = Tolerances(
                system,
                components(system, map(breakpoints.actual, survey)),
                accuracy / (ABSOLUTE * time.tolerance),
                self.coefficient_time,
            )
            with self._options.error_context():
                self._newton = Newton(
                    system,
                    self._options,
                    self.tolerances,
                    accuracy,
                    reduction,
                    self._update_tolerances,
                )
                self._integrator = self._create()
        except BaseException:
            self._options.clear()
            raise
        self.restart(values)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._options.clear()
        if error is None:  # destroying is collective, and an error may be one rank's alone
            self._integrator.destroy()

    @property
    def values(self) -> Array:
        """The compartments now, a row for each. Copy them to keep them past the next step."""
        return self._system.values(self.coefficient_time, self._integrator.y)

    @property
    def coefficient_time(self) -> float:
        """The time, moved off a jump to the side that `values` belongs to."""
        return self._one_sided_time(self.t)

    @property
    def work(self) -> dict[str, float]:
        return {
            "steps": self.steps,
            "newton_iterations": self._newton.iterations,
            "linear_iterations": self._newton.linear_iterations,
            "seconds": self.seconds,
        }

    def unused_options(self) -> list[str]:
        return self._options.unused()

    def restart(self, values: Array, at: float | None = None) -> None:
        """Go on from these values, forgetting earlier steps, as after a jump in a coefficient."""
        self._system.layout.write(self._integrator.y)[:] = values
        if at is not None:
            self.t = at
            self.tolerances.forget()
        self._window = (self.t + JUMP_OFFSET * max(1.0, self.t), math.inf)
        self._integrator.restart()
        self._restarted = self.t
        self.controller = StepController(self._system, self._scheme)
        self._proposed = self.controller.first_step
        if self.controller.order < self._scheme.order:
            self._integrator.set_order(self.controller.order)
        self._system.reactions.linearise(self.coefficient_time, self.values)
        self._follow()
        self.tolerances.update(self.coefficient_time, self.values, self._proposed, self.controller)

    def advance(self, stop: float) -> Iterator[bool]:
        """Step to exactly `stop`. After each step, yield whether the state is final for its time.

        On reaching a jump or a cure it yields False, restarts on the far side, and yields True.
        """
        if (
            0 < stop - self.t < SAME * max(1.0, stop)
        ):  # the gap is rounding, and too short to step over
            self.t = stop
            yield True
        while self.t < stop:
            target, jump = self._breakpoints.next_stop(self.t, stop, smooth=self._adaptive)
            self._window = (
                self._window[0],
                target - JUMP_OFFSET * max(1.0, target) if jump else math.inf,
            )
            while self.t < target:
                self._step_towards(target)
                yield not (jump and self.t == target)
            if jump:
                self.restart(self._system.cured(self._breakpoints.actual(self.t), self.values))
                yield True

    def _step_towards(self, target: float) -> None:
        started = clock.perf_counter()
        step = self._time.step or self._breakpoints.shortened(self.t, self._proposed)
        step = self.controller.resolving_growth(step)
        # Divide the time left into equal steps, since BDF loses accuracy after a tiny one.
        end = self._step((target - self.t) / max(1, math.ceil((target - self.t) / step - 1e-9)))
        self._proposed = min(self._proposed, self.longest(end - self._restarted))
        if self.controller.raises_order(end - self.t, self._proposed):
            self._integrator.set_order(self.controller.order)
        self.t = target if target - end < 1e-13 * max(1.0, target) else end
        if self.controller.lowers_order(self.values, self.tolerances.previous):
            self._integrator.set_order(self.controller.order)
        self._follow()
        self.steps += 1
        self.seconds += clock.perf_counter() - started

    def _step(self, step: float) -> float:
        """Take this step or a shorter one, and return the time reached."""
        try:
            with callback_errors():
                taken = self._integrator.step(self.t, step)
        except PETSc.Error as error:
            if self.steps == 0:
                with self._options.error_context():
                    raise
            raise SolveError(f"PETSc failed at t = {self.t:.6g}: {reason(error)}") from error
        if taken:
            end, self._proposed = taken
            self._stalled = self._stalled + 1 if self._proposed < 2 * self._shortest else 0
            if self._stalled <= 100:
                return end
        remedy = "the solution may be blowing up" if self._adaptive else "shorten time.step"
        raise SolveError(
            f"no step from t = {self.t:.6g} succeeded ({self._cause_of_failure()}); {remedy}"
        )

    def _cause_of_failure(self) -> str:
        snes = self._integrator.snes
        if snes.getKSP().getConvergedReason() < 0:
            return "the linear solver did not converge"
        if snes.getConvergedReason() < 0:
            return "Newton's method did not converge"
        return "the error stayed above the tolerance"

    def _follow(self) -> None:
        """Pass the new state to the check of bounds, the tolerances and the controller."""
        values = self.values
        self.size = self.bounds.watch(self.t, values)  # of the infection
        self.tolerances.follow(self._integrator.kept(values), self.bounds.sizes)
        self.controller.follow(self.coefficient_time, values)

    def _update_tolerances(self, y: Any) -> None:
        """Update the tolerances from a stage's iterate, which shows where infection is going."""
        stage, for_slope = self._integrator.stage_time, self._integrator.for_slope
        t = self._one_sided_time(stage)
        values = self.tolerances.previous if for_slope else self._system.values(t, y)
        self.tolerances.update(t, values, stage - self.t or self._proposed, self.controller)

    def _create(self) -> Integrator:
        fused = (
            self._adaptive
            and self._scheme.options["ts_type"] == "bdf"
            and isinstance(self._system, TunedSystem)
            and not any(name.startswith("ts_") for name in self._options.user)
        )
        parts = self._system, self._scheme, self._options, self._newton, self.tolerances
        return (Bdf if fused else PetscIntegrator)(*parts, self._one_sided_time, self._shortest)

    def _one_sided_time(self, t: float) -> float:
        """Return the coefficients' time for t, kept strictly between the jumps on either side."""
        return self._breakpoints.actual(min(max(t, self._window[0]), self._window[1]))
