"""Draws from the posterior itself, by a Markov chain that starts at the mode."""

import math
from functools import lru_cache

import numpy as np

from femal.derivatives.solutions import SETTLED
from femal.errors import InputError, Progress, SolveError
from femal.inference.data import Data
from femal.inference.hamiltonian import Chain, Normal, Point, effective_sizes
from femal.inference.hyperparameter_moves import HyperparameterMoves, Weighing
from femal.inference.hyperparameters import Hyperparameters
from femal.inference.map_estimate import MapEstimate
from femal.inference.posterior import Sample
from femal.inference.predictor import Prediction
from femal.inference.slack import Slack
from femal.inference.whitening import Whitening
from femal.kernels.pointwise import Array

# The number of paths in each round of warm-up. All rounds but the last refit the normal. The
# hyperparameters start to move in the last.
ROUNDS = 6, 10, 20, 12
# The normal leaves out a direction in which the data add less than SLIGHT to the prior's precision.
# SLIGHTER applies if a field's sd and range are sampled, since its prior may then widen.
SLIGHT, SLIGHTER = 0.2, 0.02
# The hyperparameters and the misfit need only this fraction of the wanted effective sample size.
SHARE = 0.5
# A draw's projection has converged once a step would move its totals by less than this many sds
# (rms). It takes at most MOST_MOVES steps.
PROJECTION_TOLERANCE, MOST_MOVES = 0.25, 24
# The tolerance on Newton's last update of a steady state, while the chain runs.
NEWTON_TOLERANCE = 1e-4
# The stored states of the chain are thinned, to hold about this many numbers at most.
MOST_HELD = 30_000_000


