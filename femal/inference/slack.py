"""Regions' totals of cases, loosened so that a chain can take long steps.

Thousands of cases fix a region's total to a few percent. Where that total is far from linear in
the unknowns, the posterior is a thin, curved sheet, and a step soon leaves it. But how the draws
spread along the sheet hardly depends on how thin it is (Fixman 1974). So the chain lets each total
be off by a log-normal factor, and each draw is then moved back onto the sheet.
"""

import numpy as np
from scipy import sparse

from femal.inference.data import Data
from femal.inference.map_estimate import MapEstimate
from femal.kernels.pointwise import Array

# Only a region with this many cases gets slack, and its logarithm has at most this sd.
LEAST_CASES, MOST_SLACK = 25, 0.4
# With its slack, a total is known to this share of the sd that all else leaves it.
LOOSE = 0.3


class Slack:
    """A region's *level* is the logarithm of its total. `sds` are those of the levels' slack.

    `data` should have the least dispersions that are plausible. `rows` are the curvature's, for
    standard normal unknowns. Only making it is collective.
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
        self._held = np.maximum((each**2).sum(axis=1), 1e-300)
        self._each = each if curvature.basis is None else each @ curvature.basis
        # The share of each level's precision that its own counts give, as in leaving one out.
        spread = rows @ rows.T
        fitted = np.linalg.solve(spread + np.eye(len(spread)), spread @ self._each.T).T
        own = ((self._each * fitted).sum(axis=1) / self._held).clip(0, 1 - 1e-12)
        wanted = np.minimum(LOOSE**2 * own / (1 - own) / self._held, MOST_SLACK**2)
        noise = 1 / self.information(data, values)
        variances = np.where(wanted > 2 * noise, wanted - noise, 0.0)
        self.sds: Array = mode.prior.comm.bcast(np.sqrt(variances))

    def levels(self, values: Array) -> Array:
        return np.log(np.maximum(self._sums @ values, 1e-300))

    def seeds(self, values: Array) -> Array:
        """The derivatives of the levels by the values, a row each."""
        return np.asarray(self._sums.toarray() / np.exp(self.levels(values))[:, None])

    def information(self, data: Data, values: Array) -> Array:
        """What the counts hold of each level."""
        if not self._sums.shape[0]:
            return np.zeros(0)
        return np.maximum(self._sums @ (values**2 * data.information(values)), 1e-300)

    def factors(self, data: Data, values: Array) -> tuple[Array, Array]:
        """The logarithms of the likeliest factors on the totals, and each value's own factor."""
        logs = np.zeros(len(self.sds))
        if not self.sds.any():
            return logs, np.ones(len(values))
        ratios = np.log(self._sums @ self._counts) - self.levels(values)
        held = self.sds**2 * self.information(data, values * np.exp(ratios @ self._sums))
        logs = ratios * held / (1 + held)
        for _ in range(30):  # Fisher's scoring
            moved = values * np.exp(logs @ self._sums)
            information = self.information(data, moved)
            pull = self.sds**2 * (self._sums @ (moved * data.score(moved))) - logs
            step = (pull / (1 + self.sds**2 * information)).clip(-1, 1)
            logs = logs + step
            if (step**2 * information).max() < 1e-8 and (np.abs(step) <= 1e-4 * self.sds).all():
                break
        return logs, np.exp(logs @ self._sums)

    def misfit(self, data: Data, values: Array) -> tuple[float, Array]:
        """Minus the log-likelihood, integrated over the slack by Laplace; and the `factors`."""
        logs, factors = self.factors(data, values)
        if not (loose := self.sds > 0).any():
            return -data.log(values), factors
        volume = np.log1p(self.sds**2 * self.information(data, factors * values)).sum()
        strain = np.sum((logs[loose] / self.sds[loose]) ** 2)
        return float((strain + volume) / 2 - data.log(factors * values)), factors

    def weights(self, data: Data, values: Array) -> Array:
        """How much each value's count weighs with the slack, but for a constant of its own."""
        variances = np.concatenate([of.moments(v, d)[1] for of, v, d in data.parts(values)])
        if self.sds.any():
            variances *= 1 + (self.sds**2 * self.information(data, values)) @ self._sums
        return np.asarray(1 / np.maximum(variances, 1e-300))

    def loosened(self, rows: Array, sds: Array) -> Array:
        """The curvature's rows, without what slack of these sds takes from them."""
        if not sds.any():
            return rows
        lost = (self._each.T * (sds**2 / (1 + sds**2 * self._held))) @ self._each
        shares, vectors = np.linalg.eigh(np.eye(len(lost)) - lost)
        return np.asarray((vectors * np.sqrt(shares.clip(0))) @ vectors.T @ rows)
