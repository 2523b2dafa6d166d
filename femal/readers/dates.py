"""Dates and periods as people and DHIS2 write them."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from femal.errors import InputError
from femal.readers.months import month_number
from femal.readers.text import plain

DAY = datetime.timedelta(1)

_CLOCK = re.compile(
    r"[T ]\s*(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?$", re.I
)
# Filler words, ordinal suffixes and weekdays, which are ignored in a date.
_FILLER = re.compile(
    r"de|del|of|le|du|from|st|nd|rd|th|er|o|(mon|tue|wed|thu|fri|sat|sun)[a-z]*"
    r"|lundi|mardi|mercredi|jeudi|vendredi|samedi|dimanche"
)
_BETWEEN = re.compile(
    r"\s+(?:to|au|à|a|al|at[eé]|hasta|until|through|-)\s+|\s*(?:--|[–—_]|\.\.)\s*", re.I
)
_WEEKDAYS = {"": 0, "wed": 2, "thu": 3, "sat": 5, "sun": 6}
# The names of each kind of numbered period, and its length in months; 0 for a week.
_KINDS = {
    "w|wk|week|epiweek|sem|semaine|semana|se": 0,
    "m": 1,
    "q|qtr|quarter|t|trim|trimestre": 3,
    "s|h|semester|semestre": 6,
}


class Period(NamedTuple):
    """The interval [start, end). A date that names a day is an instant, with start == end."""

    start: datetime.datetime
    end: datetime.datetime

    @property
    def middle(self) -> datetime.datetime:
        return self.start + (self.end - self.start) / 2


@dataclass(frozen=True)
class Conventions:
    """The user's keys. None means that a key is not given."""

    dates: str | None = None
    weeks: str | None = None
    calendar: str | None = None


class DateError(InputError):
    """A cell that cannot be read as a date or a period."""

    def __init__(self, cause: str, text: str = "") -> None:
        super().__init__(cause)
        self.text = text


_NONE = Conventions()


def period_of(conventions: Conventions, year: int, unit: str, number: int = 1) -> Period:
    try:
        if unit == "week":
            return week_of(year, number, 6 if conventions.weeks == "sunday" else 0)
    except ValueError as error:
        raise DateError(str(error), str(number)) from None
    if unit == "day":
        return Period(*[datetime.datetime(year, 1, 1) + (number - 1) * DAY] * 2)
    if found := _part(year, number, {"month": 1, "quarter": 3, "year": 12}[unit]):
        return found
    raise DateError(f"{year} has no {unit} {number}", str(number))


def date_of(conventions: Conventions, year: int, month: int, day: int) -> Period:
    return read_periods([f"{year}-{month}-{day}"], conventions)[0]


def month_in(conventions: Conventions, word: str) -> int:
    return month_number(word)


def is_period(text: str, conventions: Conventions = _NONE) -> bool:
    return any(_period(text, first, True) for first in (True, False))


def other_calendar(texts: Sequence[str]) -> str | None:
    return None


def months_from(year: int, month: int, count: int = 1) -> Period:
    """Return the period of `count` months that starts with `month`, which may exceed 12."""
    first, last = (divmod(12 * year + month - 1 + k, 12) for k in (0, count))
    return Period(*(datetime.datetime(y, m + 1, 1) for y, m in (first, last)))


def week_of(year: int, week: int, weekday: int = 0) -> Period:
    """Return a numbered week. As in ISO 8601, week 1 is the one that contains 4 January.

    `weekday` is the day on which weeks start, with 0 for Monday.
    """
    fourth = datetime.datetime(year, 1, 4)
    start = fourth + (7 * (week - 1) - (fourth.weekday() - weekday) % 7) * DAY
    if (start + 3 * DAY).year != year:
        raise ValueError(f"{year} has no week {week}")
    return Period(start, start + 7 * DAY)


