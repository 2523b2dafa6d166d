"""The spellings of one date or period, once all that is ambiguous has been settled."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from femal.readers.dates.periods import DAY, GREGORIAN, CalendarSystem, Period
from femal.readers.months import ETHIOPIAN_ERA, month_number
from femal.readers.text import plain

ISO_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)([T ][0-2]\d:\d\d(?::\d\d)?)?", re.ASCII)
# DHIS2's financial years, and their halves and quarters.
FINANCIAL = re.compile(r"(\d{4})(Feb|April|July|Aug|Sep|Oct|Nov)(?:([SQ])(\d))?")
# DHIS2 names a week by its number and then by its days.
WEEK_LABEL = re.compile(r"^(?:bi-?)?[^\W\d_]+ ?\d\d?(?: -|:)? (?=\d{4}-\d\d-\d\d)", re.I)

_CLOCK = re.compile(
    r"[T ]\s*(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?$", re.I
)
# Filler words, ordinal suffixes and weekdays, which are ignored in a date.
_FILLER = re.compile(
    r"de|del|of|le|du|from|st|nd|rd|th|er|o|ቀን"
    r"|(mon|tues?|wed|weds|wednes|thu|thurs?|fri|sat|satur|sun)(day)?"
    r"|lundi|mardi|mercredi|jeudi|vendredi|samedi|dimanche"
)
_BETWEEN = re.compile(
    r"\s+(?:to|au|à|a|al|at[eé]|hasta|until|through|-)\s+|\s*(?:--|[–—_]|\.\.)\s*", re.I
)
_WEEKDAYS = {"wed": 2, "thu": 3, "fri": 4, "sat": 5, "sun": 6}
_WEEK_KIND = rf"(?P<kind>{'|'.join(_WEEKDAYS)}|bi)"
# 2021SunW5, and its names "SunW5 2021" and "W5 2021Sun 2021".
_CODED_WEEKS = (
    rf"(?P<year>\d{{4}}) {_WEEK_KIND} ?w (?P<n>\d\d?)",
    rf"{_WEEK_KIND} ?w(?:eek)? (?P<n>\d\d?) (?P<year>\d{{4}})",
    rf"w (?P<n>\d\d?) (?P<year>\d{{4}}) {_WEEK_KIND}(?: \d{{4}})?",
)
# The names of each kind of numbered period, and its length in months; 0 for a week.
_KINDS = {
    "w|wk|week|epiweek|epi week|sem|semaine|semana|se": 0,
    "m|month": 1,
    "q|qtr|quarter|t|trim|trimestre": 3,
    "s|h|semester|semestre": 6,
}


@dataclass(frozen=True)
class Reading:
    """One way to read cells."""

    calendar: CalendarSystem = GREGORIAN
    weeks: str | None = None
    day_first: bool = True
    s_is_week: bool = False  # S1 is a week, and not half a year
    codes_are_weeks: bool = False  # 202205 is a week, and not a month
    financial: bool = True  # 2021Sep is a year from September, and not a month


def parse(text: str, reading: Reading) -> Period:
    """Read one cell, or raise a `ValueError`, which gives the reason if there is a plain one."""
    if reading.calendar is GREGORIAN and ISO_DATE.fullmatch(text):
        # A long table may have a different time in each row, so the usual form has a short cut.
        with suppress(ValueError):
            return Period(moment := datetime.fromisoformat(text), moment)
    if reading.calendar is not GREGORIAN:
        text = ETHIOPIAN_ERA.sub("", text)
    text = WEEK_LABEL.sub("", re.sub(r"^(\d{4,8})\.0+$", r"\1", text.strip()))
    with suppress(OverflowError):
        if period := _single(text, reading) or _range(text, reading):
            return period
    raise ValueError


def _range(text: str, reading: Reading) -> Period | None:
    """Parse a range such as "3 to 9 January 2022", trying the most central separator first."""
    cuts = list(_BETWEEN.finditer(text)) or list(re.finditer(r"\s*[-/]\s*", text))
    for cut in sorted(cuts, key=lambda cut: abs(cut.start() - len(text) / 2)):
        left, right = text[: cut.start()], text[cut.end() :]
        if left.isdecimal() and len(left) == 4:  # 2021-2022 is a season whose months are unknown
            continue
        if not (last := _single(right, reading)):
            continue
        year, month, _ = reading.calendar.parts(last.start)
        end = last.end + DAY * (last.start == last.end)
        # The first part may leave out what it shares with the second.
        spellings = [left, f"{left} {year}", f"{left} {year - 1}"]
        if left.isdecimal() and len(left) < 3:
            spellings = [f"{year}-{month}-{left}"] if last.start == last.end else []
        for spelling in spellings:
            if (first := _single(spelling, reading)) and first.start < end:
                return Period(first.start, end)
    return None


def _single(text: str, reading: Reading) -> Period | None:
    code = " ".join(map(plain, re.findall(r"\d+|[^\W\d_]+", text)))
    return (
        _financial(text, reading)
        or _coded_week(code, reading.calendar)
        or _numbered(code, reading)
        or _date(text, reading)
    )


def _financial(text: str, reading: Reading) -> Period | None:
    found = FINANCIAL.fullmatch(text)
    if not found or not (found[3] or reading.financial):
        return None
    months = {None: 12, "S": 6, "Q": 3}[found[3]]
    # DHIS2 names a year from November by the year in which it ends.
    year = int(found[1]) - (found[2] == "Nov")
    return reading.calendar.part(year, int(found[4] or 1), months, month_number(found[2]))


def _coded_week(code: str, calendar: CalendarSystem) -> Period | None:
    """Parse a week whose code says how it is numbered, or a day of an ISO week."""
    if found := re.fullmatch(r"(\d{4}) w (\d\d?) ([1-7])", code):
        day = calendar.week(int(found[1]), int(found[2])).start + (int(found[3]) - 1) * DAY
        return Period(day, day)
    for pattern in _CODED_WEEKS:
        if found := re.fullmatch(pattern, code):
            year, number = int(found["year"]), int(found["n"])
            if found["kind"] != "bi":
                return calendar.week(year, number, _WEEKDAYS[found["kind"]])
            start = calendar.week(year, 2 * number - 1).start
            return Period(start, start + 14 * DAY)
    return None


def _numbered(code: str, reading: Reading) -> Period | None:
    """Parse a year, or a numbered part of one such as 202201, 2022W05 or 2022Q1."""
    calendar = reading.calendar
    if found := re.fullmatch(r"((?:19|20)\d\d|2100)(?:(\d\d)( b)?)?", code):
        year = int(found[1])
        if not found[2]:
            return calendar.year(year)
        if reading.codes_are_weeks and not found[3]:
            return calendar.week_by(reading.weeks, year, int(found[2]))
        return calendar.part(year, int(found[2]), 2 if found[3] else 1)
    # This is DHIS2's name for two years. They have no code.
    if (found := re.fullmatch(r"(\d{4}) and (\d{4})", code)) and int(found[2]) == int(found[1]) + 1:
        return Period(calendar.year(int(found[1])).start, calendar.year(int(found[2])).end)
    for names, months in _KINDS.items():
        number = (
            rf"(?:(?:{names}) (?P<n>\d\d?)|(?P<m>\d) (?:(?:er|e|eme|o|st|nd|rd|th) )?(?:{names}))"
        )
        for pattern in (rf"(?P<year>\d{{4}}) {number}", rf"{number} (?:de )?(?P<year>\d{{4}})"):
            if found := re.fullmatch(pattern, code):
                year, n = int(found["year"]), int(found["n"] or found["m"])
                if not months or (reading.s_is_week and "s" in code.split()):
                    return calendar.week_by(reading.weeks, year, n)
                return calendar.part(year, n, months)
    return None


def _date(text: str, reading: Reading) -> Period | None:
    """Parse a calendar date as an instant, or a month and year as a period."""
    calendar, clock = reading.calendar, timedelta()
    if found := _CLOCK.search(text):
        hour, minute, second = (int(part or 0) for part in found.groups()[:3])
        hour = hour % 12 + 12 * (found[4].lower() == "pm") if found[4] else hour
        text = text[: found.start()]
        clock = timedelta(hours=hour, minutes=minute, seconds=second)
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(plain(word))]
    numbers, months = re.findall(r"\d+", text), [calendar.month_named(word) for word in words]
    if len(months) > 1 or 0 in months or any(len(n) not in (1, 2, 4) for n in numbers):
        return None
    years = [n for n in numbers if len(n) == 4]
    # A spreadsheet shortens January 2022 to Jan-22.
    short = len(numbers) + len(months) == 3 or re.fullmatch(r"[^\W\d_]+\.?[-/'’]\d\d", text)
    if not years and short and len(numbers[-1]) == 2:
        years = [str(datetime.strptime(numbers.pop(), "%y").year)]
    rest = [int(n) for n in numbers if len(n) < 3]
    if len(years) != 1 or len(rest) + len(months) not in (1, 2):
        return None
    if not months and reading.day_first and numbers[0] != years[0]:
        rest.reverse()
    month, *day = months + rest
    try:
        if not day:
            return calendar.month(int(years[0]), month)
        moment = calendar.day(int(years[0]), month, day[0]) + clock
    except ValueError:
        return None
    return Period(moment, moment)
