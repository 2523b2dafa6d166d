"""The periods of a table of observations, in days since t = 0."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from femal.errors import Warn
from femal.geography.projection import Array
from femal.readers.calendar import Calendar
from femal.readers.dates import DAY, Period, months_from
from femal.readers.sheets import Sheet, first
from femal.readers.times import Days, Times


def spans(
    sheet: Sheet, times: Times, calendar: Calendar, key: str, warn: Warn, lasting: bool
) -> Array:
    """Return the start and end of each row's time, in days; shape (rows, 2).

    If `lasting`, the rows are counts over periods, so single dates are widened into periods.
    """
    stamps = times.stamps
    if isinstance(stamps[0], int):  # a month of the run's first year
        start, after = calendar.start.month if calendar.start else 1, calendar.after_months
        months = [[after((month - start) % 12 + k) for k in (0, 1)] for month in stamps]
        return np.array(months)[times.codes]
    if lasting and (instants := np.array([stamp.start == stamp.end for stamp in stamps])).any():
        if not instants.all() or len(set(stamps)) < 2:
            raise sheet.error(
                first(instants[times.codes]),
                "this is a moment, but counts need a period, such as 2022-01 or 2022W05, or "
                'time = { from = "...", to = "..." }',
            )
        stamps = _lasting(sheet, stamps, warn)
    if isinstance(stamps[0], Days):
        return np.array(stamps, float)[times.codes]
    # The first week of a year may begin in the year before.
    calendar.days([stamp.middle for stamp in stamps], key)
    days = calendar.days([end for stamp in stamps for end in stamp], key)
    return np.reshape(days, (-1, 2))[times.codes]


def _lasting(sheet: Sheet, stamps: Sequence[Any], warn: Warn) -> list[Any]:
    """Widen the instants that date a column of counts into periods.

    Monthly dates stand for calendar months, as do rarer dates that all begin or all end a month.
    Otherwise each period starts at its date, and is as long as the shortest gap between dates.
    """
    starts = sorted({stamp.start for stamp in stamps})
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
