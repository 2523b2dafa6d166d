"""The few figures that a report opens with."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from femal.output.saved import SavedRun
from femal.report import intervals, measures
from femal.report.figures import main_field
from femal.report.html import Card, Page, Ranged
from femal.report.style import label
from femal.report.words import Unit, is_a_run, is_timeless, measure_of, moment, number, origin, when


def headlines(page: Page, runs: Mapping[str, SavedRun], compared: Mapping[str, SavedRun]) -> None:
    """The first of those `compared` is the baseline of the others."""
    page.heading("Key figures")
    baseline = next(iter(compared), "")
    others = {name: run for name, run in compared.items() if name != baseline}
    averted = [card for name, run in runs.items() for card in _planned(name, run, len(runs) > 1)]
    shared = intervals.last_shared(compared.values()) if others else None  # as in the tables
    for name, run in others.items():
        t = intervals.last_shared([compared[baseline], run]) if shared is None else shared
        averted += _against(baseline, compared[baseline], name, run, t)
    if averted:
        page.cards(averted, "averted")
    for name, run in others.items():
        if causes := list(_unlike(compared[baseline], run)):
            page.text(
                f"{name} differs from {baseline} in its {' and its '.join(causes)}. So a "
                "difference between them may not be due to a policy.",
                alert=True,
            )
    for name, run in runs.items():
        if len(runs) > 1:
            page.heading(name + " (baseline)" * (name == baseline and bool(others)), 3)
        page.cards(_own(run))
        if run.record["status"] != "finished":
            cause = run.record.get("error", "it is still running, or was killed")
            page.text(f"This result is incomplete: {cause}.", alert=True)
        if count := len(run.record["warnings"]):
            title = f"{count} warning{'s' * (count > 1)} about this result"
            with page.folded(title, "warnings"):
                page.items(run.record["warnings"])


def _own(run: SavedRun) -> Iterator[Card]:
    mesh = run.record["mesh"]
    count = len(mesh["regions"])
    among = f"in {count:,} district{'s' * (count > 1)}" if count else ""
    if (people := measures.population(run)) is not None:
        yield Card("People", people, "people", among)
    else:
        remark = ", ".join(filter(None, [among, "with no population to count"]))
        yield Card(measures.size_title(run).capitalize(), mesh["measure"], "", remark)
    if len(run.summary["time"]):
        yield from _result(run)


def _planned(name: str, run: SavedRun, is_named: bool) -> Iterator[Card]:
    found = run.record.get("findings", {})
    if run.record["kind"] == "optimise" and "averted" in found:
        row, unit = {n: [value] for n, value in found.items()}, measures.unit_of(run, "averted")
        title = {"run": "Infections averted", "r0": "Fall in R0"}.get(run.solved)
        plan = f"the plan in {name}" if is_named else "the plan"
        averted = intervals.cell(row, "averted", 0)
        yield Card(title or "Fewer people infected", averted, unit, f"by {plan}, against none")
        yield Card(
            f"Cost of {plan}", found["cost"], "", f"of a budget of {number(found['budget'])}"
        )


def _result(run: SavedRun) -> Iterator[Card]:
    table = measures.whole(run)
    t, at_mode = table["time"][-1], run.record["kind"] == "optimise" and run.record["draws"]
    on = when(run, t).strip() + ", at the fit's mode" * bool(at_mode)
    errors = measures.errors(run)

    def card(title: str, name: str, remark: str) -> Card:
        unit = measures.unit_of(run, name)
        if name in errors:
            error, is_rough = errors[name]
            remark += f"; numerical error about {number(float(f'{error:.2g}'), unit)}"
            remark += ", an estimate that may be far off" * bool(is_rough)
        return Card(title, intervals.cell(table, name, -1), unit, remark)

    if run.solved == "r0":
        yield card("R0", "r0", "a rare infection grows if this is above 1")
    elif run.solved == "gradient":
        of = run.record["findings"]["of"]
        yield Card(
            "The result", table["value"][-1], measures.unit_of(run, of), label(of, run.counts)
        )
    elif "infected_people" in table:
        yield card("People infected", "infected_people", on)
        if measures.PREVALENCE in table:
            yield card("Prevalence among people", measures.PREVALENCE, on)
        if "new_infections" in table:
            span = f"from {moment(run, table['time'][0])} to {moment(run, t)}"
            yield card("New infections", "new_infections", span)
    elif (mean := f"{main_field(run)}_mean") in table:
        title = f"{'Prevalence' if measures.unit_of(run, mean) else 'Mean'} by {measure_of(run)}"
        yield card(title, mean, f"{label(main_field(run), run.counts)} {on}".strip())


def _against(
    baseline: str, first: SavedRun, name: str, run: SavedRun, t: float | None
) -> Iterator[Card]:
    wanted = ["new_infections"] * intervals.count_alike([first, run])
    wanted += ["infected_people", f"{main_field(first)}_mean"]
    column = next((n for n in wanted if n in first.summary and n in run.summary), None)
    if t is None or column is None:
        return
    before, after = (r.summary[column][r.summary["time"] == t][0] for r in (first, run))
    fall: Any = before - after
    change = f"{number(abs(fall) / before, 'share')} {'more' if fall < 0 else 'less'} than"
    remark = f"{change if before else 'against'} in {baseline}"
    is_total = column == "new_infections"
    remark += f", up to {moment(run, t, [first])}" if is_total else when(run, t, [first])
    if not (cause := intervals.why_unpaired(first, run, t)):
        one, other = (intervals.draws_by_district(r, column)[""] for r in (first, run))
        fall = intervals.ranged(fall, one - other)
    elif first.record.get("draws") or run.record.get("draws"):
        remark += f"; no interval, since {cause}"
    titles = {
        "new_infections": ("Infections averted by", "Extra infections in"),
        "infected_people": ("Fewer people infected in", "More people infected in"),
    }.get(column, [f"{way} in {measures.title_of(run, column)}, in" for way in ("Fall", "Rise")])
    if worse := bool(after > before):
        fall = Ranged(-fall.value, -fall.upper, -fall.lower) if isinstance(fall, Ranged) else -fall
    unit: Unit = measures.unit_of(run, column)
    yield Card(f"{titles[worse]} {name}", fall, unit, remark)


def _unlike(first: SavedRun, run: SavedRun) -> Iterator[str]:
    one, other = measures.population(first), measures.population(run)
    if one and other and not np.isclose(one, other, rtol=1e-3):
        yield "population"
    if not intervals.on_one_mesh([first, run]):
        yield "mesh"
    if origin(first) != origin(run) and not is_timeless(run):
        yield "date of day 0"
    if is_a_run(first) != is_a_run(run):
        yield "kind of result"
