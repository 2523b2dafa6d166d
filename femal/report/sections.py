"""What the report says of one run, and of several together."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from femal.output.saved import SavedRun
from femal.report import curves, figures, fits, intervals, plans
from femal.report.html import Page
from femal.report.style import label, png
from femal.scenario.resolved import flattened


def overview(page: Page, run: SavedRun) -> None:
    record, mesh = run.record, run.record["mesh"]
    unit = ("km", "km²", "km³")[mesh["dimension"] - 1]
    page.text(
        f"femal {record['kind']}, on {mesh['measure']:,.6g} {unit} with {mesh['vertices']:,} "
        f"vertices. Status: {record['status']}."
    )
    if record["status"] != "finished":
        page.text(
            "This result is incomplete: "
            f"{record.get('error', 'it is still running, or was killed')}.",
            alert=True,
        )
    if record["kind"] == "optimise" and record["draws"]:
        page.text(
            f"The plan was chosen on {record['draws']:,} draws from a fit's posterior, and is "
            "judged on as many others. Bands and brackets are intervals of 90%."
        )
    elif record.get("draws"):
        page.text(
            f"Values are means over {record['draws']:,} draws from a fit's posterior, with seed "
            f"{record['seed']}. Bands and brackets are intervals of 90%."
        )
    found = flattened(record.get("findings", {}), whole_lists=True)
    if findings := {name: [value] for name, value in found if value is not None}:
        names = intervals.without_ends(findings)
        page.table(
            ["finding", "value"], [(label(n), intervals.cell(findings, n, 0)) for n in names]
        )
    page.heading("Warnings", 3)
    if record["warnings"]:
        page.items(record["warnings"])
    else:
        page.text("None.")


def results(page: Page, run: SavedRun, prefix: str) -> None:
    """`prefix` starts the names of its figures' files."""
    if run.record["kind"] == "optimise":
        plans.plan(page, run, prefix)
    if run.solved == "r0":
        page.heading("R0 maps", 3)
        pictures = [(run, name, run.times[0], "") for name in ("local_r0", "mode", "sensitivity")]
        caption = (
            f"R0 if nothing moved, and where an outbreak takes hold, on day {run.times[0]:g}; and "
            "where control lowers R0 most."
        )
        page.image(f"{prefix}r0.png", png(figures.side_by_side(pictures, one_scale=False)), caption)
        if intervals.has_interval(run, "local_r0"):
            intervals.interval_maps(page, run, "local_r0", run.times[0], f"{prefix}r0-interval.png")
        if others := [name for name in run.names if f"{name}_mean" in run.summary]:
            pictures = [(run, name, run.times[0], "") for name in others]
            image = png(figures.side_by_side(pictures, one_scale=False))
            caption = f"The state without infection, on day {run.times[0]:g}."
            page.image(f"{prefix}disease-free.png", image, caption)
    elif run.record["kind"] == "gradient":
        _gradient(page, run, prefix)
    else:
        _prevalence(page, run, prefix)
    if run.record["kind"] == "fit":
        fits.fit(page, run, prefix)
    regions = run.regions
    names = [name for name in intervals.without_ends(regions) if name != "time"]
    if len(regions["time"]) and len(names) > 1:
        last = np.flatnonzero(regions["time"] == regions["time"][-1])
        day = f" on day {regions['time'][-1]:g}" * (run.record["kind"] != "gradient")
        page.heading(f"Districts{day}", 3)
        unit = ("km", "km²", "km³")[run.record["mesh"]["dimension"] - 1]
        page.table(
            [f"area ({unit})" if n == "area" else label(n, run.counts) for n in names],
            [[intervals.cell(regions, name, row) for name in names] for row in last.tolist()],
        )


def settings(page: Page, run: SavedRun) -> None:
    if equations := run.record.get("equations"):
        page.heading("Equations", 3)
        page.table(["with the transmission in square brackets"], [[line] for line in equations])
    page.heading("Settings", 3)
    facts = {
        **run.record["scenario"],
        "versions": run.record["versions"],
        "ranks": run.record["ranks"],
        "work": run.record["solver"],
    }
    page.table(
        ["key", "value"],
        [
            (key, json.dumps(value, ensure_ascii=False))
            for key, value in flattened(facts, whole_lists=True)
        ],
    )


