"""The ends of the central 90% interval that every table and map gives."""

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

ENDS = {"lower": 0.05, "upper": 0.95}
# Their distance from the mean of a normal distribution, in standard deviations.
Z_95 = NormalDist().inv_cdf(ENDS["upper"])


def ends(draws: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
    """Return the "lower" and "upper" sample quantiles along the first axis.

    The estimator is the median-unbiased one, definition 8 of Hyndman and Fan (1996). NaN, such as
    the arrival time of an infection that never arrived, is ranked above every number.
    """
    with np.errstate(invalid="ignore"):
        filled = np.where(np.isnan(draws), np.inf, draws)
        found = np.quantile(filled, list(ENDS.values()), axis=0, method="median_unbiased")
    return dict(zip(ENDS, np.where(np.isfinite(found), found, np.nan), strict=True))
