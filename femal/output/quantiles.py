"""The ends of the central interval of 90% that every table and map gives."""

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

ENDS = {"lower": 0.05, "upper": 0.95}
# Their distance from the middle of a normal distribution, in sds.
REACH = NormalDist().inv_cdf(ENDS["upper"])


def ends(draws: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
    """Along the first axis. NaN, as for an infection that never arrived, lies above all else."""
    with np.errstate(invalid="ignore"):
        filled = np.where(np.isnan(draws), np.inf, draws)
        found = np.quantile(filled, list(ENDS.values()), axis=0, method="median_unbiased")
    return dict(zip(ENDS, np.where(np.isfinite(found), found, np.nan), strict=True))
