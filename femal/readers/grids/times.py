"""Converting layers' time stamps to the instants that the layers represent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise

import numpy as np

from femal.readers.calendar import MID_MONTHS, Calendar, Timing, mid_month
from femal.readers.dates.periods import DAY, GREGORIAN

# Data that repeats every year is dated in this year, which has 365 days.
ANY_YEAR = 2001


@dataclass(frozen=True)
class Stamp:
    at: datetime
    bounds: tuple[datetime, datetime] | None = None
    repeats: bool = False  # every year, as a climatology does


def period(start: datetime, end: datetime) -> Stamp:
    return Stamp(start, (start, end))


def months_from(year: int, month: int, count: int = 1) -> Stamp:
    """Return the stamp of `count` months. A month that does not exist is a `ValueError`."""
    return period(GREGORIAN.month(year, month).start, GREGORIAN.months(year, month, count).end)


def every_year(month: int) -> Stamp:
    return replace(months_from(ANY_YEAR, month), repeats=True)


def distinct(stamps: Sequence[Stamp] | Sequence[float]) -> bool:
    return len(set(stamps)) == len(stamps)


def middles(stamps: Sequence[Stamp]) -> tuple[list[datetime], bool]:
    """Return the instant that each layer represents, and whether the layers repeat every year."""
    repeats = all(stamp.repeats for stamp in stamps) or _averaged_over_years(stamps)
    if repeats:
        stamps = [_in_any_year(stamp) for stamp in stamps]
    moments = [_middle(stamp) for stamp in stamps]
    if _one_a_month(moments):
        # One layer for each month stands for that month, whichever day it is stamped with.
        moments = [
            moment if stamp.bounds else mid_month(moment.year, moment.month)
            for stamp, moment in zip(stamps, moments, strict=True)
        ]
    return [_same_day_in_any_year(moment) for moment in moments] if repeats else moments, repeats


def yearly(moments: Sequence[datetime], calendar: Calendar) -> Timing:
    """Return the timing of layers at these instants of `ANY_YEAR`, repeated every year."""
    if len(moments) == 12 and set(moments) == {mid_month(ANY_YEAR, m) for m in range(1, 13)}:
        return calendar.monthly([moment.month for moment in moments])
    months = calendar.monthly()
    new_years = months.times[months.layers == 0] - MID_MONTHS[0]
    days = np.array([(moment - datetime(ANY_YEAR, 1, 1)) / DAY for moment in moments])
    days, order = np.unique(days, return_index=True)
    return Timing((new_years[:, None] + days).ravel(), np.tile(order, len(new_years)))


def _middle(stamp: Stamp) -> datetime:
    if stamp.bounds is None:
        return stamp.at
    start, end = stamp.bounds
    middle = start + (end - start) / 2
    month = mid_month(middle.year, middle.month)
    # A month may be said to end on its last day, or to begin a few hours early.
    return month if 27 <= (end - start) / DAY <= 32 and abs(middle - month) <= DAY else middle


def _one_a_month(moments: Sequence[datetime]) -> bool:
    """Whether the instants look like monthly data, perhaps with some months missing."""
    ordered = sorted(moments)
    steps = np.diff([12 * moment.year + moment.month for moment in ordered])
    if not len(steps) or steps.min() != 1 or min(b - a for a, b in pairwise(ordered)) < 14 * DAY:
        return False
    # If months are missing, the stamps must all fall on the same day of the month, all at its end,
    # or all near its middle.
    days = {0 if (moment + DAY).day == 1 else moment.day for moment in ordered}
    return bool(steps.max() == 1 or len(days) == 1 or days <= {14, 15, 16, 17})


def _averaged_over_years(stamps: Sequence[Stamp]) -> bool:
    """Whether the bounds imply a climatology: each spans years, and all start within a year."""
    bounds = [stamp.bounds for stamp in stamps if stamp.bounds]
    if len(bounds) < max(len(stamps), 2) or min(end - start for start, end in bounds) < 380 * DAY:
        return False
    return max(bounds)[0] - min(bounds)[0] < 366 * DAY


def _in_any_year(stamp: Stamp) -> Stamp:
    """Move a climatology's stamp into `ANY_YEAR`.

    Its bounds run from the season's start in the first year to the season's end in the last.
    """
    if stamp.bounds is None:
        return Stamp(_same_day_in_any_year(stamp.at))
    start, end = map(_same_day_in_any_year, stamp.bounds)
    if start == end:
        return Stamp(_same_day_in_any_year(stamp.at))
    return period(start, end if end > start else end.replace(year=ANY_YEAR + 1))


def _same_day_in_any_year(moment: datetime) -> datetime:
    """Return the same date in `ANY_YEAR`, with 29 February as the 28th."""
    leap_day = (moment.month, moment.day) == (2, 29)
    return moment.replace(year=ANY_YEAR, day=moment.day - leap_day)
