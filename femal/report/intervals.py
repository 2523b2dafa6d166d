"""Intervals in a report: maps of a field's, cells of tables, and differences of paired draws."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from femal.model.quantities import COUNTS, INCIDENCE, Count
from femal.output.kinds import PLAN, kind_of
from femal.output.quantiles import ENDS, ends
from femal.output.saved import SavedRun
from femal.report import figures
from femal.report.curves import BAND, draw_profile
from femal.report.html import Page, Ranged
from femal.report.maps import colour_scale
from femal.report.style import COLOURS, label, panels, png
from femal.report.words import is_a_run, when


def has_interval(run: SavedRun, field: str) -> bool:
    return all(f"{field}_{end}" in run.names for end in ENDS)


def interval_maps(page: Page, run: SavedRun, field: str, t: float, file: str) -> None:
    middle = "mean of the draws" if run.record.get("draws") else "fitted"
    caption = f"{field}{when(run, t)}: {middle}, with its interval of 90% at each place."
    page.image(file, png(_figure(run, field, t, middle)), caption)


def cell(table: Mapping[str, Any], name: str, row: int) -> Any:
    """A table's value, with its interval if it has one."""
    if f"{name}_lower" not in table:
        return table[name][row]
    return Ranged(table[name][row], *(table[f"{name}_{end}"][row] for end in ENDS))


def ranged(value: float, draws: Any) -> Ranged:
    """Return a value with the 90% interval of these draws."""
    return Ranged(value, *map(float, ends(draws).values()))


def last_shared(runs: Collection[SavedRun]) -> float | None:
    """Return the last output time that all runs share, or None if that is at most their start."""
    times = [run.summary["time"].tolist() for run in runs]
    last = max(set.intersection(*map(set, times)), default=None)
    if last == 0 and any(is_a_run(run) or run.summary["time"][-1] for run in runs):
        return None
    return last


def count_alike(runs: Collection[SavedRun]) -> bool:
    """Whether all runs have cumulative counts that start on the same day.

    A cycle's counts start at the beginning of its period.
    """
    starts = {run.summary["time"][0] for run in runs}
    return len(starts) == 1 and all(INCIDENCE.name in run.summary for run in runs)


def shared_counts(runs: Collection[SavedRun]) -> list[Count]:
    """The counts by which these runs can be compared, with the cumulative ones first."""
    held = [count for count in COUNTS.values() if all(count.name in run.summary for run in runs)]
    cumulative = [count for count in held if count.cumulative] if count_alike(runs) else []
    return cumulative + [count for count in held if not count.cumulative]


def on_one_mesh(runs: Collection[SavedRun]) -> bool:
    meshes = [run.record["mesh"] for run in runs]
    return len({(mesh["vertices"], f"{mesh['measure']:.6g}") for mesh in meshes}) == 1


def why_unpaired(one: SavedRun, other: SavedRun, t: float) -> str | None:
    """Return why two ensembles cannot be compared draw by draw at time t, or None if they can.

    They need the same draws of the unknowns, and must end at t, the only time in draws.csv.
    """
    first, second = (
        [r.record.get(k) for k in ("posterior", "seed", "draws")] for r in (one, other)
    )
    if PLAN in (kind_of(one.record), kind_of(other.record)):
        return "a plan keeps no draws of its own"
    if None in first or None in second:
        return "only one of them is an ensemble"
    if first != second:
        return "they do not have the same fit, seed and draws"
    if any(run.record["status"] != "finished" or run.times[-1] != t for run in (one, other)):
        return "they do not end on the same day"
    return None


def draws_by_district(run: SavedRun, column: str) -> dict[str, Any]:
    """Return a column of draws.csv by district, in the draws' order. The whole domain is ""."""
    found: dict[str, list[float]] = {}
    table = run.table("draws")
    for district, value in zip(table["region"], table[column], strict=True):
        found.setdefault(district, []).append(value)
    return {district: np.array(values) for district, values in found.items()}


def _figure(run: SavedRun, field: str, t: float, middle: str) -> Figure:
    value, lower, upper = (run.field(field + end, t) for end in ("", "_lower", "_upper"))
    if figures.on_a_line(run):
        figure, (ax,) = panels(1, size=(7, 3.4))
        order = np.argsort(run.points[:, 0])
        ax.fill_between(run.points[order, 0], lower[order], upper[order], color=COLOURS[0], **BAND)
        draw_profile(ax, run, field, value, color=COLOURS[0])
        return figure
    figure, axes = figures.map_panels(run, 4)
    shown = {middle: value, "5% quantile": lower, "95% quantile": upper}
    scale = figures.scale_of(field, list(shown.values()))
    figures.draw_maps(figure, axes[:3], run, shown, scale, label(field, run.counts))
    scale = colour_scale([upper - lower], "magma_r")
    figures.draw_maps(
        figure, axes[3:], run, {"width": upper - lower}, scale, "width of the interval"
    )
    return figure
