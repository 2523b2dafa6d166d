"""The report's account of the data: what was read of each file, and for a check, its pictures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from femal.output import readings
from femal.output.kinds import kind_of
from femal.output.saved import SavedRun
from femal.report.curves import draw_profile
from femal.report.figures import on_a_line
from femal.report.html import Page
from femal.report.maps import is_flat, map_of
from femal.report.style import COLOURS, SEQUENTIAL, InWords, panels, png, time_axis
from femal.report.words import area_unit, number, origin


def data(page: Page, run: SavedRun, prefix: str) -> None:
    """Add a summary of each data file to the page. `prefix` starts the names of figures' files."""
    files = run.record.get("data", {})
    if files or not kind_of(run.record).is_solved:
        page.heading("The data, as it was read", 3)
        people = run.record["population"]
        page.text(
            ("Values are those inside the domain." if files else "No field comes from a file.")
            + (f" It holds {number(people, 'people')} people." if people else "")
        )
    for k, (key, read) in enumerate(files.items()):
        page.table([key, ""], readings.in_words(read, number).items())
        if "series" in read:
            timed = "as a mean over its times, and its least, mean and greatest value over time"
            caption = f"{key}, {timed if read['dates'] else 'which is constant in time'}."
            page.image(f"{prefix}data-{k + 1}.png", png(_figure(run, key, read)), caption)
    for k, (key, read) in enumerate(run.record.get("tables", {}).items()):
        page.table([key, ""], readings.table_in_words(read).items())
        if drawn := read["drawn"]:
            figure, (ax,) = panels(1, size=(5.6, 3.8))
            caption = (_draw_rates if "rates" in drawn else _draw_sites)(figure, ax, run, drawn)
            page.image(f"{prefix}table-{k + 1}.png", png(figure), f"{key}: {caption}")


def _draw_rates(figure: Figure, ax: Any, run: SavedRun, drawn: Mapping[str, Any]) -> str:
    """Draw counts over time, and return the caption."""
    ax.stairs(np.array(drawn["rates"], float), drawn["edges"], fill=True, color=COLOURS[0])
    ax.set(ylabel=f"{drawn['label']} a day")
    ax.yaxis.set_major_formatter(InWords())
    time_axis(ax.xaxis, origin(run))
    return f"{drawn['label']} in all regions, spread evenly over their periods."


def _draw_sites(figure: Figure, ax: Any, run: SavedRun, drawn: Mapping[str, Any]) -> str:
    """Draw sites over the domain, and return the caption."""
    if on_a_line(run):
        ax.plot(drawn["x"], drawn["observed"], "o", color=COLOURS[0], markersize=4)
        ax.set(xlabel="x (km)", ylabel=drawn["label"])
        return "each site that is used."
    if is_flat(run):
        view, grey = map_of(run), ScalarMappable(Normalize(0, 1), "Greys")
        view.draw(ax, view.images([np.full(len(run.points), 0.15)], grey)[0])
    dots = ax.scatter(
        drawn["x"],
        drawn["y"],
        18,
        drawn["observed"],
        cmap=SEQUENTIAL,
        edgecolors="k",
        lw=0.3,
        zorder=5,
    )
    figure.colorbar(dots, ax=ax, label=drawn["label"], shrink=0.8)
    return "the sites that are used."


def _figure(run: SavedRun, key: str, read: Mapping[str, Any]) -> Figure:
    figure, (place, *others) = panels(2 if read["dates"] else 1, size=(4.6, 3.8))
    values, name = run.field(key), key.partition(".")[2]
    unit = f"for each {area_unit(run)}" if "total" in read else read["unit"]
    name += f" ({unit})" if unit else ""
    if on_a_line(run):
        draw_profile(place, run, name, values)
    else:
        scale, view = _scale(values[np.isfinite(values)]), map_of(run)
        view.draw(place, view.images([values], scale)[0])
        bar = figure.colorbar(scale, ax=place, label=name, shrink=0.8, format=InWords())
        bar.minorticks_off()
    for time in others:
        _draw_series(time, run, name, read)
    return figure


def _draw_series(ax: Any, run: SavedRun, name: str, read: Mapping[str, Any]) -> None:
    series = {part: np.array(row, float) for part, row in read["series"].items()}
    times: Any = series.pop("times")
    ends: Any = np.array([0, run.record["scenario"]["time"]["end"]])
    marker = "." if 1 < len(times) < 80 else ""
    # The data keep their first and last values outside their own times.
    times = np.concatenate([[min(times[0], ends[0])], times, [max(times[-1], ends[1])]])
    least, mean, greatest = (np.pad(row, 1, mode="edge") for row in series.values())
    ax.fill_between(times, least, greatest, color=COLOURS[4], alpha=0.35, label="least to greatest")
    ax.plot(times, mean, color=COLOURS[0], marker=marker, markevery=slice(1, -1), label="mean")
    ax.set(ylabel=name, xlim=ends)
    ax.yaxis.set_major_formatter(InWords())
    time_axis(ax.xaxis, origin(run))
    ax.legend()


def _scale(values: Any) -> ScalarMappable:
    """Return a colour scale. It is logarithmic if a few places dominate, as in a population."""
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    if low >= 0 and high > 50 * values.mean() > 0:
        return ScalarMappable(LogNorm(max(low, high / 1e5), high, clip=True), SEQUENTIAL)
    margin = 0 if high - low > 1e-6 * abs(high) else 0.05 * abs(high) or 1.0
    return ScalarMappable(Normalize(low - margin, high + margin), SEQUENTIAL)
