"""The rows of a fit's own tables, and what it warns of its unknowns."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from femal.errors import Notice, listed
from femal.inference.data import Data
from femal.inference.hyperparameters import Hyperparameters
from femal.inference.posterior import Posterior
from femal.kernels.pointwise import Array
from femal.output.quantiles import ENDS, Z_95, ends
from femal.output.writer import Rows, rows_of
from femal.scenario.observations.likelihoods import at_a_site
from femal.solvers.spectrum import largest

# An unknown gets a warning if its posterior sd is more than this fraction of its prior's.
UNMOVED = 0.9
# Two unknowns get a warning if the size of their posterior correlation is above this.
TRADED = 0.8
# Each posterior predictive interval comes from about this many simulations.
SIMULATIONS = 4000


def unknown_rows(posterior: Posterior, hyperparameters: Hyperparameters) -> Rows:
    """Return the table of scalar unknowns and hyperparameters. Collective.

    Without a chain's draws, an unknown is taken as normal and a hyperparameter as log-normal.
    """
    prior, rows = posterior.prior, []
    modes = prior.of_numbers(posterior.mode).tolist()
    sds = np.sqrt(np.diag(posterior.covariance_of_numbers())).tolist()
    for name, mode, sd in zip(prior.numbers, modes, sds, strict=True):
        given = prior.unknowns[name]
        rows.append({"name": name} | _normal(mode, sd) | _normal(given.mean, given.sd, "prior_"))
    for name, log, sd, (first, spread, *limits) in zip(
        hyperparameters.names,
        hyperparameters.logs,
        hyperparameters.sds,
        hyperparameters.priors,
        strict=True,
    ):
        # Hyperparameters that have not converged have no sd.
        found = _lognormal(log, sd or np.nan, limits)
        rows.append({"name": name} | found | _lognormal(first, spread, limits, "prior_"))
    for row, drawn in zip(
        rows, posterior.sample.scalars.T if posterior.sample else (), strict=False
    ):
        parts = {"mean": drawn.mean(), "sd": drawn.std(ddof=1), **ends(drawn)}
        row |= {name: float(value) for name, value in parts.items()}
    for name in (name for name in prior.fields if not prior.unknowns[name].learn):
        for part in ("sd", "range"):
            value = getattr(prior.unknowns[name], part)
            rows.append(
                {"name": f"{name}.{part}"} | _normal(value, 0) | _normal(value, 0, "prior_")
            )
    return rows


def _normal(middle: float, sd: float, prefix: str = "") -> dict[str, Any]:
    parts = {"mean": middle, "sd": sd, "lower": middle - Z_95 * sd, "upper": middle + Z_95 * sd}
    return {prefix + name: float(value) for name, value in parts.items()}


def _lognormal(log: float, sd: float, limits: list[float], prefix: str = "") -> dict[str, Any]:
    """Return a log-normal's summary, clipped to `limits`, beyond which the prior has no mass."""
    low, high = limits
    parts = {n: float(np.exp(np.clip(v, low, high))) for n, v in _normal(log, sd, prefix).items()}
    return parts | {f"{prefix}sd": float(np.exp(log) * sd)}


def identifiability_warnings(
    posterior: Posterior, hyperparameters: Hyperparameters
) -> Iterator[Notice]:
    """Warn where the data have not narrowed an unknown, or cannot tell two apart. Collective."""
    prior, covariance, sd = posterior.prior, posterior.covariance_of_numbers(), posterior.sd()
    kept = dict(zip(prior.numbers, prior.of_numbers(sd / prior.sd).tolist(), strict=True))
    kept |= {n: 1 - largest(prior.comm, 1 - (sd / prior.sd)[at]) for n, at in prior.slices.items()}
    for name in (name for name, share in kept.items() if share > UNMOVED):
        yield Notice(
            "prior-dominates",
            f"unknowns.{name}: the data have hardly narrowed its prior (its sd is still "
            f"{kept[name]:.0%} of that), so its value is an assumption",
        )
    sds = np.sqrt(np.diag(covariance))
    for (i, one), (j, other) in itertools.combinations(enumerate(prior.numbers), 2):
        if abs(correlation := covariance[i, j] / (sds[i] * sds[j] or np.inf)) > TRADED:
            yield Notice(
                "unknowns-trade-off",
                f"unknowns: {one} and {other} trade off, with a correlation of {correlation:.2f}. "
                "The data pin down a combination of them far better than either",
            )
    if limited := hyperparameters.at_a_limit:
        yield Notice(
            "at-search-limit",
            f"{listed(limited)} ended at the limit of what is searched. A range must lie between a "
            "cell or two and three times the domain's size",
        )


