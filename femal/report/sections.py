"""What the report says of one run."""

import json
from typing import Any

import numpy as np

from femal.model.quantities import INFECTED
from femal.output import kinds
from femal.output.files import ARRIVAL
from femal.output.saved import SavedRun
from femal.output.tables import Columns
from femal.report import curves, figures, fits, intervals, measures, plans
from femal.report.html import Page, Precise
from femal.report.style import label, png
from femal.report.words import (
    BLUR,
    area_unit,
    has_state,
    is_timeless,
    measure_of,
    moment,
    number,
    origin,
    when,
)
from femal.scenario.resolved import flattened

_FINDINGS = {
    "at": "coefficients frozen on day",
    "period": "period (days)",
    "frequency": "frequency of a disturbance (radians a day)",
    "method": "how time is treated",
    "of": "gradient of",
    "minimise": "objective to minimise",
    "objective": "the plan's objective",
    "averted_per_extra_unit": "averted by one more unit of budget",
    "log_likelihood": "log likelihood",
    "log_marginal_likelihood": "log marginal likelihood",
    "log_score": "held-out log score, mean",
    "inside_intervals": "share held out that lie in their intervals",
    "growth_rate": "growth rate (1/day)",
    "finest_cells": "cells in the finest mesh",
    "finest_tolerance": "tolerance of the finer runs",
}


def overview(page: Page, run: SavedRun) -> None:
    record, mesh = run.record, run.record["mesh"]
    page.text(
        f"femal {record['kind']}, on {number(mesh['measure'])} {area_unit(run)} with "
        f"{mesh['vertices']:,} vertices. Status: {record['status']}."
        + " There were no warnings."
        * (not record["warnings"])
    )
    if measures.coverages(run) and record["draws"]:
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
    shown = {name: label(value) if name in ("of", "minimise") else value for name, value in found}
    for name in ("had_a_choice", "searches", "spread_of_searches"):  # the plan's section has these
        shown.pop(name, None)
    if findings := {name: [value] for name, value in shown.items() if value is not None}:
        names = measures.without_ends(findings)
        rows = [(_FINDINGS.get(n) or label(n), intervals.cell(findings, n, 0)) for n in names]
        page.table(["finding", "value"], rows)
    if record["warnings"]:
        page.heading("Warnings", 3)
        page.items(record["warnings"])


def results(page: Page, name: str, run: SavedRun, prefix: str, pictures: bool) -> None:
    """Add a run's tables and figures to the page.

    `prefix` starts the names of the figures' files. Without `pictures`, most figures are left out.
    """
    kind, solved = kinds.kind_of(run.record), kinds.solved_kind_of(run.record)
    if opening := _OPENINGS.get(kind):
        opening(page, name, run, prefix)
    _districts(page, name, run)
    _probes(page, run)
    if pictures:
        _PICTURES.get(solved, _prevalence)(page, run, prefix)
    else:
        page.text("With so many runs, this one's fixed pictures are left to a report of its own.")
    if ending := _ENDINGS.get(kind):
        ending(page, run, prefix)


def _r0_maps(page: Page, run: SavedRun, prefix: str) -> None:
    page.heading("R0 maps", 3)
    maps = [(run, n, run.times[0], "") for n in ("local_r0", "mode", "sensitivity")]
    caption = (
        f"R0 if nothing moved, and where an outbreak takes hold{when(run, run.times[0])}; and "
        "where control lowers R0 most."
    )
    page.image(f"{prefix}r0.png", png(figures.side_by_side(maps, one_scale=False)), caption)
    if intervals.has_interval(run, "local_r0"):
        intervals.interval_maps(page, run, "local_r0", run.times[0], f"{prefix}r0-interval.png")
    if others := [name for name in run.names if f"{name}_mean" in run.summary]:
        maps = [(run, name, run.times[0], "") for name in others]
        image = png(figures.side_by_side(maps, one_scale=False))
        caption = f"The state without infection{when(run, run.times[0])}."
        page.image(f"{prefix}disease-free.png", image, caption)


def _districts(page: Page, name: str, run: SavedRun) -> None:
    table = measures.districts(run)
    if not len(table["time"]) or len(table) <= 2:
        return
    page.heading(f"Districts{when(run, table['time'][-1])}", 3)
    if measures.PREVALENCE in table:
        page.text(
            "Prevalence among people is the share of a district's people who are infected, latent "
            f"ones too. A mean by {measure_of(run)} counts empty land as much as a town."
        )
    elif INFECTED.name in table:
        page.text(
            "This folder does not record each district's population, so prevalence among people "
            "cannot be given by district. Running the scenario again records it, as does --resume.",
            alert=True,
        )
    _last_rows(page, run, table, name)
    if len(run.record["mesh"]["regions"]) > 1 and has_state(run):
        page.text(BLUR)


def _probes(page: Page, run: SavedRun) -> None:
    if len(run.probes["time"]):
        page.heading(f"Probes{when(run, run.probes['time'][-1])}", 3)
        _last_rows(page, run, run.probes, None)


