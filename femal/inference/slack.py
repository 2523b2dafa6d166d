"""A relaxation of the regions' totals of cases, which lets a chain take long steps.

Thousands of cases fix a region's total to a few percent. Where that total is far from linear in the
unknowns, the posterior lies close to a curved manifold, and a step soon leaves it. But how the
draws spread along the manifold hardly depends on how close they lie (compare Fixman 1974). So the
chain lets each total be off by a log-normal factor, its slack, and each draw is then projected
back. This is femal's own approximation.
"""

import numpy as np
from scipy import sparse

from femal.inference.data import Data
from femal.inference.map_estimate import MapEstimate
from femal.kernels.pointwise import Array

# Only a region with at least LEAST_CASES cases gets slack. MOST_SLACK bounds the slack's log-sd.
LEAST_CASES, MOST_SLACK = 25, 0.4
# With slack, a total's own counts fix it to this fraction of the sd that the prior and the other
# data leave it.
LOOSE = 0.3


class Slack:
    """The slack of each region's *level*, the logarithm of its total. `sds` are the slack's sds.

    `data` should have the least dispersions that are plausible. `rows` are the curvature's rows in
    whitened coordinates. Only the constructor is collective.
    """

    def __init__(self, mode: MapEstimate, data: Data, rows: Array) -> None:
        values, curvature = mode.point.prediction.values, mode.curvature
        places, first = [], 0
        for table in data.tables:
            has_totals, place = table.likelihood.MEAN_IS_COUNT, table.observable.place
            places.append(first + place if has_totals else np.full(len(place), -1))
            first += int(place.max()) + 1
        place = np.concatenate(places)
        used = np.flatnonzero((place >= 0) & (data.used > 0))
        sums = sparse.csr_array((np.ones(len(used)), (place[used], used)), (first, len(place)))
        self._counts = np.concatenate([table.likelihood.counts for table in data.tables])
        self._sums = sums[np.flatnonzero(sums @ self._counts >= LEAST_CASES)]
        each = (self._sums * (curvature.roots * values)).toarray()
        self._level_information = np.maximum((each**2).sum(axis=1), 1e-300)
        self._each = each if curvature.basis is None else each @ curvature.basis
        # `own` is each level's leverage: the share of its precision that its own counts give.
        # Without those counts, its variance would be own / (1 - own) / information.
        spread = rows @ rows.T
        fitted = np.linalg.solve(spread + np.eye(len(spread)), spread @ self._each.T).T
        own = ((self._each * fitted).sum(axis=1) / self._level_information).clip(0, 1 - 1e-12)
        wanted = np.minimum(LOOSE**2 * own / (1 - own) / self._level_information, MOST_SLACK**2)
        noise = 1 / self.information(data, values)
        variances = np.where(wanted > 2 * noise, wanted - noise, 0.0)
        self.sds: Array = mode.prior.comm.bcast(np.sqrt(variances))

    def levels(self, values: Array) -> Array:
        return np.log(np.maximum(self._sums @ values, 1e-300))

    def seeds(self, values: Array) -> Array:
        """Return the derivatives of the levels by the values, a row for each level."""
        return np.asarray(self._sums.toarray() / np.exp(self.levels(values))[:, None])

    def information(self, data: Data, values: Array) -> Array:
        """Return the Fisher information that the counts hold about each level."""
        if not self._sums.shape[0]:
            return np.zeros(0)
        return np.maximum(self._sums @ (values**2 * data.information(values)), 1e-300)

    def factors(self, data: Data, values: Array) -> tuple[Array, Array]:
        """Return the most probable log-factor of each total, and the factor of each value."""
        logs = np.zeros(len(self.sds))
        if not self.sds.any():
            return logs, np.ones(len(values))
        ratios = np.log(self._sums @ self._counts) - self.levels(values)
        held = self.sds**2 * self.information(data, values * np.exp(ratios @ self._sums))
        logs = ratios * held / (1 + held)
        for _ in range(30):  # Fisher scoring
            moved = values * np.exp(logs @ self._sums)
            information = self.information(data, moved)
            scaled_gradient = self.sds**2 * (self._sums @ (moved * data.score(moved))) - logs
            step = (scaled_gradient / (1 + self.sds**2 * information)).clip(-1, 1)
            logs = logs + step
            if (step**2 * information).max() < 1e-8 and (np.abs(step) <= 1e-4 * self.sds).all():
                break
        return logs, np.exp(logs @ self._sums)

    def misfit(self, data: Data, values: Array) -> tuple[float, Array]:
        """Return minus the log-likelihood, and the values' `factors`.

        The slack is integrated out by Laplace's method.
        """
        logs, factors = self.factors(data, values)
        if not (loose := self.sds > 0).any():
            return -data.log(values), factors
        volume = np.log1p(self.sds**2 * self.information(data, factors * values)).sum()
        penalty = np.sum((logs[loose] / self.sds[loose]) ** 2)
        return float((penalty + volume) / 2 - data.log(factors * values)), factors

    def weights(self, data: Data, values: Array) -> Array:
        """Return each count's precision with the slack, up to a constant factor for that count."""
        variances = np.concatenate([of.moments(v, d)[1] for of, v, d in data.parts(values)])
        if self.sds.any():
            variances *= 1 + (self.sds**2 * self.information(data, values)) @ self._sums
        return np.asarray(1 / np.maximum(variances, 1e-300))

    def loosened(self, rows: Array, sds: Array) -> Array:
        """Return the curvature's rows, less the information that slack of these sds removes."""
        if not sds.any():
            return rows
        lost = (self._each.T * (sds**2 / (1 + sds**2 * self._level_information))) @ self._each
        shares, vectors = np.linalg.eigh(np.eye(len(lost)) - lost)
        return np.asarray((vectors * np.sqrt(shares.clip(0))) @ vectors.T @ rows)
