"""A solution as the stages that made it, for derivatives to go along."""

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
from femal.solvers.stepping.bdf import slope_weights
from femal.solvers.stepping.breakpoints import SAME
from femal.solvers.stepping.stepper import Stepper

# A derivative starts to change at each restart, even where the state rests. So a step is at most
# this share of the time since then, which is taken as at least this many days.
WIDENING, EARLY = 0.11, 5.0
# Per day. Implicit steps this long reach a steady state but keep its conserved totals.
ANCHOR, PSEUDO_TRANSIENT_SHIFTS = 1e-6, 3


@dataclass(frozen=True)
class Stage:
    """A step has y_t = weights · (its own state, then each earlier one's in turn)."""

    kind: Literal["start", "step", "cure"]
    t: float  # of the coefficients
    weights: tuple[float, ...] = ()


class Trajectory:
    """A steady state, one `period` of a cycle, or a run. `knots` has each stage's time."""

    def __init__(self, system: System, period: float | None = None, steady: bool = False) -> None:
        self.system, self.period, self.steady = system, period, steady
        self.stages: list[Stage] = []
        self.states, self.knots = States(), Knots()

    @classmethod
    def at_rest(cls, system: System, t: float, values: Array, conserves: bool) -> "Trajectory":
        trajectory = cls(system, steady=True)
        stages = [
            Stage("start", t),
            *[Stage("step", t, (ANCHOR, -ANCHOR))] * PSEUDO_TRANSIENT_SHIFTS,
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
        """From the values before any cure at the window's start. Collective."""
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
                stage = Stage("step", stepper.coefficient_time, slope_weights(smooth[::-1]))
                trajectory._add(stage, t, stepper.values)
            order, jumped = stepper.controller.order, not settled
            if t == end and not final_cure:
                break
        stepper.longest = lambda since: math.inf
        return trajectory

    def time_weights(self, start: float, end: float) -> Array:
        """Each stage's weight in the value at an instant, or else in the integral over a time."""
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
