"""The standard geostatistical model, with dense matrices and nothing of femal's.

The logit of prevalence is a level plus a Matérn field of smoothness 1, and counts are
beta-binomial. Its sd, range and dispersion maximise Laplace's marginal likelihood on all the sites.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, spatial, special, stats

type Array = NDArray[np.float64]

LEVEL_SD = 5.0


def held_out(sites: Array, examined: Array, positive: Array, fold: Array) -> dict[str, float]:
    """The mean log score and coverage of each fold given the others. Sites are in km."""
    distance = spatial.distance.cdist(sites, sites)

    def covariance(sd: float, range_: float) -> Array:
        scaled = np.maximum(8**0.5 * distance / range_, 1e-9)
        return LEVEL_SD**2 + sd**2 * scaled * special.k1(scaled)

    def cost(logs: Array) -> float:
        sd, range_, odds = np.exp(logs)
        return -_mode(covariance(sd, range_), examined, positive, 1 / odds)[0]

    first = np.log([1.5, distance.max() / 3, 0.15])
    simplex = first + 0.5 * np.vstack([np.zeros(3), np.eye(3)])
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 0.02}
    sd, range_, odds = np.exp(
        optimize.minimize(cost, first, method="Nelder-Mead", options=options).x
    )
    prior, scores, inside = covariance(sd, range_), np.empty(len(fold)), np.empty(len(fold))
    normals, weights = special.roots_hermitenorm(40)
    for k in np.unique(fold):
        seen, out = np.flatnonzero(fold != k), np.flatnonzero(fold == k)
        _, dual, roots, factor = _mode(
            prior[np.ix_(seen, seen)], examined[seen], positive[seen], 1 / odds
        )
        across = prior[np.ix_(seen, out)]
        explained = linalg.solve_triangular(factor, roots[:, None] * across, lower=True)
        spread = np.sqrt(prior[out, out] - (explained**2).sum(axis=0))
        p = special.expit(dual @ across + normals[:, None] * spread).clip(1e-12, 1 - 1e-12)
        for site, chances in zip(out, p.T, strict=True):
            counts = np.arange(positive[site] + 1)[:, None]
            pmf = stats.betabinom.pmf(counts, examined[site], chances / odds, (1 - chances) / odds)
            pmf = pmf @ weights / weights.sum()
            # The share of the count's own probability that lies within the central 90%.
            overlap = min(pmf.sum(), 0.95) - max(pmf.sum() - pmf[-1], 0.05)
            scores[site], inside[site] = np.log(pmf[-1]), np.clip(overlap / pmf[-1], 0, 1)
    learnt = {"sd": sd, "range": range_, "dispersion": odds / (1 + odds)}
    return {"log_score": scores.mean(), "inside_intervals": inside.mean(), **learnt}


def _mode(
    prior: Array, examined: Array, positive: Array, size: float
) -> tuple[float, Array, Array, Array]:
    """The log marginal likelihood, and the mode's dual, curvature's roots and Cholesky factor."""

    def log(logit: Array) -> Array:
        p = special.expit(logit).clip(1e-12, 1 - 1e-12)
        return stats.betabinom.logpmf(positive, examined, size * p, size * (1 - p))

    dual, best = np.zeros(len(prior)), -np.inf
    for _ in range(100):
        logit = prior @ dual
        below, here, above = (log(logit + h) for h in (-1e-3, 0, 1e-3))
        slope, bend = (above - below) / 2e-3, np.maximum((2 * here - above - below) / 1e-6, 1e-4)
        roots = np.sqrt(bend)
        factor = np.linalg.cholesky(np.eye(len(prior)) + roots[:, None] * prior * roots)
        value = here.sum() - dual @ logit / 2
        if value - best < 1e-5:
            break
        load, best = bend * logit + slope, value
        step = load - roots * linalg.cho_solve((factor, True), roots * (prior @ load)) - dual
        while (
            log(prior @ (dual + step)).sum() - (dual + step) @ prior @ (dual + step) / 2
            < value - 1e-9
        ):
            step /= 2
        dual = dual + step
    return value - np.log(np.diag(factor)).sum(), dual, roots, factor
