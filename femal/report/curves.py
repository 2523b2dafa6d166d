"""Curves: time series, profiles on a line, and the results of a sweep."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from femal.model.quantities import COUNTS
from femal.output import files
from femal.output.saved import SavedRun
from femal.output.tables import Columns
from femal.report.style import SEQUENTIAL, TIMES, InWords, label, panels, png, styled, time_axis
from femal.report.words import moment, origin

MOST_CURVES = 12
BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}


def evenly(times: Any, most: int) -> list[float]:
    """Return at most `most` of the times, evenly spread, including the first and the last."""
    return [
        float(times[k])
        for k in np.unique(np.rint(np.linspace(0, len(times) - 1, most)).astype(int))
    ]


def totals(summary: Columns) -> list[str]:
    """Return the names of the summary's means and counts."""
    return [name for name in summary if name.endswith("_mean") or name in COUNTS]


def draw_series(ax: Any, table: Columns, name: str, rows: Any = slice(None), **style: Any) -> Any:
    """Draw a column over time, in a band if it has an interval, and return the line."""
    times = table["time"][rows]
    (line,) = ax.plot(times, table[name][rows] if name in table else np.nan * times, **style)
    if f"{name}_lower" in table:
        lower, upper = table[f"{name}_lower"][rows], table[f"{name}_upper"][rows]
        ax.fill_between(times, lower, upper, color=line.get_color(), **BAND)
    ax.yaxis.set_major_formatter(InWords())
    return line


def draw_means(ax: Any, summary: Columns, without: Sequence[str] = ()) -> None:
    names = [name for name in summary if name.endswith("_mean") and name not in without]
    lines = [draw_series(ax, summary, name) for name in names]
    ax.set(xlabel="day", ylabel="mean over the domain")
    ax.legend(lines, [name.removesuffix("_mean") for name in names])


def time_series(run: SavedRun, field: str) -> Figure:
    summary, probes = run.summary, run.probes
    # Shares have one scale, but each count needs its own.
    means = [f"{name}_mean" for name in run.counts]
    counts = [name for name in totals(summary) if name in means or not name.endswith("_mean")]
    shares = len(counts) < len(totals(summary))
    count = shares + len(counts) + bool(len(probes["time"]))
    figure, axes = panels(count, 2 + (count > 6))
    if shares:
        draw_means(axes[0], summary, counts)
    for ax, name in zip(axes[shares:], counts, strict=False):
        draw_series(ax, summary, name)
        ax.set(xlabel="day", ylabel=label(name, run.counts))
    if names := list(dict.fromkeys(probes["probe"])):
        rows: dict[str, list[int]] = {name: [] for name in names}
        for row, name in enumerate(probes["probe"]):
            rows[name].append(row)
        lines = [draw_series(axes[-1], probes, field, r) for r in rows.values()]
        axes[-1].set(xlabel="day", ylabel=f"{label(field, run.counts)}, at probes")
        axes[-1].legend(lines[:MOST_CURVES], names[:MOST_CURVES])
    for ax in axes:
        time_axis(ax.xaxis, origin(run))
    return figure


def compared_series(runs: Mapping[str, SavedRun]) -> Figure:
    names = [
        n
        for n in dict.fromkeys(n for run in runs.values() for n in totals(run.summary))
        if "_latent" not in n
    ]
    figure, axes = panels(len(names), 2)
    origins = {origin(run) for run in runs.values()}
    for ax, name in zip(axes, names, strict=True):
        lines = [draw_series(ax, run.summary, name) for run in runs.values()]
        ax.set(xlabel="day", ylabel=label(name, [n for run in runs.values() for n in run.counts]))
        time_axis(ax.xaxis, next(iter(origins)) if len(origins) == 1 else None)
    figure.legend(lines, list(runs), loc="outside upper center", ncols=4)
    return figure


def draw_profile(ax: Any, run: SavedRun, field: str, values: Any, **style: Any) -> None:
    order = np.argsort(run.points[:, 0])
    ax.plot(run.points[order, 0], values[order], "-", **style)
    ax.set(xlabel="x (km)", ylabel=label(field, run.counts))
    ax.yaxis.set_major_formatter(InWords())


def profiles(run: SavedRun, fields: Sequence[str]) -> Figure:
    figure, axes = panels(len(fields), 2 + (len(fields) > 6))
    times = evenly(run.times, 7)
    for ax, field in zip(axes, fields, strict=True):
        for t, colour in zip(
            times, matplotlib.colormaps[TIMES](np.linspace(0.85, 0, len(times))), strict=True
        ):
            draw_profile(ax, run, field, run.field(field, t), color=colour, label=moment(run, t))
    axes[0].legend(fontsize=7)
    return figure


def space_time(run: SavedRun, field: str) -> Figure:
    figure, (ax,) = panels(1, size=(7, 3.6))
    order, times = np.argsort(run.points[:, 0]), evenly(run.times, 400)
    x = np.linspace(run.points[order[0], 0], run.points[order[-1], 0], 1200)
    values = [np.interp(x, run.points[order, 0], run.field(field, t)[order]) for t in times]
    figure.colorbar(
        ax.pcolormesh(x, times, values, cmap=SEQUENTIAL, shading="nearest"),
        label=label(field, run.counts),
        format=InWords(),
    )
    ax.set(xlabel="x (km)", ylabel="day", ylim=(times[0], times[-1]))
    time_axis(ax.yaxis, origin(run))
    return figure


def draw_sweep(rows: Sequence[Mapping[str, Any]], keys: Sequence[str], path: Path) -> None:
    """Plot each result against the first key, with a curve for each combination of the others."""
    rows = [row for row in rows if row["status"] == "finished"]
    if not rows or not keys:
        return
    names = [
        name for name in rows[0] if name in ("r0", "growth_rate") or name in totals(dict(rows[0]))
    ]
    counts = SavedRun(path.parent / rows[0]["folder"]).counts
    numeric = all(isinstance(row.get(keys[0]), int | float) for row in rows)
    curves: dict[str, list[Mapping[str, Any]]] = {}
    for row in sorted(rows, key=lambda row: row[keys[0]] if numeric else 0):
        curves.setdefault(
            ", ".join(f"{key.split('.')[-1]} = {row.get(key)}" for key in keys[1:]), []
        ).append(row)
    with styled():
        figure, axes = panels(len(names), 2)
        for ax, name in zip(axes, names, strict=True):
            for title, cases in curves.items():
                x = [case[keys[0]] if numeric else str(case.get(keys[0]))[:24] for case in cases]
                ax.plot(x, [case.get(name, np.nan) for case in cases], marker="o", label=title)
            ax.set(xlabel=keys[0], ylabel=label(name, counts))
            ax.yaxis.set_major_formatter(InWords())
        if 1 < len(curves) <= MOST_CURVES:
            axes[0].legend(fontsize=7)
        files.write_bytes(path, png(figure))
