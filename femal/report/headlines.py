"""The few figures that a report opens with."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from femal.output.saved import SavedRun
from femal.report import intervals, measures
from femal.report.figures import main_field
from femal.report.html import Card, Page, Ranged
from femal.report.style import label
from femal.report.words import Unit, area_unit, is_timeless, moment, number, origin, when


def headlines(page: Page, runs: Mapping[str, SavedRun], compared: Mapping[str, SavedRun]) -> None:
    """The first of those `compared` is the baseline of the others."""
    page.heading("Key figures")
    baseline = next(iter(compared), "")
    for name, run in runs.items():
        if len(runs) > 1:
            page.heading(name + " (baseline)" * (name == baseline and len(compared) > 1), 3)
        cards, doubts = list(_own(run)), []
        if name in compared and name != baseline:
            cards += _against(baseline, compared[baseline], run)
            doubts = [f"It {cause}." for cause in _unlike(baseline, compared[baseline], run)]
        page.cards(cards)
        if run.record["status"] != "finished":
            cause = run.record.get("error", "it is still running, or was killed")
            page.text(f"This result is incomplete: {cause}.", alert=True)
        if doubts:
            page.text(
                " ".join([*doubts, "So a difference may not be due to a policy."]), alert=True
            )
        if count := len(run.record["warnings"]):
            title = f"{count} warning{'s' * (count > 1)} about this result"
            with page.folded(title, "warnings"):
                page.items(run.record["warnings"])


def _own(run: SavedRun) -> Iterator[Card]:
    mesh, found = run.record["mesh"], run.record.get("findings", {})
    count = len(mesh["regions"])
    among = f"in {count:,} district{'s' * (count > 1)}" if count else ""
    if (people := measures.population(run)) is not None:
        yield Card("People", people, "people", among)
    else:
        size = ("Length", "Area", "Volume")[mesh["dimension"] - 1]
        remark = ", ".join(filter(None, [among, "with no population to count"]))
        yield Card(f"{size} ({area_unit(run)})", mesh["measure"], "", remark)
    if len(run.summary["time"]):
        yield from _result(run)
    if run.record["kind"] == "optimise" and "averted" in found:
        row, unit = {n: [value] for n, value in found.items()}, measures.unit_of(run, "averted")
        title = {"run": "Infections averted", "r0": "R0 lowered by"}.get(run.solved)
        averted = intervals.cell(row, "averted", 0)
        yield Card(title or "Fewer people infected", averted, unit, "by the plan, against none")
        yield Card("Cost", found["cost"], "", f"of a budget of {number(found['budget'])}")


def _result(run: SavedRun) -> Iterator[Card]:
    table = measures.whole(run)
    t, at_mode = table["time"][-1], run.record["kind"] == "optimise" and run.record["draws"]
    on = when(run, t).strip() + ", at the fit's mode" * bool(at_mode)

    def card(title: str, name: str, remark: str) -> Card:
        return Card(title, intervals.cell(table, name, -1), measures.unit_of(run, name), remark)

    if run.solved == "r0":
        yield card("R0", "r0", "a rare infection grows if this is above 1")
    elif run.solved == "gradient":
        of = run.record["findings"]["of"]
        yield Card(label(of, run.counts), table["value"][-1], measures.unit_of(run, of))
    elif "infected_people" in table:
        yield card("People infected", "infected_people", on)
        if measures.PREVALENCE in table:
            yield card("Prevalence among people", measures.PREVALENCE, on)
        if "new_infections" in table:
            span = f"from {moment(run, table['time'][0])} to {moment(run, t)}"
            yield card("New infections", "new_infections", span)
    elif (mean := f"{main_field(run)}_mean") in table:
        yield card(measures.title_of(run, mean), mean, on)


def _against(baseline: str, first: SavedRun, run: SavedRun) -> Iterator[Card]:
    t = intervals.last_shared([first, run])
    wanted = ("new_infections", "infected_people", f"{main_field(first)}_mean")
    column = next((n for n in wanted if n in first.summary and n in run.summary), None)
    if t is None or column is None:
        return
    before, after = (r.summary[column][r.summary["time"] == t][0] for r in (first, run))
    fall: Any = before - after
    remark = f"against {baseline}"
    remark += f", up to {moment(run, t)}" if column == "new_infections" else when(run, t)
    if before:
        remark = f"{number(abs(fall) / before, 'share')} {'more' if fall < 0 else 'less'}, {remark}"
    if not (cause := intervals.why_unpaired(first, run, t)):
        one, other = (intervals.draws_by_district(r, column)[""] for r in (first, run))
        fall = intervals.ranged(fall, one - other)
    elif first.record.get("draws") or run.record.get("draws"):
        remark += f"; no interval, since {cause}"
    titles = {
        "new_infections": ("Infections averted", "Extra infections"),
        "infected_people": ("Fewer people infected", "More people infected"),
    }.get(column, ("Fall in the mean by area", "Rise in the mean by area"))
    if worse := bool(after > before):
        fall = Ranged(-fall.value, -fall.upper, -fall.lower) if isinstance(fall, Ranged) else -fall
    unit: Unit = measures.unit_of(run, column)
    yield Card(titles[worse], fall, unit, remark)


def _unlike(baseline: str, first: SavedRun, run: SavedRun) -> Iterator[str]:
    one, other = measures.population(first), measures.population(run)
    if one and other and not np.isclose(one, other, rtol=1e-3):
        yield f"has another population than {baseline}"
    if not intervals.on_one_mesh([first, run]):
        yield f"is on another mesh than {baseline}"
    if origin(first) != origin(run) and not is_timeless(run):
        yield f"does not start on the same date as {baseline}, and is compared by day"
    if first.is_a_run != run.is_a_run:
        yield f"is another kind of result than {baseline}"
