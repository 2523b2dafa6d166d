"""What the report says of one run, and of several together."""

import json
from collections.abc import Mapping

import numpy as np

from femal.output.saved import SavedRun
from femal.report import curves, figures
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
    if findings := {
        name: value for name, value in record.get("findings", {}).items() if value is not None
    }:
        page.table(["finding", "value"], [(label(name), value) for name, value in findings.items()])
    page.heading("Warnings", 3)
    if record["warnings"]:
        page.items(record["warnings"])
    else:
        page.text("None.")


def results(page: Page, run: SavedRun, prefix: str) -> None:
    """`prefix` starts the names of its figures' files."""
    if run.record["kind"] == "r0":
        page.heading("R0 maps", 3)
        pictures = [(run, name, run.times[0], "") for name in ("local_r0", "mode", "sensitivity")]
        caption = (
            f"R0 if nothing moved, and where an outbreak takes hold, on day {run.times[0]:g}; and "
            "where control lowers R0 most."
        )
        page.image(f"{prefix}r0.png", png(figures.side_by_side(pictures, one_scale=False)), caption)
        if others := [name for name in run.names if f"{name}_mean" in run.summary]:
            pictures = [(run, name, run.times[0], "") for name in others]
            image = png(figures.side_by_side(pictures, one_scale=False))
            caption = f"The state without infection, on day {run.times[0]:g}."
            page.image(f"{prefix}disease-free.png", image, caption)
    else:
        _prevalence(page, run, prefix)
    regions = run.regions
    if len(regions["time"]):
        last = regions["time"] == regions["time"][-1]
        page.heading(f"Districts on day {regions['time'][-1]:g}", 3)
        names = [name for name in regions if name != "time"]
        unit = ("km", "km²", "km³")[run.record["mesh"]["dimension"] - 1]
        page.table(
            [f"area ({unit})" if n == "area" else label(n, run.counts) for n in names],
            zip(*(regions[n][last] for n in names), strict=True),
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
    (baseline, first), *others = runs.items()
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
    pictures = [(run, field, t, name) for name, run in runs.items()]
    page.image("comparison-maps.png", png(figures.side_by_side(pictures)), f"Day {t:g}.")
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

    counted = all("new_infections" in run.summary for run in runs.values())
    column = "new_infections" if counted else f"{field}_mean"
    page.heading(f"Infections averted by day {t:g}" if counted else f"Prevalence on day {t:g}", 3)
    if not counted:
        page.text("Infections averted can be counted only where every run has a population.")
    found = {name: _by_district(run, column, t) for name, run in runs.items()}
    fall, rows = "averted" if counted else "lower by", []
    for district, before in found[baseline].items():
        rows.append([district or "whole domain", before])
        for name, _ in others:
            after = found[name].get(district, np.nan)
            rows[-1] += [
                after,
                before - after,
                100 * (before - after) / before if before else np.nan,
            ]
    header = [title for name, _ in others for title in (name, f"{fall} ({name})", "%")]
    page.table(["district", f"{baseline}: {label(column, first.counts)}", *header], rows)


def _prevalence(page: Page, run: SavedRun, prefix: str) -> None:
    field, moving = figures.main_field(run), len(run.times) > 1
    page.heading("Prevalence", 3)
    if figures.on_a_line(run):
        fields = [name for name in run.names if f"{name}_mean" in run.summary]
        page.image(f"{prefix}profiles.png", png(curves.profiles(run, fields)), "Profiles.")
        if moving:
            page.image(
                f"{prefix}space-time.png", png(curves.space_time(run, field)), "Space and time."
            )
    else:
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
            "where it has not."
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
