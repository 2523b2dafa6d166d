"""Repeats of a run: with tighter steps, with halved cells, or with its outline meshed anew."""

import gc
import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.diagnostics.probes import ProbeError
from femal.diagnostics.resolution import about_fronts
from femal.errors import FemalError, Interrupted, notices_of, unlogged, writing
from femal.kernels.pointwise import Array, Values
from femal.output import files, folder
from femal.parallel import on_root_throughout
from femal.scenario.domains import Outline, RedrawnOutline
from femal.scenario.scenario import Output, Scenario, Time
from femal.scenario.validation import validate
from femal.simulation.meshing import MeshCache
from femal.simulation.recorder import recorded
from femal.simulation.result import Result, as_functions
from femal.simulation.run import Run
from femal.simulation.setup import Setup
from femal.simulation.snapshots import probe_rows
from femal.studies.convergence.formulas import integrals

type Quantity = tuple[str, str, str]  # a table, the name of a probe or region, and a column
type Quantities = dict[Quantity, float]

FINER = "finer"
# The code of the warnings about the estimates of error.
ESTIMATE = "error-estimate"
# An outline's new mesh needs at least this share of the cells that halving gave, so that the cells
# of both make about the same error.
ENOUGH_CELLS = 0.7


class Halved(NamedTuple):
    """The results of a repeat with halved cells.

    `nodal` has the same quantities, with probes and extremes computed from the values at the first
    mesh's nodes. Only these converge at a steady order, since on each finer mesh a probe lies
    elsewhere in its cell, and a peak lies between other nodes.
    """

    quantities: Quantities
    nodal: Quantities
    integrals: dict[str, float]  # of the scenario's formulas
    cells: int
    blurred_fronts: list[str]  # the warnings that its cells are too wide for a front


def quantities(
    summary: Mapping[str, Any], probes: list[Mapping[str, Any]], regions: list[Mapping[str, Any]]
) -> Quantities:
    """Return every number in these rows of the tables, by quantity."""
    rows = [("summary", "", summary)]
    rows += [("probes", row["probe"], row) for row in probes]
    rows += [("regions", row["region"], row) for row in regions]
    return {
        (table, str(name), column): float(value)
        for table, name, row in rows
        for column, value in row.items()
        if column not in ("time", "probe", "region")
    }


def remove_repeats(output: Path, replace: bool, inputs: Mapping[str, Path]) -> None:
    """Remove the repeats of an earlier study, so that a later one cannot resume them."""
    records = list((output / FINER).glob(f"*/{files.RECORD}"))
    with ExitStack() as held:
        for record in records:
            held.enter_context(folder.claimed(record.parent, replace, inputs))
        for record in records:
            folder.clear(record.parent)
            with writing(record):
                record.unlink()