def read_dates(texts: Sequence[str]) -> list[datetime.datetime]:
    """Parse dates, taking the midpoint of any that is a period."""
    return [period.middle for period in read_periods(texts)]


def read_periods(
    texts: Sequence[str], conventions: Conventions = _NONE, unit: str | None = None
) -> list[Period]:
    """Parse a list of dates or periods that are written in one format.

    The order of day and month is inferred from the whole list. It is an error if both orders fit
    and give different dates. With `weekly`, "S1" is a week and not a half-year.
    """
    weekly = unit == "week"
    distinct = list(dict.fromkeys(texts))
    # In French and Portuguese, S is a week as well as half a year.
    weekly |= any(re.search(r"(?<![a-z])s\s?(0\d|[1-5]\d|[3-9])(?!\d)", t, re.I) for t in distinct)
    both = [[_period(text, day_first, weekly) for text in distinct] for day_first in (True, False)]
    readings = [[period for period in found if period] for found in both if None not in found]
    if not readings:
        bad = [text for text, *found in zip(distinct, *both, strict=True) if not any(found)]
        if not bad:
            raise DateError("the dates mix day/month and month/day; write them as 2022-01-31")
        raise DateError(
            f'"{bad[0]}" is not a date or a period; write 2022-01-31, 2022-01, 2022W05, 2022Q1 '
            "or 2022-01-03/2022-01-09"
        )
    for text, first, second in zip(distinct, readings[0], readings[-1], strict=True):
        if first != second:
            one, other = (
                (first.start, second.start) if first[0] != second[0] else (first.end, second.end)
            )
            raise DateError(
                f'the date "{text}" is ambiguous: it could be {one:%d %B} or {other:%d %B}; '
                "write dates as 2022-01-31"
            )
    periods, starts = readings[0], {period.start for period in readings[0]}
    # A range includes its last day, unless the next one starts on that day.
    longer = [period for period in periods if period.end - period.start > DAY]
    if any(p.end - DAY in starts for p in longer) and not any(p.end in starts for p in longer):
        periods = [Period(p.start, max(p.start, p.end - DAY)) for p in periods]
    by_text = dict(zip(distinct, periods, strict=True))
    return [by_text[text] for text in texts]


def _period(text: str, day_first: bool, weekly: bool) -> Period | None:
    text = re.sub(r"^(\d{4,8})\.0+$", r"\1", text.strip())
    # DHIS2 names a week by its number and then by its days.
    text = re.sub(r"^(bi-?)?[a-z]+ ?\d+ (?=\d{4}-\d\d-\d\d)", "", text, flags=re.I)
    try:
        return _single(text, day_first, weekly) or _range(text, day_first, weekly)
    except (ValueError, OverflowError):
        return None


def _range(text: str, day_first: bool, weekly: bool) -> Period | None:
    """Parse a range such as "3 to 9 January 2022", trying the most central separator first."""
    cuts = list(_BETWEEN.finditer(text)) or list(re.finditer(r"\s*[-/]\s*", text))
    for cut in sorted(cuts, key=lambda cut: abs(cut.start() - len(text) / 2)):
        left, right = text[: cut.start()], text[cut.end() :]
        if left.isdecimal() and len(left) == 4:  # 2021-2022 is a season whose months are unknown
            continue
        if not (last := _single(right, day_first, weekly)):
            continue
        year, end = last.start.year, last.end + DAY * (last.start == last.end)
        # The first part may leave out what it shares with the second.
        spellings = [left, f"{left} {year}", f"{left} {year - 1}"]
        if left.isdecimal() and len(left) < 3:
            spellings = [f"{last.start:%Y-%m}-{left}"] if last.start == last.end else []
        for spelling in spellings:
            if (first := _single(spelling, day_first, weekly)) and first.start < end:
                return Period(first.start, end)
    return None


def _single(text: str, day_first: bool, weekly: bool) -> Period | None:
    return _numbered(text, weekly) or _date(text, day_first)


