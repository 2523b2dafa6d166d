"""A run again: with tighter steps, with halved cells, or with its outline meshed more finely."""

import gc
import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.errors import FemalError, InputError, Interrupted, unlogged
from femal.kernels.pointwise import Array, Values
from femal.meshes.exchange import deliver, fetch
from femal.meshes.numbering import Numbering
from femal.output import files, folder
from femal.scenario.domains import Outline, RedrawnOutline
from femal.scenario.scenario import Output, Scenario, Time
from femal.scenario.validation import validate
from femal.simulation.meshing import MeshCache
from femal.simulation.result import Result, as_functions
from femal.simulation.running import simulate
from femal.simulation.setup import Setup
from femal.simulation.snapshots import probe_rows
from femal.studies.convergence.formulas import integrals

type Quantity = tuple[str, str, str]  # a table, the name of a probe or region, and a column
type Quantities = dict[Quantity, float]

FINER = "finer"
# An outline's new mesh must have this share of the cells that halving gave, for the same error.
ENOUGH_CELLS = 0.7


class Repeat(NamedTuple):
    """`nodal` are the quantities as the first mesh would read them off its own nodes.

    A probe lies elsewhere in each finer cell, and a peak between other nodes, so only these
    converge evenly.
    """

    quantities: Quantities
    nodal: Quantities
    integrals: dict[str, float]  # of the scenario's formulas
    cells: int
    warnings: list[str]


def quantities(
    summary: Mapping[str, Any], probes: list[Mapping[str, Any]], regions: list[Mapping[str, Any]]
) -> Quantities:
    """Every number in these rows of the tables."""
    rows = [("summary", "", summary)]
    rows += [("probes", row["probe"], row) for row in probes]
    rows += [("regions", row["region"], row) for row in regions]
    return {
        (table, str(name), column): float(value)
        for table, name, row in rows
        for column, value in row.items()
        if column not in ("time", "probe", "region")
    }


def remove_repeats(output: Path, replace: bool) -> None:
    """Those of an earlier study, which a later one must not resume."""
    for record in (output / FINER).glob(f"*/{files.RECORD}"):
        folder.refuse_existing(record.parent, replace)
        folder.clear(record.parent)
        with files.writing(record):
            record.unlink()


