"""Draws from a saved fit, for ensembles and plans: the unknowns, and the start of a run."""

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
from femal.simulation.forward import solutions_of, state_at_new_year
from femal.simulation.meshing import MeshCache
from femal.simulation.setup import Setup
from femal.solvers.options import option_sets

MOST_DRAWS = 100_000


@dataclass(eq=False)
class Draw:
    """Values for the unknowns. `start` replaces the scenario's own state at t = 0."""

    unknowns: Mapping[str, Values]
    start: Array | None = None


def draw_count(scenario: Scenario, draws: int) -> int:
    """The option `--draws`, checked."""
    if scenario.fitted is None:
        raise InputError("needs --fitted, the folder of a fit to draw from", "--draws")
    return values.whole(draws, "--draws", 2, MOST_DRAWS)


class FitDraws:
    """The `needed` draws from the fit of a set-up scenario. Every method is collective.

    A draw depends only on the seed and its number, whichever rank asks, and in whatever order.
    """

    def __init__(
        self, setup: Setup, meshes: MeshCache, needed: int, seed: int, with_starts: bool = True
    ) -> None:
        assert setup.fit
        self._posterior, self._seed = setup.fit.posterior(needed, setup.warnings), seed
        self._starts = _FittedStarts(setup, meshes) if with_starts else None

    def __call__(self, number: int, stream: int = 0) -> Draw:
        """A plan is chosen on one `stream` of draws, and judged on the other."""
        prior, (drawn,) = self._posterior.prior, self._posterior.draws(self._seed, [number], stream)
        return Draw(prior.at_points(drawn), self._starts.of(prior, drawn) if self._starts else None)


class _FittedStarts:
    """With initial.from the fit itself, each draw starts from its own state. Collective.

    That state is the solution of the fit's own scenario, which has none of a policy's changes.
    Each is sought anew from the mode's, so that it does not depend on which draws came before.
    """

    def __init__(self, setup: Setup, meshes: MeshCache) -> None:
        self._again: Setup | None = None
        self._near: Array | None = None
        scenario, fit, self._names = setup.scenario, setup.fit, setup.problem.model.names
        if not (fit and scenario.initial_from):
            return
        setup.uncured_start()  # which refuses another mesh, or other compartments
        if Path(scenario.initial_from).resolve() != fit.folder.resolve():
            setup.warnings(
                "one-start-for-all",
                "initial.from: every draw starts from this one state, so early intervals are too "
                "narrow; from the fit's own folder, each would start from its own",
            )
            return
        try:
            with unlogged():
                again, self._at = self._rebuilt(setup, meshes), fit.record["findings"]["at"]
                with self._solutions(again) as solutions:
                    if not isinstance(solutions, Runs):
                        solutions()
                    self._again, self._near = again, solutions.near
        except InputError as error:
            setup.warnings(
                "one-start-for-all",
                "initial.from: every draw starts from the state of the fit's mode, since the fit's "
                f"own scenario cannot be solved again ({error})",
            )

    def of(self, prior: Prior, draw: Array) -> Array | None:
        """None where the scenario's own start will do."""
        if self._again is None:
            return None
        problem = self._again.problem
        problem.unknowns.set(prior.at_points(draw, problem.quadrature))
        with self._solutions(self._again) as solutions:
            solutions.near = self._near
            state = problem.named(state_at_new_year(solutions()))
        return np.array([state[name] for name in self._names])

    @contextmanager
    def _solutions(self, again: Setup) -> Iterator[Solutions]:
        scenario = again.scenario
        with ExitStack() as stack:
            options = stack.enter_context(option_sets(scenario.petsc, ignore))
            is_run = bool(scenario.fit and scenario.fit.state == "run")
            yield solutions_of(again, is_run, self._at, options, stack)[0]

    def _rebuilt(self, setup: Setup, meshes: MeshCache) -> Setup:
        assert setup.fit
        record, model = setup.fit.record, setup.scenario.model
        document = {
            name: table for name, table in record["scenario"].items() if name != "observations"
        }
        document["model"] = {n: value for n, value in document["model"].items() if n != "file"}
        own = None if document["model"]["kind"] in ("full", "reduced", "custom") else model.custom
        moved = on_root(setup.comm, partial(_whereabouts, record["inputs"], setup.inputs))
        scenario = from_document(_with_paths(document, moved), (), None, own)
        scenario = replace(scenario, fitted=setup.scenario.fitted)
        return Setup(scenario, setup.comm, meshes)


def _whereabouts(then: Mapping[str, Any], now: Mapping[str, Any]) -> dict[str, str]:
    """For each path that a fit read, a file with the same contents, given both's `checksums`.

    It is one that the present scenario reads, or is where it was, or has moved with the scenario.
    """
    known, found = {file["sha256"]: file["path"] for file in now.values()}, {}
    for key, file in then.items():
        if key in ("scenario", "model.file") or key.startswith("observations"):
            continue
        places = [Path(file["path"])]
        if "scenario" in then and "scenario" in now:
            old, new = (Path(inputs["scenario"]["path"]).parent for inputs in (then, now))
            places.append(new / os.path.relpath(file["path"], old))
        same = (str(path) for path in places if path.exists() and checksum(path) == file["sha256"])
        if not (path := known.get(file["sha256"]) or next(same, None)):
            fate = "has changed" if any(path.exists() for path in places) else "is missing"
            raise InputError(fate, file=file["path"])
        found[file["path"]] = path
    return found


def _with_paths(value: Any, moved: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        return {name: _with_paths(part, moved) for name, part in value.items()}
    if isinstance(value, list):
        return [_with_paths(part, moved) for part in value]
    return moved.get(value, value) if isinstance(value, str) else value
