"""The alternating search for the mode and the hyperparameters, with checkpoints to resume from."""

import time
from pathlib import Path

import numpy as np

from femal.errors import InputError, Progress, SolveError
from femal.inference.data import Data
from femal.inference.hyperparameters import Hyperparameters
from femal.inference.map_estimate import MapEstimate
from femal.inference.predictor import Predictor
from femal.inference.prior import Prior
from femal.kernels.pointwise import Array
from femal.output import files
from femal.output.store import NodeStore
from femal.parallel import on_root

SAVED = STATE, FIELDS = "search.json", f"{files.DATA}/search.h5"
MOST_ROUNDS = 60
# Tolerances on a step's predicted gain in log posterior. The first two are for the mode: ROUGH
# while the hyperparameters still change, and FINE at the end.
ROUGH, FINE, HYPERPARAMETER_TOLERANCE = 0.05, 1e-4, 0.03
# STEPPED is the least tolerance for a run or a cycle, whose time steps add error. A search that
# stalls still counts as converged if its predicted gain is at most STALLED.
STEPPED, STALLED = 0.01, 0.5
# A prediction below this, where the count is positive, means that the model has lost the infection.
LOST = 1e-8


class Search:
    """The search, with at most `most` Gauss-Newton iterations. Every method is collective."""

    def __init__(
        self,
        predictor: Predictor,
        prior: Prior,
        data: Data,
        seed: int,
        most: int,
        show_progress: Progress,
    ) -> None:
        self._predictor, self._prior, self._data = predictor, prior, data
        self._seed, self._most, self._show_progress = seed, most, show_progress
        self.hyperparameters = Hyperparameters(prior, data)
        self._saving: tuple[Path, NodeStore] | None = None
        self._saved, self._dual = 0.0, self._start()
        self._first = self._dual

    def save_in(self, folder: Path, store: NodeStore) -> None:
        self._saving = folder, store

    def restore(self, folder: Path, store: NodeStore) -> None:
        saved = on_root(store.comm, lambda: files.read_json(folder / STATE))
        fields = {
            n: store.read(folder / FIELDS, f"dual-{k}") for k, n in enumerate(self._prior.fields)
        }
        self._dual = self._prior.vector(
            dict(zip(self._prior.numbers, saved["dual"], strict=True)) | fields
        )
        self.hyperparameters.logs = np.array(saved["logs"])

    def run(self) -> tuple[MapEstimate, str | None]:
        """Return the mode, and the reason why it has not converged, or None if it has."""
        mode = MapEstimate(
            self._predictor,
            *self.hyperparameters.applied(self._data),
            self._seed,
            self._dual,
            self._callback,
        )
        settled = not self.hyperparameters.names
        # With many observations, the same error in the misfit moves the hyperparameters less.
        rough = ROUGH * max(1.0, len(self._data.used) / 500)
        for _ in range(0 if settled else MOST_ROUNDS):
            mode.search(rough, self._most)
            if mode.iterations >= self._most:
                break
            if settled := not self.hyperparameters.improve(mode, HYPERPARAMETER_TOLERANCE):
                break
            mode.adopt(*self.hyperparameters.applied(self._data))
            self._callback(mode, always=True)
        failure = self._finished(mode)
        self._callback(mode, always=True)
        unsettled = (
            f"the priors and dispersions were still changing after {MOST_ROUNDS} rounds; --resume "
            "goes on from here, and learn = false holds a field's sd and range"
        )
        return mode, failure or (None if settled else unsettled)

    def again(self, mode: MapEstimate, held_out: Array) -> tuple[MapEstimate, str | None]:
        """Search again without the `held_out` observations, and return what `run` does.

        The hyperparameters are kept. The search starts from the first guess, since the mode has
        seen those observations.
        """
        data = mode.data.without(held_out)
        other = MapEstimate(self._predictor, mode.prior, data, self._seed, self._first)
        return other, self._finished(other, ROUGH / 5)

    def _finished(self, mode: MapEstimate, tolerance: float = FINE) -> str | None:
        """Converge the mode, and return the reason for any failure."""
        if not mode.point.prediction.trajectory.steady:
            tolerance = max(tolerance, STEPPED)
        mode.search(tolerance, self._most)
        mode.renew_curvature()  # a stale one could end the search early
        reached = mode.search(10 * tolerance, self._most)
        if lost := self._lost(mode.point.prediction.values, mode.data):
            return lost
        if mode.iterations >= self._most and not reached:
            return f"its {self._most} iterations were not enough; --resume goes on from here"
        if not reached and mode.decrement > STALLED:
            return (
                "no step lowered the misfit any further. Is a parameter at the end of its range, "
                "or time.tolerance too large?"
            )
        return None

    def _start(self) -> Array:
        """Return the dual vector of the first guess.

        The guess is the prior's mean. If the model loses the infection there, it is the most
        probable of some points up to 4 sds away.
        """
        prior, data = self._prior, self._data
        values = self._predictor(prior.mean).values
        for table, own in zip(data.tables, data.split(values), strict=True):
            most = table.likelihood.MOST_MEAN + 1e-6
            if impossible := np.flatnonzero(~((own > -1e-3) & (own <= most))).tolist():
                row = impossible[0]
                cause = f"the model predicts {own[row]:.3g} for this row, which is impossible"
                raise InputError(table.sheet.error(row, cause).cause, table.key)
        best, dual = data.log(values), np.zeros(len(prior.mean))
        for name in prior.numbers or prior.fields:
            unit = prior.vector({other: float(other == name) for other in prior.unknowns})
            unit /= np.sqrt(prior.dot(unit, prior.times(unit)))
            for sds in (1, -1, 2, -2, 4, -4) if self._lost(values, data, 1e-3) else ():
                try:
                    tried = self._predictor(prior.mean + prior.times(sds * unit)).values
                except (InputError, SolveError):
                    continue
                if (found := data.log(tried) - sds**2 / 2) > best:
                    best, dual, values = found, sds * unit, tried
        return dual

    def _lost(self, values: Array, data: Data, least: float = LOST) -> str | None:
        """Return a message if the model predicts next to nothing where infection was observed."""
        parts = zip(data.tables, data.split(values), data.split(data.used), strict=True)
        for table, own, used in parts:
            missed = (own < least) & (table.likelihood.counts > 0) & (used > 0)
            if rows := np.flatnonzero(missed).tolist():
                return (
                    "the model has no infection where some was observed "
                    f"({table.sheet.where(rows)}), and below R0 = 1 it has no slope to follow. "
                    "Give a small parameters.importation_rate, such as 1e-5, or start above that"
                )
        return None

    def _callback(self, mode: MapEstimate, always: bool = False) -> None:
        """Show the progress, and save the search's state every two seconds, or now if `always`."""
        learnt = "".join(
            f", {n} {v:.3g}"
            for n, v in zip(
                self.hyperparameters.names, np.exp(self.hyperparameters.logs), strict=True
            )
        )
        self._show_progress(
            f"iteration {mode.iterations}: log posterior {-mode.point.misfit:.2f}{learnt}"
        )
        prior = mode.prior
        if self._saving and prior.comm.bcast(always or time.monotonic() - self._saved > 2):
            (folder, store), dual = self._saving, mode.point.dual
            if prior.fields:
                store.write(
                    folder / FIELDS,
                    {f"dual-{k}": dual[at] for k, at in enumerate(prior.slices.values())},
                )
            state = {
                "format": files.FORMAT,
                "dual": prior.of_numbers(dual).tolist(),
                "logs": self.hyperparameters.logs.tolist(),
            }
            on_root(prior.comm, lambda: files.write_json(folder / STATE, state))
            self._saved = time.monotonic()
