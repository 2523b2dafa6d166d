"""What the report says of a plan: its map, the simple policies, and the curve of budgets."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from femal.output.readings import about_searches
from femal.output.saved import SavedRun, patches_of
from femal.output.tables import Columns
from femal.report import curves, figures, intervals, measures
from femal.report.html import Page
from femal.report.style import COLOURS, SEQUENTIAL, InWords, label, panels, png
from femal.report.words import SPILL, has_state


def plan(page: Page, name: str, run: SavedRun, prefix: str) -> None:
    """Add a plan's sections to the page. `prefix` starts the names of its figures' files."""
    if "findings" not in run.record:  # the searches did not finish
        return
    found, settings = run.record["findings"], run.record["scenario"]["optimise"]
    what = label(found["minimise"])
    page.heading("The plan", 3)
    page.text(f"{about_searches(found)} It is only as good as the efficacies and costs given.")
    caption = "The coverage chosen for each region."
    page.image(f"{prefix}plan.png", png(_coverages(run, list(settings["cost"]))), caption)
    _table(page, run, "plan", {}, name)
    if has_state(run):
        page.text(SPILL)
    page.heading("Beside plain policies", 3)
    _table(page, run, "policies", {"objective": what, "gain": "the plan's gain over it"})
    if len((budgets := run.table("budgets"))["budget"]) > 1:
        caption = "Each budget's plan, beside the plain policies. Lines only join the points."
        page.image(f"{prefix}budgets.png", png(_curve(budgets, what)), caption)
    if run.record["draws"]:
        page.text("What follows is the plan's effect at the fit's mode, without intervals.")


def _table(
    page: Page, run: SavedRun, file: str, titles: dict[str, str], districts_of: str | None = None
) -> None:
    table = run.table(file)
    names = measures.without_ends(table)
    page.table(
        [titles.get(name) or measures.title_of(run, name) for name in names],
        [[intervals.cell(table, name, k) for name in names] for k in range(len(table["cost"]))],
        [measures.unit_of(run, name) for name in names],
        districts_of,
    )


def _coverages(run: SavedRun, names: list[str]) -> Figure:
    if figures.on_a_line(run):
        figure, axes = panels(len(names))
        for ax, name in zip(axes, names, strict=True):
            curves.draw_profile(ax, run, f"coverage of {name}", run.field(f"coverage_{name}"))
            ax.set_ylim(-0.02, 1.02)
        return figure
    figure, axes = figures.map_panels(run, len(names))
    scale = ScalarMappable(Normalize(0, 1), SEQUENTIAL)
    chosen = run.table("plan")
    fields = {name: _by_patch(run, chosen[name]) for name in names}
    figures.draw_maps(figure, axes, run, fields, scale, "coverage", by_patch=True)
    return figure


def _by_patch(run: SavedRun, by_region: Any) -> Any:
    """Return each patch's value from its region's. A plan's regions do not overlap.

    Maps use these, since nodal coverages are blended along borders.
    """
    values = np.zeros(patches_of(run).max() + 1)
    for region, value in zip(run.record["mesh"]["regions"], by_region, strict=True):
        values[region["patches"]] = value
    return values


def _curve(table: Columns, what: str) -> Figure:
    figure, (ax,) = panels(1, size=(6, 3.8))
    budgets = table["budget"]
    if "objective_lower" in table:
        ends = table["objective_lower"], table["objective_upper"]
        ax.fill_between(budgets, *ends, color=COLOURS[0], alpha=0.2, linewidth=0)
    ax.plot(budgets, table["objective"], "o-", label="plan", zorder=3)
    for name in ("even", "highest_prevalence_first"):
        ax.plot(budgets, table[name], ".--", label=name.replace("_", " "))
    ax.axhline(table["none"][0], color="0.5", linestyle=":", label="none")
    ax.set(xlabel="budget", ylabel=what, ylim=(0, 1.08 * ax.get_ylim()[1]))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(InWords())
    ax.locator_params(axis="x", nbins=5)
    ax.legend()
    return figure
