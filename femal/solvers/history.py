"""Piecewise cubic interpolation in time of a state that is known at the ends of steps."""

import bisect
import itertools
import math

import numpy as np

from femal.kernels.pointwise import Array


class Knots:
    """The times of some steps, for cubic Lagrange interpolation between them.

    Each cubic passes through the four nearest times that lie on the same side of every jump. A
    shorter stretch between jumps gets a lower degree.
    """

    def __init__(self) -> None:
        self.times: list[float] = []
        self._breaks = [0]  # where each smooth stretch begins

    def add(self, t: float) -> None:
        """Append a time. Adding nearly the same time twice marks a jump."""
        if self.times and t - self.times[-1] < 1e-9 * max(1.0, t):
            self._breaks.append(len(self.times))
        self.times.append(t)

    def weights(self, t: float) -> tuple[slice, Array]:
        """Return the steps that interpolate the value at t, and their weights.

        At a jump, they give the value just after it.
        """
        before = max(bisect.bisect_right(self.times, t) - 1, 0)
        stretch = bisect.bisect_right(self._breaks, before)
        first, end = [*self._breaks[stretch - 1 : stretch + 1], len(self.times)][:2]
        start = max(min(before - 1, end - 4), first)
        near = slice(start, min(start + 4, end))
        times = self.times[near]
        weights = [math.prod((t - b) / (a - b) for b in times if b != a) for a in times]
        return near, np.array(weights)

    def integral(self, start: float, end: float) -> Array:
        """Return each step's weight in the integral from `start` to `end`."""
        total, ends = np.zeros(len(self.times)), np.unique(np.clip(self.times, start, end))
        for low, high in itertools.pairwise(ends.tolist()):
            for side in (-1, 1):  # two-point Gauss quadrature, which is exact for a cubic
                near, weights = self.weights((low + high + side * (high - low) / 3**0.5) / 2)
                total[near] += weights * (high - low) / 2
        return total


class History:
    """A periodic state, interpolated in time from its values at the steps of one period."""

    def __init__(self, period: float) -> None:
        self._period, self._knots = period, Knots()
        self._states: list[Array] = []

    def add(self, t: float, values: Array) -> None:
        self._knots.add(t)
        self._states.append(values.copy())

    def __call__(self, t: float) -> Array:
        first, last = self._knots.times[0], self._knots.times[-1]
        if not first - 1e-6 <= t <= last + 1e-6:
            t = first + (t - first) % self._period
        near, weights = self._knots.weights(t)
        return np.tensordot(weights, self._states[near], 1)
