"""Tables of observations: the columns that give each row's position and time."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from femal.errors import Warn
from femal.geography.projection import Array
from femal.readers.calendar import Calendar
from femal.readers.dates import DAY, Period, months_from
from femal.readers.places import LATITUDE, LONGITUDE
from femal.readers.sheets import Sheet, read_sheet
from femal.readers.text import plain
from femal.readers.times import Days, read_times

_PLACES = (*LONGITUDE, *LATITUDE, "x", "y")


def read_sites(
    path: Path,
    columns: Mapping[str, str],
    wanted: Sequence[str],
    name: str | int | None,
    where: Mapping[str, Any],
) -> Sheet:
    """Read a table of sites, and rename its coordinate columns to femal's names.

    `columns` maps femal's names to the file's. `name` chooses a workbook's sheet, and `where`
    filters the rows.
    """
    sheet = read_sheet(path, [*columns.values(), *wanted, *where], name).chosen(where)
    ours = {sheet.find(theirs): own for own, theirs in columns.items() if own in _PLACES}
    if not ours:
        return sheet
    return replace(
        sheet, header=[ours.get(h, "" if plain(h) in _PLACES else h) for h in sheet.header]
    )


def spans(
    sheet: Sheet, column: str, calendar: Calendar, key: str, warn: Warn, lasting: bool
) -> Array:
    """Return the start and end of each row's time, in days; shape (rows, 2).

    If `lasting`, the rows are counts over periods, so single dates are widened into periods.
    """
    stamps: Any = read_times(sheet, column, calendar, warn)
    if isinstance(stamps[0], int):  # a month of the run's first year
        first = calendar.start.month if calendar.start else 1
        after = calendar.after_months
        return np.array([[after((month - first) % 12 + k) for k in (0, 1)] for month in stamps])
    if lasting and any(stamp.start == stamp.end for stamp in stamps):
        stamps = _lasting(sheet, stamps, warn)
    if isinstance(stamps[0], Days):
        return np.array(stamps, float)
    # The first week of a year may begin in the year before.
    calendar.days([stamp.middle for stamp in stamps], key)
    return np.reshape(calendar.days([end for stamp in stamps for end in stamp], key), (-1, 2))


def _lasting(sheet: Sheet, stamps: Sequence[Any], warn: Warn) -> list[Any]:
    """Widen the instants that date a column of counts into periods.

    Monthly dates stand for calendar months, as do rarer dates that all begin or all end a month.
    Otherwise each period starts at its date, and is as long as the shortest gap between dates.
    """
    starts = sorted({stamp.start for stamp in stamps})
    if len(starts) < 2 or any(stamp.start != stamp.end for stamp in stamps):
        row = next(k for k, stamp in enumerate(stamps) if stamp.start == stamp.end)
        raise sheet.error(
            row, "this is a moment, but cases need a period, such as 2022-01 or 2022W05"
        )
    gap = min(b - a for a, b in itertools.pairwise(starts))
    if isinstance(stamps[0], Period) and gap >= 28 * DAY:
        months = min(round((b - a) / (30.44 * DAY)) for a, b in itertools.pairwise(starts))
        if all((start + DAY).day == 1 for start in starts):  # each date is a month's last day
            return [months_from(s.start.year, s.start.month - months + 1, months) for s in stamps]
        if len({start.day for start in starts}) == 1 and (months == 1 or starts[0].day == 1):
            return [months_from(s.start.year, s.start.month, months) for s in stamps]
    days = gap / DAY if isinstance(stamps[0], Period) else gap
    if days != 1:
        warn(
            "period-assumed",
            f"each count of {sheet.path.name} is taken to be of the {days:g} days from its time on",
        )
    return [type(stamp)(stamp.start, stamp.start + gap) for stamp in stamps]
