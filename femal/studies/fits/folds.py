"""Scoring each observation by a fit that has not seen it."""

import numpy as np

from femal.errors import Warn
from femal.inference.mode import Mode
from femal.inference.posterior import Posterior
from femal.kernels.pointwise import Array
from femal.studies.fits import tables
from femal.studies.fits.draws import Draws
from femal.studies.fits.search import Search


def held_out(
    search: Search, mode: Mode, folds: int, count: int, seed: int, show: Warn, warn: Warn
) -> dict[str, Array]:
    """Each observation's columns, from `count` draws of a fit to the other folds. Collective."""
    predictor, size = mode.predictor, len(mode.data.used)
    columns: dict[str, Array] = {}
    fold = 1 + np.random.default_rng([seed, 1]).permutation(size) % folds
    for k in range(1, folds + 1):

        def show_fold(message: str, k: int = k) -> None:
            show(f"fold {k} of {folds}: {message}")

        show_fold("searching")
        other, failure = search.again(mode, fold == k)
        if failure:
            warn(f"without fold {k}, the fit has not converged: {failure}")
        at = other.point.prediction
        posterior = Posterior.of(other.prior, at.unknowns, other.curvature)
        draws = Draws(predictor, at, posterior, seed, count, show_fold)
        for name, column in tables.predicted(mode.data, draws.predicted(), seed).items():
            columns.setdefault(name, np.zeros(size))[fold == k] = column[fold == k]
    predictor.assign(mode.point.prediction.unknowns)
    columns["fold"] = np.asarray(fold)
    return columns
