"""Checking Laplace's approximation, and running a Markov chain where it fails.

The check is femal's own. It solves the model for a few draws, and compares their log-likelihood
with the quadratic that the approximation assumes.
"""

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

# The check passes if the rms error of the draws' log-likelihood is at most this. To first order, no
# posterior mean is then wrong by more than this many sds.
CLOSE = 0.3
# The check solves at most PAIRS antithetic pairs of draws. It stops early once the rms error is a
# factor of CLEAR below or above CLOSE.
PAIRS, CLEAR = 6, 3.0
# The least effective sample size that a chain aims for; the size below which it warns; and the
# least number of draws that it is asked to keep, unless solves are costly.
LEAST_EFFECTIVE_SIZE, ROUGH_EFFECTIVE_SIZE, LEAST_KEPT = 50, 30, 100
# Work is counted in time steps of a small problem, each about a millisecond. WORK is a chain's
# default budget. If one solve takes more than COSTLY, a chain runs by default only when the draws
# disagree with the data. A step on n values counts as 1 + n / SMALL.
WORK, COSTLY, SMALL = 150_000, 500, 2000
# The least default budget of solves, and the most solves for each effective draw.
LEAST_SOLVES, SOLVES_A_DRAW = 600, 100
BY_CHAIN = 'fit.method = "chain"'


def checked_posterior(
    mode: MapEstimate,
    hyperparameters: Hyperparameters,
    settings: Fit,
    seed: int,
    show_progress: Progress,
    warn: Warn,
) -> Posterior:
    """Return Laplace's approximation, with a chain's sample if one is needed. Collective."""
    at, comm = mode.point.prediction, mode.prior.comm
    posterior = Posterior.of(mode.prior, at.unknowns, mode.curvature)
    show_progress("checking the draws")
    errors = comm.bcast(_errors(mode, posterior, seed))
    is_close = _rms(errors) <= CLOSE
    # The log-likelihood of true draws has about this variance.
    variance = np.sum((posterior.gains / (1 + posterior.gains)) ** 2) / 2
    agrees = abs(errors.mean()) <= 1 + 2 * math.sqrt(variance)
    work = _work(mode)
    method = settings.method or ("normal" if work > COSTLY and agrees else None)
    if method == "normal" or (
        not method and is_close and not _hyperparameters_matter(mode, hyperparameters)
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
    # The posterior of an sd has a long tail. A short chain can miss it and still seem well mixed.
    wanted = (
        wanted if hyperparameters.is_dispersion.all() else max(wanted, 2 * LEAST_EFFECTIVE_SIZE)
    )
    starts, samples = chain_starts(mode, hyperparameters, seed, show_progress), []
    for start in starts:
        parts = (math.ceil(start.share * whole) for whole in (wanted, kept, most))
        samples.append(
            PosteriorSampler(start.mode, start.hyperparameters, seed, show_progress).sample(*parts)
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
    """Return some draws' true log-likelihood minus its quadratic approximation."""
    prior, predictor, at = mode.prior, mode.predictor, mode.point.prediction
    gradient = predictor.adjoint(at, mode.data.score(at.values)[None])[0]
    errors, rank = [], len(posterior.gains)
    for pair in range(PAIRS):
        (move,) = posterior.draws(seed, [2 * pair], stream=2) - at.unknowns
        projected = prior.dot(posterior.rows, move)
        # A draw of a few scalars may fall too near the mode to test anything, so it is rescaled to
        # a typical Mahalanobis distance.
        if not prior.fields:
            spread = np.maximum(posterior.gains / (1 + posterior.gains), 1e-300)
            stretch = math.sqrt((rank + 1.5) / max(np.sum(projected**2 / spread), 1e-12))
            move, projected = (
                (stretch * move, stretch * projected) if spread.min() > 1e-6 else (move, projected)
            )
        for side in (1, -1):
            expected = (
                mode.data.log(at.values)
                + side * prior.dot(gradient, move)
                - projected @ projected / 2
            )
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


def _hyperparameters_matter(mode: MapEstimate, hyperparameters: Hyperparameters) -> bool:
    """Whether ignoring the hyperparameters' uncertainty would make the intervals too narrow."""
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
    """Return the work of one solve and its adjoint, in the units of WORK.

    It is counted and not timed, so that the same seed gives the same result.
    """
    trajectory = mode.point.prediction.trajectory
    steps = 8 if trajectory.steady else len(trajectory.stages) * (5 if trajectory.period else 1)
    return float(steps * (1 + trajectory.system.layout.sizes[1] / SMALL))


def _rms(errors: Array) -> float:
    return math.sqrt(np.mean(errors**2))
