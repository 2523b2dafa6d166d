"""What the report says of several runs together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femal.model.quantities import COUNTS
from femal.output.saved import SavedRun
from femal.report import curves, figures, intervals, measures
from femal.report.html import Page
from femal.report.style import label, png
from femal.report.words import SPILL, moment, when

# A relative difference up to this is rounding error, and is shown as 0.
ROUNDING = 1e-10


def comparison(page: Page, runs: Mapping[str, SavedRun]) -> None:
    """Add a comparison of each run with the first, at the last output time that all have."""
    first = next(iter(runs.values()))
    field = figures.main_field(first)
    page.heading("Comparison")
    t = intervals.last_shared(runs.values())
    if t is None or not all(field in run.names for run in runs.values()):
        page.text(
            "These runs share no later output time, or no field, so they are not compared by "
            "district.",
            alert=True,
        )
        t = None
    elif not intervals.on_one_mesh(runs.values()):
        page.text("These runs are on different meshes.", alert=True)
    fields = _infected(runs, field)
    if t is not None:
        _compared_districts(page, runs, fields, t)
    page.image("comparison-series.png", png(curves.compared_series(runs)), "Over the whole domain.")
    for k, each in enumerate(fields if t is not None else ()):
        pictures = [(run, each, t, name) for name, run in runs.items()]
        file = f"comparison-maps{f'-{k + 1}' * bool(k)}.png"
        caption = f"The {label(each, first.counts)}{when(first, t or 0.0, runs.values())}."
        page.image(file, png(figures.side_by_side(pictures)), caption)


def _compared_districts(
    page: Page, runs: Mapping[str, SavedRun], fields: list[str], t: float
) -> None:
    first = next(iter(runs.values()))
    counts = intervals.shared_counts(runs.values())
    if cumulative := [count for count in counts if count.cumulative]:
        for count in cumulative:
            page.heading(f"{count.fall} by {moment(first, t, runs.values())}", 3)
            _differences(page, runs, count.name, t)
        if first.record["mesh"]["regions"]:
            page.text(SPILL)
        return
    title = "Prevalence" if fields == ["humans"] else "The infected"
    page.heading(title + when(first, t, runs.values()), 3)
    for count in counts:
        _differences(page, runs, count.name, t)
    if not counts:
        page.text("Infections averted are counted where humans are shares of a population.")
    for each in fields:
        _differences(page, runs, f"{each}_mean", t)


def _infected(runs: Mapping[str, SavedRun], main: str) -> list[str]:
    """Return the fields to compare: "humans", or else each infected compartment that all have."""
    listed = () if main == "humans" else next(iter(runs.values())).record.get("infected", ())
    return [n for n in listed if all(n in run.names for run in runs.values())] or [main]


def _differences(page: Page, runs: Mapping[str, SavedRun], column: str, t: float) -> None:
    """Add a table of a column at time t by district, with each run's fall from the first."""
    (baseline, first), *others = runs.items()
    counted = column in COUNTS and COUNTS[column].cumulative
    found = {name: _by_district(run, column, t) for name, run in runs.items()}
    paired = _paired(page, runs, column, t)
    rows: list[list[Any]] = []
    for district, before in found[baseline].items():
        rows.append([district or "whole domain"])
        for name, _ in others:
            falls: Any = _falls(before, found[name].get(district, np.nan))
            if district in paired.get(name, ()):
                draws = _falls(paired[baseline][district], paired[name][district])
                falls = map(intervals.ranged, falls, draws)
            rows[-1] += falls
        rows[-1] += [values.get(district, np.nan) for values in found.values()]
    # The differences come first, where a phone shows them.
    fall, what = "averted" if counted else "lower by", measures.title_of(first, column)
    header = [title for name, _ in others for title in (f"{fall} ({name})", f"% ({name})")]
    unit = measures.unit_of(first, column)
    page.table(
        ["district", *header, *(f"{name}: {what}" for name in runs)],
        rows,
        ["", *(unit, "") * len(others), *(unit,) * len(runs)],
        baseline,
        ends_in_total=True,
    )


def _falls(before: Any, after: Any) -> tuple[Any, Any]:
    """Return the fall from `before` to `after`, and that fall in percent."""
    fall = (before - after) * ~np.isclose(after, before, rtol=ROUNDING, atol=0) + 0.0
    return fall, 100 * fall / np.where(before, before, np.nan)


def _paired(page: Page, runs: Mapping[str, SavedRun], column: str, t: float) -> dict[str, Any]:
    """Return the draws by district of the first run, and of each other run that shares them.

    Add a note on the intervals to the page, or on why a run has none.
    """
    (baseline, first), *others = runs.items()
    names = []
    for name, run in others:
        if not (cause := intervals.why_unpaired(first, run, t)):
            names.append(name)
        elif first.record.get("draws") or run.record.get("draws"):
            page.text(
                f"The difference between {baseline} and {name} has no interval, since {cause}. "
                "Part of it may not be due to the policy.",
                alert=True,
            )
    if not names:
        return {}
    page.text("Brackets hold 90% of the differences, each taken within one draw of the unknowns.")
    return {name: intervals.draws_by_district(runs[name], column) for name in (baseline, *names)}


def _by_district(run: SavedRun, column: str, t: float) -> dict[str, float]:
    """Return a column at time t by district. The whole domain comes last, under ""."""
    rows = run.regions["time"] == t
    whole = run.summary[column][run.summary["time"] == t][0]
    return dict(zip(run.regions["region"][rows], run.regions[column][rows], strict=True)) | {
        "": whole
    }
