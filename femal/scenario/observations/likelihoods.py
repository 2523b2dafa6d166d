"""The likelihoods of observed counts, given the means that the model predicts.

Arrays have an entry for each observation, and may have a leading axis of draws.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy  # It loads `special` on first use, so reading a scenario stays quick.
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Values = float | Array

# A mean is kept this far above 0, and a probability this far below 1, so no likelihood is 0.
LEAST = 1e-12
# A survey's Fisher information is summed exactly for up to this many tests.
MOST_SUMMED = 1000


class Likelihood(ABC):
    counts: Array
    # These are the bounds on an estimated dispersion, and its starting value.
    LEAST_DISPERSION, MOST_DISPERSION, USUAL_DISPERSION = 1e-5, 100.0, 0.3
    # A model that predicts a mean above this is wrong.
    MOST_MEAN = np.inf
    # Whether the mean is the expected count itself, so that means add up as counts do.
    MEAN_IS_COUNT = False

    @abstractmethod
    def possible(self, mean: Array) -> Array:
        """Return the mean, clipped to the range that the other methods accept."""

    @abstractmethod
    def log(self, mean: Array, dispersion: Values) -> Array:
        """Return the log-likelihood of each count."""

    @abstractmethod
    def score(self, mean: Array, dispersion: float) -> Array:
        """Return the derivative of each log-likelihood with respect to its mean."""

    @abstractmethod
    def information(self, mean: Array, dispersion: float) -> Array:
        """Return each count's Fisher information about its mean, E[score²]."""

    @abstractmethod
    def moments(self, mean: Array, dispersion: float) -> tuple[Array, Array]:
        """Return each count's expected value and variance."""

    @abstractmethod
    def simulated(
        self, mean: Array, dispersion: Values, rows: slice, random: np.random.Generator
    ) -> Array:
        """Draw random observations for these rows, in the same unit as the mean."""


class BetaBinomial(Likelihood):
    """The beta-binomial distribution of the positive tests among those examined.

    The mean p is the chance of a positive test, and the dispersion ρ is the correlation between two
    tests at one site. The count from n tests has the variance n p (1 - p) (1 + (n - 1) ρ).
    """

    MOST_DISPERSION, USUAL_DISPERSION = 0.9, 0.15
    MOST_MEAN = 1.0

    def __init__(self, positive: Array, examined: Array) -> None:
        self.counts, self.examined = positive, examined
        self._log_choose = scipy.special.gammaln(examined + 1) - scipy.special.gammaln(positive + 1)
        self._log_choose -= scipy.special.gammaln(examined - positive + 1)

    def possible(self, mean: Array) -> Array:
        return np.clip(mean, LEAST, 1 - LEAST)

    def log(self, mean: Array, dispersion: Values) -> Array:
        yes, no = self.counts, self.examined - self.counts
        if not np.any(dispersion):
            return np.asarray(self._log_choose + yes * np.log(mean) + no * np.log1p(-mean))
        (a, b), lbeta = shapes(mean, dispersion), scipy.special.betaln
        return np.asarray(self._log_choose + lbeta(yes + a, no + b) - lbeta(a, b))

    def score(self, mean: Array, dispersion: float) -> Array:
        yes, no = self.counts, self.examined - self.counts
        if not dispersion:
            return yes / mean - no / (1 - mean)
        (a, b), psi = shapes(mean, dispersion), scipy.special.digamma
        return np.asarray((a + b) * (psi(yes + a) - psi(a) - psi(no + b) + psi(b)))

    def information(self, mean: Array, dispersion: float) -> Array:
        """Return E[score²], summed over every possible count.

        The number of tests is first rounded, and capped at `MOST_SUMMED`. The sum is then scaled to
        the true number by the quasi-likelihood information n² / variance, which is exact if ρ = 0.
        """

        def quasi_information(tests: Array) -> Array:
            return tests / (mean * (1 - mean) * (1 + (tests - 1) * dispersion))

        if not dispersion:
            return quasi_information(self.examined)
        tests = np.clip(np.rint(self.examined), 1, MOST_SUMMED).astype(int)
        site = np.repeat(np.arange(len(tests)), tests + 1)
        yes = np.arange(len(site)) - np.repeat(np.cumsum(tests + 1) - tests - 1, tests + 1)
        every = BetaBinomial(yes, tests[site])
        chances = np.exp(every.log(mean[site], dispersion))
        scores = every.score(mean[site], dispersion)
        exact = np.bincount(site, chances * scores**2, len(tests))
        return np.asarray(exact * quasi_information(self.examined) / quasi_information(tests))

    def moments(self, mean: Array, dispersion: float) -> tuple[Array, Array]:
        expected = self.examined * mean
        return expected, expected * (1 - mean) * (1 + (self.examined - 1) * dispersion)

    def simulated(
        self, mean: Array, dispersion: Values, rows: slice, random: np.random.Generator
    ) -> Array:
        tests = np.maximum(np.rint(self.examined[rows]), 1).astype(int)
        return random.binomial(tests, at_a_site(mean, dispersion, random)) / tests


class NegativeBinomial(Likelihood):
    """The negative binomial distribution, with the variance mean + dispersion × mean².

    A dispersion of 0 gives the Poisson distribution. Counts need not be whole.
    """

    MEAN_IS_COUNT = True

    def __init__(self, counts: Array) -> None:
        self.counts = counts

    def possible(self, mean: Array) -> Array:
        return np.maximum(mean, LEAST)

    def log(self, mean: Array, dispersion: Values) -> Array:
        counts, lgamma = self.counts, scipy.special.gammaln
        shared = counts * np.log(mean) - lgamma(counts + 1)
        if not np.any(dispersion):
            return np.asarray(shared - mean)
        size = 1 / dispersion
        log_coefficient = lgamma(counts + size) - lgamma(size) - counts * np.log(size)
        return np.asarray(shared + log_coefficient - (counts + size) * np.log1p(mean / size))

    def score(self, mean: Array, dispersion: float) -> Array:
        return (self.counts - mean) * self.information(mean, dispersion)

    def information(self, mean: Array, dispersion: float) -> Array:
        return 1 / (mean * (1 + dispersion * mean))

    def moments(self, mean: Array, dispersion: float) -> tuple[Array, Array]:
        return mean, mean * (1 + dispersion * mean)

    def simulated(
        self, mean: Array, dispersion: Values, rows: slice, random: np.random.Generator
    ) -> Array:
        rate = random.gamma(1 / dispersion, dispersion * mean) if np.any(dispersion) else mean
        return random.poisson(np.minimum(rate, 1e15)).astype(float)


def shapes(mean: Array, dispersion: Values) -> tuple[Array, Array]:
    """Return the shape parameters (a, b) of the beta distribution of a site's own prevalence."""
    size = 1 / dispersion - 1
    return size * mean, size * (1 - mean)


def at_a_site(mean: Array, dispersion: Values, random: np.random.Generator) -> Array:
    """Draw a site's own prevalence, which is what a very large survey there would find."""
    return random.beta(*shapes(mean, dispersion)) if np.any(dispersion) else mean
