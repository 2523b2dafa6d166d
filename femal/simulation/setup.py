"""A scenario set on its mesh, with everything that can be checked before solving."""

import dataclasses
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from femal import stack
from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.diagnostics.equations import (
    refuse_derivatives_in_space,
    warn_of_counted_people,
    warn_of_default_deaths,
    warn_of_unused,
)
from femal.diagnostics.probes import ProbeError, Probes
from femal.diagnostics.totals import Totals
from femal.errors import InputError, Warnings
from femal.fem.paths import discretise, is_tuned
from femal.fem.problem import Problem
from femal.fem.system import System
from femal.kernels.pointwise import Array, Values
from femal.memory import BYTES_PER_RANK, memory_needed, refuse_too_large
from femal.meshes.domain import projection_of
from femal.output.checkpoint import read_checkpoint
from femal.output.continuation import continuing, warn_of_restart
from femal.output.files import ARRIVAL
from femal.output.folder import claimed
from femal.output.record import checksums, sources
from femal.output.store import NodeStore
from femal.parallel import on_root, on_root_throughout, or_abort
from femal.scenario.scenario import LonLat, Scenario
from femal.scenario.schedule import output_times
from femal.scenario.validation import error_context, validate
from femal.simulation.meshing import MeshCache
from femal.solvers.options import warn_if_replaced
from femal.solvers.stepping.breakpoints import Breakpoints

if TYPE_CHECKING:
    from femal.inference.posterior import SavedFit

type Folder = str | PathLike[str] | None


class Setup:
    """A validated scenario on its mesh. Building one is collective.

    `unknowns`, if given, returns the unknowns' values on that mesh. Otherwise they come from the
    scenario's fit.
    """

    def __init__(
        self,
        scenario: Scenario,
        comm: MPI.Comm,
        meshes: MeshCache,
        unknowns: Callable[[NodalQuadrature], dict[str, Values]] | None = None,
    ) -> None:
        self.comm = comm
        PETSc.garbage_cleanup(comm)  # in parallel, PETSc frees an earlier run's objects only here
        self.warnings = Warnings(comm.rank)
        self.scenario = scenario = continuing(scenario, comm, self.warnings)
        warn_if_replaced(scenario.petsc, self.warnings)
        self.times = output_times(scenario, self.warnings)
        self.domain = meshes.of(scenario, comm, self.warnings)
        self.fit: SavedFit | None = None
        self.problem = Problem(scenario, self.domain, self.warnings, unknowns or self._fitted)
        refuse_derivatives_in_space(self.problem)
        warn_of_unused(self.problem)
        warn_of_default_deaths(self.problem)
        warn_of_counted_people(self.problem)
        warn_of_restart(scenario, self.problem.sampler.calendar, comm, self.warnings)
        refuse_too_large(comm, self.cells, self.memory_needed(self.cells), "domain")
        self.breakpoints = Breakpoints(self.problem, scenario.time.end)
        self.totals = Totals(self.problem)
        self.probes = self._probes()

    @cached_property
    def system(self) -> System:
        """The discretised nonlinear equations. They are built on demand, as R0 needs none."""
        return discretise(self.problem)

    @cached_property
    def inputs(self) -> dict[str, dict[str, str]]:
        """The `checksums` of the scenario's files."""
        return on_root(self.comm, lambda: checksums(self.scenario))

    @cached_property
    def store(self) -> NodeStore:
        return NodeStore(self.problem.quadrature)

    @property
    def cells(self) -> int:
        topology = self.domain.mesh.topology
        return topology.index_map(topology.dim).size_global

    def memory_needed(self, cells: float) -> float:
        """Estimate the bytes, over all ranks, that this scenario needs on so many cells."""
        problem, dimension = self.problem, self.domain.mesh.topology.dim
        kind = len(problem.model.names), problem.quadrature.degree, not is_tuned(problem)
        return self.comm.size * BYTES_PER_RANK + memory_needed(cells, dimension, *kind)

    def initial_values(self) -> Array:
        """The scenario's start, after any treatment given at t = 0."""
        return self.problem.cured(0.0, self.uncured_start())

    def uncured_start(self) -> Array:
        """The scenario's initial state, before any treatment given at t = 0."""
        return self._earlier_state if self.scenario.initial_from else self.problem.initial_values()

    @cached_property
    def _earlier_state(self) -> Array:
        problem, earlier = self.problem, self.scenario.initial_from or ""
        try:
            checkpoint = read_checkpoint(Path(earlier), self.store)
        except InputError as error:
            raise InputError(str(error), "initial.from") from error
        state, period = checkpoint.state, self.scenario.time.period
        if period and abs(math.remainder(checkpoint.time, period)) > 1e-6 * period:
            self.warnings(
                "season-mismatch",
                f"initial.from: that run ended on day {checkpoint.time:g}, in another season than "
                "this run's day 0",
            )
        if (saved := set(state) - {ARRIVAL}) != set(problem.model.names):
            raise InputError(
                f"that run has the compartments {', '.join(sorted(saved))}, but this model has "
                f"{', '.join(problem.model.names)}",
                "initial.from",
            )
        return np.array([state[name] for name in problem.model.names])

    def share_warnings(self) -> None:
        """Give every rank the warnings of all ranks, so that rank 0 can report them."""
        for notice in self.comm.allreduce(list(self.warnings)):
            self.warnings(*notice)

    def _fitted(self, quadrature: NodalQuadrature) -> dict[str, Values]:
        if self.scenario.fitted is None:
            return {}
        from femal.inference.posterior import SavedFit

        self.fit = SavedFit(
            Path(self.scenario.fitted), self.scenario.unknowns, quadrature, self.warnings
        )
        self.fit.warn_of_changes(self.inputs, self.warnings)
        return self.fit.values()

    def _probes(self) -> Probes:
        places, key = self.scenario.output.probes, "output.probes"
        points: dict[str, Any] = dict(places)
        if on_map := {name: at for name, at in places.items() if isinstance(at, LonLat)}:
            projection = projection_of(self.domain.crs, f"{key}.{next(iter(on_map))}")
            lon, lat = np.array([(at.lon, at.lat) for at in on_map.values()]).T
            xy = np.column_stack(projection.from_degrees(lon, lat))
            points |= zip(on_map, xy.tolist(), strict=True)
        try:
            return Probes(self.problem.quadrature, points, key)
        except ProbeError as error:
            if isinstance(places[error.probe], LonLat):
                error.cause += "; are lon and lat swapped, or is it just off a simplified coast?"
            raise


