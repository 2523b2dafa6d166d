"""Choosing one reading for a whole column of dates or periods, or refusing it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import product

from femal.readers.dates.periods import (
    DAY,
    ETHIOPIAN,
    GREGORIAN,
    CalendarSystem,
    Conventions,
    DateError,
    Period,
    calendar_of,
)
from femal.readers.dates.spellings import FINANCIAL, ISO_DATE, WEEK_LABEL, Reading, parse
from femal.readers.dates.swapped import months_swapped_back, swapped_back
from femal.readers.months import calendar_named_in, month_number

_UNSTATED = Conventions()
# The years since about 2000 in DHIS2's other calendars.
_OTHER_YEARS = {
    "Nepali": range(2057, 2100),
    "Thai": range(2543, 2600),
    "Persian or Islamic": range(1379, 1500),
}
# A year with the number of a week, a month or the like, as in 207901, 2079-01, 2079Q1 or W5 2079.
_CODE = re.compile(
    r"(\d{4})(?:[-/]?\d\dB?(?:\.0+)?|[- ]?[A-Za-z]+ ?\d\d?)|(?:[WQS]|Week )\d\d? (\d{4}).*"
)
_ORDERS = 'write dates as 2022-01-31, or add dates = "dmy" if the day is first, or "mdy" if not'


def read_periods(
    texts: Sequence[str], conventions: Conventions = _UNSTATED, unit: str | None = None
) -> list[Period]:
    """Parse a list of dates or periods, all in the same way.

    `unit` is what the column's name says it holds: "week", "month", "quarter" or "year". It is a
    `DateError` if no reading fits all the cells, or if two do and give different times.
    """
    cells = {text: text.strip() for text in dict.fromkeys(texts)}
    distinct = list(dict.fromkeys(cells.values()))
    coded = [text for text in distinct if not ISO_DATE.fullmatch(text)]
    _check_decimals(coded, unit)
    reading = Reading(
        _calendar(distinct, coded, conventions),
        conventions.weeks,
        s_is_week=_s_is_week(coded, conventions, unit),
        codes_are_weeks=unit == "week",
        financial=_financial(coded, unit),
    )
    reading, found = _in_one_order(distinct, reading, conventions, unit)
    found |= swapped_back(found, reading, stated=conventions.dates is not None)
    if unit == "month":
        found |= months_swapped_back(found, reading, stated=conventions.dates is not None)
        found = _as_months(found, reading.calendar)
    found = _without_overlaps(found)
    by_text = {text: found[cell] for text, cell in cells.items()}
    return [by_text[text] for text in texts]


def read_dates(texts: Sequence[str]) -> list[datetime]:
    """Parse a scenario's own dates, taking the midpoint of any that is a period."""
    try:
        return [period.middle for period in read_periods(texts, Conventions(calendar="gregorian"))]
    except DateError as error:
        # The keys of a table are no remedy here.
        cause = f"{error.cause.partition(';')[0]}; write a Gregorian date as 2022-01-31"
        raise DateError(cause, error.text) from None


def period_of(conventions: Conventions, year: int, unit: str, number: int = 1) -> Period:
    """Return a year's `number`th "month", "week", "quarter" or "day", or the "year" itself."""
    calendar = calendar_of(conventions)
    try:
        if unit == "year":
            return calendar.year(year)
        if unit == "week":
            return calendar.week_by(conventions.weeks, year, number)
        if unit == "day":
            return Period(day := calendar.day_of_year(year, number), day)
        return calendar.part(year, number, {"month": 1, "quarter": 3}[unit])
    except (ValueError, OverflowError) as error:
        pagume = (unit, number, conventions.calendar) == ("month", 13, None)
        remedy = '; add calendar = "ethiopian" if it is Pagume' if pagume else ""
        raise DateError(f"{error}{remedy}", str(year if unit == "year" else number)) from None


def date_of(conventions: Conventions, year: int, month: int, day: int) -> Period:
    """Return a date as an instant."""
    try:
        return Period(moment := calendar_of(conventions).day(year, month, day), moment)
    except (ValueError, OverflowError):
        text = f"{year}-{month:02d}-{day:02d}"
        cause = f"{year} has no day {day} of month {month}{_if_ethiopian(text, conventions)}"
        raise DateError(cause, text) from None


def month_in(conventions: Conventions, word: str) -> int:
    """Return the number of the month with this name in the user's calendar, or 0."""
    return calendar_of(conventions).month_named(word)


