"""Posterior draws from a saved fit, for ensembles and plans: the unknowns and the initial state."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from femal.derivatives.solutions import Runs, Solutions
from femal.errors import InputError, ignore, unlogged
from femal.inference.prior import Prior
from femal.kernels.pointwise import Array, Values
from femal.output.record import checksum
from femal.parallel import on_root
from femal.scenario import values
from femal.scenario.reader import from_document
from femal.scenario.scenario import Scenario
from femal.simulation.forward import forward_solver, state_at_new_year
from femal.simulation.meshing import MeshCache
from femal.simulation.setup import Setup
from femal.solvers.options import option_sets

MAX_DRAWS = 100_000


@dataclass(eq=False)
class Draw:
    """Values for the unknowns. `start` replaces the scenario's own state at t = 0."""

    unknowns: Mapping[str, Values]
    start: Array | None = None


def draw_count(scenario: Scenario, draws: int) -> int:
    """Validate the option `--draws`, and return it."""
    if scenario.fitted is None:
        raise InputError("needs --fitted, the folder of a fit to draw from", "--draws")
    return values.whole(draws, "--draws", 2, MAX_DRAWS)


class FitDraws:
    """Draws from the posterior of a scenario's fit. Every method is collective.

    `needed` is how many will be asked for. A draw depends only on the seed and its number, and not
    on which rank asks for it or in what order.
    """

    def __init__(
        self, setup: Setup, meshes: MeshCache, needed: int, seed: int, with_starts: bool = True
    ) -> None:
        assert setup.fit
        self._posterior, self._seed = setup.fit.posterior(needed, setup.warnings), seed
        self._starts = _FittedStarts(setup, meshes) if with_starts else None

    def __call__(self, number: int, stream: int = 0) -> Draw:
        """Return one draw. A plan is optimised on one `stream`, and evaluated on the other."""
        prior, (drawn,) = self._posterior.prior, self._posterior.draws(self._seed, [number], stream)
        return Draw(prior.at_points(drawn), self._starts.of(prior, drawn) if self._starts else None)


class _FittedStarts:
    """The initial state of each draw, when initial.from names the fit's own folder. Collective.

    That state solves the scenario that was fitted, which has none of a policy's changes. Every
    solve starts from the solution at the MAP estimate, so that its result does not depend on which
    draws came before.
    """

    def __init__(self, setup: Setup, meshes: MeshCache) -> None:
        self._fit_setup: Setup | None = None
        self._initial_guess: Array | None = None
        scenario, fit, self._names = setup.scenario, setup.fit, setup.problem.model.names
        if not (fit and scenario.initial_from):
            return
        setup.uncured_start()  # raises if the mesh or the compartments differ
        if Path(scenario.initial_from).resolve() != fit.folder.resolve():
            setup.warnings(
                "one-start-for-all",
                "initial.from: every draw starts from this one state, so early intervals are too "
                "narrow; from the fit's own folder, each would start from its own",
            )
            return
        try:
            with unlogged():
                fit_setup, self._at = self._rebuilt(setup, meshes), fit.record["findings"]["at"]
                with self._solutions(fit_setup) as solutions:
                    if not isinstance(solutions, Runs):
                        solutions()
                    self._fit_setup, self._initial_guess = fit_setup, solutions.initial_guess
        except InputError as error:
            setup.warnings(
                "one-start-for-all",
                "initial.from: every draw starts from the state of the fit's mode, since the fit's "
                f"own scenario cannot be solved again ({error})",
            )

    def of(self, prior: Prior, draw: Array) -> Array | None:
        """Return the initial state for this draw, or None to use the scenario's own."""
        if self._fit_setup is None:
            return None
        problem = self._fit_setup.problem
        problem.unknowns.set(prior.at_points(draw, problem.quadrature))
        with self._solutions(self._fit_setup) as solutions:
            solutions.initial_guess = self._initial_guess
            state = problem.named(state_at_new_year(solutions()))
        return np.array([state[name] for name in self._names])

    @contextmanager
    def _solutions(self, fit_setup: Setup) -> Iterator[Solutions]:
        scenario = fit_setup.scenario
        with ExitStack() as stack:
            options = stack.enter_context(option_sets(scenario.petsc, ignore))
            is_run = bool(scenario.fit and scenario.fit.state == "run")
            yield forward_solver(fit_setup, is_run, self._at, options, stack)[0]

    def _rebuilt(self, setup: Setup, meshes: MeshCache) -> Setup:
        """Set up the scenario that was fitted, from the fit's record, without its observations."""
        assert setup.fit
        record, model = setup.fit.record, setup.scenario.model
        document = {
            name: table for name, table in record["scenario"].items() if name != "observations"
        }
        document["model"] = {n: value for n, value in document["model"].items() if n != "file"}
        own = None if document["model"]["kind"] in ("full", "reduced", "custom") else model.custom
        moved = on_root(setup.comm, partial(_locate_inputs, record["inputs"], setup.inputs))
        scenario = from_document(_with_paths(document, moved), (), None, own)
        scenario = replace(scenario, fitted=setup.scenario.fitted)
        return Setup(scenario, setup.comm, meshes)


def _locate_inputs(
    fit_inputs: Mapping[str, Any], current_inputs: Mapping[str, Any]
) -> dict[str, str]:
    """Map each path that the fit read to a file that has the same contents now.

    Both arguments are results of `checksums`. The candidates are, in order: a file that the current
    scenario reads, the original path, and the same path relative to the current scenario's file.
    """
    known, found = {file["sha256"]: file["path"] for file in current_inputs.values()}, {}
    for key, file in fit_inputs.items():
        if key in ("scenario", "model.file") or key.startswith("observations"):
            continue
        places = [Path(file["path"])]
        if "scenario" in fit_inputs and "scenario" in current_inputs:
            old, new = (
                Path(inputs["scenario"]["path"]).parent for inputs in (fit_inputs, current_inputs)
            )
            places.append(new / os.path.relpath(file["path"], old))
        same = (str(path) for path in places if path.exists() and checksum(path) == file["sha256"])
        if not (path := known.get(file["sha256"]) or next(same, None)):
            problem = "has changed" if any(path.exists() for path in places) else "is missing"
            raise InputError(problem, file=file["path"])
        found[file["path"]] = path
    return found


def _with_paths(value: Any, moved: Mapping[str, str]) -> Any:
    """Return a copy of a nested document, with each path in `moved` replaced by its new one."""
    if isinstance(value, dict):
        return {name: _with_paths(part, moved) for name, part in value.items()}
    if isinstance(value, list):
        return [_with_paths(part, moved) for part in value]
    return moved.get(value, value) if isinstance(value, str) else value
