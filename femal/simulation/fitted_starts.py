"""The start of a run that goes on from a fit, for each draw of the unknowns."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from femal.derivatives.solutions import Runs, Solutions
from femal.errors import InputError, ignore, unlogged
from femal.inference.prior import Prior
from femal.kernels.pointwise import Array
from femal.output.record import checksums
from femal.parallel import on_root
from femal.scenario.reader import from_document
from femal.simulation.meshing import MeshCache
from femal.simulation.repeated import solutions_of, state_at_new_year
from femal.simulation.setup import Setup
from femal.solvers.options import option_sets


class FittedStarts:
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
                "initial.from: every draw starts from this one state, so early intervals are too "
                "narrow; from the fit's own folder, each would start from its own"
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
                "initial.from: every draw starts from the state of the fit's mode, since the fit's "
                f"own scenario cannot be solved again ({error})"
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
        scenario = from_document(document, (), None, own)
        for key, now in on_root(setup.comm, lambda: checksums(scenario)).items():
            if now["sha256"] != record["inputs"].get(key, now)["sha256"]:
                raise InputError("has changed", file=now["path"])
        scenario = replace(scenario, fitted=setup.scenario.fitted)
        return Setup(scenario, setup.comm, meshes)
