"""What limits a step besides its error: the infection's growth, and BDF's order after a restart."""

import math

import numpy as np

from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.reductions import anywhere, largest
from femal.solvers.stepping.schemes import Scheme, spirals

# Values are followed down to this, where their squares near underflow.
LEAST_SIZE = 1e-100
# For each factor of e, a rare infection's growth may err by this many tolerances; and a deep
# remnant by this many, since it may have 230 of them to fall through, and as many to rise.
PER_E_FOLD, PER_E_FOLD_IF_DEEP = 8.0, 1.5
# A shallow remnant has few to come back through, so its steps may err this many times as much.
SHALLOW = 30.0
# The fastest growth is found to this factor. Below the least, per day, it counts as none.
GROWTH_PRECISION, LEAST_GROWTH = 1.06, 1e-7
# BDF is stable only while steps lengthen slowly, and the more slowly the higher its order. So after
# a restart each order is kept until the steps' growth falls below this.
GROWTH_AT_ORDER = {2: 1.45, 3: 1.22, 4: 1.12}
# A state is at rest once no value has changed by this many tolerances, in each of this many steps.
AT_REST, RESTING_STEPS = 10.0, 6


class StepController:
    """From one restart to the next. `order` is the one to step with now."""

    def __init__(self, system: System, scheme: Scheme) -> None:
        self._system, self._scheme, self._time = system, scheme, system.problem.scenario.time
        ramps = scheme.options["ts_type"] == "bdf" and self._time.step is None
        self.order = 2 if ramps else scheme.order
        self._may_ring, self._resting = ramps and spirals(system.problem), 0
        self._taken: list[float] = []  # the steps so far at this order
        self._parts = system.reactions.parts
        self.growth = 0.0  # per day: the fastest anywhere, rounded up
        self._own_growth = LEAST_GROWTH  # the same on this rank

    @property
    def tolerance(self) -> float:
        """Tighter at a low order, whose errors add up faster."""
        return self._time.tolerance / 3 ** max(self._scheme.order - 1 - self.order, 0)

    @property
    def remnant_tolerance(self) -> tuple[float, float, float]:
        """A deep remnant's estimated relative error in a step; the factors of e in one; and how
        much larger that estimate may be for a shallow one."""
        e_folds = self._e_folds(PER_E_FOLD_IF_DEEP)
        constant, power = self._scheme.estimate
        power -= self._scheme.order - self.order
        return max(constant * e_folds**power, 1e-12), e_folds, SHALLOW ** (power / (self.order + 1))

    @property
    def first_step(self) -> float:
        # PETSc cannot estimate the error of a theta scheme's first step, so that must be tiny.
        return self._time.step or self._time.tolerance ** (0.5 if self._scheme.order > 2 else 1)

    def error_of(self, e_folds: Array) -> Array:
        """The relative error of a step through this many factors of e."""
        return np.asarray(self._scheme.error_constant * e_folds ** (self.order + 1))

    def raises_order(self, taken: float, proposed: float) -> bool:
        """Hear of a step, and of the next that its error allows."""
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
        """Hear of a step's change. At rest only order 2 damps a spiral, whatever the step."""
        if not self._may_ring or self.order == 2:
            return False
        still = (np.abs(values - previous) <= AT_REST * self._time.tolerance * np.abs(values)).all()
        self._resting = 0 if anywhere(self._system.problem.comm, not still) else self._resting + 1
        if self._resting < RESTING_STEPS:
            return False
        self.order, self._taken, self._resting = 2, [], 0
        return True

    def follow(self, t: float, values: Array) -> None:
        """Find the fastest growth anywhere, however faint, as last linearised."""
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

        # It seldom changes much in a step, so each rank's search widens from its own last value.
        # All that are tried lie on one geometric scale, so the ranks do not affect the result.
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
        """Shorten a step until it follows the fastest growth."""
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
        """How many a step may span, if each is to err by this many tolerances."""
        error = tolerances * self._time.tolerance
        return min(max((error / self._scheme.error_constant) ** (1 / self.order), 0.01), 0.5)