def is_period(text: str, conventions: Conventions = _UNSTATED) -> bool:
    """Whether a header's cell is a date or a period under some reading.

    That includes readings that `read_periods` refuses, so that it gets to say why.
    """
    text = text.strip()
    if re.fullmatch(r"[-+]?\d+([.,]\d+)?", text) and float(text.replace(",", ".")) < 1900:
        return False
    if calendar_named_in(text) not in (None, "ethiopian"):
        return True
    # Weeks from 1 January have every number that the others have.
    readings = (
        _attempt(text, Reading(calendar, "january", day_first, s_is_week=True))
        for calendar, day_first in product(
            (calendar_of(conventions), ETHIOPIAN, GREGORIAN), (True, False)
        )
    )
    return any(period and period.start.year >= 1900 for period in readings)


def check_years(conventions: Conventions, years: Mapping[int, str]) -> None:
    """Refuse numbered weeks or months whose years seem to be those of an unsupported calendar.

    `years` has a cell for each year. A projection that starts near the present is let through.
    """
    for name, span in _OTHER_YEARS.items():
        if years and conventions.calendar != "gregorian" and (year := min(years)) in span:
            raise DateError(
                f'"{years[year]}" seems to be in the {name} calendar, which is not supported; '
                f'convert the dates, or add calendar = "gregorian" if it is the year {year} AD',
                years[year],
            )


def _calendar(
    texts: Sequence[str], coded: Sequence[str], conventions: Conventions
) -> CalendarSystem:
    """Return the calendar that the user or the months' names give. `coded` leaves out ISO dates."""
    named = {text: name for text in coded if (name := calendar_named_in(text))}
    for text, name in named.items():
        if name != "ethiopian":
            raise DateError(
                f'"{text}" is in the {name.title()} calendar, which is not supported; convert the '
                "dates, and write them as 2022-01-31",
                text,
            )
        if conventions.calendar == "gregorian":
            raise DateError(f'"{text}" is an Ethiopian date; write calendar = "ethiopian"', text)
    if named and not conventions.calendar and len(named) < len(texts):
        other = next(text for text in texts if text not in named)
        raise DateError(
            f'"{next(iter(named))}" is an Ethiopian date, but "{other}" does not show that it is; '
            'if all of them are, add calendar = "ethiopian"',
            other,
        )
    codes = ((_code_year(text), text) for text in reversed(coded))
    check_years(conventions, {year: text for year, text in codes if year})
    return ETHIOPIAN if named else calendar_of(conventions)


def _check_decimals(texts: Sequence[str], unit: str | None) -> None:
    """Refuse 2022.1, which may be a tenth of a year, or October without its last zero."""
    ends = {m[1]: text for text in texts if (m := re.fullmatch(r"\d{4}\.([1-9]\d?)", text))}
    short = [text for end, text in ends.items() if len(end) == 1]
    if short and "10" not in ends and (unit != "month" or ends.keys() & {"11", "12"}):
        raise DateError(
            f'"{short[0]}" is ambiguous: it could be a month or a decimal number; write months as '
            "2022-01 and dates as 2022-01-31",
            short[0],
        )


def _code_year(text: str) -> int:
    """Return the year in a period's code, or 0 if the text is not one."""
    if label := WEEK_LABEL.match(text):
        return int(text[label.end() :][:4])
    found = _CODE.fullmatch(text) or FINANCIAL.fullmatch(text)
    return int(found[1] or found[2]) if found else 0


def _s_is_week(texts: Sequence[str], conventions: Conventions, unit: str | None) -> bool:
    """Whether S is a week, as it is in French and Portuguese, and not half a year."""
    numbered = [text for text in texts if re.search(r"(?<![a-z])s\s?\d", text, re.I)]
    if (
        numbered
        and not conventions.weeks
        and all(re.fullmatch(r"\d{4}-S\d\d", t) for t in numbered)
    ):
        raise DateError(
            f'"{numbered[0]}" is ambiguous: CHAP writes a week from Sunday so, and in French it is '
            'an ISO week; add weeks = "sunday" or weeks = "iso"',
            numbered[0],
        )
    beyond_halves = re.compile(r"(?<![a-z])s\s?(0\d|[1-5]\d|[3-9])(?!\d)", re.I)
    return unit == "week" or any(map(beyond_halves.search, numbered))


