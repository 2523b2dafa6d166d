"""What is measured of districts and of the whole domain, with prevalence among people."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femal.output.quantiles import ENDS
from femal.output.saved import SavedRun
from femal.output.tables import Columns
from femal.report.style import label
from femal.report.words import Unit, area_unit, measure_of

# No column of a run's own has a space in its name.
PEOPLE, PREVALENCE = "people in all", "prevalence among people"
COUNTED = ("infected_people", "new_infections")
_SHARES = ("humans", "mosquitoes", "humans_latent", "mosquitoes_latent")


def population(run: SavedRun) -> float | None:
    if run.record.get("population") is not None:
        return float(run.record["population"])
    density = _even_density(run)
    return None if density is None else density * run.record["mesh"]["measure"]


def district_populations(run: SavedRun) -> Any:
    """None if they are not known.

    An older folder has only the density at the nodes, which is a blend at borders and so will not
    do. An even density will.
    """
    if (people := run.record.get("population_by_region")) is not None:
        return np.array(people, float)
    if (density := _even_density(run)) is None or "area" not in run.regions:
        return None
    areas = run.regions["area"][: len(run.record["mesh"]["regions"])]
    return density * areas if len(areas) == len(run.record["mesh"]["regions"]) else None


def whole(run: SavedRun) -> Columns:
    """The summary, with people and their prevalence, and without the extremes."""
    extremes = {
        f"{n[:-5]}_{of}" for n in run.summary if n.endswith("_mean") for of in ("min", "max")
    }
    table = {name: column for name, column in run.summary.items() if name not in extremes}
    return _with_people(run, table, population(run))


def districts(run: SavedRun) -> Columns:
    """regions.csv, with people and their prevalence, at the times that have all their rows."""
    count = len(run.record["mesh"]["regions"])
    rows = len(run.regions["time"]) // count * count if count else 0
    table = {name: column[:rows] for name, column in run.regions.items()}
    return _with_people(run, table, district_populations(run))


def unit_of(run: SavedRun, name: str) -> Unit:
    """Of a field or a column. A model's other outputs may be anything, so they stay numbers."""
    if name in (PEOPLE, *COUNTED):
        return "people"
    if name in (PREVALENCE, "caught_elsewhere") or name in coverages(run):
        return "share"
    if name in ("averted", "objective", "gain") and run.record["kind"] == "optimise":
        return "" if run.solved == "r0" else "people"
    field = name.removesuffix("_mean")
    shares = (*_SHARES, *run.record.get("infected", ()), *(f"coverage_{n}" for n in coverages(run)))
    return "share" if field in shares and field not in run.counts else ""


def title_of(run: SavedRun, name: str) -> str:
    """Of a column."""
    if name in coverages(run):
        return f"coverage of {name}"
    if name == "sensitivity" and run.solved == "r0":
        return "∂R0/∂ln m"  # a district's total, where the field is a density
    if name.endswith("_mean"):
        return f"{label(name, run.counts)} by {measure_of(run)}"
    titles = {"area": size_title(run), PEOPLE: "people", "region": "district"}
    return titles.get(name) or label(name, run.counts)


def size_title(run: SavedRun) -> str:
    return f"{measure_of(run)} ({area_unit(run)})"


def convergence(run: SavedRun) -> Columns:
    """The table of a study whose finer runs finished; otherwise empty."""
    is_there = run.record["kind"] == "converge" and (run.folder / "convergence.csv").exists()
    return run.table("convergence") if is_there else {}


def errors(run: SavedRun) -> dict[str, tuple[float, bool]]:
    """By column of the summary, what `converge` estimated, and whether that may be far off."""
    if not (table := convergence(run)):
        return {}
    rows = zip(table["quantity"], table["error"], table["regular"], strict=True)
    return {quantity: (error, regular == 0) for quantity, error, regular in rows}


def coverages(run: SavedRun) -> list[str]:
    """The interventions that a plan chose."""
    is_plan = run.record["kind"] == "optimise"
    return list(run.record["scenario"]["optimise"]["cost"]) if is_plan else []


def without_ends(table: Mapping[str, Any]) -> list[str]:
    ends = {f"{name}_{end}" for name in table for end in ENDS}
    return [name for name in table if name not in ends]


def _with_people(run: SavedRun, table: Columns, people: Any) -> Columns:
    if people is None or "infected_people" not in table:
        return table
    people = np.resize(people, len(table["time"]))
    first = {name: table[name] for name in ("time", "region") if name in table} | {PEOPLE: people}
    for end in ("", *(f"_{end}" for end in ENDS)):
        if (infected := table.get(f"infected_people{end}")) is not None:
            first[PREVALENCE + end] = infected / np.where(people > 0, people, np.nan)
    return first | table


def _even_density(run: SavedRun) -> float | None:
    density = run.record["scenario"]["parameters"].get("population")
    return float(density) if isinstance(density, int | float) else None
