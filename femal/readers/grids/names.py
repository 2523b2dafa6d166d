"""Finding dates or months in the names of files or bands. One format must fit all the names.

This module finds where the date is. What it means is left to `femal.readers.dates`.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from femal.readers.dates import DAY
from femal.readers.dates.periods import GREGORIAN
from femal.readers.dates.spellings import Reading, parse
from femal.readers.grids.times import Stamp, distinct, every_year, months_from, period
from femal.readers.months import month_number

type Parts = list[tuple[str, ...]]  # for each name, the groups that a date's pattern matched

_YEAR = r"(?<!\d)((?:19|20)\d\d)"
_WORD = r"(?<![^\W\d_])([^\W\d_]{3,})"
_GAP = r"[-_. /]"
_END = r"(?!\d|k?m(?![a-z])|s(?![a-z])|arc|deg|min|sec|pt)"  # not a resolution, such as 1km
# A word that is the same in every name counts as a month only if it begins an English one. Many
# short words begin a month's name in some other language.
_ENGLISH = "january february march april may june july august september october november december"


def stamps_in(names: Sequence[str], numbers: bool) -> list[Stamp] | None:
    """Return a stamp for each name, or None if the names hold no dates.

    The first date that differs in all the names is used, or else the one with the most distinct
    values. With `numbers`, a number that runs from 1 to 12 over the names is the month.
    """
    names = [unicodedata.normalize("NFC", name).lower() for name in names]
    found = [stamps for _, stamps in sorted(_dates(names), key=lambda dated: dated[0])]
    found += _months(names, numbers)
    alike = max(found, key=lambda stamps: len(set(stamps)), default=None)
    return next(filter(distinct, found), alike)


def _dates(names: list[str]) -> Iterator[tuple[int, list[Stamp]]]:
    """Yield (position in the first name, stamps) for each date pattern that fits all the names."""
    for pattern, read in _FORMS:
        columns = list(zip(*(re.finditer(pattern, name) for name in names), strict=False))
        for k, column in enumerate(columns):
            with suppress(ValueError):
                stamps = read([match.groups() for match in column])
                if k + 1 < len(columns):
                    following = columns[k + 1]
                    between = names[0][column[0].end() : following[0].start()]
                    if re.fullmatch(rf"{_GAP}*(to{_GAP}*)?", between):
                        stamps = _ranges(stamps, read([match.groups() for match in following]))
                yield column[0].start(), stamps


def _ranges(firsts: list[Stamp], lasts: list[Stamp]) -> list[Stamp]:
    """Pair start and end dates into periods, or return `firsts` if they do not form ranges."""
    if not distinct(lasts) or any(a.at > b.at for a, b in zip(firsts, lasts, strict=True)):
        return firsts
    shared = {stamp.at for stamp in firsts} & {stamp.at for stamp in lasts} and firsts != lasts
    return [
        period(a.at, b.at if shared else b.bounds[1] if b.bounds else b.at + DAY)
        for a, b in zip(firsts, lasts, strict=True)
    ]


def _months(names: list[str], numbers: bool) -> Iterator[list[Stamp]]:
    """Yield stamps for each word or number that runs through all twelve months over the names.

    If each name also holds a single year, the months are in that year. Otherwise they repeat.
    """
    years = [re.findall(rf"{_YEAR}(?!\d)", name) for name in names]
    rows = [[[m for w in re.findall(_WORD, name) if (m := month_number(w))] for name in names]]
    if numbers:
        rows.append([[int(n) for n in re.findall(r"\d+", name)] for name in names])
    for row in rows:
        backwards = [values[::-1] for values in row]
        for months in (*zip(*backwards, strict=False), *zip(*row, strict=False)):
            if set(months) == set(range(1, 13)):
                if all(len(set(year)) == 1 for year in years):
                    yield [months_from(int(y[0]), m) for y, m in zip(years, months, strict=True)]
                else:
                    yield [every_year(month) for month in months]


def _spelled(form: str) -> Callable[[Parts], list[Stamp]]:
    """Return a parser that writes each name's groups in this form, and reads that as a cell."""

    def read(parts: Parts) -> list[Stamp]:
        found = [parse(form.format(*part), Reading()) for part in parts]
        return [Stamp(start) if start == end else period(start, end) for start, end in found]

    return read


