"""Periods, and the days, weeks and months of each calendar. One that does not exist is a
`ValueError`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from femal.errors import InputError
from femal.readers.months import ethiopian_month, month_number

DAY = timedelta(1)


class Period(NamedTuple):
    """The interval [start, end). A date that names a day is an instant, with start == end."""

    start: datetime
    end: datetime

    @property
    def middle(self) -> datetime:
        return self.start + (self.end - self.start) / 2


@dataclass(frozen=True)
class Conventions:
    """The keys by which a user says how times are written. None means that one is not given."""

    dates: str | None = None  # "dmy" or "mdy"
    weeks: str | None = None  # "iso", "sunday" or "january"
    calendar: str | None = None  # "gregorian" or "ethiopian"


class DateError(InputError):
    """A date or a period that cannot be read. `text` is the cell at fault."""

    def __init__(self, cause: str, text: str = "") -> None:
        super().__init__(cause)
        self.text = text


class CalendarSystem(ABC):
    """A calendar. It takes its own years, months and days, and returns Gregorian times."""

    months_a_year = 12

    @abstractmethod
    def day(self, year: int, month: int, day: int) -> datetime: ...

    @abstractmethod
    def month(self, year: int, month: int) -> Period: ...

    @abstractmethod
    def parts(self, moment: datetime) -> tuple[int, int, int]:
        """Return the year, month and day in this calendar."""

    @abstractmethod
    def month_named(self, word: str) -> int:
        """Return the number of the month with this name, or 0."""

    def year(self, year: int) -> Period:
        return Period(self.day(year, 1, 1), self.day(year + 1, 1, 1))

    def day_of_year(self, year: int, number: int) -> datetime:
        start, end = self.year(year)
        if not 1 <= number <= (end - start).days:
            raise ValueError(f"{year} has no day {number}")
        return start + (number - 1) * DAY

    def months(self, year: int, month: int, count: int) -> Period:
        """Return `count` months from `month`, which may exceed 12.

        As in DHIS2, a short thirteenth month is not counted.
        """
        first, last = (divmod(12 * year + month - 1 + k, 12) for k in (0, count - 1))
        return Period(self.day(first[0], first[1] + 1, 1), self.month(last[0], last[1] + 1).end)

    def part(self, year: int, number: int, months: int, first: int = 1) -> Period:
        """Return the `number`th period of `months` months, in a year from the month `first`."""
        if not 1 <= number <= (self.months_a_year if months == 1 else 12 // months):
            name = {1: "month", 3: "quarter", 6: "half"}.get(months, "part")
            raise ValueError(f"{year} has no {name} {number}")
        if months == 1:
            return self.month(year, number)
        return self.months(year, first + (number - 1) * months, months)

    def week(self, year: int, number: int, weekday: int = 0) -> Period:
        """Return a numbered week. As in ISO 8601, week 1 contains the year's fourth day.

        `weekday` is the day on which weeks start, with 0 for Monday.
        """
        first, end = self.year(year)
        fourth = first + 3 * DAY
        start = fourth + (7 * (number - 1) - (fourth.weekday() - weekday) % 7) * DAY
        if not first <= start + 3 * DAY < end:
            raise ValueError(f"{year} has no week {number}")
        return Period(start, start + 7 * DAY)

    def week_by(self, weeks: str | None, year: int, number: int) -> Period:
        """Return a week as the key `weeks` numbers them."""
        if not 1 <= number <= 53:
            raise ValueError(f"{year} has no week {number}")
        if weeks == "january":
            start = self.day_of_year(year, 7 * number - 6)
            return Period(start, min(start + 7 * DAY, self.year(year).end))
        try:
            return self.week(year, number, 6 if weeks == "sunday" else 0)
        except ValueError as error:
            kind, other = ("Sunday", "iso") if weeks == "sunday" else ("ISO", "sunday")
            raise ValueError(
                f"{error} in {kind} weeks{'' if weeks else ', which are assumed'}; add weeks = "
                f'"january" if week 1 starts on 1 January, or weeks = "{other}" if weeks start on '
                + ("Monday" if weeks == "sunday" else "Sunday")
            ) from None


class _Gregorian(CalendarSystem):
    def day(self, year: int, month: int, day: int) -> datetime:
        return datetime(year, month, day)

    def month(self, year: int, month: int) -> Period:
        return Period(datetime(year, month, 1), datetime(year + month // 12, month % 12 + 1, 1))

    def parts(self, moment: datetime) -> tuple[int, int, int]:
        return moment.year, moment.month, moment.day

    def month_named(self, word: str) -> int:
        return month_number(word)


class _Ethiopian(CalendarSystem):
    """Twelve months of 30 days, then Pagume with 5, or 6 in the year before a multiple of four."""

    months_a_year = 13
    _EPOCH = datetime(8, 8, 27)  # 1 Meskerem of the year 1

    def day(self, year: int, month: int, day: int) -> datetime:
        if not (1 <= month <= 13 and 1 <= day <= self._length(year, month)):
            raise ValueError(f"the Ethiopian year {year} has no day {day} of month {month}")
        return self._EPOCH + (365 * (year - 1) + year // 4 + 30 * (month - 1) + day - 1) * DAY

    def month(self, year: int, month: int) -> Period:
        start = self.day(year, month, 1)
        return Period(start, start + self._length(year, month) * DAY)

    def parts(self, moment: datetime) -> tuple[int, int, int]:
        year = (4 * (moment - self._EPOCH).days + 1463) // 1461
        month, day = divmod((moment - self.day(year, 1, 1)).days, 30)
        return year, month + 1, day + 1

    def month_named(self, word: str) -> int:
        return ethiopian_month(word, shortened=True)

    @staticmethod
    def _length(year: int, month: int) -> int:
        return 30 if month < 13 else 5 + (year % 4 == 3)


GREGORIAN, ETHIOPIAN = _Gregorian(), _Ethiopian()


def calendar_of(conventions: Conventions) -> CalendarSystem:
    return ETHIOPIAN if conventions.calendar == "ethiopian" else GREGORIAN


def months_from(year: int, month: int, count: int = 1) -> Period:
    """Return the period of `count` Gregorian months from `month`, which may exceed 12."""
    return GREGORIAN.months(year, month, count)


def week_of(year: int, week: int, weekday: int = 0) -> Period:
    """Return a week of a Gregorian year, that starts on `weekday`, with 0 for Monday."""
    return GREGORIAN.week(year, week, weekday)