class Repeats:
    """Of the run that `first` was set up for, with its `meshes`. Every method is collective."""

    def __init__(
        self, first: Setup, meshes: MeshCache, output: Path | None, resume: bool, progress: bool
    ) -> None:
        self._first, self._meshes = first, meshes
        self._output, self._resume, self._progress = output, resume, progress
        self._numbers = Numbering(first.domain, first.problem.quadrature.space).nodes
        self._fitted = first.fit.values() if first.fit else {}

    @property
    def is_tied_to_its_mesh(self) -> bool:
        """Whether the start, or a fitted field, exists only on the first mesh."""
        fields = any(isinstance(values, np.ndarray) for values in self._fitted.values())
        return fields or self._first.scenario.initial_from is not None

    def refined(self, name: str, times: int, tolerance: float) -> Repeat:
        """With every cell halved so many times."""
        scenario = self._tightened(tolerance)
        domain = replace(scenario.domain, refine=scenario.domain.refine + times)
        return self._run(name, self._set_up(name, replace(scenario, domain=domain)), nested=True)

    def redrawn(self, name: str, times: int, tolerance: float, cells: int) -> Repeat:
        """With the outline meshed anew, into about so many cells, which follow it more closely."""
        scenario, factor = self._tightened(tolerance), 2.0**times
        outline = scenario.domain
        assert isinstance(outline, Outline)
        field = "_".join(
            ["resolution", *(n for n in scenario.fields if n.startswith("resolution"))]
        )
        scenario = replace(scenario, fields={**scenario.fields, field: outline.resolution})
        # Narrow districts may have made the cells smaller than the resolution asked.
        for _ in range(4):
            finer = {"resolution": f"{field} / {factor}", "closeness": factor}
            scenario = replace(scenario, domain=RedrawnOutline(**vars(outline) | finer))
            setup = self._without_lost_probes(name, scenario)
            if setup.cells >= ENOUGH_CELLS * cells:
                break
            factor = float(f"{factor * math.sqrt(cells / setup.cells):.2g}")
        return self._run(name, setup, nested=False)

    def _without_lost_probes(self, name: str, scenario: Scenario) -> Setup:
        while True:
            try:
                return self._set_up(name, scenario)
            except InputError as error:
                probes = dict(scenario.output.probes)
                if probes.pop(probe := str(error.key).removeprefix("output.probes."), None) is None:
                    raise
                self._first.warnings(
                    f"output.probes.{probe} is outside the outline once that is meshed more "
                    "finely, so its error leaves out that of the outline"
                )
                scenario = replace(scenario, output=replace(scenario.output, probes=probes))

    def _tightened(self, tolerance: float) -> Scenario:
        """With the default steps, which no option of the user's can loosen, and one snapshot."""
        scenario = self._first.scenario
        time, output, options = scenario.time, scenario.output, scenario.petsc.items()
        return replace(
            scenario,
            time=Time(time.end, tolerance=tolerance, period=time.period, start=time.start),
            output=Output(probes=output.probes, arrival_threshold=output.arrival_threshold),
            petsc={key: value for key, value in options if not key.startswith(("ts_", "snes_"))},
        )

    def _set_up(self, name: str, scenario: Scenario) -> Setup:
        gc.collect()  # the last mesh, which may be a quarter as large
        first = self._first
        try:
            with unlogged():
                setup = Setup(validate(scenario), first.comm, self._meshes, self._unknowns)
        except FemalError as error:
            error.cause += f" (in the repeat {name})"
            raise
        if scenario.initial_from is not None:
            quadrature = setup.problem.quadrature
            setup.start = np.array([self._onto(quadrature, row) for row in first.uncured_start()])
        return setup

    def _unknowns(self, quadrature: NodalQuadrature) -> dict[str, Values]:
        return {
            name: quadrature.spread(self._onto(quadrature, values))
            if isinstance(values, np.ndarray)
            else values
            for name, values in self._fitted.items()
        }

    def _onto(self, finer: NodalQuadrature, values: Array) -> Array:
        """A field of the first mesh, at the nodes of a refinement of it."""
        first = self._first.problem.quadrature
        if finer.domain is first.domain:
            return values[: first.nodes]
        given = as_functions(first.space, {"field": values[: first.nodes]})["field"]
        result, cells = fem.Function(finer.space), np.arange(len(finer.domain.corners), dtype="i")
        reach = 1e-9 * max(first.comm.allgather(np.abs(first.x).max(initial=0.0)))
        located = fem.create_interpolation_data(finer.space, first.space, cells, padding=reach)
        result.interpolate_nonmatching(given, cells, located)
        return np.array(result.x.array[: finer.nodes])

    def _run(self, name: str, setup: Setup, nested: bool) -> Repeat:
        if self._progress and setup.comm.rank == 0:
            tolerance = setup.scenario.time.tolerance
            print(f"{name}: {setup.cells:,} cells, tolerance {tolerance:.1g}", file=sys.stderr)
        path = self._output and self._output / FINER / name
        try:
            with unlogged():
                result = simulate(setup, path, False, self._resume, self._progress)
        except FemalError as error:
            where = f"the repeat {name}"
            error.cause = (
                f"{where} was {error.cause}"
                if isinstance(error, Interrupted)
                else f"{error.cause} (in {where})"
            )
            raise
        found = _at_the_end(result)
        nodal = found | self._at_first_nodes(setup, result) if nested else {}
        return Repeat(found, nodal, integrals(setup), setup.cells, result.warnings)

    def _at_first_nodes(self, setup: Setup, result: Result) -> Quantities:
        """Refining keeps the numbers of the nodes that were there."""
        comm, numbering = setup.comm, Numbering(setup.domain, setup.problem.quadrature.space)
        fields = {}
        for name in setup.totals.names:
            values = result.functions[name].x.array[: len(numbering.nodes)]
            in_order = deliver(comm, values, numbering.nodes, numbering.node_count)
            fields[name] = fetch(comm, in_order, self._numbers)
        summary, _ = self._first.totals.tables(fields)
        extremes = {name: value for name, value in summary.items() if not name.endswith("_mean")}
        return quantities(extremes, [*probe_rows(self._first, fields)], [])


def _at_the_end(result: Result) -> Quantities:
    def last(table: Mapping[str, Any]) -> list[Mapping[str, Any]]:
        rows = np.flatnonzero(table["time"] == result.times[-1])
        return [{name: column[row] for name, column in table.items()} for row in rows]

    return quantities(last(result.summary)[0], last(result.probes), last(result.regions))
