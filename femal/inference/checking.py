"""A posterior whose draws agree with the data: Laplace's if it passes its check, or a chain's."""

import math
from dataclasses import replace

import numpy as np

from femal.errors import InputError, Progress, SolveError, Warn
from femal.inference.hyperparameters import Hyperparameters
from femal.inference.map_estimate import MapEstimate
from femal.inference.posterior import Posterior, Sample
from femal.inference.sampler import PosteriorSampler
from femal.inference.second_mode import chain_starts
from femal.kernels.pointwise import Array
from femal.scenario.inference import Fit

# To first order, no mean errs by more sds than the rms error of the draws' log-likelihood.
CLOSE = 0.3
# The check solves up to this many mirrored pairs, and stops once it is this many times in or out.
PAIRS, CLEAR = 6, 3.0
# A chain is worth at least this many independent draws, and warns if it had to stop at fewer.
LEAST_EFFECTIVE_SIZE, ROUGH_EFFECTIVE_SIZE, LEAST_KEPT = 50, 30, 100
# In time steps of a small problem, each about a millisecond: what a chain may take by default, and
# the solve that is too costly for one unless it must. One step on this many values counts twice.
WORK, COSTLY, SMALL = 150_000, 500, 2000
LEAST_SOLVES, SOLVES_A_DRAW = 600, 100
BY_CHAIN = 'fit.method = "chain"'


def checked_posterior(
    mode: MapEstimate,
    hyperparameters: Hyperparameters,
    settings: Fit,
    seed: int,
    show: Progress,
    warn: Warn,
) -> Posterior:
    """Collective."""
    at, comm = mode.point.prediction, mode.prior.comm
    posterior = Posterior.of(mode.prior, at.unknowns, mode.curvature)
    show("checking the draws")
    errors = comm.bcast(_errors(mode, posterior, seed))
    is_close = _rms(errors) <= CLOSE
    # The log-likelihood of true draws has about this variance.
    variance = np.sum((posterior.gains / (1 + posterior.gains)) ** 2) / 2
    agrees = abs(errors.mean()) <= 1 + 2 * math.sqrt(variance)
    work = _work(mode)
    method = settings.method or ("normal" if work > COSTLY and agrees else None)
    if method == "normal" or (
        not method and is_close and not _learning_matters(mode, hyperparameters)
    ):
        if not agrees:
            warn(
                "draws-disagree",
                "the normal approximation's draws do not agree with the data: their log-likelihood "
                f"is off by {errors.mean():.3g}. The intervals are wrong; leave out fit.method",
            )
        elif not is_close:
            warn(
                "posterior-not-normal",
                "the posterior is not quite normal, so the intervals are rough: the draws' "
                f"log-likelihood errs by {_rms(errors):.2g}. {BY_CHAIN} corrects them, in some "
                "thousands of solves",
            )
        return replace(posterior, agrees=bool(agrees))
    wanted = max(settings.draws, LEAST_EFFECTIVE_SIZE)
    most = SOLVES_A_DRAW * wanted
    if not method:
        most = int(np.clip(WORK * max(wanted / Fit.draws, 1) / work, LEAST_SOLVES, most))
    kept = wanted if work > COSTLY else max(wanted, LEAST_KEPT)
    # An sd has a long tail. A short chain that has not found it seems to have mixed well.
    wanted = (
        wanted if hyperparameters.is_dispersion.all() else max(wanted, 2 * LEAST_EFFECTIVE_SIZE)
    )
    starts, samples = chain_starts(mode, hyperparameters, seed, show), []
    for start in starts:
        parts = (math.ceil(start.share * whole) for whole in (wanted, kept, most))
        samples.append(
            PosteriorSampler(start.mode, start.hyperparameters, seed, show).sample(*parts)
        )
    sample = Sample.pooled(samples, [start.share for start in starts])
    if sample.effective_size < ROUGH_EFFECTIVE_SIZE:
        remedy = "More fit.draws make" if method else f"{BY_CHAIN} makes"
        warn(
            "short-chain",
            f"the intervals are rough: after {most:,} solves the chain of draws is worth only "
            f"{sample.effective_size:.0f} independent ones. {remedy} it go on for longer",
        )
    return replace(posterior, sample=sample)


def _errors(mode: MapEstimate, posterior: Posterior, seed: int) -> Array:
    """Some draws' log-likelihood, less what the approximation expects."""
    prior, predictor, at = mode.prior, mode.predictor, mode.point.prediction
    slope = predictor.adjoint(at, mode.data.score(at.values)[None])[0]
    errors, rank = [], len(posterior.gains)
    for pair in range(PAIRS):
        (move,) = posterior.draws(seed, [2 * pair], stream=2) - at.unknowns
        seen = prior.dot(posterior.rows, move)
        if not prior.fields:  # of a few numbers, a draw may be too near the mode to tell
            spread = np.maximum(posterior.gains / (1 + posterior.gains), 1e-300)
            stretch = math.sqrt((rank + 1.5) / max(np.sum(seen**2 / spread), 1e-12))
            move, seen = (stretch * move, stretch * seen) if spread.min() > 1e-6 else (move, seen)
        for side in (1, -1):
            expected = mode.data.log(at.values) + side * prior.dot(slope, move) - seen @ seen / 2
            try:
                values = predictor(at.unknowns + side * move).values
            except (InputError, SolveError):
                errors.append(-math.inf)
            else:
                errors.append(mode.data.log(values) - expected)
        size = prior.comm.bcast(_rms(np.array(errors)))
        is_enough = pair > 0 or rank == 1
        if is_enough and (size < CLOSE / CLEAR or (rank == 1 and not prior.fields)):
            break
        if is_enough and size > CLOSE * CLEAR and pair > 1:
            break
    return np.array(errors)


def _learning_matters(mode: MapEstimate, hyperparameters: Hyperparameters) -> bool:
    """Whether what is learnt is so uncertain that intervals would be too narrow without that."""
    if not hyperparameters.is_dispersion.all():
        return True
    values = mode.point.prediction.values
    less, more = (
        hyperparameters.dispersed(mode.data, logs).information(values).sum()
        for logs in hyperparameters.limited(
            hyperparameters.logs + np.outer([1, -1], hyperparameters.sds)
        )
    )
    return bool(mode.prior.comm.bcast(more > 2 * less))


def _work(mode: MapEstimate) -> float:
    """Of one solve and its adjoint. It is counted and not timed, so that a seed repeats."""
    trajectory = mode.point.prediction.trajectory
    steps = 8 if trajectory.steady else len(trajectory.stages) * (5 if trajectory.period else 1)
    return float(steps * (1 + trajectory.system.layout.sizes[1] / SMALL))


def _rms(errors: Array) -> float:
    return math.sqrt(np.mean(errors**2))
