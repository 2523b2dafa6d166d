"""Saying when the steps have lost a remnant of infection that could grow back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.reductions import anywhere, largest
from femal.solvers.stepping.controller import LEAST_GROWTH, LEAST_SIZE
from femal.solvers.stepping.stepper import Stepper

# A strain is a remnant where it is below this share of what it was there.
FALLEN = 1e-2
# What never reached this share of the strain's largest value is the fringe of an outbreak.
FRINGE = 1e-6
MOST_ERROR = 0.1


class RemnantError:
    """Adds up, node by node, the relative error that the scheme makes in one strain's remnant.

    `saved` is an earlier run's `state`. Every method is collective.
    """

    def __init__(
        self, system: System, stepper: Stepper, component: int, saved: Mapping[str, float]
    ) -> None:
        self._system, self._stepper, self._strain = system, stepper, component
        self._rows = stepper.tolerances.components[component]
        self._t, self._amount = stepper.t, self._amounts(stepper.values)
        self._peak = np.maximum(np.abs(self._amount), saved.get("peak", 0.0))
        self._error = np.full(len(self._peak), saved.get("error", 0.0))
        self._worst = saved.get("error", 0.0)
        self._largest = saved.get("peak", 0.0)
        self._any, self._told = bool(saved), False

    @property
    def state(self) -> dict[str, Any]:
        """Enough to go on from, as if every node were the worst."""
        return {"peak": self._largest, "error": min(self._worst, 1e9)} if self._any else {}

    def follow(self, values: Array) -> None:
        stepper, problem = self._stepper, self._system.problem
        before, step = self._amount, stepper.t - self._t
        self._t, self._amount = stepper.t, self._amounts(values)
        size = np.abs(self._amount)
        np.maximum(self._peak, size, out=self._peak)
        now = float(stepper.bounds.sizes[self._rows].max())
        self._largest = max(self._largest, now)
        if 0 < now < LEAST_SIZE:
            problem.warn(
                "remnant-underflow",
                f"infection fell below {LEAST_SIZE:g}, where a remnant is no longer followed "
                "accurately",
            )
        fallen = (size < FALLEN * self._peak) & (self._peak > FRINGE * self._largest)
        earlier, self._any = self._any, anywhere(problem.comm, fallen.any())
        if not (earlier or self._any):
            return
        self._error *= fallen
        if step > 0:  # a cure is exact
            # Under the envelope, what comes from elsewhere swamps any error.
            envelope = stepper.tolerances.envelopes[self._strain]
            own = np.flatnonzero(fallen & (np.abs(before) > envelope / 2))
            self._error[own] += self._of_step(before[own], self._amount[own], step)
            self._error[fallen & (size > 0) & (envelope <= LEAST_SIZE)] = np.inf
        self._worst = largest(problem.comm, self._error.max(initial=0.0))
        if self._worst > MOST_ERROR and not self._told:
            self._warn_if_it_can_grow(size)

    def _amounts(self, values: Array) -> Array:
        units = self._stepper.tolerances.units
        return np.asarray(sum(values[k] / units[k] for k in self._rows))

    def _of_step(self, before: Array, after: Array, step: float) -> Array:
        controller = self._stepper.controller
        with np.errstate(all="ignore"):
            # Faster growth than the reactions' is an inflow.
            e_folds = np.abs(np.minimum(np.log(after / before), controller.growth * step))
        return np.asarray(
            np.nan_to_num(controller.error_of(e_folds), nan=np.inf)
        )  # a change of sign

    def _warn_if_it_can_grow(self, size: Array) -> None:
        problem = self._system.problem
        # The guard would hide the growth of what has been made negative.
        self._system.reactions.linearise(
            self._stepper.coefficient_time, np.abs(self._stepper.values)
        )
        lost = (self._error > MOST_ERROR) & ~self._system.reactions.slower_than(LEAST_GROWTH)
        if not anywhere(problem.comm, lost.any()):
            return
        if anywhere(problem.comm, (size[lost] < 1e3 * LEAST_SIZE).any()):
            remedy = f"it fell below {LEAST_SIZE:g}, where no setting follows it"
        elif problem.scenario.time.step:
            remedy = "shorten time.step, or remove it for error control"
        elif problem.scenario.time.scheme in (None, "bdf"):
            remedy = "lower time.tolerance"
        else:
            remedy = "lower time.tolerance, or remove time.scheme for one of higher order"
        problem.warn(
            "remnant-error",
            "a faint remnant of infection can grow back, but the steps may have changed it by "
            f"more than {MOST_ERROR:.0%}, so its rebound may come at the wrong time; {remedy}",
        )
        self._told = True