def _financial(texts: Sequence[str], unit: str | None) -> bool:
    """Whether cells such as 2021Sep are DHIS2's financial years, and not months."""
    named = [m for text in texts if (m := re.fullmatch(r"\d{4}([^\W\d_]+)", text))]
    if unit == "month" or not all(FINANCIAL.fullmatch(m.string) for m in named):
        return False
    months = {month_number(m[1]) for m in named}
    if len(months) < 2 or unit == "year":
        return True
    # Nobody reports by three kinds of year that start a month apart.
    if any({month + 1, month + 2} <= months for month in months):
        return False
    raise DateError(
        f'"{named[0].string}" is ambiguous: it could be a month, or the financial year that DHIS2 '
        'writes so; call the column "month" or "year", or write 2022-09 or Sep 2022 to Aug 2023',
        named[0].string,
    )


def _attempt(text: str, reading: Reading) -> Period | None:
    try:
        return parse(text, reading)
    except ValueError:
        return None


def _in_one_order(
    texts: Sequence[str], reading: Reading, conventions: Conventions, unit: str | None
) -> tuple[Reading, dict[str, Period]]:
    """Read the cells in the only order of day and month that fits them all."""
    readings = {"dmy": reading, "mdy": replace(reading, day_first=False)}
    both: dict[str, dict[str, Period]] = {"dmy": {}, "mdy": {}}
    for text in texts:
        dmy = _attempt(text, reading)
        mdy = dmy if ISO_DATE.fullmatch(text) else _attempt(text, readings["mdy"])
        if not (dmy or mdy):
            raise _unreadable(text, reading, conventions)
        for order, period in (("dmy", dmy), ("mdy", mdy)):
            if period:
                both[order][text] = period
    orders = [conventions.dates] if conventions.dates else list(both)
    fitting = [order for order in orders if len(both[order]) == len(texts)]
    if not fitting:
        bad = [next(text for text in texts if text not in both[order]) for order in orders]
        if conventions.dates:
            raise DateError(
                f'the date "{bad[0]}" is not in the order of dates = "{conventions.dates}"; '
                "correct the date or the key",
                bad[0],
            )
        raise DateError(
            f'the dates mix day/month, as in "{bad[1]}", and month/day, as in "{bad[0]}"; write '
            "them as 2022-01-31",
            bad[0],
        )
    if unit in ("month", "quarter") and len(fitting) > 1:
        fitting = [
            order for order in fitting if _one_a_month(both[order].values(), reading.calendar)
        ] or fitting
    found, other = both[fitting[0]], both[fitting[-1]]
    if found != other:
        text = next(text for text in texts if found[text] != other[text])
        a, b = next((a, b) for a, b in zip(found[text], other[text], strict=True) if a != b)
        raise DateError(
            f'the date "{text}" is ambiguous: it could be {a:%d %B} or {b:%d %B}; {_ORDERS}', text
        )
    return readings[fitting[0]], found


def _unreadable(text: str, reading: Reading, conventions: Conventions) -> DateError:
    cause = f'"{text}" is not a date or a period'
    if reading.calendar is ETHIOPIAN:
        cause += " of the Ethiopian calendar"
    try:
        parse(text, reading)
    except ValueError as error:
        forms = "; write 2022-01-31, 2022-01, 2022W05, 2022Q1 or 2022-01-03/2022-01-09"
        cause += f": {error}" if error.args else forms
    return DateError(cause + _if_ethiopian(text, conventions), text)


def _if_ethiopian(text: str, conventions: Conventions) -> str:
    """Return the end of a message about a day or a month that only the Ethiopian calendar has."""
    if conventions.calendar or re.search(r"[^\W\d_]", text):
        return ""
    fits = _attempt(text, Reading(ETHIOPIAN)) and not _attempt(text, Reading())
    return '; if the dates are Ethiopian, add calendar = "ethiopian"' if fits else ""


def _one_a_month(periods: Iterable[Period], calendar: CalendarSystem) -> bool:
    starts = {period.start for period in periods}
    return len({calendar.parts(start)[:2] for start in starts}) == len(starts)


def _as_months(found: dict[str, Period], calendar: CalendarSystem) -> dict[str, Period]:
    """Turn first days of months into those months, since spreadsheets store months so."""
    days = {text: calendar.parts(p.start) for text, p in found.items() if p.start == p.end}
    if any(day != 1 for _, _, day in days.values()):
        return found
    return found | {text: calendar.month(year, month) for text, (year, month, _) in days.items()}


def _without_overlaps(found: dict[str, Period]) -> dict[str, Period]:
    """A range includes its last day, unless the next one starts on that day."""
    starts = {period.start for period in found.values()}
    longer = [period for period in found.values() if period.end - period.start > DAY]
    if any(p.end - DAY in starts for p in longer) and not any(p.end in starts for p in longer):
        return {text: Period(p.start, max(p.start, p.end - DAY)) for text, p in found.items()}
    return found
