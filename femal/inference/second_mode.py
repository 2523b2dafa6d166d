"""The search for a second mode, which explains scatter between sites as fine detail of a field.

The first mode explains that scatter as noise. A Markov chain seldom crosses from one mode to the
other, so each gets a chain, and a share of the draws by Laplace's estimate of its mass. This is
femal's own heuristic.
"""

import math
from typing import NamedTuple

from scipy import special

from femal.errors import Progress, SolveError
from femal.inference.hyperparameters import Hyperparameters
from femal.inference.map_estimate import MapEstimate

# A mode with less than this share of the mass gets no chain.
LEAST_SHARE = 0.05
# The search is abandoned if PATIENCE more rounds like the last would still leave the log mass more
# than HOPELESS below the first mode's.
PATIENCE, HOPELESS = 5, 8.0
MOST_ROUNDS, ITERATIONS_A_ROUND, ROUGH = 15, 15, 0.05


class Start(NamedTuple):
    """Where a chain starts, and its share of the draws."""

    mode: MapEstimate
    hyperparameters: Hyperparameters
    share: float


def chain_starts(
    mode: MapEstimate, hyperparameters: Hyperparameters, seed: int, show_progress: Progress
) -> list[Start]:
    """Return where chains should start: at the given mode, a second one, or both. Collective."""
    alone, comm = [Start(mode, hyperparameters, 1.0)], mode.prior.comm
    if (held := hyperparameters.without_noise(mode)) is None:
        return alone
    show_progress("looking for a second mode, with finer detail and no noise")
    first_mass, last = hyperparameters.log_mass(mode), -math.inf
    try:
        other = MapEstimate(mode.predictor, *held.applied(mode.data), seed, mode.point.dual)
        for _ in range(MOST_ROUNDS):
            other.search(ROUGH, other.iterations + ITERATIONS_A_ROUND)
            height = comm.bcast(other.log_marginal_likelihood - held.prior_cost(held.logs))
            if height + PATIENCE * max(height - last, 0.0) < first_mass - HOPELESS:
                return alone
            if not held.improve(other, ROUGH):
                break
            other.adopt(*held.applied(mode.data))
            last = height
    except SolveError:  # the detail would take the model where it has no solution
        return alone
    share = float(special.expit(held.log_mass(other) - first_mass))
    if share < LEAST_SHARE:
        return alone
    if share > 1 - LEAST_SHARE:
        return [Start(other, held, 1.0)]
    return [Start(mode, hyperparameters, 1 - share), Start(other, held, share)]
