"""What each field of a GRIB file is, and when it applies, from its headers alone.

GDAL decodes the fields. But it does not say when a GRIB 1 accumulation starts, it skips a truncated
message, and it puts all of a file's fields on the grid of the first. Octets are numbered from 1, as
in FM 92 of the WMO's Manual on Codes.
"""

import mmap
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from femal.errors import InputError

# Each edition's units of time. Those that are not in seconds are in calendar months.
_SHARED = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200}
_SECONDS = {1: _SHARED | {13: 900, 14: 1800, 254: 1}, 2: _SHARED | {13: 1}}
_MONTHS = {3: 1, 4: 12, 5: 120, 6: 360, 7: 1200}
# GRIB 2's templates up to this one begin alike, with the forecast's time and the level.
_LAST_USUAL_TEMPLATE = 15
# The octet at which the end of the period is given, in the templates that have one.
_PERIOD_ENDS = {8: 35, 9: 48, 10: 36, 11: 38, 12: 37}
_STATISTICS = {1: {3: "mean", 4: "total"}, 2: {0: "mean", 1: "total", 2: "max", 3: "min"}}
_DAMAGED = "this GRIB file is truncated or damaged; download or copy it again"
_TOO_LONG = (
    "it has a GRIB 1 field of over 8 MB, which is truncated or has a length that femal cannot "
    "read; download a smaller area, or convert it with `cdo -f nc copy`"
)
IRREGULAR = (
    "its GRIB grid is not one of rows and columns, as a reduced Gaussian or spectral grid is not; "
    "ask its source for a regular grid, or convert it with `cdo -f nc setgridtype,regular`"
)


@dataclass(frozen=True)
class Header:
    message: slice  # the message's bytes in the file
    edition: int
    band: int  # the field's number in its message, from 1
    parameter: str  # its codes, such as "128.167"
    level: Hashable
    statistic: str  # such as "total", or "" if there is none
    start: datetime | None  # None unless it applies to a period
    end: datetime | None  # the valid time, or None if its template is unusual
    grid: bytes
    regular: bool
    gaussian: tuple[float, float] | None  # the first and last latitudes of a Gaussian grid


def is_grib(path: Path) -> bool:
    """Whether a file starts with a GRIB message, perhaps after the heading of a bulletin."""
    with path.open("rb") as file:
        before, found, after = file.read(1024).partition(b"GRIB")
    return bool(found) and after[3:4] in (b"\1", b"\2") and before[:2] not in (b"II", b"MM", b"PK")


def read_headers(path: Path) -> list[Header]:
    headers: list[Header] = []
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end = 0
        while (start := data.find(b"GRIB", end)) >= 0:
            first = data[start : start + 16]
            edition = _number(first, 8)
            end = start + (_number(first, 5, 7) if edition == 1 else _number(first, 9, 16))
            if edition not in (1, 2) or end <= start or data[end - 4 : end] != b"7777":
                # ECMWF has its own way to state a length that does not fit GRIB 1's three octets.
                raise InputError(_TOO_LONG if edition == 1 and first[4] & 128 else _DAMAGED)
            try:
                headers += (_edition_1 if edition == 1 else _edition_2)(data, slice(start, end))
            except (ValueError, KeyError, OverflowError):
                raise InputError(
                    f"the date or the headers of its GRIB field {len(headers) + 1} cannot be read; "
                    "get the file again, or convert it with `cdo -f nc copy`"
                ) from None
    return headers


def _edition_1(data: mmap.mmap, message: slice) -> Iterator[Header]:
    at = message.start + 8
    product = data[at : at + 28]
    at += _number(product, 1, 3)
    grid = data[at : at + min(42, _number(data[at : at + 3], 1, 3))]
    if not _number(product, 8) & 128:  # the grid is only named, by its centre's number for it
        grid = product[6:7]
    year = 100 * (_number(product, 25) - 1) + _number(product, 13)
    month, day, hour, minute, unit, one, two, kind = product[13:21]
    issued, start = datetime(year, month, day, hour, minute), None
    if kind in (2, 3, 4, 5):
        start, end = _later(issued, one, unit, 1), _later(issued, two, unit, 1)
    else:
        end = _later(issued, 256 * one + two if kind == 10 else 0 if kind == 1 else one, unit, 1)
    if kind >= 113 and (end + timedelta(hours=12)).month != end.month:
        # A month's mean of forecasts is dated by the first, which may start the evening before.
        end = (end + timedelta(hours=12)).replace(hour=0, minute=0)
    form = _number(grid, 6)
    yield Header(
        message,
        1,
        1,
        f"{_number(product, 4)}.{_number(product, 9)}",
        product[9:12],
        _STATISTICS[1].get(kind, ""),
        start,
        end,
        # With vertical coordinates, the section goes on beyond what places the pixels.
        grid[5 : 42 if form in (1, 3, 10) else 28] or grid,
        form < 50 and b"\xff\xff" not in (grid[6:8], grid[8:10]),
        (_signed(grid, 11, 13) / 1e3, _signed(grid, 18, 20) / 1e3) if form == 4 else None,
    )


def _edition_2(data: mmap.mmap, message: slice) -> Iterator[Header]:
    """Yield the message's fields. Each one uses the latest section of each number."""
    at, band, sections = message.start + 16, 0, {}
    while at < message.stop - 4:
        length, number = int.from_bytes(data[at : at + 4]), data[at + 4]
        if length < 5:
            raise ValueError
        sections[number] = data[at : at + min(length, 128)]
        at += length
        if number != 7:
            continue
        band += 1
        grid, product = sections[3], sections[4]
        template, form = _number(product, 8, 9), _number(grid, 13, 14)
        start, end, statistic = None, None, ""
        if usual := template <= _LAST_USUAL_TEMPLATE:
            issued = _date(sections[1], 13)
            end = _later(issued, _signed(product, 19, 22), _number(product, 18), 2)
        if end and (octet := _PERIOD_ENDS.get(template)):
            start, end = end, _date(product, octet)
            if end <= start:  # some writers state only the period's length
                length = _number(product, octet + 15, octet + 18)
                end = _later(start, length, _number(product, octet + 14), 2)
            statistic = _STATISTICS[2].get(_number(product, octet + 12), "")
        yield Header(
            message,
            2,
            band,
            f"{data[message.start + 6]}.{_number(product, 10)}.{_number(product, 11)}",
            product[22:34] if usual else template,
            statistic,
            start,
            end,
            grid,
            not _number(grid, 11) and form not in (50, 51, 52, 53, 100, 101),
            (_signed(grid, 47, 50) / 1e6, _signed(grid, 56, 59) / 1e6) if form == 40 else None,
        )


def _number(section: bytes, first: int, last: int | None = None) -> int:
    return int.from_bytes(section[first - 1 : last or first])


def _signed(section: bytes, first: int, last: int) -> int:
    """GRIB gives a negative number a sign bit, and does not complement it."""
    sign, size = divmod(_number(section, first, last), 1 << (8 * (last - first) + 7))
    return -size if sign else size


def _date(section: bytes, octet: int) -> datetime:
    month, day, hour, minute, second = section[octet + 1 : octet + 6]
    return datetime(_number(section, octet, octet + 1), month, day, hour, minute, second)


def _later(moment: datetime, count: int, unit: int, edition: int) -> datetime:
    if not count:
        return moment
    if unit not in _MONTHS:
        return moment + timedelta(seconds=count * _SECONDS[edition][unit])
    years, month = divmod(moment.month - 1 + count * _MONTHS[unit], 12)
    return moment.replace(moment.year + years, month + 1, 1) + timedelta(moment.day - 1)
