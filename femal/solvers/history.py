"""A state through time, from its values at the steps."""

import numpy as np

from femal.kernels.pointwise import Array


class History:
    """Cubics through the nearest steps, none of which spans a jump. With a period, it repeats."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._times: list[float] = []
        self._states: list[Array] = []
        self._breaks = [0]  # where each smooth stretch begins

    def add(self, t: float, values: Array) -> None:
        """Giving nearly the same time again marks a jump."""
        if self._times and t - self._times[-1] < 1e-9 * max(1.0, t):
            self._breaks.append(len(self._times))
        self._times.append(t)
        self._states.append(values.copy())

    def __call__(self, t: float) -> Array:
        if not self._times[0] - 1e-6 <= t <= self._times[-1] + 1e-6:
            t = self._times[0] + (t - self._times[0]) % self._period
        before = max(int(np.searchsorted(self._times, t, side="right")) - 1, 0)
        stretch = int(np.searchsorted(self._breaks, before, side="right"))
        first, end = [*self._breaks, len(self._times)][stretch - 1 : stretch + 1]
        start = max(min(before - 1, end - 4), first)
        times = np.array(self._times[start : min(start + 4, end)])
        weights = [
            np.prod((t - others) / (own - others))
            for own, others in ((times[k], np.delete(times, k)) for k in range(len(times)))
        ]
        return np.tensordot(weights, self._states[start : start + len(times)], 1)