def _last_rows(page: Page, run: SavedRun, table: Columns, districts_of: str | None) -> None:
    """Add the rows of a table's last time. `districts_of` names the run whose map they link to."""
    names = [name for name in measures.without_ends(table) if name != "time"]
    last = np.flatnonzero(table["time"] == table["time"][-1]).tolist()
    page.table(
        [label(n, run.counts) if "probe" in table else measures.title_of(run, n) for n in names],
        [[intervals.cell(table, name, row) for name in names] for row in last],
        [measures.unit_of(run, name) for name in names],
        districts_of,
    )


def _convergence(page: Page, name: str, run: SavedRun, prefix: str) -> None:
    page.heading("Numerical error", 3)
    table: dict[str, Any] = measures.convergence(run)
    if not table:
        page.text("The finer runs did not finish, so the error is not known.", alert=True)
        return
    page.text(
        "Each error is estimated from finer runs, and is in the unit of its value. Where "
        "convergence is not regular, the estimate may be far off."
    )
    table["quantity"] = [*map(_quantity, table["quantity"])]
    table["regular"] = [{1: "yes", 0: "no"}.get(value, "–") for value in table["regular"].tolist()]
    table |= {n: [*map(Precise, table[n])] for n in ("value", "extrapolated")}
    page.table([n.replace("_", " ") for n in table], zip(*table.values(), strict=True))


def _quantity(key: str) -> str:
    """Turn a key such as "regions.North.humans_mean" into "North: humans mean", which can wrap."""
    place, _, column = key.rpartition(".")
    table, _, name = place.partition(".")
    where = {"regions": f"{name}: ", "probes": f"probe {name}: "}.get(table, "")
    return where + column.replace("_", " ")


def settings(page: Page, run: SavedRun) -> None:
    if equations := run.record.get("equations"):
        with page.folded("Equations"):
            page.table(["with the transmission in square brackets"], [[e] for e in equations])
    facts = {
        **run.record["scenario"],
        "versions": run.record["versions"],
        "ranks": run.record["ranks"],
        "work": run.record["solver"],
    }
    rows = flattened(facts, whole_lists=True)
    with page.folded("Settings"):
        page.table(["key", "value"], [(k, json.dumps(v, ensure_ascii=False)) for k, v in rows])


def _gradient(page: Page, run: SavedRun, prefix: str) -> None:
    for k, field in enumerate(run.names):
        page.heading(f"Gradient by {field}", 3)
        caption = f"How {run.record['findings']['of']} changes if {field} is raised at each place."
        page.image(f"{prefix}gradient-{k + 1}.png", png(figures.gradient(run, field)), caption)


def _prevalence(page: Page, run: SavedRun, prefix: str) -> None:
    field = figures.main_field(run)
    if len(run.times) > 1:
        page.heading("Time series", 3)
        series = png(curves.time_series(run, field))
        page.image(f"{prefix}series.png", series, "At the output times.")
    if intervals.has_interval(run, field):
        page.heading("Uncertainty", 3)
        intervals.interval_maps(page, run, field, run.times[-1], f"{prefix}interval.png")
    with page.folded("Fixed pictures", "stills"):
        _stills(page, run, field, prefix)


def _stills(page: Page, run: SavedRun, field: str, prefix: str) -> None:
    """Add static figures of what the interactive map shows."""
    moving, uncertain = len(run.times) > 1, intervals.has_interval(run, field)
    if figures.on_a_line(run):
        fields = [name for name in run.names if f"{name}_mean" in run.summary]
        page.image(f"{prefix}profiles.png", png(curves.profiles(run, fields)), "Profiles.")
        if moving:
            image = png(curves.space_time(run, field))
            page.image(f"{prefix}space-time.png", image, "Space and time.")
    else:
        titles = {
            t: "" if is_timeless(run) else moment(run, t) for t in curves.evenly(run.times, 6)
        }
        image = png(figures.side_by_side([(run, field, t, title) for t, title in titles.items()]))
        caption = f"The {label(field, run.counts)}, on one colour scale."
        page.image(f"{prefix}maps.png", image, caption)
    if moving:
        frames = figures.MOST_FRAMES // (3 if prefix else 1)  # later runs get fewer, to save time
        page.animation(
            f"{prefix}animation.gif", figures.animation(run, field, frames), "The run, animated."
        )
    if ARRIVAL in run.names:
        threshold = run.record["scenario"]["output"]["arrival_threshold"]
        watched = label(run.record.get("arrival_of", field), run.counts)
        caption = (
            f"The day on which the {watched} first reached {threshold:g}; grey or blank "
            f"where it has not{' in every draw' * uncertain}."
            + f" Day 0 is {moment(run, 0)}."
            * bool(origin(run))
        )
        image = png(figures.side_by_side([(run, ARRIVAL, None, "")]))
        page.image(f"{prefix}arrival.png", image, caption)


# The sections that only some kinds of result have: before the tables, in place of the maps of
# prevalence, and at the end.
_OPENINGS = {kinds.PLAN: plans.plan, kinds.CONVERGENCE: _convergence}
_PICTURES = {kinds.R0: _r0_maps, kinds.GRADIENT: _gradient}
_ENDINGS = {kinds.FIT: fits.fit}