class PosteriorSampler:
    """Samples the unknowns and the hyperparameters together. Every method is collective.

    Each iteration makes Metropolis-Hastings moves of the hyperparameters, and then one path of
    Hamiltonian Monte Carlo in the whitened unknowns.
    """

    def __init__(
        self,
        mode: MapEstimate,
        hyperparameters: Hyperparameters,
        seed: int,
        show_progress: Progress,
    ) -> None:
        self._mode, self._hyperparameters, self._show_progress = (
            mode,
            hyperparameters,
            show_progress,
        )
        self._predictor, self._comm = mode.predictor, mode.prior.comm
        self._random = np.random.default_rng([seed, 4])
        self._whitening = Whitening(mode.prior, hyperparameters)
        self._logs = hyperparameters.logs
        self._surrogate: HyperparameterMoves | None = None
        self._start = self._whitening.pulled(mode.point.dual[None], self._logs)[0]
        self._rows = self._whitening.pulled(mode.curvature.rows, self._logs)
        least = hyperparameters.limited(hyperparameters.logs - 2 * hyperparameters.sds)
        self._slack = Slack(mode, self._data(least), self._rows)

    def sample(self, wanted: int, kept: int, most: float) -> Sample:
        """Return up to `kept` draws.

        The chain runs until its effective sample size is `wanted`, or it has taken `most` solves.
        """
        limit = self._predictor.solves + most
        self._predictor.solutions.newton_tolerance = NEWTON_TOLERANCE
        chain, watched = self._warmed_up()
        whitening, stride, effective_size = self._whitening, 1, 0.0
        states: list[tuple[Array, Array]] = []
        series: list[Array] = []
        while effective_size < wanted and (self._predictor.solves < limit or len(series) < 20):
            self._show_progress(
                f"drawing from the posterior: the chain is worth {effective_size:.0f} of {wanted}"
            )
            self._move_hyperparameters(chain)
            chain.advance()
            x, misfit = chain.point.x, chain.point.misfit
            if len(series) % stride == 0:
                states.append((x, self._logs))
            seen = watched @ (x * whitening.amplitudes(self._logs))
            series.append(np.hstack([self._logs, misfit, x[: whitening.count], seen]))
            if len(states) >= 2 * max(kept, MOST_HELD // (2 * whitening.size)):
                states, stride = states[::2], 2 * stride
            if len(series) % 20 == 0:
                effective_size = self._effective_size(np.array(series))
        effective_size = self._effective_size(np.array(series))
        chosen = [states[k] for k in np.unique(np.linspace(0, len(states) - 1, kept).astype(int))]
        if self._slack.sds.any():
            states = chosen = self._projected(chosen)
        self._predictor.solutions.newton_tolerance = SETTLED
        return Sample(
            np.array([whitening.unknowns(*state) for state in chosen]),
            np.array([self._data(logs).dispersions for _, logs in chosen]),
            np.array([[*whitening.numbers(x), *np.exp(logs)] for x, logs in states]),
            min(effective_size, len(chosen)),
        )

    def _data(self, logs: Array) -> Data:
        return self._hyperparameters.dispersed(self._mode.data, logs)

    def _effective_size(self, series: Array) -> float:
        """Return the effective sample size that decides when the chain stops.

        It is the least of each scalar series' size and the median size of the informed directions.
        """
        sizes, learnt = effective_sizes(series), len(self._logs) + 1
        sizes[:learnt] /= SHARE
        first = learnt + self._whitening.count
        typical = np.median(sizes[first:]) if len(sizes) > first else math.inf
        return float(self._comm.bcast(min(sizes[:first].min(), typical)))

    def _warmed_up(self) -> tuple[Chain, Array]:
        """Return the chain after warm-up, and some of the best informed directions.

        The directions are rows that act on the unwhitened coefficients, x × amplitudes.
        """
        slack, comm, hyperparameters = self._slack, self._comm, self._hyperparameters
        least = SLIGHT if hyperparameters.is_dispersion.all() else SLIGHTER
        normal = Normal.informed(slack.loosened(self._rows, slack.sds), self._start, least, comm)
        if (start := self._evaluated(self._start)) is None:
            raise SolveError("the model cannot be solved beside the posterior's mode")
        chain = Chain(self._evaluated, start, normal, self._random, comm)

        def iterate() -> list[Point]:
            self._show_progress("drawing from the posterior: warming up")
            self._move_hyperparameters(chain)
            return chain.advance()

        for paths in ROUNDS[:-1]:
            chain.refit([chain.point, *(point for _ in range(paths) for point in iterate())])
        if hyperparameters.names and (at := self._predicted(chain.point.x, self._logs)):
            weighing = self._weighing(at.values)
            self._surrogate = HyperparameterMoves(
                self._whitening, hyperparameters, chain.normal, chain.point, weighing, comm
            )
            chain.normal = self._surrogate.normal(self._logs)
        for _ in range(ROUNDS[-1]):
            iterate()
        informed = normal.rows[normal.precisions > 1 + SLIGHT][-40:]
        return chain, informed / self._whitening.amplitudes(hyperparameters.logs)

    def _weighing(self, values: Array) -> Weighing:
        """Return the data's `Weighing`, for a surrogate whose first point predicts `values`."""
        first = self._slack.weights(self._data(self._logs), values)
        shares = self._mode.data.used / self._mode.data.used.sum()

        @lru_cache(maxsize=32)
        def weighing(logs: tuple[float, ...]) -> tuple[float, float]:
            data = self._data(np.array(logs))
            ratios = self._slack.weights(data, values) / first
            return math.exp(shares @ np.log(ratios)), self._slack.misfit(data, values)[0]

        return lambda logs: weighing(tuple(logs * self._hyperparameters.is_dispersion))

    def _move_hyperparameters(self, chain: Chain) -> None:
        """Try a guided and an unguided move of the hyperparameters."""
        if not (surrogate := self._surrogate):
            return
        random, normal = self._random, chain.normal
        x, logs, misfit, at = chain.point.x, self._logs, chain.point.misfit, None
        for is_guided in (True, False):
            jump, uniform_draw = surrogate.jump(x, logs, normal, random, is_guided), random.random()
            if jump and (tried := self._predicted(jump.x, jump.logs)):
                found = self._slack.misfit(self._data(jump.logs), tried.values)[0]
                if self._comm.bcast(found - misfit + jump.correction < -math.log(uniform_draw)):
                    x, logs, normal, misfit, at = jump.x, jump.logs, jump.normal, found, tried
        if at and (point := self._point(x, logs, at)):
            self._logs, chain.point, chain.normal = logs, point, normal

    def _predicted(self, x: Array, logs: Array) -> Prediction | None:
        """Return the prediction, or None if a parameter leaves its range or the solve fails."""
        try:
            return self._predictor(self._whitening.unknowns(x, logs))
        except (InputError, SolveError):
            return None

    def _evaluated(self, x: Array) -> Point | None:
        at = self._predicted(x, self._logs)
        return self._point(x, self._logs, at) if at else None

    def _point(self, x: Array, logs: Array, at: Prediction) -> Point | None:
        data = self._data(logs)
        misfit, factors = self._slack.misfit(data, at.values)
        try:
            gradient = self._predictor.adjoint(
                at, -(factors * data.score(factors * at.values))[None]
            )
        except SolveError:
            return None
        slope = self._whitening.pulled(gradient, logs)[0]
        return Point(x, misfit, slope)

    def _projected(self, states: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
        """Move each state until its own totals equal those that it had with their slack."""
        rows = self._slack.loosened(self._rows, 1e6 * self._slack.sds)
        rest, found = Normal.informed(rows, self._start, SLIGHT, self._comm), []
        for number, (x, logs) in enumerate(states):
            self._show_progress(f"matching the totals: draw {number + 1} of {len(states)}")
            if (moved := self._project(x, logs, rest)) is not None:
                found.append((moved, logs))
        if len(found) < 0.9 * len(states):
            cause = (
                f"only {len(found)} of {len(states)} draws could be brought to the regions' totals"
            )
            if len(found) < 2:
                raise SolveError(cause)
            self._predictor.solutions.problem.warn(
                "draws-left-out", f"{cause}, so the intervals may be biased"
            )
        return found

    def _project(self, x: Array, logs: Array, rest: Normal) -> Array | None:
        """Return x moved to match its totals with slack, or None if that fails.

        Gauss-Newton steps minimise the totals' weighted squared error plus the move's squared
        length. `rest` measures that length: it is the precision from the prior and the rest of the
        data.
        """
        slack, comm, loose = self._slack, self._comm, self._slack.sds > 0
        noise = self._random.standard_normal(loose.sum())
        if (at := self._predicted(x, logs)) is None:
            return None
        data = self._data(logs)
        shifts, factors = slack.factors(data, at.values)
        information = slack.information(data, factors * at.values)[loose]
        target = (slack.levels(at.values) + shifts)[loose]
        target += noise / np.sqrt(information + slack.sds[loose] ** -2)

        def cost(move: Array, at: Prediction) -> float:
            residual = target - slack.levels(at.values)[loose]
            return float(comm.bcast(move @ rest.power(move, 1) + information @ residual**2))

        move, rows, last = 0 * x, None, math.inf
        for _ in range(MOST_MOVES):
            if is_fresh := rows is None:
                gradients = self._predictor.adjoint(at, slack.seeds(at.values)[loose])
                rows = self._whitening.pulled(gradients, logs)
                ways = rest.power(rows, -1)
                gain = np.linalg.inv(ways @ rows.T + np.diag(1 / information))
            residual = target - slack.levels(at.values)[loose] + rows @ move
            step = comm.bcast(residual @ gain @ ways - move)
            size = comm.bcast(np.mean(information * (rows @ step) ** 2) ** 0.5)
            if size < PROJECTION_TOLERANCE:
                return np.asarray(x + move)
            # Below R0 = 1 the gradient nearly vanishes, so the step's length must be capped.
            step *= min(1.0, comm.bcast((loose.sum() / (step @ step)) ** 0.5))
            now = cost(move, at)
            for share in (1.0, 0.4, 0.1) if is_fresh else (1.0,):
                tried = self._predicted(x + move + share * step, logs)
                if tried and cost(move + share * step, tried) < now:
                    move, at = move + share * step, tried
                    break
            else:
                if is_fresh:
                    return None
                last = 0.0
            rows, last = None if size > last / 2 else rows, size
        return None
