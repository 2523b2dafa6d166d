"""The one reader of users' tables. It turns each layout into a row for each value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from femal.errors import InputError, Warn, listed
from femal.readers.dates import is_period
from femal.readers.headers import read_sheet
from femal.readers.months import begins_a_month, ethiopian_month, month_number
from femal.readers.numbers import is_number, parse_number
from femal.readers.places import COORDINATES
from femal.readers.sheets import Column, Sheet, first, missing_key
from femal.readers.sources import TableKeys, TimeColumns
from femal.readers.text import plain
from femal.readers.time_columns import time_columns
from femal.readers.totals import is_every_kind, is_total

# The columns that a wide table is given: each header's period, any other words in it, and the cell.
PERIOD, SERIES, VALUE = "period", "series", "value"
_NOTE = re.compile(r"(data )?(sources?|notes?|nb|fonte|fuente|nota)\s*:|[*†©]", re.I)
# A week or a quarter whose year is in another column.
_NUMBERED = re.compile(r"(?:(w)(?:eek|k)?|(q)(?:uarter)?)[ _]?(\d\d?)", re.I)


@dataclass(frozen=True)
class LongTable:
    """A table with a row for each value. `column` holds the values, and `time` their times."""

    sheet: Sheet
    column: str
    time: TimeColumns | None
    was_wide: bool = False


def read_table(
    path: Path,
    keys: TableKeys,
    warn: Warn,
    labels: Sequence[str] = (),
    column: str | None = "",
) -> LongTable:
    """Read a table as its `keys` say, and keep the rows that `where` chooses.

    `labels` are the columns that name a region. A pivot table gives those, and its times, only in
    the first row of each block. `column` is that of the values: None if the table is wide, and ""
    if the caller finds its own.
    """
    renamed, where, time = keys.columns or {}, keys.where or {}, keys.time
    if column is None and time is not None:
        raise InputError("`column` is missing; only a table with a column for each period has none")
    times = [time] if isinstance(time, str) else list((time or {}).values())
    chosen_by = [name for name in where if column is not None or name not in (PERIOD, SERIES)]
    named = [name for name in (*labels, column, *times, *chosen_by) if name]
    wanted = [name for name in named if name not in renamed]
    wanted += [name for name in renamed.values() if isinstance(name, str)]
    sheet = _with_keys(_without_notes(read_sheet(path, wanted, keys.sheet), warn), keys)
    if column and not sheet.find(column) and (periods := _periods_in_header(sheet, keys)):
        raise InputError(
            f'{path}: there is no column "{column}", but one for each period, such as '
            f'"{sheet.header[min(periods)]}"; to read those, leave out `column` and `time`'
        )
    blocks = [sheet.column(name) for name in chosen_by if _labels_blocks(sheet.column(name))]
    if labels:
        blocks += [*map(sheet.column, labels), *time_columns(sheet, time).values()]
    sheet = filled_down(sheet, blocks, [*map(sheet.column, chosen_by)], warn)
    if was_wide := column is None:
        sheet, time = _melted(sheet, keys, labels), PERIOD
    for name in where:
        if (empty := sheet.column(name).mapped("".__eq__)).any():
            left_out = f'rows with nothing in column "{name}" are left out by `where`'
            warn("values-missing", f"{left_out} ({sheet.where(empty)})")
    chosen = sheet.chosen(where)
    if labels and any(is_every_kind(str(value)) for value in where.values()):
        before, after = ({*each.column(labels[-1]).values} for each in (sheet, chosen))
        if before - after:
            warn("values-missing", f"`where` leaves no row for {listed(sorted(before - after), 5)}")
    return LongTable(chosen, VALUE if column is None else column, time, was_wide)


def filled_down(
    sheet: Sheet, columns: Sequence[Column], chosen_by: Sequence[Column], warn: Warn
) -> Sheet:
    """Fill each empty cell of these columns from the row above, but not in a row of totals.

    A total in a column of `chosen_by` is a category that the user may want, such as both sexes.
    """
    columns = [c for c in {id(c): c for c in columns}.values() if "" in c.values]
    if not columns:
        return sheet
    blanks = np.array([column.mapped("".__eq__) for column in columns])
    # A word that is in every row, as in "Total malaria cases", marks none of them.
    marks = [c.mapped(is_total) for c in sheet.columns if all(c is not o for o in chosen_by)]
    blanks[:, np.any([0 * blanks[0], *(m for m in marks if not m.all())], axis=0)] = False
    blanks[:, 0] = False
    if blanks[:, -1].all() and any(map(_ends_in_its_sum, sheet.columns)):  # an unlabelled total
        blanks[:, -1] = False
    if not blanks.any():
        return sheet
    for column, blank in zip(columns, blanks, strict=True):
        source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(sheet))))
        sheet = sheet.with_column(column, replace(column.take(source), copies=column.copies))
    names = listed([c.name for c, blank in zip(columns, blanks, strict=True) if blank.any()])
    where = sheet.where(blanks.any(axis=0))
    warn("cells-filled-down", f"an empty cell of {names} repeats the one above ({where})")
    return sheet


def _ends_in_its_sum(column: Column) -> bool:
    numbers = column.mapped(lambda cell: parse_number(cell, ".") or 0.0, float)
    return bool(numbers[-1] > 0 and np.isclose(np.nansum(numbers[:-1]), numbers[-1], rtol=1e-3))


def _without_notes(sheet: Sheet, warn: Warn) -> Sheet:
    """Leave out the lines under a table that give its source, or a note."""
    end = len(sheet)
    while (
        end > 1 and len({*sheet.row(end - 1)} - {""}) == 1 and _NOTE.match(max(sheet.row(end - 1)))
    ):
        end -= 1
    if (notes := np.arange(len(sheet)) >= end).any():
        warn("note-left-out", f"a note under the table is left out ({sheet.where(notes)})")
    return sheet.without(notes)


def _labels_blocks(column: Column) -> bool:
    """Whether a column has each label in one row, from the first on, and then only empty cells."""
    filled = column.mapped(bool)
    labels = column.codes[filled]
    return bool(filled[0] and not filled.all() and (labels[1:] != labels[:-1]).all())


def _with_keys(sheet: Sheet, keys: TableKeys) -> Sheet:
    """Apply `missing`, `decimal` and `columns`. A renamed column keeps its own name too."""
    added = [
        replace(sheet.column(theirs), name=ours, aliases=())
        if isinstance(theirs, str)
        else Column(ours, [f"{theirs:g}"], np.zeros(len(sheet), np.intp))
        for ours, theirs in (keys.columns or {}).items()
    ]
    taken = {plain(column.name) for column in added}
    taken |= set(COORDINATES) if taken & set(COORDINATES) else set()
    kept = [column for column in sheet.columns if plain(column.name) not in taken]
    missing = frozenset(map(missing_key, keys.missing or ()))
    return replace(sheet, columns=[*kept, *added], missing=missing, decimal=keys.decimal)


def _melted(sheet: Sheet, keys: TableKeys, labels: Sequence[str]) -> Sheet:
    """Give a wide table a row for each of its rows and periods."""
    periods = _periods_in_header(sheet, keys)
    named = [sheet.column(name) for name in labels]
    periods = {k: p for k, p in periods.items() if all(sheet.columns[k] is not c for c in named)}
    if not periods:
        raise InputError(
            f"{sheet.path}: give `column`, since no column is headed by a period such as 2022-01. "
            f"It has {listed([name for name in sheet.header if name])}"
        )
    wide, count = [sheet.columns[k] for k in periods], len(periods)
    is_header = np.all(
        [c.mapped(lambda cell: not is_number(cell) and is_period(cell)) for c in wide], 0
    )
    for label in named:
        is_header |= label.mapped(label.name.__eq__)
    if is_header.any():
        raise sheet.error(
            first(is_header), "a second table seems to start here; put it beside the first"
        )
    offsets = np.cumsum([0, *(len(column.values) for column in wide)])
    every = Column.of(VALUE, [value for column in wide for value in column.values])
    codes = np.column_stack([c.codes + at for c, at in zip(wide, offsets, strict=False)]).ravel()
    copies = None if wide[0].copies is None else np.column_stack([c.copies for c in wide]).ravel()  # type: ignore[misc]
    added = [replace(every, codes=every.codes[codes], copies=copies)]
    for name, texts in zip((PERIOD, SERIES), zip(*periods.values(), strict=True), strict=True):
        added.append(Column.of(name, texts).take(np.tile(np.arange(count), len(sheet))))
    rows = np.arange(len(sheet)).repeat(count)
    others = [
        column.take(rows)
        for k, column in enumerate(sheet.columns)
        if k not in periods and plain(column.name) not in (PERIOD, SERIES, VALUE)
    ]
    return replace(
        sheet, columns=[*added, *others], lines=sheet.lines[rows], ids=np.arange(len(rows))
    )


def _periods_in_header(sheet: Sheet, keys: TableKeys) -> dict[int, tuple[str, str]]:
    """Return, by column, the period in its name and the other words there.

    Names that are only a period come first: beside "January 2022", "Total 2022" is not a period.
    """
    found = {k: _split(column, keys) for k, column in enumerate(sheet.columns)}
    found = {k: (period, rest) for k, (period, rest) in found.items() if period}
    bare = {k: parts for k, parts in found.items() if not parts[1]}
    return bare or {k: parts for k, parts in found.items() if not is_total(parts[0])}


def _split(column: Column, keys: TableKeys) -> tuple[str, str]:
    """Return the longest period that starts or ends a column's name, or "", and the rest."""
    name, conventions = column.name, keys._conventions
    if numbered := _NUMBERED.fullmatch(name):
        return f"{numbered[1] or numbered[2]}{numbered[3]}", ""
    cuts = [cut.span() for cut in re.finditer(r"[\s_:(),]+|(?<=^X)(?=\d)", name)]
    options = [(name, "")]
    options += [(name[end:], name[:start]) for start, end in cuts]
    options += [(name[:start], name[end:]) for start, end in cuts]
    for period, rest in sorted(options, key=lambda option: -len(option[0])):
        period = period.strip("() ")
        if is_period(period, conventions) or (not rest and _is_month(period, keys)):
            return period, rest
    return "", ""


def _is_month(name: str, keys: TableKeys) -> bool:
    """A month's name, which must not be one such as "market" that only begins like one."""
    word = name.rstrip(".")
    is_ethiopian = word.isalpha() and bool(ethiopian_month(word, keys.calendar == "ethiopian"))
    return is_ethiopian or bool(month_number(word) and begins_a_month(word))
