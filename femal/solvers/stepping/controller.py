"""Limits on a step other than its error estimate: the growth rate, and the order of BDF.

These rules are femal's own heuristics. An e-fold is a change by a factor of e. A remnant is a faint
infection that may grow back, and it is called deep if it is many e-folds below its usual size.
"""

import math

import numpy as np

from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.reductions import anywhere, largest
from femal.solvers.stepping.schemes import Scheme, spirals

# Values are resolved down to this size. The squares of much smaller ones would underflow.
LEAST_SIZE = 1e-100
# The relative error allowed per e-fold, in units of time.tolerance: for the growth of a rare
# infection, and for a deep remnant. The latter may fall through 230 e-folds and rise again.
PER_E_FOLD, PER_E_FOLD_IF_DEEP = 8.0, 1.5
# A shallow remnant has few e-folds to regrow through, so its steps may err this many times as much.
SHALLOW = 30.0
# The fastest growth rate is found to within the first factor. Below the second number, per day, it
# counts as 0.
GROWTH_PRECISION, LEAST_GROWTH = 1.06, 1e-7
# Variable-step BDF is stable only if steps lengthen slowly, and more slowly at higher orders. So
# after a restart, each order is kept until the ratio of successive steps falls below this.
GROWTH_AT_ORDER = {2: 1.45, 3: 1.22, 4: 1.12}
# A state is at rest if no value changes by more than AT_REST tolerances in each of RESTING_STEPS
# successive steps.
AT_REST, RESTING_STEPS = 10.0, 6


class StepController:
    """Controls the steps from one restart to the next. `order` is the order to use now."""

    def __init__(self, system: System, scheme: Scheme) -> None:
        self._system, self._scheme, self._time = system, scheme, system.problem.scenario.time
        ramps = scheme.options["ts_type"] == "bdf" and self._time.step is None
        self.order = 2 if ramps else scheme.order
        self._may_oscillate, self._resting = ramps and spirals(system.problem), 0
        self._taken: list[float] = []  # the steps so far at this order
        self._parts = system.reactions.parts
        self.growth = 0.0  # per day: the fastest anywhere, rounded up
        self._own_growth = LEAST_GROWTH  # the same on this rank

    @property
    def tolerance(self) -> float:
        """time.tolerance, tightened at a low order, whose errors add up faster."""
        return self._time.tolerance / 3 ** max(self._scheme.order - 1 - self.order, 0)

    @property
    def remnant_tolerance(self) -> tuple[float, float, float]:
        """The three numbers that set the tolerance of a remnant.

        They are the relative error estimate allowed in one step of a deep remnant, the e-folds that
        such a step spans, and the factor by which a shallow remnant's estimate may be larger.
        """
        e_folds = self._e_folds(PER_E_FOLD_IF_DEEP)
        constant, power = self._scheme.estimate
        power -= self._scheme.order - self.order
        return max(constant * e_folds**power, 1e-12), e_folds, SHALLOW ** (power / (self.order + 1))

    @property
    def first_step(self) -> float:
        # PETSc cannot estimate the error of a theta scheme's first step, so that must be tiny.
        return self._time.step or self._time.tolerance ** (0.5 if self._scheme.order > 2 else 1)

    def error_of(self, e_folds: Array) -> Array:
        """Return the relative error of a step through z e-folds: C z^(order + 1)."""
        return np.asarray(self._scheme.error_constant * e_folds ** (self.order + 1))

    def raises_order(self, taken: float, proposed: float) -> bool:
        """Record a step, raise the order if steps now lengthen slowly, and say whether it rose.

        `taken` is the step's length, and `proposed` is the next one that its error allows.
        """
        if self.order == self._scheme.order:
            return False
        self._taken.append(taken)
        if (
            len(self._taken) < 2
            or min(proposed, 2 * taken) / self._taken[-2] >= GROWTH_AT_ORDER[self.order] ** 2
        ):
            return False
        self.order, self._taken = self.order + 1, []
        return True

    def lowers_order(self, values: Array, previous: Array) -> bool:
        """Record a step's change, return to order 2 at rest, and say whether the order fell.

        Higher orders are not A-stable, so with long steps they can sustain an oscillation that
        should decay.
        """
        if not self._may_oscillate or self.order == 2:
            return False
        still = (np.abs(values - previous) <= AT_REST * self._time.tolerance * np.abs(values)).all()
        self._resting = 0 if anywhere(self._system.problem.comm, not still) else self._resting + 1
        if self._resting < RESTING_STEPS:
            return False
        self.order, self._taken, self._resting = 2, [], 0
        return True

    def follow(self, t: float, values: Array) -> None:
        """Set `growth` to the fastest local growth rate, from the last linearisation.

        Every node with a value of at least `LEAST_SIZE` counts, however faint its infection.
        """
        reactions = self._system.reactions.at_home
        if self._system.reactions.travels:  # time away hides some growth from a node's own rates
            reactions.linearise(t, values)

        def exceeds_in(part: slice, rate: float) -> bool:
            faster = ~reactions.slower_than(rate, part)
            return bool(
                faster.any() and (np.abs(values[:, part]).max(axis=0)[faster] >= LEAST_SIZE).any()
            )

        def exceeds(rate: float) -> bool:
            found = next((part for part in self._parts if exceeds_in(part, rate)), None)
            if found:  # it is likely to be found there again
                self._parts.sort(key=lambda part: part is not found)
            return found is not None

        # The rate seldom changes much in a step, so each rank brackets it from its own last value
        # and then bisects. All trial rates lie on one geometric grid, so the result does not depend
        # on the number of ranks.
        low = high = self._own_growth
        factor = GROWTH_PRECISION
        if exceeds(high):
            while exceeds(high := low * factor) and high < 1e9:
                low, factor = high, factor**2
        else:
            while high > LEAST_GROWTH and not exceeds(low := high / factor):
                high, factor = low, factor**2
        while high > LEAST_GROWTH and high > 1.001 * GROWTH_PRECISION * low:
            middle = math.sqrt(low * high)
            low, high = (middle, high) if exceeds(middle) else (low, middle)
        self._own_growth = max(high, LEAST_GROWTH)
        fastest = largest(self._system.problem.comm, high)
        self.growth = fastest if fastest > 1.001 * LEAST_GROWTH else 0.0

    def resolving_growth(self, step: float) -> float:
        """Return the step, shortened to resolve the fastest growth. A fixed step only warns."""
        if not self._time.step:
            return min(step, self._e_folds(PER_E_FOLD) / (self.growth or 1e-300))
        if step * self.growth > 0.5 * GROWTH_PRECISION:
            self._system.problem.warn(
                "step-too-long",
                f"time.step: infection grows by more than 65% in a step of {step:g} days, so "
                "the results are inaccurate; shorten it, or remove it for error control",
            )
        return step

    def _e_folds(self, tolerances: float) -> float:
        """Return the e-folds z that a step may span, for this many tolerances of error in each.

        It solves C z^order = tolerances * time.tolerance, and keeps z between 0.01 and 0.5.
        """
        error = tolerances * self._time.tolerance
        return min(max((error / self._scheme.error_constant) ** (1 / self.order), 0.01), 0.5)
