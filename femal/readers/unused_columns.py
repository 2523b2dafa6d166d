"""Columns that femal did not use, but that would change how a table is read."""

import re
from collections.abc import Sequence

import numpy as np

from femal.errors import InputError, Warn, listed
from femal.readers.dates import Period, is_period, other_calendar
from femal.readers.sheets import Column, Mask, Sheet, groups
from femal.readers.sources import TableKeys
from femal.readers.text import plain
from femal.readers.time_columns import has_word, unit_of
from femal.readers.times import Times
from femal.readers.totals import is_every_kind

_SPECIES_NAMES = {"species", "parasite", "espece", "especie", "plasmodium"}
_SPECIES = re.compile(r"(p|plasmodium)?(falciparum|vivax|ovale|malariae|knowlesi)|p[fv]")
_INDICATOR_NAMES = (
    "indicator indicateur indicador data dataname dataelement variable measure series"
)
# Only this many distinct cells of a column are looked at.
SAMPLED = 30


def check_unused(
    sheet: Sheet, keys: TableKeys, times: Times | None, time_matters: bool, warn: Warn
) -> None:
    """Warn of a column of species, or of times that were not read, and refuse another calendar.

    `time_matters` says whether a table without `times` would be read differently with them.
    """
    read = {id(column.codes) for column in times.columns} if times else set()
    for column in (c for c in sheet.columns if c.name and id(c.codes) not in read):
        cells = [cell for cell in column.values[:SAMPLED] if not sheet.is_missing(cell)]
        if not cells:
            continue
        if len(cells) > 1 and _holds_species(column, cells):
            warn(
                "species-mixed",
                f'the rows of {sheet.path.name} differ in "{column.name}" ({listed(cells, 4)}), '
                f"but are read as one infection; to take one, give {_choice(column, cells[0])}",
            )
        if times and keys.calendar is None and (calendar := _calendar_of(column, cells)):
            raise InputError(
                f'{sheet.path}: column "{column.name}" shows the {calendar.title()} calendar, as '
                f'in "{cells[0]}". Say which calendar the times are in, with calendar = '
                '"gregorian" or "ethiopian"; femal reads no other'
            )
        if (times or time_matters) and _would_date(column, cells, times):
            remedy = "name it in `time`" if times else f'give time = "{column.name}"'
            warn(
                "times-unused",
                f'column "{column.name}" of {sheet.path.name} looks like a time, such as '
                f'"{cells[0]}", but is not used; to use it, {remedy}',
            )


def how_rows_differ(sheet: Sheet, rows: Mask, ignored: Sequence[str] = ()) -> tuple[list[str], str]:
    """Return the cells of the first column of text in which these rows differ, and advice to
    choose among them. Both are empty if there is no such column."""
    for column in _columns_except(sheet, ignored):
        cells = _distinct_cells(column, rows)
        if len(cells) > 1 and any(map(str.isalpha, "".join(cells))):
            return cells, f"; to take one kind, give {_choice(column, cells[-1])}"
    return [], ""


def refuse_own_totals(sheet: Sheet, group: np.ndarray, ignored: Sequence[str] = ()) -> None:
    """Refuse to add up a group of rows of which some are marked as the total of the others."""
    sizes = np.bincount(group)
    for column in _columns_except(sheet, ignored):
        if sizes.max() > 1 and any(map(is_every_kind, column.values[:1000])):
            marked = np.bincount(group, column.mapped(is_every_kind))
            if (mixed := (marked > 0) & (marked < sizes)).any():
                rows = group == mixed.argmax()
                cells = _distinct_cells(column, rows)
                raise sheet.error(
                    int(np.flatnonzero(rows)[1]),
                    f"the rows for this place ({listed(cells, 5)}) hold their own total; to take "
                    f"it, give {_choice(column, next(filter(is_every_kind, cells)))}",
                )


def check_sums(
    sheet: Sheet, group: np.ndarray, values: np.ndarray, column: str, warn: Warn
) -> None:
    """Before `values` are added up by `group`, look for rows that should not be in the sums."""
    refuse_own_totals(sheet, group, [column] if column else [])
    sizes, sums, largest = np.bincount(group), np.bincount(group, values), np.zeros(group.max() + 1)
    if sizes.max() < 2:
        return
    np.maximum.at(largest, group, values)
    tested = (sizes > 2) & (largest > 1)
    if (doubled := tested & np.isclose(sums, 2 * largest)).sum() > tested.sum() / 2:
        rows = doubled[group] & (values == largest[group])
        warn(
            "total-added",
            f"some rows equal the sum of the others for their place ({sheet.where(rows)}). If they "
            "are totals, they count twice; remove them, or choose with `where`",
        )
    if column and any(cell.endswith("%") for cell in sheet.column(column).values):
        warn("unlike-added", f'the percentages in column "{column}" are added up, not averaged')
    for other in (c for c in sheet.columns if has_word(c, _INDICATOR_NAMES.split())):
        if len(other.values) > 1 and len(groups([group, other.codes])[0]) > len(sizes):
            warn(
                "unlike-added",
                f'rows that differ in "{other.name}" ({listed(other.values, 4)}) are added up; to '
                f"take one kind, give {_choice(other, other.values[0])}",
            )


def _columns_except(sheet: Sheet, names: Sequence[str]) -> list[Column]:
    skipped = [sheet.find(name) for name in names]
    return [c for c in sheet.columns if all(c is not other for other in skipped)]


def _distinct_cells(column: Column, rows: Mask) -> list[str]:
    return [column.values[code] for code in dict.fromkeys(column.codes[rows].tolist())]


def _choice(column: Column, cell: str) -> str:
    return f'where = {{ "{column.name}" = "{cell}" }}'


def _holds_species(column: Column, cells: Sequence[str]) -> bool:
    is_named = has_word(column, _SPECIES_NAMES)
    is_text = not any(re.match(r"[\d.]", cell) for cell in cells)
    return bool(is_named and is_text) or sum(bool(_SPECIES.fullmatch(plain(c))) for c in cells) > 1


def _calendar_of(column: Column, cells: Sequence[str]) -> str | None:
    if plain(column.name) in ("calendar", "calendrier", "calendario"):
        return None if plain(cells[0]).startswith(("greg", "iso")) else cells[0]
    # One name of a place may be that of a month too, so every cell must show the calendar.
    found = {other_calendar([cell]) for cell in cells}
    is_time = unit_of(column.name) or all(re.search(r"\d{4}", cell) for cell in cells)
    return found.pop() if len(found) == 1 and is_time else None


def _would_date(column: Column, cells: Sequence[str], times: Times | None) -> bool:
    """Whether a column holds times that would add to those that were read."""
    unit = unit_of(column.name)
    if times is None:
        is_dates = all(is_period(cell) and not re.fullmatch(r"[\d.]+(e0)?", cell) for cell in cells)
        return is_dates or (unit is not None and unit != "day")
    if not isinstance(times.stamps[0], Period):  # they have no year
        return unit == "year" and all(re.search(r"\d\d", cell) for cell in cells)
    is_yearly = all((stamp.end - stamp.start).days > 360 for stamp in times.stamps)
    return is_yearly and unit in ("quarter", "month", "week")
