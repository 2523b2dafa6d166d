"""The `fit` command: it sets up the problem, finds the posterior, and writes the results."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from femal.derivatives.tangent_adjoint import TangentAdjoint
from femal.errors import InputError, Progress, SolveError, ignore
from femal.inference import posterior as posterior_files
from femal.inference.checking import checked_posterior
from femal.inference.data import Data
from femal.inference.map_estimate import MapEstimate
from femal.inference.observed import ObservationReader
from femal.inference.predictor import Predictor
from femal.inference.prior import Prior
from femal.output import kinds
from femal.output.checkpoint import Checkpoint
from femal.output.resuming import resumable
from femal.parallel import on_root
from femal.scenario import values
from femal.scenario.inference import Fit
from femal.scenario.observations.surveys import Surveys
from femal.scenario.scenario import Scenario
from femal.scenario.validation import validate
from femal.simulation.forward import for_derivatives, forward_solver, state_at_new_year
from femal.simulation.intervals import interval_headers
from femal.simulation.observing import read_observations, refuse_unused_unknowns
from femal.simulation.progress import progress_lines
from femal.simulation.recorder import Recorder
from femal.simulation.result import Result
from femal.simulation.seasons import describe, period_times
from femal.simulation.setup import Folder, Setup, check_resume, set_up
from femal.simulation.snapshots import state_headers
from femal.solvers.options import option_sets
from femal.studies.fits import tables
from femal.studies.fits.draws import Draws
from femal.studies.fits.folds import held_out
from femal.studies.fits.maps import Maps
from femal.studies.fits.search import SAVED, STATE, Search
from femal.studies.fits.totals import misfits


def fit(
    scenario: Scenario,
    output: Folder = None,
    *,
    predict: Folder = None,
    folds: int | None = None,
    seed: int = 0,
    at: float | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = True,
    comm: MPI.Comm | None = None,
) -> Result:
    """Fit a scenario's unknowns to its observations. Every rank must call it.

    The result's `tables` hold "unknowns", "observations" and any "predictions". Its `functions`
    hold the fitted state and the unknown fields, with `_lower` and `_upper` for an interval of 90%.
    A search that does not converge writes what it has, and then raises `SolveError`.

    Args:
        scenario: what to solve, from `load` or built in code.
        output: a folder to write to, which `fitted` then takes; by default nothing is written.
        predict: a table of sites at which to predict the prevalence.
        folds: how many parts to hold out in turn, to score each observation without having seen it.
        seed: the random seed of the folds and the draws.
        at: a day at which to freeze the coefficients of a steady state.
        overwrite: whether to replace an earlier result in the folder.
        resume: whether to go on from that folder's search.
        progress: whether to show how the search is going.
        comm: the MPI ranks to use; by default all.
    """
    check_resume(resume, overwrite, output)
    scenario = replace(validate(scenario), fitted=None)
    if missing := [part for part in ("unknowns", "observations") if not getattr(scenario, part)]:
        raise InputError("a fit needs at least one", missing[0], scenario.source)
    sites = None if predict is None else values.existing(predict, "--predict")
    is_run = (scenario.fit or Fit()).state == "run"
    scenario, coming = for_derivatives(scenario, is_run, at), _files(sites)
    inputs = {"--predict": sites} if sites else {}
    with (
        set_up(scenario, output, overwrite or resume, comm, None, coming, inputs) as setup,
        ExitStack() as stack,
    ):
        show_progress = progress_lines(progress, setup.comm.rank)
        fitting = _Fitting(setup, at, values.seed(seed), sites, stack, show_progress)
        return fitting.write(None if output is None else Path(output), overwrite, resume, folds)


class _Fitting:
    def __init__(
        self,
        setup: Setup,
        at: float | None,
        seed: int,
        sites: Path | None,
        stack: ExitStack,
        show_progress: Progress,
    ) -> None:
        scenario, self._started = setup.scenario, time.perf_counter()
        self._setup, self._at, self._seed, self._show_progress = setup, at, seed, show_progress
        self._settings = scenario.fit or Fit()
        options = stack.enter_context(option_sets(scenario.petsc, ignore))
        self._is_run = self._settings.state == "run"
        solutions, self._window = forward_solver(setup, self._is_run, at, options, stack)
        reader = ObservationReader(setup.problem, self._is_run, self._window)
        entries = list(enumerate(scenario.observations))
        self._data = Data.of(read_observations(setup, reader))
        self._surveys = next(((k, e) for k, e in entries if isinstance(e, Surveys)), None)
        self._sites = sites and reader.sites(sites, self._surveys[1] if self._surveys else None)
        prior = Prior(scenario.unknowns, setup.problem.quadrature)
        tangent_adjoint = TangentAdjoint(setup.system, options)
        observables = [table.observable for table in self._data.tables]
        refuse_unused_unknowns(
            setup, self._data.tables, tangent_adjoint, self._is_run, bool(self._window)
        )
        self._predictor = Predictor(solutions, tangent_adjoint, observables, prior)
        self._search = Search(
            self._predictor, prior, self._data, seed, self._settings.iterations, show_progress
        )

    def write(
        self, output: Path | None, overwrite: bool, resume: bool, folds: int | None
    ) -> Result:
        setup, search = self._setup, self._search
        if folds is not None:
            folds = values.whole(folds, "--folds", 2, max(len(self._data.used), 2))
        recorder = Recorder(setup, kinds.FIT)
        recorder.record |= {
            "files": _files(self._sites),
            "seed": self._seed,
        }
        resumed = bool(
            resume and output and on_root(setup.comm, lambda: _can_resume(output, recorder.record))
        )
        if output and resumed:
            search.restore(output, setup.store)
        elif resume:
            setup.warnings(
                "nothing-to-resume", "there was no search to resume, so the fit starts anew"
            )
        headers = interval_headers(state_headers(setup, cumulative=False))
        with recorder.open(output, headers, overwrite or resume, kept=SAVED if resumed else ()):
            if output:
                search.save_in(output.absolute(), setup.store)
            mode, failure = search.run()
            self._record(recorder, mode, failure, output, folds)
            if failure:
                raise SolveError(f"the fit has not converged: {failure}")
        return recorder.result()

    def _record(
        self,
        recorder: Recorder,
        mode: MapEstimate,
        failure: str | None,
        output: Path | None,
        folds: int | None,
    ) -> None:
        setup, at, hyperparameters = (
            self._setup,
            mode.point.prediction,
            self._search.hyperparameters,
        )
        # A chain must not start from a search that has not converged.
        settings = replace(self._settings, method="normal") if failure else self._settings
        warn = ignore if failure else setup.warnings
        posterior = checked_posterior(
            mode, hyperparameters, settings, self._seed, self._show_progress, warn
        )
        findings: dict[str, Any] = {
            "converged": not failure,
            "iterations": mode.iterations,
            "observations": len(at.values),
            "log_likelihood": mode.data.log(at.values),
            "log_marginal_likelihood": mode.log_marginal_likelihood,
            "method": "the run" if self._is_run else describe(self._window, self._at),
            "at": self._at,
            "draws_agree": posterior.agrees,
            "chain_worth": posterior.sample.effective_size if posterior.sample else None,
        }
        recorder.record["findings"] = findings
        if not (mode.curvature.is_whole or posterior.sample):
            setup.warnings(
                "rank-too-low",
                "the data say more of the fields' detail than the approximation holds, so their "
                "intervals are somewhat too wide",
            )
        for notice in tables.identifiability_warnings(posterior, hyperparameters):
            setup.warnings(*notice)
        self._predictor.assign(at.unknowns)
        recorder.describe()
        recorder.table("unknowns", tables.unknown_rows(posterior, hyperparameters))
        if output:
            posterior.save(output.absolute(), setup.store)
        maps = Maps(setup, recorder, self._predictor, at, posterior)
        sample = Draws(
            self._predictor, at, posterior, self._seed, self._settings.draws, self._show_progress
        )
        draws = sample.predicted([self._sites[0]] if self._sites else [], self._times(), maps)
        recorder.save(Checkpoint(0.0, setup.problem.named(state_at_new_year(at.trajectory)), {}))
        dispersions = sample.dispersions(mode.data)
        data = replace(mode.data, dispersions=tuple(dispersions.mean(axis=0).tolist()))
        means = draws[:, : len(at.values)].mean(axis=0) if posterior.sample else at.values
        for misfit in misfits(data, means, setup.problem.sampler.calendar.start):
            setup.warnings("totals-misfit", misfit)
        if self._sites:
            dispersion = dispersions[:, self._surveys[0]] if self._surveys else 0 * draws[:, 0]
            rows = tables.prediction_rows(
                draws[:, len(at.values) :], dispersion, *self._sites[1:], self._seed
            )
            recorder.table("predictions", rows)
        columns = tables.predicted(mode.data, draws, dispersions, self._seed)
        del columns["log_score"]  # an in-sample score would be too optimistic
        if folds and not failure:
            columns = held_out(
                self._search, mode, folds, settings, self._seed, self._show_progress, setup.warnings
            )
            scores = {"log_score": "log_score", "inside_intervals": "inside"}
            findings |= {name: float(columns[column].mean()) for name, column in scores.items()}
        recorder.table("observations", tables.observation_rows(mode.data, columns))
        recorder.record["solver"] = {
            "solves": self._predictor.solves,
            "seconds": time.perf_counter() - self._started,
        }

    def _times(self) -> Sequence[float]:
        if self._is_run:
            return self._setup.times
        return period_times(self._setup, self._window) if self._window else [self._at or 0.0]


def _files(sites: object) -> list[str]:
    own = "unknowns.csv", "observations.csv", posterior_files.DESCRIPTION, posterior_files.FIELDS
    return [*own, *SAVED, *["predictions.csv"] * bool(sites)]


def _can_resume(folder: Path, record: dict[str, Any]) -> bool:
    return bool(resumable(folder, record)) and (folder / STATE).exists()
