"""What the report says of a fit: observed against predicted, and priors against posteriors."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from femal.output.saved import SavedRun
from femal.output.tables import Columns
from femal.report.html import Page, Ranged
from femal.report.intervals import has_interval, interval_maps
from femal.report.style import COLOURS, InWords, panels, png, time_axis
from femal.report.words import origin
from femal.scenario.observations import KINDS
from femal.scenario.observations.kind import ObservationKind

# Rows with similar predictions are pooled in up to GROUPS groups, each of at least ROWS rows.
GROUPS, ROWS = 8, 8


def fit(page: Page, run: SavedRun, prefix: str) -> None:
    """Add a fit's sections to the page. `prefix` starts the names of its figures' files.

    A fit that was killed may lack its table of observations.
    """
    if (run.folder / "observations.csv").exists():
        _observations(page, run, prefix)
    given, table = run.record["scenario"]["unknowns"], run.table("unknowns")
    page.heading("Unknowns", 3)
    rows = [{name: column[k] for name, column in table.items()} for k in range(len(table["name"]))]
    page.table(
        ["name", "prior (90% interval)", "posterior (90% interval)"],
        [(row["name"], _ranged(row, "prior_"), _ranged(row)) for row in rows],
    )
    if free := [row for row in rows if row["prior_sd"] > 0]:
        figure, axes = panels(len(free), 3, (3.2, 2.3))
        for ax, row in zip(axes, free, strict=True):
            _draw_densities(ax, row, logarithmic=row["name"] not in given)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
        caption = "Each scaled to a height of 1. Where the two are alike, the data said little."
        page.image(f"{prefix}unknowns.png", png(figure), caption)
    for k, name in enumerate(name for name in given if has_interval(run, name)):
        interval_maps(page, run, name, run.times[-1], f"{prefix}unknown-{k + 1}.png")


def _ranged(row: dict[str, Any], prefix: str = "") -> Any:
    values = [row[prefix + part] for part in ("mean", "lower", "upper")]
    return Ranged(*values) if row["prior_sd"] > 0 else f"held at {values[0]:g}"


def _draw_densities(ax: Any, row: dict[str, Any], logarithmic: bool) -> None:
    """Draw the prior and the posterior as normal or log-normal curves, from their means and sds."""
    z = np.linspace(-3.3, 3.3, 200)
    for prefix, name, colour in (("prior_", "prior", "0.6"), ("", "posterior", COLOURS[0])):
        middle, sd = row[f"{prefix}mean"], np.nan_to_num(row[f"{prefix}sd"])
        x = middle * np.exp(z * sd / middle) if logarithmic else middle + z * sd
        ax.plot(x, np.exp(-(z**2) / 2), "-", color=colour, label=name)
        ax.fill_between(x, np.exp(-(z**2) / 2), color=colour, alpha=0.25, linewidth=0)
    ax.set(xlabel=row["name"] + " (km)" * row["name"].endswith(".range"), yticks=[], ylim=(0, 1.05))
    if logarithmic:
        # Limit the axis, since the whole prior is so wide that the posterior would look like a
        # line.
        reach = max(30.0, np.nan_to_num(row["upper"] / row["mean"]) ** 2)

        ax.set(xscale="log", xlim=(row["mean"] / reach, row["mean"] * reach))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())


def _observations(page: Page, run: SavedRun, prefix: str) -> None:
    table = run.table("observations")
    page.heading("Observed against predicted", 3)
    page.text(
        "Each observation is predicted by a fit that did not see it."
        if "fold" in table
        else "The fit has seen these observations, so this flatters it. --folds holds them out."
    )
    for k in np.unique(table["table"]).astype(int).tolist():
        own = {name: column[table["table"] == k] for name, column in table.items()}
        kind, source = _kind_and_file(run, k)
        caption = (
            f"{len(own['mean']):,} {kind._rows_name} in {source}, "
            f"of which {own['inside'].mean():.0%} lie in their intervals of 90%, the grey bars. "
            "One on the end of its interval counts in part."
        )
        page.image(f"{prefix}observed-{k + 1}.png", png(_observed(run, own, kind)), caption)


def _kind_and_file(run: SavedRun, table: int) -> tuple[type[ObservationKind], str]:
    given = run.record["scenario"]["observations"][table]
    key = next(key for key in KINDS if key in given)
    return KINDS[key], Path(str(given[key])).name


def _observed(run: SavedRun, table: Columns, kind: type[ObservationKind]) -> Figure:
    mean, observed = table["mean"], table["observed"]
    has_periods = "until" in table and not np.isnan(table["until"]).any()
    timed = has_periods and len(np.unique(table["time"])) > 1
    figure, (ax, *others) = panels(1 + timed, size=(4.8, 4.2))
    ax.vlines(mean, table["lower"], table["upper"], color="0.85", linewidth=1, zorder=1)
    ax.scatter(mean, observed, 9, COLOURS[0], linewidths=0, zorder=2, label="each observation")
    most = max(mean.max(), observed.max())
    ax.plot([0, most], [0, most], "k-", linewidth=0.7, label="agreement")
    what = kind._observed_name
    ax.set(xlabel=f"predicted {what}", ylabel=f"observed {what}")
    if kind._pooled_by and (count := min(GROUPS, len(mean) // ROWS)) > 1:
        groups = np.array_split(np.argsort(mean), count)
        pooled = [
            [np.average(values[g], weights=table[kind._pooled_by][g]) for g in groups]
            for values in (mean, observed)
        ]
        ax.plot(*pooled, "o", color=COLOURS[1], label=f"like {kind._rows_name}, pooled")
    ax.legend(loc="upper left")
    for series in others:
        periods, period = np.unique((table["time"] + table["until"]) / 2, return_inverse=True)
        series.plot(periods, np.bincount(period, observed), "o", markersize=3, label="observed")
        series.plot(periods, np.bincount(period, mean), label="predicted")
        series.set(xlabel="day", ylabel=f"{what} in the regions that reported", ylim=(0, None))
        series.legend()
        time_axis(series.xaxis, origin(run))
    for axis in (ax.xaxis, *(each.yaxis for each in (ax, *others))):
        axis.set_major_formatter(InWords())
    ax.locator_params(axis="x", nbins=5)
    return figure
