"""Travel between the west and the east, from the formulas in docs/model.md."""

import numpy as np


class Travel:
    """Fields have the points on their last axis. `people` are those that each point stands for.

    Unless `exact`, a complex step does not pass to the other region, so its slopes are local.
    """

    def __init__(self, trips, people, east):
        self._trips, self._east, self.exact = trips, east, False
        self._residents = np.array([people * ~east, people * east]) if trips else None

    def visited(self, f):
        if not self._trips:
            return f
        away = np.where(self._east, self._trips[1], self._trips[0])
        return (1 - away) * f + away * self._of_the_other(f)

    def present(self, f):
        if not self._trips:
            return f
        counts = self._residents.sum(axis=1)
        guests = (counts * self._trips)[::-1]
        hosts = counts * (1 - np.array(self._trips))
        share = (guests / (guests + hosts))[self._east.astype(int)]
        return (1 - share) * f + share * self._of_the_other(f)

    def _of_the_other(self, f):
        """At each point, the mean over the other region's residents."""
        means = (f if self.exact else f.real) @ self._residents.T / self._residents.sum(axis=1)
        return means[..., 1 - self._east.astype(int)]