def with_fit(scenario: Scenario, fitted: Folder) -> Scenario:
    return scenario if fitted is None else dataclasses.replace(scenario, fitted=Path(fitted))


@contextmanager
def set_up(
    scenario: Scenario,
    output: Folder,
    replace: bool,
    comm: MPI.Comm | None,
    meshes: MeshCache | None = None,
    coming: Collection[str] = (),
    inputs: Mapping[str, Path] | None = None,
) -> Iterator[Setup]:
    """Validate a scenario, claim its output folder, and set it on its mesh. Collective.

    `coming` names the extra files that the result will write. `inputs` are files that the command
    reads besides those of the scenario, which the output must not replace.
    """
    scenario = validate(scenario)
    comm = communicator(scenario, comm)
    inputs = {**all_inputs(scenario), **(inputs or {})}
    claim = None if output is None else claimed(Path(output), replace, inputs, coming)
    with or_abort(comm), error_context(scenario.source), on_root_throughout(comm, claim):
        yield Setup(scenario, comm, meshes or MeshCache())


def all_inputs(scenario: Scenario) -> dict[str, Path]:
    """Return the path of each input, by the key or flag that names it."""
    return {"--fitted" if key == "fitted" else key: path for key, path in sources(scenario).items()}


def communicator(scenario: Scenario, comm: MPI.Comm | None) -> MPI.Comm:
    """Return the communicator of a user's own DOLFINx mesh, or else `comm`, or else all ranks."""
    own = getattr(getattr(scenario.domain, "mesh", None), "comm", None)
    if own is None:
        return comm or stack.world()
    # Prefer a congruent communicator that will outlive the mesh, which frees its own.
    lasting = (
        c for c in (comm, MPI.COMM_WORLD, MPI.COMM_SELF) if c and c.Compare(own) <= MPI.CONGRUENT
    )
    return next(lasting, None) or own.Dup()


def check_resume(resume: bool, overwrite: bool, output: Folder) -> None:
    if resume and (overwrite or output is None):
        raise InputError("resume needs an output folder, and cannot go with overwrite")
