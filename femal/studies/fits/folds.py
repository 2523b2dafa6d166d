"""K-fold cross-validation: each observation is scored by a fit that has not seen it."""

from dataclasses import replace

import numpy as np

from femal.errors import Progress, Warn, prefixed
from femal.inference.checking import LEAST_EFFECTIVE_SIZE, checked_posterior
from femal.inference.map_estimate import MapEstimate
from femal.kernels.pointwise import Array
from femal.scenario.inference import Fit
from femal.studies.fits import tables
from femal.studies.fits.draws import Draws
from femal.studies.fits.search import Search


def held_out(
    search: Search,
    mode: MapEstimate,
    folds: int,
    settings: Fit,
    seed: int,
    show_progress: Progress,
    warn: Warn,
) -> dict[str, Array]:
    """Return each observation's output columns, from a fit to the other folds. Collective."""
    predictor, size = mode.predictor, len(mode.data.used)
    columns: dict[str, Array] = {}
    # The scores are means over many observations, so a short chain will do.
    brief = replace(settings, draws=min(settings.draws, LEAST_EFFECTIVE_SIZE))
    fold = 1 + np.random.default_rng([seed, 1]).permutation(size) % folds
    for k in range(1, folds + 1):

        def show_fold(message: str, k: int = k) -> None:
            show_progress(f"fold {k} of {folds}: {message}")

        show_fold("searching")
        other, failure = search.again(mode, fold == k)
        if failure:
            warn("fit-not-converged", f"without fold {k}, the fit has not converged: {failure}")
        posterior = checked_posterior(
            other, search.hyperparameters, brief, seed, show_fold, prefixed("--folds", warn)
        )
        draws = Draws(predictor, other.point.prediction, posterior, seed, settings.draws, show_fold)
        found = tables.predicted(mode.data, draws.predicted(), draws.dispersions(mode.data), seed)
        for name, column in found.items():
            columns.setdefault(name, np.zeros(size))[fold == k] = column[fold == k]
    predictor.assign(mode.point.prediction.unknowns)
    columns["fold"] = np.asarray(fold)
    return columns
