"""Quantities that must be updated at every time step, and not only at output times."""

from collections import deque

import numpy as np

from femal.kernels.pointwise import Array


class Arrival:
    """The time at which a share first reached the threshold at each node, or NaN if it has not."""

    def __init__(self, threshold: float, t: float, share: Array, earlier: Array | None) -> None:
        self.times = np.full(len(share), np.nan) if earlier is None else earlier.copy()
        self._threshold, self._t, self._share = threshold, t, share.copy()
        self._waiting = np.isnan(self.times)
        self.follow(t, share)

    def follow(self, t: float, share: Array) -> None:
        new = np.flatnonzero(self._waiting & (share >= self._threshold))
        before, after = self._share[new], share[new]
        with np.errstate(all="ignore"):
            # The edge of a front grows exponentially, so interpolate the logarithm. After a tenfold
            # rise in one step, as from 0, interpolate linearly instead.
            exponential = np.log(self._threshold / before) / np.log(after / before)
            linear = (self._threshold - before) / (after - before)
        part = np.where(before > after / 10, exponential, linear)
        self.times[new] = self._t + (t - self._t) * np.clip(np.nan_to_num(part), 0, 1)
        self._waiting[new] = False
        self._t = t
        self._share[:] = share


class RunningTotal:
    """The time integral of a rate that is known at the end of each step.

    Each step adds the integral of the polynomial through the latest four values, or fewer after a
    start or a jump. This is the Adams–Moulton quadrature with variable steps.
    """

    def __init__(self, total: Array) -> None:
        self.total = total
        self._latest: deque[tuple[float, Array]] = deque(maxlen=4)

    def follow(self, t: float, rate: Array) -> None:
        """Add the step that ends at t. A repeated t marks a jump, which restarts the polynomial."""
        if self._latest and self._latest[-1][0] == t:
            self._latest.clear()
        self._latest.append((t, rate))
        if len(self._latest) > 1:
            times, rates = (np.array(column) for column in zip(*self._latest, strict=True))
            step = times[-1] - times[-2]
            # Drop each point that is very close to the next. The polynomial would amplify their
            # rounding errors over the whole step.
            usable = np.append(np.diff(times) > step / 20, True)
            powers = np.arange(usable.sum())
            scaled = (times[usable] - times[-2]) / step
            weights = np.linalg.solve(scaled ** powers[:, None], 1 / (powers + 1))
            self.total = self.total + step * weights @ rates[usable]
