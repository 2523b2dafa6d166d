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

# The paths of each round of warming up. All but the last refit the normal, and only in the last
# does what is learnt move.
ROUNDS = 6, 10, 20, 12
# The normal leaves out a direction in which the data add less than this to the prior's precision;
# or less than that, if the prior may grow.
SLIGHT, SLIGHTER = 0.2, 0.02
# What is learnt need be worth only this share as much as the rest.
SHARE = 0.5
# A draw is back on the sheet once a step would move its totals by this share of their sds.
ON_THE_SHEET, MOST_MOVES = 0.25, 24
# Newton's last change of a steady state.
CLOSELY = 1e-4
# Of the chain's states, about this many numbers are held at most.
MOST_HELD = 30_000_000


class PosteriorSampler:
    """It draws what is learnt too. Every method is collective."""

    def __init__(
        self, mode: MapEstimate, hyperparameters: Hyperparameters, seed: int, show: Progress
    ) -> None:
        self._mode, self._hyperparameters, self._show = mode, hyperparameters, show
        self._predictor, self._comm = mode.predictor, mode.prior.comm
        self._random = np.random.default_rng([seed, 4])
        self._standard = Whitening(mode.prior, hyperparameters)
        self._logs = hyperparameters.logs
        self._guide: HyperparameterMoves | None = None
        self._start = self._standard.pulled(mode.point.dual[None], self._logs)[0]
        self._rows = self._standard.pulled(mode.curvature.rows, self._logs)
        least = hyperparameters.limited(hyperparameters.logs - 2 * hyperparameters.sds)
        self._slack = Slack(mode, self._data(least), self._rows)

    def sample(self, wanted: int, kept: int, most: float) -> Sample:
        """Up to `kept` draws, of a chain that is worth `wanted` or has taken `most` solves."""
        limit = self._predictor.solves + most
        self._predictor.solutions.settled = CLOSELY
        chain, watched = self._warmed_up()
        standard, stride, effective_size = self._standard, 1, 0.0
        states: list[tuple[Array, Array]] = []
        series: list[Array] = []
        while effective_size < wanted and (self._predictor.solves < limit or len(series) < 20):
            self._show(
                f"drawing from the posterior: the chain is worth {effective_size:.0f} of {wanted}"
            )
            self._learn(chain)
            chain.advance()
            x, misfit = chain.point.x, chain.point.misfit
            if len(series) % stride == 0:
                states.append((x, self._logs))
            seen = watched @ (x * standard.amplitudes(self._logs))
            series.append(np.hstack([self._logs, misfit, x[: standard.count], seen]))
            if len(states) >= 2 * max(kept, MOST_HELD // (2 * standard.size)):
                states, stride = states[::2], 2 * stride
            if len(series) % 20 == 0:
                effective_size = self._effective_size(np.array(series))
        effective_size = self._effective_size(np.array(series))
        chosen = [states[k] for k in np.unique(np.linspace(0, len(states) - 1, kept).astype(int))]
        if self._slack.sds.any():
            states = chosen = self._tightened(chosen)
        self._predictor.solutions.settled = SETTLED
        return Sample(
            np.array([standard.unknowns(*state) for state in chosen]),
            np.array([self._data(logs).dispersions for _, logs in chosen]),
            np.array([[*standard.numbers(x), *np.exp(logs)] for x, logs in states]),
            min(effective_size, len(chosen)),
        )

    def _data(self, logs: Array) -> Data:
        return self._hyperparameters.dispersed(self._mode.data, logs)

    def _effective_size(self, series: Array) -> float:
        """The least of the scalars', and the median of the informed directions'."""
        sizes, learnt = effective_sizes(series), len(self._logs) + 1
        sizes[:learnt] /= SHARE
        first = learnt + self._standard.count
        typical = np.median(sizes[first:]) if len(sizes) > first else math.inf
        return float(self._comm.bcast(min(sizes[:first].min(), typical)))

    def _warmed_up(self) -> tuple[Chain, Array]:
        """And some of the best informed directions, as rows that act on the waves' heights."""
        slack, comm, hyperparameters = self._slack, self._comm, self._hyperparameters
        least = SLIGHT if hyperparameters.is_dispersion.all() else SLIGHTER
        normal = Normal.informed(slack.loosened(self._rows, slack.sds), self._start, least, comm)
        if (start := self._evaluated(self._start)) is None:
            raise SolveError("the model cannot be solved beside the posterior's mode")
        chain = Chain(self._evaluated, start, normal, self._random, comm)

        def passed() -> list[Point]:
            self._show("drawing from the posterior: warming up")
            self._learn(chain)
            return chain.advance()

        for paths in ROUNDS[:-1]:
            chain.refit([chain.point, *(point for _ in range(paths) for point in passed())])
        if hyperparameters.names and (at := self._predicted(chain.point.x, self._logs)):
            weighing = self._weighing(at.values)
            self._guide = HyperparameterMoves(
                self._standard, hyperparameters, chain.normal, chain.point, weighing, comm
            )
            chain.normal = self._guide.normal(self._logs)
        for _ in range(ROUNDS[-1]):
            passed()
        informed = normal.rows[normal.precisions > 1 + SLIGHT][-40:]
        return chain, informed / self._standard.amplitudes(hyperparameters.logs)

    def _weighing(self, values: Array) -> Weighing:
        first = self._slack.weights(self._data(self._logs), values)
        shares = self._mode.data.used / self._mode.data.used.sum()

        @lru_cache(maxsize=32)
        def weighing(logs: tuple[float, ...]) -> tuple[float, float]:
            data = self._data(np.array(logs))
            ratios = self._slack.weights(data, values) / first
            return math.exp(shares @ np.log(ratios)), self._slack.misfit(data, values)[0]

        return lambda logs: weighing(tuple(logs * self._hyperparameters.is_dispersion))

    def _learn(self, chain: Chain) -> None:
        """Move what is learnt."""
        if not (guide := self._guide):
            return
        random, normal = self._random, chain.normal
        x, logs, misfit, at = chain.point.x, self._logs, chain.point.misfit, None
        for is_led in (True, False):
            jump, luck = guide.jump(x, logs, normal, random, is_led), random.random()
            if jump and (tried := self._predicted(jump.x, jump.logs)):
                found = self._slack.misfit(self._data(jump.logs), tried.values)[0]
                if self._comm.bcast(found - misfit + jump.owed < -math.log(luck)):
                    x, logs, normal, misfit, at = jump.x, jump.logs, jump.normal, found, tried
        if at and (point := self._point(x, logs, at)):
            self._logs, chain.point, chain.normal = logs, point, normal

    def _predicted(self, x: Array, logs: Array) -> Prediction | None:
        """None where a parameter leaves its range, or the equations have no solution."""
        try:
            return self._predictor(self._standard.unknowns(x, logs))
        except (InputError, SolveError):
            return None

    def _evaluated(self, x: Array) -> Point | None:
        at = self._predicted(x, self._logs)
        return self._point(x, self._logs, at) if at else None

    def _point(self, x: Array, logs: Array, at: Prediction) -> Point | None:
        data = self._data(logs)
        misfit, factors = self._slack.misfit(data, at.values)
        try:
            pulled = self._predictor.adjoint(at, -(factors * data.score(factors * at.values))[None])
        except SolveError:
            return None
        slope = self._standard.pulled(pulled, logs)[0]
        return Point(x, misfit, slope)

    def _tightened(self, states: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
        """Each moved until its totals are those that it had with their slack."""
        rows = self._slack.loosened(self._rows, 1e6 * self._slack.sds)
        rest, found = Normal.informed(rows, self._start, SLIGHT, self._comm), []
        for number, (x, logs) in enumerate(states):
            self._show(f"matching the totals: draw {number + 1} of {len(states)}")
            if (moved := self._onto_the_sheet(x, logs, rest)) is not None:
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

    def _onto_the_sheet(self, x: Array, logs: Array, rest: Normal) -> Array | None:
        """Gauss and Newton's method. A move costs what the prior and the `rest` of the data ask."""
        slack, comm, loose = self._slack, self._comm, self._slack.sds > 0
        noise = self._random.standard_normal(loose.sum())
        if (at := self._predicted(x, logs)) is None:
            return None
        data = self._data(logs)
        shifts, factors = slack.factors(data, at.values)
        information = slack.information(data, factors * at.values)[loose]
        aim = (slack.levels(at.values) + shifts)[loose]
        aim += noise / np.sqrt(information + slack.sds[loose] ** -2)

        def cost(move: Array, at: Prediction) -> float:
            missed = aim - slack.levels(at.values)[loose]
            return float(comm.bcast(move @ rest.power(move, 1) + information @ missed**2))

        move, rows, last = 0 * x, None, math.inf
        for _ in range(MOST_MOVES):
            if is_fresh := rows is None:
                pulled = self._predictor.adjoint(at, slack.seeds(at.values)[loose])
                rows = self._standard.pulled(pulled, logs)
                ways = rest.power(rows, -1)
                gain = np.linalg.inv(ways @ rows.T + np.diag(1 / information))
            missed = aim - slack.levels(at.values)[loose] + rows @ move
            step = comm.bcast(missed @ gain @ ways - move)
            size = comm.bcast(np.mean(information * (rows @ step) ** 2) ** 0.5)
            if size < ON_THE_SHEET:
                return np.asarray(x + move)
            # Below R0 = 1 there is hardly a slope, and a step would go on for ever.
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
