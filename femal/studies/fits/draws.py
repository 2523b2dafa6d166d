"""Draws from the posterior, taken through the model to predictions and maps.

The model is solved for each draw, since prevalence is far from linear near R0 = 1. The exception is
a cycle or a run with a normal posterior. That is linearised about the mode, on a logit or
logarithmic scale that keeps values in range.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from femal.derivatives.observables import Observable
from femal.derivatives.solutions import SETTLED
from femal.errors import InputError, Progress, SolveError
from femal.inference.data import Data
from femal.inference.posterior import BATCH, Posterior
from femal.inference.predictor import Prediction, Predictor
from femal.kernels.pointwise import Array
from femal.parallel import together
from femal.simulation.forward import state_at
from femal.solvers.states import States

# The tolerance on Newton's last update of a draw's steady state.
NEWTON_TOLERANCE = 1e-3

# A callback that takes a time and each draw's (unknowns, state at that time). It may assign those
# unknowns to the problem.
type Viewer = Callable[[float, Sequence[tuple[Array, Array]]], None]


class Draws:
    """The model's predictions for `count` draws from the posterior. Every method is collective."""

    def __init__(
        self,
        predictor: Predictor,
        at: Prediction,
        posterior: Posterior,
        seed: int,
        count: int,
        show_progress: Progress,
    ) -> None:
        self._predictor, self._at, self._posterior = predictor, at, posterior
        self._seed, self._show_progress, self._sample = seed, show_progress, posterior.sample
        self._count = min(count, len(self._sample.unknowns)) if self._sample else count
        self._numbers = list(range(self._count))  # draws that fail to solve are removed
        self._problem = predictor.solutions.problem

    def predicted(
        self,
        more: Sequence[Observable] = (),
        times: Sequence[float] = (),
        view: Viewer | None = None,
    ) -> Array:
        """Return a row for each draw, with the predictor's values and then those of `more`.

        `view` is called with the draws' states at each of the `times`.
        """
        if self._at.trajectory.steady or self._sample:
            found = self._solved(more, times, view)
        else:
            found = self._linearised(more, times, view)
        self._predictor.assign(self._at.unknowns)
        return found

    def dispersions(self, data: Data) -> Array:
        """Return each table's dispersion, in a row for each row that `predicted` returned."""
        if self._sample:
            return self._sample.dispersions[self._sample.rows(self._seed, self._numbers)]
        return np.tile(data.dispersions, (len(self._numbers), 1))

    def _solved(
        self, more: Sequence[Observable], times: Sequence[float], view: Viewer | None
    ) -> Array:
        rows, drawn, states, failure = [], [], States(), None
        solutions = self._predictor.solutions
        solutions.newton_tolerance = NEWTON_TOLERANCE
        for number, (unknowns, guess) in enumerate(self._with_guesses()):
            solutions.initial_guess = guess
            self._show_progress(f"draw {number + 1} of {self._count}")
            try:
                found = self._predictor(unknowns)
            except (InputError, SolveError) as error:
                failure = error
                self._numbers.remove(number)
                continue
            further = [observable.along(found.trajectory).values() for observable in more]
            rows.append(np.concatenate([found.values, *further]))
            if view:
                drawn.append(unknowns)
                with together(self._problem.comm):
                    for t in times:
                        states.append(state_at(found.trajectory, t))
        solutions.newton_tolerance = SETTLED
        if failure and len(rows) < self._count / 4:
            raise failure
        if failure:
            self._problem.warn(
                "draws-left-out",
                f"{self._count - len(rows)} of {self._count} draws from the posterior are left out "
                f"of the intervals, since they cannot be solved ({failure}). Let the unknown act "
                "through exp, or another function that keeps the parameter in range",
            )
        self._predictor.assign(self._at.unknowns)
        if view:
            for index, t in enumerate(times):
                view(t, [(each, states[k * len(times) + index]) for k, each in enumerate(drawn)])
        return np.array(rows)

    def _linearised(
        self, more: Sequence[Observable], times: Sequence[float], view: Viewer | None
    ) -> Array:
        trajectory, compartments = self._at.trajectory, self._problem.model.compartments
        self._predictor.assign(self._at.unknowns)
        traced = [*self._at.traced, *(observable.along(trajectory) for observable in more)]
        weights = {t: trajectory.time_weights(t, t) for t in times}
        changes: dict[float, Array] = {}

        def watch(k: int, block: Array) -> None:
            self._show_progress(f"draws: step {k + 1} of {len(trajectory.stages)}")
            for t in (t for t in times if weights[t][k]):
                changes[t] = changes.get(t, 0.0) + weights[t][k] * block
                if view and not weights[t][k + 1 :].any():
                    rows = zip(state_at(trajectory, t), changes.pop(t), compartments, strict=True)
                    states = np.stack([_perturbed(y, dy, *c.bounds) for y, dy, c in rows], axis=1)
                    view(t, list(zip(drawn, states, strict=True)))
                    self._predictor.assign(self._at.unknowns)

        drawn = np.vstack(list(self._batches()))
        directions = drawn - self._at.unknowns
        moved = self._predictor.tangent(
            replace(self._at, traced=traced), directions, watch if view else None
        )
        parts = np.split(moved, np.cumsum([each.of.count for each in traced]), axis=1)
        return np.hstack(
            [
                _perturbed(each.values(), part, 0.0, 1.0 if each.of.is_mean else np.inf)
                for each, part in zip(traced, parts, strict=False)
            ]
        )

    def _with_guesses(self) -> Iterator[tuple[Array, Array]]:
        """Yield each draw with a first guess of its state.

        A steady state's guess is its linearisation about the mode, clipped so that it goes at most
        halfway to 0 or to the upper bound. Other solutions start from the mode's last state.
        """
        state, blocks = self._at.trajectory.states[-1], []
        high = np.array([[c.bounds[1]] for c in self._problem.model.compartments])
        for batch in self._batches():
            if not self._at.trajectory.steady:
                yield from ((unknowns, state) for unknowns in batch)
                continue
            bare = replace(self._at, traced=[])
            self._predictor.tangent(
                bare, batch - self._at.unknowns, lambda k, block: blocks.append(block)
            )
            for k, unknowns in enumerate(batch):
                yield unknowns, np.clip(state + blocks[-1][:, k], state / 2, (state + high) / 2)
            blocks.clear()

    def _batches(self) -> Iterator[Array]:
        for first in range(0, self._count, BATCH):
            yield self._posterior.draws(self._seed, range(first, min(first + BATCH, self._count)))


def _perturbed(values: Array, changes: Array, low: float, high: float) -> Array:
    """Apply first-order `changes` to `values`, on a scale that keeps them in (low, high).

    The scale is the logit for two bounds, the logarithm for a lower bound, and otherwise linear.
    """
    if not np.isfinite(low):
        return values + changes
    above = np.maximum(values - low, 1e-300)
    if not np.isfinite(high):
        return low + above * np.exp(np.clip(changes / above, -30, 30))
    share = np.minimum(above / (high - low), 1 - 1e-12)
    shift = np.clip(changes / (above * (1 - share)), -30, 30)
    return np.asarray(low + (high - low) * special.expit(special.logit(share) + shift))
