"""A table's column of times: dates and periods, months of any year, or days of the run."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from femal.errors import InputError, Warn
from femal.readers.calendar import Calendar
from femal.readers.dates import Period, months_from, read_periods, week_of
from femal.readers.months import month_number
from femal.readers.sheets import Sheet
from femal.readers.text import plain

_YEAR = ("year", "yr", "annee", "an", "ano", "anio", "isoyear", "epiyear")
_MONTH = ("month", "mth", "mo", "mois", "mes", "monthnumber", "monthno", "monthnum")
_WEEK = (
    "week",
    "wk",
    "se",
    "semaine",
    "semana",
    "epiweek",
    "isoweek",
    "weeknumber",
    "weekno",
    "weeknum",
)
_QUARTER = ("quarter", "qtr", "trimestre")
_DAY = ("t", "day", "days", "jour", "jours", "dia", "dias")
_PERIOD = ("period", "periodid", "periodcode", "periodname", "pe", "periode", "periodo")


class Days(NamedTuple):
    """A period, in days since the start of the run."""

    start: float
    end: float

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


# An integer stands for that month in every year.
type Stamps = Sequence[Period] | Sequence[Days] | Sequence[int]


def read_times(sheet: Sheet, column: str, calendar: Calendar, warn: Warn) -> Stamps:
    """Return each row's time, using the table's year and month columns where they are needed."""
    texts, name, year = sheet.texts(column), plain(column), sheet.find(*_YEAR)
    if name in _YEAR and all(_whole_number(text, 4) for text in texts):
        return [months_from(year, 1, 12) for year in _years(sheet, column)]
    months = [month_number(text) if text.rstrip(".").isalpha() else 0 for text in texts]
    if all(months):
        return _in_years(sheet, year, months, months_from) if year else months
    # The number of a week, month or quarter may have a letter before it, as in W05 or Q1.
    counts = [_whole_number(text.lstrip("WwSsQqTtMm "), 3) for text in texts]
    if None not in counts and (found := _from_ordinals(sheet, name, year, counts, calendar, warn)):
        return found
    if name in _WEEK and all(_whole_number(text, 6) and len(text) > 5 for text in texts):
        texts = [f"{text[:4]}W{text[4:6]}" for text in texts]
    elif days := _in_days(sheet, column):
        return days
    try:
        periods = read_periods(texts, name in _WEEK)
    except InputError as error:
        row = next((k for k, text in enumerate(texts) if f'"{text}"' in error.cause), 0)
        raise sheet.error(row, error.cause) from None
    # Spreadsheets store a month as its first day.
    if name in _MONTH and all(p.start == p.end and p.start.day == 1 for p in periods):
        return [months_from(p.start.year, p.start.month) for p in periods]
    return periods


def _from_ordinals(
    sheet: Sheet, name: str, year: str | None, counts: list[Any], calendar: Calendar, warn: Warn
) -> Stamps | None:
    """Interpret a column of day, week, month or quarter numbers, or return None.

    They count from the start of the row's year if there is a `year` column. Otherwise weeks, months
    and quarters count from the start of the run, but the months 1 to 12 are those of every year.
    """
    if name in _DAY and year and (month := sheet.find(*_MONTH)) and max(counts) <= 31:
        parts = zip(_years(sheet, year), sheet.texts(month), counts, strict=True)
        texts = [f"{y}-{month_number(m) or _whole_number(m, 2)}-{d}" for y, m, d in parts]
        try:
            return read_periods(texts)
        except InputError:  # they are days of the run after all
            return None
    if name not in (*_WEEK, *_MONTH, *_QUARTER):
        return None
    months = 3 if name in _QUARTER else 1
    if year and min(counts) > 0:
        if name in _WEEK:
            return _in_years(sheet, year, counts, week_of)
        parts_a_year = 12 // months
        firsts = {
            y - (n - 1) // parts_a_year for y, n in zip(_years(sheet, year), counts, strict=True)
        }

        def part(year: int, number: int) -> Period:
            if number > parts_a_year and len(firsts) > 1:
                raise ValueError(f"{year} has no {name} {number}")
            return months_from(year, (number - 1) % parts_a_year * months + 1, months)

        return _in_years(sheet, year, counts, part)
    if name in _MONTH and set(counts) == set(range(1, 13)):
        return counts
    first = min(*counts, 1)  # some people count from 0
    if not calendar.starts_the_year and max(counts) <= (53 if name in _WEEK else 12 // months):
        warn(
            "start-assumed",
            f"{sheet.path.name} has no years, so its {name} {first} is taken as the run's first, "
            "not the year's; add a column `year` if that is wrong",
        )
    if name in _WEEK:
        return [Days(7.0 * (n - first), 7.0 * (n - first + 1)) for n in counts]
    return [
        Days(*(calendar.after_months(months * (n - first + k)) for k in (0, 1))) for n in counts
    ]


def _in_days(sheet: Sheet, column: str) -> list[Days] | None:
    """Interpret the column as days since t = 0, or return None if it holds something else.

    Numbers that could as well be years, weeks or serial dates are an error, unless the column's
    name says that they are days.
    """
    texts, name = sheet.texts(column), plain(column)
    named = name in _DAY
    if name not in ("t", "days") and not all(
        len(text) < 8 and text.lstrip("-").replace(",", "").replace(".", "", 1).isdecimal()
        for text in texts
    ):
        return None
    if not named and all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", text) for text in texts):
        return None
    days = sheet.numbers(column)
    if not named and all(1950 <= day <= 2100 for day in days):
        if name in _PERIOD:
            return None
        raise sheet.error(
            0, f'{texts[0]} could be a year or a day; call the column "year" or "day"'
        )
    if not named and sheet.find(*_YEAR) and all(day in range(1, 54) for day in days):
        raise sheet.error(
            0, f"{texts[0]} could be a day, a week or a month of its year; call the column so"
        )
    if not named and min(days) > 190_000:
        raise sheet.error(
            texts.index(max(texts, key=lambda text: text[4:])),
            'these are not all months, such as 202201; if they are weeks, call the column "week"',
        )
    if not named and min(days) > 20_000:
        raise sheet.error(
            0, f"{texts[0]} looks like a spreadsheet's serial date; write dates as 2022-01-31"
        )
    return None if any(map(math.isnan, days)) else [Days(day, day) for day in days]


def _in_years(
    sheet: Sheet, column: str, numbers: Sequence[int], part: Callable[[int, int], Period]
) -> list[Period]:
    """Return `part(year, number)` for each row, with its year taken from `column`."""
    periods = []
    for row, pair in enumerate(zip(_years(sheet, column), numbers, strict=True)):
        try:
            periods.append(part(*pair))
        except ValueError as error:
            raise sheet.error(row, str(error)) from None
    return periods


def _whole_number(text: str, digits: int) -> int | None:
    """Parse a whole number of at most `digits` digits, such as "5" or "5.0", or return None."""
    found = re.fullmatch(rf"([0-9]{{1,{digits}}})([.,]0+)?", text)
    return int(found[1]) if found else None


def _years(sheet: Sheet, column: str) -> list[int]:
    years = sheet.numbers(column)
    for row, year in enumerate(years):
        if not (1000 <= year < 9999 and year % 1 == 0):
            raise sheet.error(row, f'"{sheet.texts(column)[row]}" is not a year')
    return [int(year) for year in years]