class Repeats:
    """Runs the repeats of the scenario that `first` was set up for. Every method is collective."""

    def __init__(
        self, first: Setup, meshes: MeshCache, output: Path | None, resume: bool, progress: bool
    ) -> None:
        self._first, self._meshes = first, meshes
        self._output, self._resume, self._progress = output, resume, progress
        self._fitted = first.fit.values() if first.fit else {}
        self._fields = {n: v for n, v in self._fitted.items() if isinstance(v, np.ndarray)}

    @property
    def is_tied_to_its_mesh(self) -> bool:
        """Whether the start, or a fitted field, exists only on the first mesh."""
        return bool(self._fields) or self._first.scenario.initial_from is not None

    def tightest(self, tolerance: float) -> Quantities:
        """Return the quantities on the first mesh, with steps of this tolerance."""
        name = "tightest-steps"
        return _at_the_end(self._run(name, self._set_up(name, self._tightened(tolerance))))

    def halved(self, times: int, tolerance: float) -> Halved:
        """Return the results with every cell halved this many times."""
        name, scenario = f"refined-{times}", self._tightened(tolerance)
        domain = replace(scenario.domain, refine=scenario.domain.refine + times)
        setup = self._set_up(name, replace(scenario, domain=domain))
        result = self._run(name, setup)
        found = _at_the_end(result)
        nodal = found | self._at_first_nodes(setup, result)
        return Halved(
            found, nodal, integrals(setup), setup.cells, about_fronts(notices_of(result.record))
        )

    def redrawn(self, times: int, tolerance: float, cells: int) -> Quantities:
        """Return the quantities on a new mesh of about `cells` cells, nearer the true outline."""
        name, scenario, factor = f"redrawn-{times}", self._tightened(tolerance), 2.0**times
        outline = scenario.domain
        assert isinstance(outline, Outline)
        field = "_".join(
            ["resolution", *(n for n in scenario.fields if n.startswith("resolution"))]
        )
        scenario = replace(scenario, fields={**scenario.fields, field: outline.resolution})
        # Narrow districts may have made the first mesh finer than its resolution asked. Then the
        # new mesh has too few cells, and the factor is raised.
        for _ in range(4):
            finer = {"resolution": f"{field} / {factor}", "closeness": factor}
            scenario = replace(scenario, domain=RedrawnOutline(**vars(outline) | finer))
            setup = self._without_lost_probes(name, scenario)
            if setup.cells >= ENOUGH_CELLS * cells:
                break
            factor = float(f"{factor * math.sqrt(cells / setup.cells):.2g}")
        return _at_the_end(self._run(name, setup))

    def _without_lost_probes(self, name: str, scenario: Scenario) -> Setup:
        """Set up the scenario, dropping with a warning each probe that is outside its mesh."""
        while True:
            try:
                return self._set_up(name, scenario)
            except ProbeError as error:
                probe, probes = error.probe, dict(scenario.output.probes)
                del probes[probe]
                self._first.warnings(
                    ESTIMATE,
                    f"output.probes.{probe} is outside the outline once that is meshed more "
                    "finely, so its error leaves out that of the outline",
                )
                scenario = replace(scenario, output=replace(scenario.output, probes=probes))

    def _tightened(self, tolerance: float) -> Scenario:
        """Return the scenario with this tolerance, and without its intermediate outputs.

        The user's scheme and options for steps are dropped, since they could loosen the error
        control.
        """
        scenario = self._first.scenario
        time, output, options = scenario.time, scenario.output, scenario.petsc.items()
        return replace(
            scenario,
            time=Time(time.end, tolerance=tolerance, period=time.period, start=time.start),
            output=Output(probes=output.probes, arrival_threshold=output.arrival_threshold),
            petsc={key: value for key, value in options if not key.startswith(("ts_", "snes_"))},
        )

    def _set_up(self, name: str, scenario: Scenario) -> Setup:
        gc.collect()  # free the previous mesh before the next is made
        first = self._first
        try:
            with unlogged():
                return Setup(validate(scenario), first.comm, self._meshes, self._unknowns)
        except FemalError as error:
            error.cause += f" (in the repeat {name})"
            raise

    def _start(self, setup: Setup) -> Array | None:
        """Return the saved initial state interpolated from the first mesh, or None without one."""
        if setup.scenario.initial_from is None:
            return None
        return np.array(
            self._interpolated(setup.problem.quadrature, [*self._first.uncured_start()])
        )

    def _unknowns(self, quadrature: NodalQuadrature) -> dict[str, Values]:
        """Return the fitted values, with each field interpolated onto a repeat's mesh."""
        carried = self._interpolated(quadrature, [*self._fields.values()])
        return self._fitted | dict(zip(self._fields, map(quadrature.spread, carried), strict=True))

    def _interpolated(self, finer: NodalQuadrature, fields: Sequence[Array]) -> list[Array]:
        """Interpolate fields of the first mesh to the nodes of a refinement of it."""
        first = self._first.problem.quadrature
        if finer.domain is first.domain or not fields:
            return [values[: first.nodes] for values in fields]
        result, cells = fem.Function(finer.space), np.arange(len(finer.domain.corners), dtype="i")
        reach = 1e-9 * max(first.comm.allgather(np.abs(first.x).max(initial=0.0)))
        located = fem.create_interpolation_data(finer.space, first.space, cells, padding=reach)
        carried = []
        for values in fields:
            given = as_functions(first.space, {"field": values[: first.nodes]})["field"]
            result.interpolate_nonmatching(given, cells, located)
            carried.append(np.array(result.x.array[: finer.nodes]))
        return carried

    def _run(self, name: str, setup: Setup) -> Result:
        if self._progress and setup.comm.rank == 0:
            tolerance = setup.scenario.time.tolerance
            print(f"{name}: {setup.cells:,} cells, tolerance {tolerance:.1g}", file=sys.stderr)
        path = self._output and self._output / FINER / name
        try:
            with (
                unlogged(),
                on_root_throughout(setup.comm, path and folder.claimed(path, self._resume)),
            ):
                run = Run(setup, self._start(setup), progress=self._progress)
                return recorded(run, path, resume=self._resume)
        except FemalError as error:
            where = f"the repeat {name}"
            error.cause = (
                f"{where} was {error.cause}"
                if isinstance(error, Interrupted)
                else f"{error.cause} (in {where})"
            )
            raise

    def _at_first_nodes(self, setup: Setup, result: Result) -> Quantities:
        """Return a repeat's extremes and probes, from its values at the first mesh's nodes."""
        nodes, store = setup.problem.quadrature.nodes, self._first.store
        fields = {
            name: store.taken_from(setup.store, result.functions[name].x.array[:nodes])
            for name in setup.totals.names
        }
        summary, _ = self._first.totals.tables(fields)
        extremes = {name: value for name, value in summary.items() if not name.endswith("_mean")}
        return quantities(extremes, [*probe_rows(self._first, fields)], [])


def _at_the_end(result: Result) -> Quantities:
    def last(table: Mapping[str, Any]) -> list[Mapping[str, Any]]:
        rows = np.flatnonzero(table["time"] == result.times[-1])
        return [{name: column[row] for name, column in table.items()} for row in rows]

    return quantities(last(result.summary)[0], last(result.probes), last(result.regions))
