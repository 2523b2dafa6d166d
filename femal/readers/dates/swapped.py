"""Mending dates of which a spreadsheet has swapped some days and months.

A spreadsheet that expects the month first turns the text 10/03/2022 into 3 October, and leaves
13/03/2022 as text. The same happens the other way round.
"""

import re
from bisect import bisect
from collections.abc import Iterable, Mapping
from statistics import fmean

from femal.readers.dates.periods import DAY, DateError, Period
from femal.readers.dates.spellings import ISO_DATE, Reading, parse

_TYPED = re.compile(r"(\d\d?)[-/. ](\d\d?)[-/. ]\d\d(?:\d\d)?(?!\d)")


def swapped_back(found: Mapping[str, Period], reading: Reading, stated: bool) -> dict[str, Period]:
    """Return the right dates of the swapped cells, if any. `stated` is whether `dates` is given."""
    days = {
        text: int(m[1 if reading.day_first else 2]) for text in found if (m := _TYPED.match(text))
    }
    if not days or min(days.values()) <= 12:
        return {}
    cells = [m for text in found if (m := ISO_DATE.match(text))]
    if any(max(m[2], m[3]) > "12" for m in cells) or all(m[2] == m[3] for m in cells):
        return {}
    back = _swapped(cells, reading)
    moved = [text for text in back if back[text] != found[text]]
    typed = sorted(found[text] for text in days)
    before, after = (_distance((dates[text] for text in moved), typed) for dates in (found, back))
    # The pattern can arise by chance, or from monthly dates that share their day.
    monthly = len({m[3] for m in cells}) == 1 and len({m[2] for m in cells}) > 2
    if after > (before if monthly else 2 * before + 31):
        return {}
    # Dates that fill a year lie as close together either way. But 12 days in 30 are 12 or less, so
    # many dates do not fit the pattern by chance.
    chance = 0.4 ** len({m.string[:10] for m in cells}) * 0.6 ** len(
        {p.start.date() for p in typed}
    )
    likely = after < before or chance < 1e-3
    if stated and likely:
        return back
    order = "dmy" if reading.day_first else "mdy"
    raise DateError(
        f'the date "{moved[0]}" may stand for {back[moved[0]].start:%d %B %Y}: a spreadsheet seems '
        "to have swapped the day and month wherever the day is 12 or less, and to have left "
        f'others, such as "{next(iter(days))}", as text; write all the dates as 2022-01-31'
        + (
            f', or add dates = "{order}" to swap them back'
            if likely
            else ", since they are too few for the key `dates` to settle it"
        ),
        moved[0],
    )


def months_swapped_back(
    found: Mapping[str, Period], reading: Reading, stated: bool
) -> dict[str, Period]:
    """Return the right dates in a column of months that has become the first days of January."""
    cells = [m for text in found if (m := ISO_DATE.match(text)) and m[2] == "01" and m[3] <= "12"]
    if len(cells) < len(found) or len({m[3] for m in cells}) < 2:
        return {}
    if stated:
        return _swapped(cells, reading)
    last = max(m.string for m in cells)
    raise DateError(
        f'these months are all days of January, such as "{last}": a spreadsheet seems to have '
        'swapped the day and month; write months as 2022-01, or add dates = "dmy" to swap them '
        "back",
        last,
    )


def _swapped(cells: Iterable[re.Match[str]], reading: Reading) -> dict[str, Period]:
    return {m.string: parse(f"{m[1]}-{m[3]}-{m[2]}{m.string[10:]}", reading) for m in cells}


def _distance(dates: Iterable[Period], others: list[Period]) -> float:
    """Return the mean number of days from each date to the nearest of the sorted `others`."""

    def nearest(date: Period) -> float:
        k = bisect(others, date)
        return min(abs(date.start - other.start) for other in others[max(k - 1, 0) : k + 1]) / DAY

    return fmean(map(nearest, dates))