def comparison(page: Page, runs: Mapping[str, SavedRun]) -> None:
    """Against the first run, at the last output time that all have."""
    first = next(iter(runs.values()))
    field = figures.main_field(first)
    page.heading("Comparison")
    page.image("comparison-series.png", png(curves.compared_series(runs)), "Over the whole domain.")
    shared = sorted(set.intersection(*(set(run.summary["time"].tolist()) for run in runs.values())))
    if (
        not shared
        or not all(field in run.names for run in runs.values())
        or shared[-1] == 0 < first.times[-1]
    ):
        page.text(
            "These runs share no later output time, or no field, so they are not compared by "
            "district.",
            alert=True,
        )
        return
    t = shared[-1]
    for k, each in enumerate(fields := _infected(runs, field)):
        pictures = [(run, each, t, name) for name, run in runs.items()]
        file = f"comparison-maps{f'-{k + 1}' * bool(k)}.png"
        page.image(file, png(figures.side_by_side(pictures)), f"Day {t:g}.")
    if (
        len(
            {
                (run.record["mesh"]["vertices"], f"{run.record['mesh']['measure']:.6g}")
                for run in runs.values()
            }
        )
        > 1
    ):
        page.text("These runs are on different meshes.", alert=True)

    if all("new_infections" in run.summary for run in runs.values()):
        page.heading(f"Infections averted by day {t:g}", 3)
        _differences(page, runs, "new_infections", t)
        return
    page.heading(f"{'Prevalence' if field == 'humans' else 'The infected'} on day {t:g}", 3)
    page.text("Infections averted are counted where humans are shares of a population.")
    for each in fields:
        _differences(page, runs, f"{each}_mean", t)


def _infected(runs: Mapping[str, SavedRun], main: str) -> list[str]:
    """Without `humans`, no one infected compartment of a model stands for the others."""
    listed = () if main == "humans" else next(iter(runs.values())).record.get("infected", ())
    return [n for n in listed if all(n in run.names for run in runs.values())] or [main]


def _differences(page: Page, runs: Mapping[str, SavedRun], column: str, t: float) -> None:
    (baseline, first), *others = runs.items()
    counted = column == "new_infections"
    found = {name: _by_district(run, column, t) for name, run in runs.items()}
    paired = _paired(page, runs, column, t)
    fall, rows = "averted" if counted else "lower by", []
    for district, before in found[baseline].items():
        rows.append([district or "whole domain", before])
        for name, _ in others:
            after = found[name].get(district, np.nan)
            falls: Any = _falls(before, after)
            if district in paired.get(name, ()):
                draws = _falls(paired[baseline][district], paired[name][district])
                falls = map(intervals.ranged, falls, draws)
            rows[-1] += [after, *falls]
    header = [title for name, _ in others for title in (name, f"{fall} ({name})", "%")]
    page.table(["district", f"{baseline}: {label(column, first.counts)}", *header], rows)


def _falls(before: Any, after: Any) -> tuple[Any, Any]:
    """In numbers, and in percent."""
    return before - after, 100 * (before - after) / np.where(before, before, np.nan)


def _paired(page: Page, runs: Mapping[str, SavedRun], column: str, t: float) -> dict[str, Any]:
    """The draws by district of the first run, and of each other that shares them."""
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


def _gradient(page: Page, run: SavedRun, prefix: str) -> None:
    for k, field in enumerate(run.names):
        page.heading(f"Gradient by {field}", 3)
        caption = f"How {run.record['findings']['of']} changes if {field} is raised at each place."
        page.image(f"{prefix}gradient-{k + 1}.png", png(figures.gradient(run, field)), caption)


def _prevalence(page: Page, run: SavedRun, prefix: str) -> None:
    field, moving = figures.main_field(run), len(run.times) > 1
    page.heading("Prevalence" if field == "humans" else label(field, run.counts), 3)
    if uncertain := intervals.has_interval(run, field):
        intervals.interval_maps(page, run, field, run.times[-1], f"{prefix}interval.png")
    if figures.on_a_line(run):
        fields = [name for name in run.names if f"{name}_mean" in run.summary]
        page.image(f"{prefix}profiles.png", png(curves.profiles(run, fields)), "Profiles.")
        if moving:
            page.image(
                f"{prefix}space-time.png", png(curves.space_time(run, field)), "Space and time."
            )
    elif moving or not uncertain:
        pictures = [(run, field, t, f"day {t:g}") for t in curves.evenly(run.times, 6)]
        page.image(
            f"{prefix}maps.png",
            png(figures.side_by_side(pictures)),
            f"The {label(field, run.counts)}, on one colour scale.",
        )
    if moving:
        page.image(f"{prefix}animation.gif", figures.animation(run, field), "The run, animated.")
        page.heading("Time series", 3)
        page.image(
            f"{prefix}series.png", png(curves.time_series(run, field)), "At the output times."
        )
    if "arrival_time" in run.names:
        page.heading("Arrival times", 3)
        threshold = run.record["scenario"]["output"]["arrival_threshold"]
        watched = label(run.record.get("arrival_of", field), run.counts)
        caption = (
            f"The day on which the {watched} first reached {threshold:g}; grey or blank "
            f"where it has not{' in every draw' * uncertain}."
        )
        page.image(
            f"{prefix}arrival.png",
            png(figures.side_by_side([(run, "arrival_time", None, "")])),
            caption,
        )


def _by_district(run: SavedRun, column: str, t: float) -> dict[str, float]:
    """With the whole domain last, under no name."""
    rows = run.regions["time"] == t
    whole = run.summary[column][run.summary["time"] == t][0]
    return dict(zip(run.regions["region"][rows], run.regions[column][rows], strict=True)) | {
        "": whole
    }