def predicted(data: Data, draws: Array, dispersions: Array, seed: int) -> dict[str, Array]:
    """Return columns of each observation's posterior predictive summary and scores."""
    random, found = np.random.default_rng([seed, 0]), []
    for table, (of, means, _), own in zip(
        data.tables, data.parts(draws), dispersions.T, strict=True
    ):
        logs = special.logsumexp(of.log(means, own[:, None]), axis=0) - np.log(len(means))
        simulate = partial(of.simulated, random=random)
        found.append(
            _predictive_summary(means, own, simulate, table.columns["observed"])
            | {"log_score": logs}
        )
    return {name: np.concatenate([part[name] for part in found]) for name in found[0]}


def observation_rows(data: Data, columns: Mapping[str, Array]) -> Rows:
    rows: Rows = []
    for k, table in enumerate(data.tables):
        own = {"table": [k] * len(table.sheet.lines), "line": table.sheet.lines, **table.columns}
        rows += rows_of(own | {name: data.split(column)[k] for name, column in columns.items()})
    return rows


def prediction_rows(
    draws: Array, dispersions: Array, columns: Mapping[str, Any], placed: Any, seed: int
) -> Rows:
    """Return rows of what a very large survey would find, with NaN for sites outside the domain."""
    random, means = np.random.default_rng([seed, 0]), draws.clip(1e-12, 1 - 1e-12)
    spread = _predictive_summary(means, dispersions, lambda m, own, rows: at_a_site(m, own, random))
    every = {name: np.full(len(placed), np.nan) for name in spread}
    for name, column in spread.items():
        every[name][placed] = column
    return rows_of({"line": columns["line"], **columns, **every})


def _predictive_summary(
    means: Array, dispersions: Array, simulate: Callable[..., Array], observed: Array | None = None
) -> dict[str, Array]:
    """Return the mean, sd and interval of data that are simulated from the draws' `means`."""
    repeats, found = -(-SIMULATIONS // len(means)), np.empty((4, means.shape[1]))
    for rows in (slice(first, first + 500) for first in range(0, means.shape[1], 500)):
        simulated = simulate(
            np.tile(means[:, rows], (repeats, 1)), np.tile(dispersions, repeats)[:, None], rows=rows
        )
        found[:3, rows] = simulated.std(axis=0), -_upper(-simulated), _upper(simulated)
        found[3, rows] = 0 if observed is None else _inside(simulated, observed[rows])
    names = ["sd", *ENDS, *(["inside"] if observed is not None else [])]
    return {"mean": means.mean(axis=0), **dict(zip(names, found, strict=False))}


def _inside(simulated: Array, observed: Array) -> Array:
    """Return the fraction of each observed value's probability that is in the central 90%.

    This is the non-randomised probability integral transform (Czado, Gneiting and Held 2009). Its
    mean is 0.9 for a correct model, even for counts that are mostly 0.
    """
    below, within = ((simulated < observed + nudge).mean(axis=0) for nudge in (-1e-9, 1e-9))
    low, high = ENDS.values()
    overlap = np.minimum(within + 1e-9, high) - np.maximum(below, low)
    return np.asarray((overlap / (within + 1e-9 - below)).clip(0, 1))


def _upper(simulated: Array) -> Array:
    """Return the interval's upper end: the largest value whose mid-probability is within it.

    Counts are discrete, so the plain quantile would cover far more than 90%.
    """
    end = np.quantile(simulated, ENDS["upper"], axis=0, method="inverted_cdf")
    below = simulated < end
    middle = (below.mean(axis=0) + (simulated <= end).mean(axis=0)) / 2
    previous = simulated.max(axis=0, where=below, initial=-np.inf)
    return np.where(
        (middle > ENDS["upper"]) & (previous >= np.median(simulated, axis=0)), previous, end
    )
