"""Putting run.json's facts about an input file, or about a plan, into words."""

from collections.abc import Callable, Mapping
from typing import Any

from femal.errors import percent

# The unit of a mesh's length, area or volume, by its dimension.
MEASURE_UNITS = {1: "km", 2: "km²", 3: "km³"}


def in_words(
    read: Mapping[str, Any], count: Callable[[float], str] | None = None
) -> dict[str, str]:
    """Return a phrase for each fact about an input file. `count`, if given, formats its total."""
    files = read["file"]
    if isinstance(files, list):
        files = files[0] + f" and {len(files) - 1} more" * (len(files) > 1)
    least, mean, greatest = (_number(read[name]) for name in ("least", "mean", "greatest"))
    words = {
        "file": files,
        "unit": read["unit"] or "not stated",
        "values": f"least {least}, mean {mean}, greatest {greatest}",
        "dates": " to ".join(read["dates"] or ()) or "none: it is constant in time",
        "filled": f"{percent(read['filled'])} of the domain",
    }
    if "rows_matched" in read:
        words["rows"] = f"{read['rows_matched']:,} matched, {read['rows_unmatched']:,} unmatched"
    if "total" in read:
        total = count(read["total"]) if count and read["total"] else _number(read["total"])
        words["total"] = f"{total}; the values above are for each km²"
    return words


def table_in_words(read: Mapping[str, Any]) -> dict[str, str]:
    """Return a phrase for each fact about a table of observations or trips."""
    rows = f"{read['rows_used']:,} used, {read['rows_left_out']:,} left out"
    if read.get("observations", read["rows_used"]) != read["rows_used"]:
        rows += f"; added up into {read['observations']:,}"
    words = {
        "file": read["file"],
        "rows": rows,
        "totals": ", ".join(f"{_number(total)} {name}" for name, total in read["totals"].items()),
        "dates": " to ".join(read["dates"] or ()) or "none",
    }
    if "away" in read:
        words["away"] = f"people spend {percent(read['away'])} of their time in other regions"
    return words


def _number(value: float | None) -> str:
    if value is None:
        return "not finite"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def about_searches(findings: Mapping[str, Any]) -> str:
    """Return a remark on how well a plan's searches agreed, and so how far to trust it."""
    if not findings["had_a_choice"]:
        return "The budget left nothing to choose."
    count, apart = findings["searches"], percent(findings["spread_of_searches"], 2)
    origin = f"is the best of {count} searches, which ended up to {apart} apart"
    return f"This {origin if count > 1 else 'comes from one search'}. It may be a local optimum."
