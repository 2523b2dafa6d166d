"""A scenario's observations on its mesh, for `fit` and for `check`."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from femal.coefficients.coefficient import unknowns_of
from femal.derivatives.parameter_derivative import refuse_underivable
from femal.derivatives.tangent_adjoint import TangentAdjoint
from femal.errors import InputError, ignore
from femal.inference.observed import ObservationReader, Observed
from femal.meshes.domain import projection_of
from femal.scenario.inference import Fit
from femal.simulation.seasons import is_seasonal, last_period
from femal.simulation.setup import Setup
from femal.solvers.options import option_sets

# A page draws at most this many sites.
MOST_DRAWN = 5000


def read_observations(setup: Setup, reader: ObservationReader) -> list[Observed]:
    """Collective."""
    entries = enumerate(setup.scenario.observations)
    return [reader.read(entry, f"observations.{k}") for k, entry in entries]


def refuse_unused_unknowns(
    setup: Setup,
    tables: Sequence[Observed],
    derivatives: TangentAdjoint,
    is_run: bool,
    is_cycle: bool,
) -> None:
    acting = [
        *derivatives.fields(not is_run and not is_cycle, is_run),
        *(field for table in tables for field in table.observable.fields),
    ]
    if unused := setup.scenario.unknowns.keys() - unknowns_of(acting):
        state = "run" if is_run else "steady state"
        raise InputError(
            f"nothing that the {state} or the observations depend on uses it",
            f"unknowns.{min(unused)}",
        )


def checked_observations(setup: Setup) -> list[Observed]:
    """Read the observations as `fit` would, and refuse what it would refuse. Collective.

    A scenario that cannot be fitted as it stands may still be meant for `run`, or for `fit --at`.
    So what only the fit's solver refuses is a warning.
    """
    scenario = setup.scenario
    if not scenario.observations:
        return []
    is_run = (scenario.fit or Fit()).state == "run"
    period = None if is_run or not is_seasonal(setup, None) else scenario.time.period
    reader = ObservationReader(setup.problem, is_run, (0.0, period) if period else None)
    tables = read_observations(setup, reader)
    if scenario.fitted or not scenario.unknowns:
        return tables
    try:
        refuse_underivable(setup.problem)
        if not is_run and scenario.time.end >= (period or 0.0):
            last_period(setup, None)
    except InputError as error:
        setup.warnings("cannot-be-fitted", f"`fit` would refuse this scenario: {error}")
        return tables
    with option_sets(scenario.petsc, ignore) as options:
        derivatives = TangentAdjoint(setup.system, options)
        refuse_unused_unknowns(setup, tables, derivatives, is_run, bool(period))
    return tables


def table_facts(setup: Setup, tables: Sequence[Observed]) -> dict[str, dict[str, Any]]:
    """Return what was read from each table of observations or trips, by its key."""
    facts = {}
    for table, entry in zip(tables, setup.scenario.observations, strict=True):
        columns, names = table.columns, entry._summed_columns
        facts[table.key] = _rows(entry._file, table.rows) | {
            "observations": len(table.sheet),
            "totals": {label: float(np.sum(columns[name])) for name, label in names.items()},
            "dates": _dates(setup, columns) if table.is_dated else None,
        }
    travel, trips = setup.scenario.travel, setup.problem.trips
    if travel and travel.table and trips and trips.table:
        counted = {"trips": sum(trips.table.amounts.values())} if travel.nights else {}
        facts["travel.table"] = _rows(Path(travel.table), trips.table.rows) | {
            "totals": counted | {"pairs of regions": len(trips.table.amounts)},
            "dates": trips.table.dates,
            "away": trips.away,
        }
    return facts


def table_pictures(setup: Setup, tables: Sequence[Observed]) -> dict[str, dict[str, Any]]:
    """Return what a page draws of each table: its sites in km, or its counts a day over time."""
    pictures: dict[str, dict[str, Any]] = {}
    for table, entry in zip(tables, setup.scenario.observations, strict=True):
        columns, drawn = table.columns, {}
        if "until" in columns:
            edges = np.unique([columns["time"], columns["until"]])
            rate = columns["observed"] / (columns["until"] - columns["time"])
            starts, ends = (np.searchsorted(edges, columns[end]) for end in ("time", "until"))
            steps = np.bincount(starts, rate, len(edges)) - np.bincount(ends, rate, len(edges))
            covered = np.cumsum(np.bincount(starts, None, len(edges)) - np.bincount(ends))[:-1] > 0
            rates = np.where(covered, steps.cumsum()[:-1], None)  # type: ignore[call-overload]
            drawn = {"edges": edges.tolist(), "rates": rates.tolist()}
        else:
            x, y = columns.get("x"), columns.get("y")
            if crs := setup.domain.crs:
                x, y = projection_of(crs, table.key).from_degrees(columns["lon"], columns["lat"])
            step = -(-len(table.sheet) // MOST_DRAWN)
            parts = {"x": x, "y": y, "observed": columns["observed"]}
            drawn = {name: np.asarray(part)[::step].tolist() for name, part in parts.items()}
        pictures[table.key] = drawn | {"label": entry._observed_name}
    return pictures


def _rows(path: Path, rows: tuple[int, int]) -> dict[str, Any]:
    return {"file": path.name, "rows_used": rows[0], "rows_left_out": rows[1]}


def _dates(setup: Setup, columns: dict[str, Any]) -> list[str]:
    """The first and the last day that the rows cover."""
    begins = float(np.min(columns["time"]))
    ends = float(np.max(columns.get("until", columns["time"])))
    if (start := setup.problem.sampler.calendar.start) is None:
        return [f"day {begins:g}", f"day {ends:g}"]
    last = ends - 1e-6 * ("until" in columns)
    return [(start + datetime.timedelta(day // 1)).isoformat() for day in (begins, last)]
