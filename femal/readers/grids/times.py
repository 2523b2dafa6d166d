"""From the dates that layers are stamped with to the moments that they stand for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise

import numpy as np

from femal.readers.calendar import MID_MONTHS, Calendar, Timing, mid_month
from femal.readers.dates import DAY

# What repeats every year is dated in this one, which has 365 days.
ANY_YEAR = 2001


@dataclass(frozen=True)
class Stamp:
    at: datetime
    bounds: tuple[datetime, datetime] | None = None
    repeats: bool = False  # every year, as a climatology does


def period(start: datetime, end: datetime) -> Stamp:
    return Stamp(start, (start, end))


def months_from(year: int, month: int, count: int = 1) -> Stamp:
    years, last = divmod(month - 1 + count, 12)
    return period(datetime(year, month, 1), datetime(year + years, last + 1, 1))


def every_year(month: int) -> Stamp:
    return replace(months_from(ANY_YEAR, month), repeats=True)


def distinct(stamps: Sequence[Stamp] | Sequence[float]) -> bool:
    return len(set(stamps)) == len(stamps)


def middles(stamps: Sequence[Stamp]) -> tuple[list[datetime], bool]:
    """The moment that each layer stands for, and whether they repeat every year."""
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
    return [_moved(moment) for moment in moments] if repeats else moments, repeats


def yearly(moments: Sequence[datetime], calendar: Calendar) -> Timing:
    """Layers at these moments of `ANY_YEAR`, and of every other."""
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
    ordered = sorted(moments)
    steps = np.diff([12 * moment.year + moment.month for moment in ordered])
    if not len(steps) or steps.min() != 1 or min(b - a for a, b in pairwise(ordered)) < 14 * DAY:
        return False
    # Where months are left out, only the days show that the others are months.
    days = {0 if (moment + DAY).day == 1 else moment.day for moment in ordered}
    return bool(steps.max() == 1 or len(days) == 1 or days <= {14, 15, 16, 17})


def _averaged_over_years(stamps: Sequence[Stamp]) -> bool:
    """Whether plain bounds are a climatology's: each spans years, and all begin within one."""
    bounds = [stamp.bounds for stamp in stamps if stamp.bounds]
    if len(bounds) < max(len(stamps), 2) or min(end - start for start, end in bounds) < 380 * DAY:
        return False
    return max(bounds)[0] - min(bounds)[0] < 366 * DAY


def _in_any_year(stamp: Stamp) -> Stamp:
    """A climatology's bounds run from a season's start in its first year to its end in the last."""
    if stamp.bounds is None:
        return Stamp(_moved(stamp.at))
    start, end = map(_moved, stamp.bounds)
    if start == end:
        return Stamp(_moved(stamp.at))
    return period(start, end if end > start else end.replace(year=ANY_YEAR + 1))


def _moved(moment: datetime) -> datetime:
    leap_day = (moment.month, moment.day) == (2, 29)
    return moment.replace(year=ANY_YEAR, day=moment.day - leap_day)
