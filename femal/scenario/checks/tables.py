"""Checking the keys that say what a table means."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from femal.errors import InputError
from femal.readers.sources import TableKeys, TimeColumns
from femal.scenario import values

CHOICES = {
    "dates": ("dmy", "mdy"),
    "weeks": ("iso", "sunday", "january"),
    "calendar": ("gregorian", "ethiopian"),
    "decimal": (".", ","),
}
# The parts of a time that may be given together.
PARTS = (
    {"from", "to"},
    {"year", "month", "day"},
    *({"year", unit} for unit in ("quarter", "month", "week", "day")),
    *({unit} for unit in ("year", "quarter", "month", "week", "day")),
)


def checked_table_keys[T: TableKeys](given: T, key: str, own: Collection[str]) -> T:
    """`own` are the names that this kind of table looks for, and that `columns` may give."""
    time = None if given.time is None else _time(given.time, f"{key}.time")
    where = None if given.where is None else values.selection(given.where, f"{key}.where")
    named = [time] if isinstance(time, str) else list((time or {}).values())
    known = dict.fromkeys([*own, *named, *(where or ()), "year", "month"])
    columns = {
        name: column if values.is_number(column) else values.text(column, f"{key}.columns.{name}")
        for name, column in values.table(given.columns or {}, f"{key}.columns", known).items()
    }
    choices: dict[str, Any] = {
        name: values.choice(value, f"{key}.{name}", allowed)
        for name, allowed in CHOICES.items()
        if (value := getattr(given, name)) is not None
    }
    return replace(
        given,
        columns=columns or None,
        time=time,
        missing=None if given.missing is None else values.labels(given.missing, f"{key}.missing"),
        add_rows=values.optional_flag(given.add_rows, f"{key}.add_rows"),
        sheet=None if given.sheet is None else values.label(given.sheet, f"{key}.sheet"),
        where=where,
        **choices,
    )


def _time(given: Any, key: str) -> TimeColumns:
    if not isinstance(given, dict):
        return values.text(given, key)
    parts = values.table(given, key, sorted(set().union(*PARTS)))
    if set(parts) not in PARTS:
        raise InputError(
            "must give a year with a quarter, month, week or day; a year, month and day; one of "
            "those alone; or from and to",
            key,
        )
    return {part: values.text(name, f"{key}.{part}") for part, name in parts.items()}
