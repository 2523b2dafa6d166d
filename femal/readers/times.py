"""The times of a table's rows: dates and periods, months of any year, or days of the run."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from femal.errors import Warn
from femal.readers.calendar import Calendar
from femal.readers.dates import (
    DAY,
    Conventions,
    DateError,
    Period,
    check_years,
    date_of,
    month_in,
    other_calendar,
    period_of,
    read_periods,
)
from femal.readers.numbers import is_number
from femal.readers.sheets import Column, Indices, Sheet, first, groups
from femal.readers.sources import TimeColumns
from femal.readers.text import plain
from femal.readers.time_columns import has_word, time_columns, unit_of, year_problem

_IN_A_YEAR = {"quarter": 4, "month": 12, "week": 53}
# The names of the columns in which a DHS survey counts months from January 1900.
_CENTURY_MONTHS = re.compile(r"h?v008|.*cmc.*")
_YEAR_AND_NUMBER = re.compile(r"((?:19|20)\d\d)(?:[-/_ ](\d\d?)|(\d\d)(?:\.0+)?)")
_ENDING = ("end", "ending", "ended", "fin")


class Days(NamedTuple):
    """A period, in days since the start of the run."""

    start: float
    end: float

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


# An integer stands for that month in every year.
type Stamps = Sequence[Period] | Sequence[Days] | Sequence[int]


@dataclass(frozen=True)
class Times:
    """Row k has the time `stamps[codes[k]]`, which was read from these `columns`."""

    stamps: Sequence[Any]
    codes: Indices
    columns: Sequence[Column]

    def cells(self, row: int) -> str:
        return " ".join(column[row] for column in self.columns)


def without_undated(sheet: Sheet, time: TimeColumns | None, warn: Warn) -> Sheet:
    undated, is_missing = np.zeros(len(sheet), bool), sheet.for_labels().is_missing
    for column in time_columns(sheet, time).values():
        undated |= column.mapped(is_missing)
    if undated.all():
        raise sheet.error(0, "no row has a time")
    if undated.any():
        warn("values-missing", f"rows that have no time are left out ({sheet.where(undated)})")
    return sheet.without(undated)


def read_times(
    sheet: Sheet, time: TimeColumns, conventions: Conventions, calendar: Calendar, warn: Warn
) -> Times:
    """Parse each distinct time of a table once."""
    columns = time_columns(sheet, time)
    firsts, codes = groups(column.codes for column in columns.values())
    names = {part: column.name for part, column in columns.items()}
    if conventions.weeks is None and any(has_word(c, ["mmwr"]) for c in columns.values()):
        conventions = replace(conventions, weeks="sunday")
    reader = _TimeReader(sheet.take(firsts).for_labels(), names, conventions, calendar, warn)
    stamps = reader.read()
    return Times(stamps, codes, [columns[part] for part in columns if part in reader.used])


class _TimeReader:
    """Reads a sheet in which each row has another time. `names` are its columns, by their parts."""

    def __init__(
        self,
        sheet: Sheet,
        names: Mapping[str, str],
        conventions: Conventions,
        calendar: Calendar,
        warn: Warn,
    ) -> None:
        self._sheet, self._names = sheet, names
        self._conventions, self._calendar, self._warn = conventions, calendar, warn
        self.used: set[str] = set()

    def read(self) -> Stamps:
        if "from" in self._names:
            return self._ranges()
        part = next(
            p for p in ("time", "day", "week", "month", "quarter", "year") if p in self._names
        )
        unit, texts = unit_of(self._names[part]) if part == "time" else part, self._texts(part)
        if unit == "year" and all(_whole(text, 4) for text in texts):
            return self._each(
                lambda year: period_of(self._conventions, year, "year"), self._years(part)
            )
        if months := self._month_names(texts):
            return self._numbered("month", months) if self._needs_years else months
        # The number of a week, month or quarter may have a letter before it, as in W05 or Q1.
        numbers: list[Any] = [_whole(text.lstrip("WwSsQqTtMm "), 3) for text in texts]
        if unit in (None, "date") and len(letters := {text[:1].upper() for text in texts}) == 1:
            unit = {"W": "week", "Q": "quarter", "M": "month"}.get(letters.pop(), unit)
        if None not in numbers and unit in _IN_A_YEAR:
            return self._numbered(unit, numbers)
        if None not in numbers and unit == "day" and (dates := self._dates(part, numbers)):
            return dates
        if unit in (None, "date") and self._conventions.weeks:
            unit = "week"
        pairs: list[Any] = [_YEAR_AND_NUMBER.fullmatch(text) for text in texts]
        if unit == "week" and all(pairs):
            texts = [f"{pair[1]}W{pair[2] or pair[3]}" for pair in pairs]
        elif unit == "quarter" and all(pair and pair[2] and int(pair[2]) <= 4 for pair in pairs):
            texts = [f"{pair[1]}Q{int(pair[2])}" for pair in pairs]
        elif found := self._plain_numbers(part, unit):
            return found
        elif (
            unit != "month"
            and all(map(_may_span_two_years, pairs))
            and (pairs[1:] or "/" in texts[0])
        ):
            raise self._sheet.error(
                0,
                f'"{texts[0]}" could be a month or a financial year; for months give time = '
                f'{{ month = "{self._names[part]}" }}, and otherwise `from` and `to`',
            )
        periods = self._periods(texts, None if unit in ("day", "date") else unit)
        if unit == "week" and has_word(self._sheet.column(self._names[part]), _ENDING):
            return [
                Period(p.end - 6 * DAY, p.end + DAY) if p.start == p.end else p for p in periods
            ]
        return periods

    @property
    def _needs_years(self) -> bool:
        return "year" in self._names or self._conventions.calendar == "ethiopian"

    def _texts(self, part: str) -> list[str]:
        self.used.add(part)
        return self._sheet.texts(self._names[part])

    def _periods(self, texts: list[str], unit: str | None) -> list[Period]:
        try:
            return read_periods(texts, self._conventions, unit)
        except DateError as error:
            row = texts.index(error.text) % len(self._sheet) if error.text in texts else 0
            raise self._sheet.error(row, error.cause) from None

    def _ranges(self) -> Stamps:
        """Read `from` and `to`. A last date is included, unless the next period starts on it."""
        texts, count = self._texts("from") + self._texts("to"), len(self._sheet)
        ranges: list[Any]
        if all(re.fullmatch(r"-?\d{1,3}([.,]\d+)?", text) for text in texts[:count]):
            starts, ends = (self._sheet.numbers(self._names[p]).tolist() for p in ("from", "to"))
            ranges = list(map(Days, starts, ends))
        else:
            periods = self._periods(texts, None)
            firsts = {period.start for period in periods[:count]}
            lasts = {p.end for f, p in zip(periods, periods[count:], strict=False) if p != f}
            is_shared = lasts & firsts and not {end + DAY for end in lasts} & firsts
            ranges = [
                Period(f.start, p.end + DAY * (p.start == p.end and not is_shared))
                for f, p in zip(periods, periods[count:], strict=False)
            ]
        if any(backwards := [span.end < span.start for span in ranges]):
            raise self._sheet.error(backwards.index(True), "its period ends before it begins")
        return ranges

    def _month_names(self, texts: list[str]) -> list[int] | None:
        if not all(text.rstrip(".").isalpha() for text in texts):
            return None
        # Ethiopian names can be of no other calendar, so the years beside them are Ethiopian too.
        if self._conventions.calendar is None and other_calendar(texts) == "ethiopian":
            self._conventions = replace(self._conventions, calendar="ethiopian")
        months = [month_in(self._conventions, text) for text in texts]
        return months if all(months) else None

    def _numbered(self, unit: str, numbers: list[int]) -> Stamps:
        """Interpret the numbers of weeks, months or quarters.

        They count from the start of the row's year, if it has one. Otherwise they count from the
        start of the run, but the months 1 to 12 are those of every year.
        """
        per_year = _IN_A_YEAR[unit]
        if "year" in self._names and min(numbers) > 0:
            years = self._years("year")
            self._check_new_year(unit, years, numbers)
            # Months may be numbered on through the years, with 13 for the second January.
            firsts = {y - (n - 1) // per_year for y, n in zip(years, numbers, strict=True)}
            if unit != "week" and len(firsts) == 1 and self._conventions.calendar != "ethiopian":
                numbers = [(n - 1) % per_year + 1 for n in numbers]
            return self._each(lambda y, n: period_of(self._conventions, y, unit, n), years, numbers)
        if self._conventions.calendar == "ethiopian":
            raise self._sheet.error(0, f"an Ethiopian {unit} needs its year; name it in `time`")
        if unit == "month" and set(numbers) == set(range(1, 13)):
            return numbers
        start = min(*numbers, 1)  # some people count from 0
        if not self._calendar.starts_the_year and max(numbers) <= per_year:
            self._warn(
                "start-assumed",
                f"{self._sheet.path.name} has no years, so its {unit} {start} is taken as the "
                "run's first, not the year's; add a column `year` if that is wrong",
            )
        if unit == "week":
            return [Days(7.0 * (n - start), 7.0 * (n - start + 1)) for n in numbers]
        after, months = self._calendar.after_months, 12 // per_year
        return [Days(after(months * (n - start)), after(months * (n - start + 1))) for n in numbers]

    def _check_new_year(self, unit: str, years: list[int], numbers: list[int]) -> None:
        """Warn if the numbers run on through the new year while the year stays the same."""
        last, rows = min(_IN_A_YEAR[unit], 52), list(zip(years, numbers, strict=True))
        for k, ((year, before), (same, after)) in enumerate(pairwise(rows), 1):
            if year == same and before >= last and after == 1 and len(rows) > 2:
                self._warn(
                    "year-doubtful",
                    f"{unit} 1 follows {unit} {before} of {year}, but is read as the start of that "
                    f"same year ({self._sheet.where([k])}); if these are financial years or "
                    "seasons, give calendar years",
                )
                return

    def _dates(self, part: str, days: list[int]) -> list[Period] | None:
        """Interpret days of a month or a year, or return None if they are days of the run."""
        is_stated = part == "day" or "year" in plain(self._names[part])
        if "year" not in self._names or not (is_stated or 1 <= min(days) <= max(days) <= 31):
            return None
        conventions = self._conventions
        if "month" in self._names and (part == "day" or not is_stated):
            texts = self._texts("month")
            months = self._month_names(texts) or [
                month_in(conventions, text) or _whole(text, 2) or 0 for text in texts
            ]
            conventions = self._conventions
            return self._each(
                lambda *ymd: date_of(conventions, *ymd), self._years("year"), months, days
            )
        if not is_stated:
            return None
        return self._each(
            lambda y, n: period_of(conventions, y, "day", n), self._years("year"), days
        )

    def _plain_numbers(self, part: str, unit: str | None) -> Stamps | None:
        """Interpret plain numbers as days since t = 0, or return None if the cells are not such.

        Numbers that could as well count something else are an error, unless the column's name says
        that they are days.
        """
        sheet, name, texts = self._sheet, self._names[part], self._texts(part)
        is_plain = all(len(t) < 8 and re.fullmatch(r"-?[\d,]*\.?\d+\.?", t) for t in texts)
        if not (
            is_plain
            or (unit == "day" and plain(name) in ("t", "days") and all(map(is_number, texts)))
        ):
            return None
        if unit != "day" and all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-3])", t) for t in texts):
            return None
        days = sheet.numbers(name)
        whole, low, high = not (days % 1).any(), days.min(), days.max()
        if _CENTURY_MONTHS.fullmatch(plain(name)) and whole:
            pairs = [divmod(int(month) - 1, 12) for month in days]
            return [period_of(self._conventions, 1900 + y, "month", m + 1) for y, m in pairs]
        if unit != "day":
            is_years = low >= 1950 and high <= 2100
            if is_years and unit == "date" and plain(name) != "date":
                return None
            say = f'say which, as in time = {{ day = "{name}" }}'
            # In femal's own tables, "time" counts days.
            may_be_days = plain(name) == "time" and "year" not in self._names
            if is_years:
                raise sheet.error(0, f"{texts[0]} could be a year or a day; {say}")
            # Weeks and months count from 1, or else from 0 in steps of 1.
            may_be_ordinals = whole and high <= 53 and (low > 0 or (low == 0 and 1 in days))
            if unit in _IN_A_YEAR or (may_be_ordinals and not may_be_days):
                raise sheet.error(
                    0,
                    f'{texts[0]} could be a day, a week or a month; {say} or {{ year = "...", '
                    f'month = "{name}" }}',
                )
            if whole and low >= 1000 and high <= 1800 and not may_be_days:
                raise sheet.error(
                    0,
                    f"{texts[0]} could be a day, or a month since 1900 as in a DHS survey; {say}, "
                    f'or give columns = {{ cmc = "{name}" }} and time = "cmc"',
                )
            if low > 190_000:
                raise sheet.error(
                    first(days % 100 == (days % 100).max()),
                    "these are not all months, such as 202201; for weeks give "
                    f'time = {{ week = "{name}" }}',
                )
            if low > 20_000:
                raise sheet.error(
                    0,
                    f"{texts[0]} looks like a spreadsheet's serial date; write dates as 2022-01-31",
                )
            if not may_be_days:
                taken = f'the numbers in column "{name}" of {sheet.path.name} are taken as days'
                self._warn("days-assumed", f'{taken}; time = {{ day = "{name}" }} confirms it')
        return [Days(day, day) for day in days.tolist()]

    def _years(self, part: str) -> list[int]:
        texts, years = self._texts(part), self._sheet.numbers(self._names[part])
        if (wrong := ~((years >= 1000) & (years < 9999) & (years % 1 == 0))).any():
            raise self._sheet.error(first(wrong), f'"{texts[first(wrong)]}" is not a year')
        if part == "year" and len(self._names) > 1:  # bare years may be those of projections
            year = self._sheet.column(self._names[part])
            if problem := year_problem(year, self._conventions.calendar):
                raise self._sheet.error(0, problem)
            try:
                check_years(self._conventions, dict(zip(map(int, years), texts, strict=True)))
            except DateError as error:
                raise self._sheet.error(texts.index(error.text), error.cause) from None
        return [int(year) for year in years]

    def _each(self, period: Callable[..., Period], *parts: Sequence[int]) -> list[Period]:
        """Return `period` of each row's parts, such as its year and its week."""
        periods = []
        for row, numbers in enumerate(zip(*parts, strict=True)):
            try:
                periods.append(period(*numbers))
            except DateError as error:
                raise self._sheet.error(row, error.cause) from None
        return periods


def _may_span_two_years(pair: re.Match[str] | None) -> bool:
    """Whether a year and a number are like 2010/11."""
    return bool(pair and pair[2] and int(pair[2]) == (int(pair[1]) + 1) % 100)


def _whole(text: str, digits: int) -> int | None:
    """Parse a whole number of at most `digits` digits, such as "5" or "5.0", or return None."""
    found = re.fullmatch(rf"([0-9]{{1,{digits}}})([.,]0+)?", text)
    return int(found[1]) if found else None
