"""The few figures that a report opens with."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from femal.model.quantities import COUNTS, INFECTED, Unit
from femal.output import kinds
from femal.output.saved import SavedRun
from femal.report import intervals, measures
from femal.report.figures import main_field
from femal.report.html import Card, Page, Ranged
from femal.report.style import label
from femal.report.words import is_a_run, is_timeless, measure_of, moment, number, origin, when


def headlines(page: Page, runs: Mapping[str, SavedRun], compared: Mapping[str, SavedRun]) -> None:
    """Add the key figures. The first of the `compared` runs is the baseline of the others."""
    page.heading("Key figures")
    baseline = next(iter(compared), "")
    others = {name: run for name, run in compared.items() if name != baseline}
    averted = [card for name, run in runs.items() for card in _plan_cards(name, run, len(runs) > 1)]
    shared = intervals.last_shared(compared.values()) if others else None  # as in the tables
    for name, run in others.items():
        t = intervals.last_shared([compared[baseline], run]) if shared is None else shared
        averted += _difference_cards(baseline, compared[baseline], name, run, t)
    if averted:
        page.cards(averted, "averted")
    for name, run in others.items():
        if causes := list(_confounders(compared[baseline], run)):
            page.text(
                f"{name} differs from {baseline} in its {' and its '.join(causes)}. So a "
                "difference between them may not be due to a policy.",
                alert=True,
            )
    for name, run in runs.items():
        if len(runs) > 1:
            page.heading(name + " (baseline)" * (name == baseline and bool(others)), 3)
        page.cards(_run_cards(run))
        if run.record["status"] != "finished":
            cause = run.record.get("error", "it is still running, or was killed")
            page.text(f"This result is incomplete: {cause}.", alert=True)
        if count := len(run.record["warnings"]):
            title = f"{count} warning{'s' * (count > 1)} about this result"
            with page.folded(title, "warnings"):
                page.items(run.record["warnings"])


def _run_cards(run: SavedRun) -> Iterator[Card]:
    """Yield the cards that describe one run by itself."""
    mesh = run.record["mesh"]
    count = len(mesh["regions"])
    among = f"in {count:,} district{'s' * (count > 1)}" if count else ""
    if (people := measures.population(run)) is not None:
        yield Card("People", people, "people", among)
    else:
        remark = ", ".join(filter(None, [among, "with no population to count"]))
        yield Card(measures.size_title(run).capitalize(), mesh["measure"], "", remark)
    if len(run.summary["time"]):
        yield from _CARDS.get(kinds.solved_kind_of(run.record), _of_state)(run)


def _plan_cards(name: str, run: SavedRun, is_named: bool) -> Iterator[Card]:
    """Yield the cards of what a plan averts and costs, or nothing for another kind of result."""
    found = run.record.get("findings", {})
    if "averted" in found:
        row, unit = {n: [value] for n, value in found.items()}, measures.unit_of(run, "averted")
        minimised = found["minimise"]
        title = COUNTS[minimised].fall if minimised in COUNTS else f"Fall in {label(minimised)}"
        plan = f"the plan in {name}" if is_named else "the plan"
        averted = intervals.cell(row, "averted", 0)
        yield Card(title, averted, unit, f"by {plan}, against none")
        yield Card(
            f"Cost of {plan}", found["cost"], "", f"of a budget of {number(found['budget'])}"
        )


def _card(run: SavedRun, title: str, name: str, remark: str) -> Card:
    """Return a card with the last value of a summary's column, and its numerical error if known."""
    unit, errors = measures.unit_of(run, name), measures.errors(run)
    if name in errors:
        error, is_rough = errors[name]
        remark += f"; numerical error about {number(float(f'{error:.2g}'), unit)}"
        remark += ", an estimate that may be far off" * bool(is_rough)
    return Card(title, intervals.cell(measures.whole(run), name, -1), unit, remark)


def _of_r0(run: SavedRun) -> Iterator[Card]:
    yield _card(run, "R0", "r0", "a rare infection grows if this is above 1")


def _of_gradient(run: SavedRun) -> Iterator[Card]:
    of, value = run.record["findings"]["of"], run.summary["value"][-1]
    yield Card("The result", value, measures.unit_of(run, of), label(of, run.counts))


def _of_state(run: SavedRun) -> Iterator[Card]:
    table, at_mode = measures.whole(run), measures.coverages(run) and run.record["draws"]
    first, last = table["time"][[0, -1]]
    on = when(run, last).strip() + ", at the fit's mode" * bool(at_mode)
    counts = [count for count in COUNTS.values() if count.name in table]
    for count in counts:
        span = f"from {moment(run, first)} to {moment(run, last)}"
        yield _card(run, count.title, count.name, span if count.cumulative else on)
        if count is INFECTED and measures.PREVALENCE in table:
            yield _card(run, "Prevalence among people", measures.PREVALENCE, on)
    if not counts and (mean := f"{main_field(run)}_mean") in table:
        title = f"{'Prevalence' if measures.unit_of(run, mean) else 'Mean'} by {measure_of(run)}"
        yield _card(run, title, mean, f"{label(main_field(run), run.counts)} {on}".strip())


_CARDS = {kinds.R0: _of_r0, kinds.GRADIENT: _of_gradient}


def _difference_cards(
    baseline: str, first: SavedRun, name: str, run: SavedRun, t: float | None
) -> Iterator[Card]:
    """Yield a card of a run's difference from the baseline at time t, if they can be compared."""
    count = next(iter(intervals.shared_counts([first, run])), None)
    column = count.name if count else f"{main_field(first)}_mean"
    if t is None or not (column in first.summary and column in run.summary):
        return
    before, after = (r.summary[column][r.summary["time"] == t][0] for r in (first, run))
    fall: Any = before - after
    change = f"{number(abs(fall) / before, 'share')} {'more' if fall < 0 else 'less'} than"
    remark = f"{change if before else 'against'} in {baseline}"
    is_total = bool(count and count.cumulative)
    remark += f", up to {moment(run, t, [first])}" if is_total else when(run, t, [first])
    if not (cause := intervals.why_unpaired(first, run, t)):
        one, other = (intervals.draws_by_district(r, column)[""] for r in (first, run))
        fall = intervals.ranged(fall, one - other)
    elif first.record.get("draws") or run.record.get("draws"):
        remark += f"; no interval, since {cause}"
    if count:
        titles = [f"{count.fall} {'by' if is_total else 'in'}", f"{count.rise} in"]
    else:
        titles = [f"{way} in {measures.title_of(run, column)}, in" for way in ("Fall", "Rise")]
    if worse := bool(after > before):
        fall = Ranged(-fall.value, -fall.upper, -fall.lower) if isinstance(fall, Ranged) else -fall
    unit: Unit = measures.unit_of(run, column)
    yield Card(f"{titles[worse]} {name}", fall, unit, remark)


def _confounders(first: SavedRun, run: SavedRun) -> Iterator[str]:
    """Yield each difference between two runs that could confound a comparison of their policies."""
    one, other = measures.population(first), measures.population(run)
    if one and other and not np.isclose(one, other, rtol=1e-3):
        yield "population"
    if not intervals.on_one_mesh([first, run]):
        yield "mesh"
    if origin(first) != origin(run) and not is_timeless(run):
        yield "date of day 0"
    if is_a_run(first) != is_a_run(run):
        yield "kind of result"
