"""Warning when time-stepping error has spoilt a remnant of infection that could grow back.

A remnant is an infection that has fallen far below its earlier level. The estimate of its error is
femal's own.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.reductions import anywhere, largest
from femal.solvers.stepping.controller import LEAST_GROWTH, LEAST_SIZE
from femal.solvers.stepping.stepper import Stepper

# Infection at a node is a remnant once it is below this fraction of its peak there.
FALLEN = 1e-2
# A node whose peak is below this fraction of the largest value is on the fringe of an outbreak, and
# has no remnant.
FRINGE = 1e-6
# The largest relative error in a remnant that passes without a warning.
MAX_ERROR = 0.1


class RemnantError:
    """Sums the steps' relative errors at each node, in one strongly connected component.

    `saved` is the `state` of an earlier run, to resume from. Every method is collective.
    """

    def __init__(
        self, system: System, stepper: Stepper, component: int, saved: Mapping[str, float]
    ) -> None:
        self._system, self._stepper, self._component = system, stepper, component
        self._rows = stepper.tolerances.components[component]
        self._t, self._amount = stepper.t, self._amounts(stepper.values)
        self._peak = np.maximum(np.abs(self._amount), saved.get("peak", 0.0))
        self._error = np.full(len(self._peak), saved.get("error", 0.0))
        self._worst = saved.get("error", 0.0)
        self._largest = saved.get("peak", 0.0)
        self._has_remnant, self._warned = bool(saved), False

    @property
    def state(self) -> dict[str, Any]:
        """The largest peak and error, which a resumed run assumes at every node."""
        return {"peak": self._largest, "error": min(self._worst, 1e9)} if self._has_remnant else {}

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
        earlier, self._has_remnant = self._has_remnant, anywhere(problem.comm, fallen.any())
        if not (earlier or self._has_remnant):
            return
        self._error *= fallen
        if step > 0:  # a cure takes no time, and adds no error
            # Far below the envelope, infection that diffuses in from elsewhere swamps any error.
            envelope = stepper.tolerances.envelopes[self._component]
            own = np.flatnonzero(fallen & (np.abs(before) > envelope / 2))
            self._error[own] += self._step_error(before[own], self._amount[own], step)
            self._error[fallen & (size > 0) & (envelope <= LEAST_SIZE)] = np.inf
        self._worst = largest(problem.comm, self._error.max(initial=0.0))
        if self._worst > MAX_ERROR and not self._warned:
            self._warn_if_it_can_grow(size)

    def _amounts(self, values: Array) -> Array:
        units = self._stepper.tolerances.units
        return np.asarray(sum(values[k] / units[k] for k in self._rows))

    def _step_error(self, before: Array, after: Array, step: float) -> Array:
        """Estimate a step's relative error from |ln(after / before)|, its number of e-folds."""
        controller = self._stepper.controller
        with np.errstate(all="ignore"):
            # Growth beyond the reactions' fastest rate comes from inflow, so it is not counted.
            e_folds = np.abs(np.minimum(np.log(after / before), controller.growth * step))
        return np.asarray(
            np.nan_to_num(controller.error_of(e_folds), nan=np.inf)
        )  # NaN means a change of sign

    def _warn_if_it_can_grow(self, size: Array) -> None:
        problem = self._system.problem
        # Linearise at |y|, since a negative value transmits nothing and so would show no growth.
        self._system.reactions.linearise(
            self._stepper.coefficient_time, np.abs(self._stepper.values)
        )
        lost = (self._error > MAX_ERROR) & ~self._system.reactions.slower_than(LEAST_GROWTH)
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
            f"more than {MAX_ERROR:.0%}, so its rebound may come at the wrong time; {remedy}",
        )
        self._warned = True