def _days(parts: Parts) -> list[Stamp]:
    if all(len(part[1]) == 2 and len(part[2]) == 1 and part[2] <= "6" for part in parts):
        return _parts_of_months(parts, 3 if max(part[2] for part in parts) <= "3" else 6)
    return _spelled("{}{:0>2}{:0>2}")(parts)


def _hours(parts: Parts) -> list[Stamp]:
    if any(int(part[3]) > 23 for part in parts):
        raise ValueError
    return _spelled("{}{}{} {}:00")(parts)


def _parts_of_months(parts: Parts, count: int) -> list[Stamp]:
    """Return dekads or pentads as CHIRPS numbers them: `count` parts, 3 or 6, in each month.

    The last part runs to the end of the month.
    """
    if len({part[2] for part in parts}) == 1 or any(part[2] == "0" for part in parts):
        raise ValueError
    stamps = []
    for year, month, k in (map(int, part) for part in parts):
        first, next_month = GREGORIAN.month(year, month)
        start = first + (k - 1) * 30 // count * DAY
        stamps.append(period(start, next_month if k == count else start + 30 // count * DAY))
    return stamps


def _days_of_years(parts: Parts) -> list[Stamp]:
    return [Stamp(GREGORIAN.day_of_year(int(year), int(day))) for year, day in parts]


def _year_month(parts: Parts) -> list[Stamp]:
    """Parse (year, month) pairs.

    A month that is the same in every name may be a coincidence, so it must have two digits or begin
    an English month's name.
    """
    words = {month for _, month in parts}
    if len(words) == 1:
        word = min(words)
        if len(word) == 1 or (word.isalpha() and f" {word}" not in f" {_ENGLISH}"):
            raise ValueError
    return [months_from(int(y), int(m) if m.isdecimal() else month_number(m)) for y, m in parts]


def _month_year(parts: Parts) -> list[Stamp]:
    if len({month for month, _ in parts}) == 1 and parts[0][0].isdecimal():
        raise ValueError
    return _year_month([part[::-1] for part in parts])


# Date patterns and their parsers. If several match at the same position, the earliest listed wins.
_FORMS: list[tuple[str, Callable[[Parts], list[Stamp]]]] = [
    (rf"{_YEAR}-?(\d\d)-?(\d\d)t?(\d\d)(?:\d\d){{0,2}}(?!\d)", _hours),
    (rf"{_YEAR}(\d\d)(\d\d)(?!\d)", _days),
    (rf"{_YEAR}{_GAP}(\d\d?){_GAP}(?:dk|dekad|pentad)?(\d\d?){_END}", _days),
    (rf"{_YEAR}(?:{_GAP}?doy)?(\d\d\d)(?!\d)", _days_of_years),
    (rf"{_YEAR}{_GAP}?(?:week|wk|w){_GAP}?(\d\d?)(?!\d)", _spelled("{}W{}")),
    (rf"{_YEAR}(wed|thu|fri|sat|sun|bi)w(\d\d?)(?!\d)", _spelled("{}{}W{}")),
    (rf"{_YEAR}{_GAP}?q([1-4])(?!\d)", _spelled("{}Q{}")),
    (rf"{_YEAR}(\d\d)(?!\d)", _year_month),
    (rf"{_YEAR}(?:{_GAP}|{_GAP}?(?:month|m){_GAP}?)(\d\d?){_END}", _year_month),
    (rf"{_YEAR}{_GAP}?{_WORD}", _year_month),
    (
        rf"(?<![a-z\d.])(\d\d){_GAP}?{_WORD}{_GAP}?{_YEAR}(?!\d)",
        lambda parts: _days([(year, str(month_number(m)), day) for day, m, year in parts]),
    ),
    (rf"{_WORD}{_GAP}?{_YEAR}(?!\d)", _month_year),
    (rf"(?<!\d)(?<!\d\d{_GAP})(\d\d?){_GAP}{_YEAR}(?!\d)", _month_year),
    (rf"{_YEAR}(?!\d)", _spelled("{}")),
]
