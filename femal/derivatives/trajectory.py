"""A solution stored as the stages that produced it, for tangent and adjoint solves to follow."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.parallel import together
from femal.solvers.history import Knots
from femal.solvers.states import States
from femal.solvers.stepping.bdf import bdf_weights
from femal.solvers.stepping.breakpoints import SAME
from femal.solvers.stepping.stepper import Stepper

# A derivative has a transient after each restart, even where the state is at rest. So a step is at
# most WIDENING × max(the time since the restart, EARLY days), at a tolerance of 1e-4.
WIDENING, EARLY = 0.11, 5.0
# Conserved totals make a steady state's Jacobian singular. Its derivative is then taken through a
# few long implicit Euler steps, which keep the totals. These are the steps' shift 1 / Δt, per day,
# and their number.
PSEUDO_TRANSIENT_SHIFT, PSEUDO_TRANSIENT_STEPS = 1e-6, 3


@dataclass(frozen=True)
class Stage:
    """The start, one BDF step, or a cure.

    A step from states y₁, y₂, … (the latest first) to y₀ has y_t = Σ_j weights[j] y_j.
    """

    kind: Literal["start", "step", "cure"]
    t: float  # the time at which the coefficients are evaluated
    weights: tuple[float, ...] = ()


class Trajectory:
    """A steady state, one `period` of a cycle, or a run. `knots` has each stage's time."""

    def __init__(self, system: System, period: float | None = None, steady: bool = False) -> None:
        self.system, self.period, self.steady = system, period, steady
        self.stages: list[Stage] = []
        self.states, self.knots = States(), Knots()

    @classmethod
    def at_rest(cls, system: System, t: float, values: Array, conserves: bool) -> "Trajectory":
        """Return a steady state's trajectory. `conserves` is whether any total is conserved."""
        trajectory = cls(system, steady=True)
        stages = [
            Stage("start", t),
            *[Stage("step", t, (PSEUDO_TRANSIENT_SHIFT, -PSEUDO_TRANSIENT_SHIFT))]
            * PSEUDO_TRANSIENT_STEPS,
        ]
        for stage in stages if conserves else [Stage("step", t, (0.0,))]:
            trajectory._add(stage, t, values)
        return trajectory

    @classmethod
    def stepped(
        cls,
        system: System,
        stepper: Stepper,
        values: Array,
        window: tuple[float, float],
        periodic: bool = False,
        final_cure: bool = False,
    ) -> "Trajectory":
        """Step through the window from `values`, the state before any first cure. Collective."""
        (start, end), tolerance = window, system.problem.scenario.time.tolerance
        trajectory = cls(system, end - start if periodic else None)
        widening = WIDENING * min(tolerance / 1e-4, 100) ** 0.2
        stepper.longest = lambda since: widening * max(since, EARLY)
        stepper.restart(system.cured(start, values), start)
        trajectory._add(Stage("start", start), start, values)
        trajectory._add(Stage("cure", stepper.coefficient_time), start, stepper.values)
        smooth, order, jumped = [start], stepper.controller.order, False
        for settled in stepper.advance(end):
            t = stepper.t
            if jumped:
                trajectory._add(Stage("cure", stepper.coefficient_time), t, stepper.values)
                smooth = [t]
            elif t - smooth[-1] > SAME * max(1.0, t):
                smooth = [*smooth[-order:], t]
                stage = Stage("step", stepper.coefficient_time, bdf_weights(smooth[::-1]))
                trajectory._add(stage, t, stepper.values)
            order, jumped = stepper.controller.order, not settled
            if t == end and not final_cure:
                break
        stepper.longest = lambda since: math.inf
        return trajectory

    def time_weights(self, start: float, end: float) -> Array:
        """Return each stage's weight in the integral over [start, end].

        If start equals end, the weights interpolate the value at that instant instead.
        """
        weights, first = np.zeros(len(self.stages)), self.knots.times[0]
        if self.steady:
            weights[-1] = end - start or 1.0
        elif start == end:
            if self.period and not first <= start <= first + self.period:
                start = first + (start - first) % self.period
            near, part = self.knots.weights(start)
            weights[near] = part
        elif self.period:
            for t, sign in ((end, 1), (start, -1)):
                turns, rest = divmod(t - first, self.period)
                weights += sign * (turns * self._whole + self.knots.integral(first, first + rest))
        else:
            weights = self.knots.integral(start, end)
        return np.where(np.abs(weights) > 1e-10 * (end - start), weights, 0.0)

    @cached_property
    def _whole(self) -> Array:
        return self.knots.integral(self.knots.times[0], self.knots.times[-1])

    def _add(self, stage: Stage, t: float, values: Array) -> None:
        self.stages.append(stage)
        self.knots.add(t)
        with together(self.system.layout.comm):
            self.states.append(values)
