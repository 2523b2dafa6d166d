"""Numbers and times as people say them. browser/words.js does the same inside the page."""

import datetime
import math
from collections.abc import Iterable

from femal.model.quantities import Unit
from femal.output.kinds import STEADY, solved_kind_of
from femal.output.readings import MEASURE_UNITS
from femal.output.saved import SavedRun

SPILL = (
    "A district can gain from control next door. People and mosquitoes may cross the border, and "
    "the cells along it are shared. That second part is an error, which smaller cells reduce."
)
BLUR = (
    "The cells along a border blend its two sides. If districts differ sharply and are only a few "
    "cells wide, one with little infection can show several times too much. The command "
    "femal converge measures that error."
)
_LARGE = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# strftime's names would depend on the locale.
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def number(value: float, unit: Unit = "", digits: int = 3) -> str:
    """Format a number as, for example, "28.4 million", "12,345", "4.21%" or "3.2×10⁻⁷"."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    if unit == "share":
        return f"{number(100 * value, digits=digits)}%"
    if unit == "people" and 0 < abs(value) < 0.01:
        return "almost 0"
    rounded = float(f"{value:.{digits}g}") + 0.0
    if rounded and not 1e-4 <= abs(rounded) < 1e15:
        mantissa, _, power = f"{value:.{digits - 1}e}".partition("e")
        return f"{float(mantissa):g}×10{str(int(power)).translate(_RAISED)}"
    for size, word in _LARGE:
        if abs(rounded) >= size:
            return f"{rounded / size:g} {word}"
    return f"{value:,.0f}" if abs(rounded) >= 10**digits else f"{rounded:,g}"


def origin(run: SavedRun) -> datetime.datetime | None:
    """The date of t = 0, if the scenario has one."""
    start = run.record.get("start") or run.record["scenario"]["time"].get("start")
    return datetime.datetime.fromisoformat(start) if start else None


def moment(run: SavedRun, t: float, others: Iterable[SavedRun] = ()) -> str:
    """Format a time as "3 Mar 2024", or as "day 62" without a calendar that the `others` share."""
    start = origin(run)
    if start is None or any(origin(other) != start for other in others):
        return f"day {t:g}"
    if t > (datetime.datetime.max - start).days:
        return f"day {t:g}"
    date = start + datetime.timedelta(minutes=round(1440 * t))
    hour = f", {date:%H:%M}" if date.hour or date.minute else ""
    return f"{date.day} {_MONTHS[date.month - 1]} {date.year}{hour}"


def is_a_run(run: SavedRun) -> bool:
    """Whether it was stepped in time from t = 0, unlike a steady state or a cycle."""
    return solved_kind_of(run.record).is_stepped


def has_state(run: SavedRun) -> bool:
    """Whether its fields are the model's compartments, unlike those of R0 or a gradient."""
    return solved_kind_of(run.record).has_state


def is_timeless(run: SavedRun) -> bool:
    """Whether it is a result such as a steady state, which belongs to no day."""
    at = run.record.get("findings", {}).get("at")
    return not is_a_run(run) and len(run.summary["time"]) <= 1 and at is None


def when(run: SavedRun, t: float, others: Iterable[SavedRun] = ()) -> str:
    """Return words that end a phrase with its time, such as " on 3 Mar 2024"."""
    if is_timeless(run):
        return " in the steady state" if solved_kind_of(run.record) is STEADY else ""
    return f" on {moment(run, t, others)}"


def area_unit(run: SavedRun) -> str:
    return MEASURE_UNITS[run.record["mesh"]["dimension"]]


def measure_of(run: SavedRun) -> str:
    """Return what a mean over the mesh is weighted by: "length", "area" or "volume"."""
    return {1: "length", 2: "area", 3: "volume"}[run.record["mesh"]["dimension"]]