def _numbered(text: str, weekly: bool) -> Period | None:
    """Parse a year, or a numbered part of one such as 202201, 2022W05 or 2022Q1."""
    code = " ".join(map(plain, re.findall(r"\d+|[^\W\d_]+", text)))
    if found := re.fullmatch(r"((?:19|20)\d\d)(\d\d)?( b)?", code):
        if not found[2]:
            return months_from(int(found[1]), 1, 12)
        return _part(int(found[1]), int(found[2]), 2 if found[3] else 1)
    if found := re.fullmatch(r"(\d{4})(April|July|Oct|Nov)(?:([SQ])(\d))?", text):  # financial
        months = {None: 12, "S": 6, "Q": 3}[found[3]]
        # DHIS2 names a year from November by the year in which it ends.
        year = int(found[1]) - (found[2] == "Nov")
        return _part(year, int(found[4] or 1), months, month_number(found[2]))
    if found := re.fullmatch(r"(\d{4}) (wed|thu|sat|sun|bi|)w (\d\d?)(?: ([1-7]))?", code):
        year, week = int(found[1]), int(found[3])
        if found[2] == "bi":
            start = week_of(year, 2 * week - 1).start
            return Period(start, start + 14 * DAY)
        period = week_of(year, week, _WEEKDAYS[found[2]])
        return Period(*[period.start + (int(found[4]) - 1) * DAY] * 2) if found[4] else period
    for names, months in _KINDS.items():
        number = (
            rf"(?:(?:{names}) (?P<n>\d\d?)|(?P<m>\d) (?:(?:er|e|eme|o|st|nd|rd|th) )?(?:{names}))"
        )
        for pattern in (rf"(?P<year>\d{{4}}) {number}", rf"{number} (?:de )?(?P<year>\d{{4}})"):
            if found := re.fullmatch(pattern, code):
                year, n = int(found["year"]), int(found["n"] or found["m"])
                in_weeks = not months or (weekly and months == 6)
                return week_of(year, n) if in_weeks else _part(year, n, months)
    return None


def _part(year: int, number: int, months: int, first: int = 1) -> Period | None:
    """Return the `number`th period of `months` months, in a year that starts in month `first`."""
    if not 1 <= number <= 12 // months:
        return None
    return months_from(year, first + (number - 1) * months, months)


def _date(text: str, day_first: bool) -> Period | None:
    """Parse a calendar date as an instant, or a month and year as a period."""
    clock = datetime.timedelta()
    if found := _CLOCK.search(text):
        hour, minute, second = (int(part or 0) for part in found.groups()[:3])
        hour = hour % 12 + 12 * (found[4].lower() == "pm") if found[4] else hour
        text = text[: found.start()]
        clock = datetime.timedelta(hours=hour, minutes=minute, seconds=second)
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(plain(word))]
    numbers, months = re.findall(r"\d+", text), [month_number(word) for word in words]
    if len(months) > 1 or 0 in months or any(len(n) not in (1, 2, 4) for n in numbers):
        return None
    years = [n for n in numbers if len(n) == 4]
    # A spreadsheet shortens January 2022 to Jan-22.
    short = len(numbers) + len(months) == 3 or re.fullmatch(r"[^\W\d_]+\.?[-/'’]\d\d", text)
    if not years and short and len(numbers[-1]) == 2:
        years = [str(datetime.datetime.strptime(numbers.pop(), "%y").year)]
    rest = [int(n) for n in numbers if len(n) < 3]
    if len(years) != 1 or len(rest) + len(months) not in (1, 2):
        return None
    if not months and day_first and numbers[0] != years[0]:
        rest.reverse()
    month, *day = months + rest
    try:
        first = datetime.datetime(int(years[0]), month, day[0] if day else 1)
    except ValueError:
        return None
    return Period(first + clock, first + clock) if day else months_from(first.year, month)
