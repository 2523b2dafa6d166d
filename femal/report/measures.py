"""What is measured of districts and of the whole domain, with prevalence among people."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femal.model.quantities import INFECTED, QUANTITIES, Unit
from femal.output.kinds import CONVERGENCE, PLAN, kind_of
from femal.output.quantiles import ENDS
from femal.output.saved import SavedRun
from femal.output.tables import Columns
from femal.report.style import label
from femal.report.words import area_unit, has_state, measure_of

# The columns that the report adds. A run's own columns have no spaces, so these cannot clash.
PEOPLE, PREVALENCE = "people in all", "prevalence among people"


def population(run: SavedRun) -> float | None:
    if run.record.get("population") is not None:
        return float(run.record["population"])
    density = _even_density(run)
    return None if density is None else density * run.record["mesh"]["measure"]


def district_populations(run: SavedRun) -> Any:
    """Return each district's population, or None if it is not known.

    An older folder does not record it. It can then be computed only from a uniform density, since
    nodal densities are blended at borders.
    """
    if (people := run.record.get("population_by_region")) is not None:
        return np.array(people, float)
    if (density := _even_density(run)) is None or "area" not in run.regions:
        return None
    areas = run.regions["area"][: len(run.record["mesh"]["regions"])]
    return density * areas if len(areas) == len(run.record["mesh"]["regions"]) else None


def whole(run: SavedRun) -> Columns:
    """Return the summary, with the people and their prevalence, and without minima and maxima."""
    extremes = {
        f"{n[:-5]}_{of}" for n in run.summary if n.endswith("_mean") for of in ("min", "max")
    }
    table = {name: column for name, column in run.summary.items() if name not in extremes}
    return _with_people(run, table, population(run))


def districts(run: SavedRun) -> Columns:
    """Return regions.csv, with the people and their prevalence, at the times that are complete."""
    count = len(run.record["mesh"]["regions"])
    rows = len(run.regions["time"]) // count * count if count else 0
    table = {name: column[:rows] for name, column in run.regions.items()}
    return _with_people(run, table, district_populations(run))


def unit_of(run: SavedRun, name: str) -> Unit:
    """Return the unit of a field or a column. A custom model's other outputs have none."""
    if name == PEOPLE:
        return "people"
    if name == PREVALENCE or name in coverages(run):
        return "share"
    if name in ("averted", "objective", "gain") and (minimised := _settings_of_plan(run)):
        return QUANTITIES[minimised["minimise"]].unit
    field = name.removesuffix("_mean")
    if field in run.counts:
        return ""
    if field in (*run.record.get("infected", ()), *(f"coverage_{n}" for n in coverages(run))):
        return "share"
    return QUANTITIES[field].unit if field in QUANTITIES else ""


def title_of(run: SavedRun, name: str) -> str:
    """Return the title of a column."""
    if name in coverages(run):
        return f"coverage of {name}"
    if name == "sensitivity" and not has_state(run):
        return "∂R0/∂ln m"  # the column is a district's integral of the field
    if name.endswith("_mean"):
        return f"{label(name, run.counts)} by {measure_of(run)}"
    titles = {"area": size_title(run), PEOPLE: "people", "region": "district"}
    return titles.get(name) or label(name, run.counts)


def size_title(run: SavedRun) -> str:
    return f"{measure_of(run)} ({area_unit(run)})"


def convergence(run: SavedRun) -> Columns:
    """Return the table of `femal converge`, or an empty one if there is no finished study."""
    is_there = kind_of(run.record) is CONVERGENCE and (run.folder / "convergence.csv").exists()
    return run.table("convergence") if is_there else {}


def errors(run: SavedRun) -> dict[str, tuple[float, bool]]:
    """Return (estimated error, whether convergence is irregular) by quantity, from `converge`."""
    if not (table := convergence(run)):
        return {}
    rows = zip(table["quantity"], table["error"], table["regular"], strict=True)
    return {quantity: (error, regular == 0) for quantity, error, regular in rows}


def coverages(run: SavedRun) -> list[str]:
    """Return the names of the interventions whose coverage a plan chose."""
    return list(_settings_of_plan(run).get("cost", ()))


def _settings_of_plan(run: SavedRun) -> dict[str, Any]:
    return run.record["scenario"]["optimise"] if kind_of(run.record) is PLAN else {}


def without_ends(table: Mapping[str, Any]) -> list[str]:
    """Return the names of the columns, except those that are the ends of another's interval."""
    ends = {f"{name}_{end}" for name in table for end in ENDS}
    return [name for name in table if name not in ends]


def _with_people(run: SavedRun, table: Columns, people: Any) -> Columns:
    """Return the table with columns for the people and their prevalence, if both are known."""
    if people is None or INFECTED.name not in table:
        return table
    people = np.resize(people, len(table["time"]))
    first = {name: table[name] for name in ("time", "region") if name in table} | {PEOPLE: people}
    for end in ("", *(f"_{end}" for end in ENDS)):
        if (infected := table.get(INFECTED.name + end)) is not None:
            first[PREVALENCE + end] = infected / np.where(people > 0, people, np.nan)
    return first | table


def _even_density(run: SavedRun) -> float | None:
    density = run.record["scenario"]["parameters"].get("population")
    return float(density) if isinstance(density, int | float) else None
