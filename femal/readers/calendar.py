"""Placing dated and monthly data on a run's time axis, and interpolating between its layers."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError, Warn

YEAR = 365.0
_LENGTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MID_MONTHS = np.cumsum(_LENGTHS) - _LENGTHS / 2


@dataclass(frozen=True)
class Timing:
    """The time of each layer of data: layer `layers[k]` applies at `times[k]`.

    Values are interpolated linearly in between, and are constant beyond the first and last times.
    """

    times: NDArray[np.float64]
    layers: NDArray[np.intp]
    covers: tuple[str, str] = ("January", "December")  # the data's first and last times

    def between(self, t: Any) -> tuple[Any, Any, Any]:
        """Return the layers before and after each time `t`, and the weight of the later one."""
        position = np.interp(t, self.times, np.arange(len(self.times)))
        before = np.floor(position).astype(int)
        return self.layers[before], self.layers[np.ceil(position).astype(int)], position - before


def mid_month(year: int, month: int) -> datetime.datetime:
    first = datetime.datetime(year, month, 1)
    return first + (datetime.datetime(year + month // 12, month % 12 + 1, 1) - first) / 2


class Calendar:
    """Converts dates to days since t = 0.

    Without `time.start`, t = 0 is 1 January of the year of the first dated data that is read.
    """

    def __init__(
        self, start: datetime.date | None, end: float, period: float | None, warn: Warn
    ) -> None:
        self._start, self._given, self._end, self._warn = start, bool(start), end, warn
        self._horizon = end + (period or 0)  # a period is checked against the one after it
        self.has_months = False

    @property
    def start(self) -> datetime.date | None:
        """The date of t = 0, if it was given or any dated data has been read."""
        return self._start

    @property
    def starts_the_year(self) -> bool:
        return self._start is None or (self._start.month, self._start.day) == (1, 1)

    def after_months(self, count: int) -> float:
        """Return the time, in days, at which `count` months of the run have passed."""
        if self._start is None:
            return float(YEAR * (count // 12) + _LENGTHS[: count % 12].sum())
        year, month = divmod(12 * self._start.year + self._start.month - 1 + count, 12)
        return float((datetime.date(year, month + 1, 1) - self._start.replace(day=1)).days)

    def days(self, dates: Sequence[datetime.datetime], key: str) -> list[float]:
        """Convert dates to days since t = 0. If t = 0 has no date yet, this sets it."""
        first = min(dates)
        self._start = self._start or datetime.date(first.year, 1, 1)
        if not self._given and first.year > self._start.year:
            self._warn(
                "start-assumed",
                f"{key}: the data begins in {first.year}, but t = 0 is taken as {self._start}; "
                "set time.start",
            )
        origin = datetime.datetime.combine(self._start, datetime.time())
        return [(date - origin) / datetime.timedelta(1) for date in dates]

    def monthly(self, months: Sequence[int] = range(1, 13)) -> Timing:
        """Return the timing of twelve mid-month layers that repeat every 365 days.

        Layer k is for the month `months[k]`.
        """
        start, self.has_months = self._start or datetime.date(1, 1, 1), True
        offset = _LENGTHS[: start.month - 1].sum() + start.day - 1
        years = np.arange(-1, self._horizon // YEAR + 3)
        times = (YEAR * years[:, None] + MID_MONTHS - offset).ravel()
        return Timing(times, np.tile(np.argsort(months), len(years)))

    def dated(self, dates: Sequence[datetime.datetime], key: str) -> Timing:
        """Return the timing of layers at these dates. A single year of mid-month values repeats."""
        first, days = min(dates), self.days(dates, key)
        covers = (f"{first:%Y-%m-%d}", f"{max(dates):%Y-%m-%d}")
        months = [date.month for date in dates]
        mid = all(date == mid_month(date.year, date.month) for date in dates)
        if mid and sorted(months) == list(range(1, 13)) and max(days) - min(days) < YEAR:
            if min(days) > 16 or max(days) < self._end - 17:
                self._warn(
                    "data-repeated",
                    f"{key}: its twelve months from {first:%B %Y} are repeated for the whole run",
                )
            return replace(self.monthly(months), covers=covers)
        note = f" ({covers[0]} to {covers[1]}, with time.start = {self._start})"
        return replace(self.in_days(days, key, note), covers=covers)

    def in_days(self, days: Sequence[float], key: str, dates: str = "") -> Timing:
        """Return the timing of layers at these days, without the layers that are never needed.

        Data that misses the run is an error, and data that covers only part of it gives a warning.
        `dates` is added to those messages.
        """
        order = np.argsort(days)
        times = np.array(days, float)[order]
        span = f"the data covers days {times[0]:g} to {times[-1]:g}{dates}"
        spacing = np.diff(times).max(initial=0.0)
        if len(times) > 1 and (times[0] > self._end + spacing or times[-1] < -spacing):
            raise InputError(f"{span}, which misses the run, from 0 to {self._end:g}", key)
        if times[0] > spacing / 2 + 1 or times[-1] < self._end - spacing / 2 - 1:
            self._warn(
                "data-held", f"{key}: {span}; its first and last values are held beyond that"
            )
        needed = slice(
            max(np.searchsorted(times, 0.0) - 1, 0), np.searchsorted(times, self._horizon) + 1
        )
        return Timing(times[needed], order[needed], (f"day {times[0]:g}", f"day {times[-1]:g}"))
