"""Values by region or by site, from a CSV table, with their times if it has any."""

import datetime
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from femal.errors import InputError, Warn
from femal.geography.projection import DEGREES, Array, Projection
from femal.readers.calendar import Calendar, Timing, mid_month
from femal.readers.sheets import Sheet, read_sheet
from femal.readers.sources import Points, Table
from femal.readers.text import MONTHS, plain, read_dates

_LONGITUDE, _LATITUDE = ("lon", "longitude", "long", "lng"), ("lat", "latitude")


@dataclass(frozen=True)
class Tabulated:
    """`values[layer, k]` is for `places[k]`. Without a timing there is one layer."""

    places: list[Any]
    values: Array
    timing: Timing | None


def by_region(
    field: Table, find: Callable[[str], Hashable], calendar: Calendar, key: str, warn: Warn
) -> Tabulated:
    """`find` turns a name into the region that it means."""
    sheet = read_sheet(Path(field.table), [field.key, field.column, *filter(None, [field.time])])
    places = []
    for row, name in enumerate(sheet.texts(field.key)):
        try:
            places.append(find(name))
        except InputError as error:
            raise sheet.error(row, error.cause) from None
    return _tabulate(sheet, field, places, calendar, key, warn)


def by_site(
    field: Points, projection: Callable[[], Projection], calendar: Calendar, key: str, warn: Warn
) -> Tabulated:
    """Sites are given by lon and lat, or by x and y in the domain's km. Places are in km."""
    sheet = read_sheet(Path(field.points), [field.column, *filter(None, [field.time])])
    for row in (
        k for k, cells in enumerate(sheet.rows) if plain(cells[0]) in ("total", "grandtotal")
    ):
        raise sheet.error(row, "a row of totals is not a site; remove it")
    lon, lat = sheet.find(*_LONGITUDE), sheet.find(*_LATITUDE)
    if lon and lat:
        x, y = np.array(sheet.numbers(lon)), np.array(sheet.numbers(lat))
        for row in np.flatnonzero(np.abs(y) > 90).tolist():
            raise sheet.error(
                row, f"{y[row]:g} is no latitude; are the columns swapped, or not in degrees?"
            )
        x, y = projection().from_other(DEGREES, x, y)
    elif sheet.find("x"):
        x = np.array(sheet.numbers("x"))
        y = np.array(sheet.numbers("y")) if sheet.find("y") else np.zeros_like(x)
    else:
        raise InputError(
            f"{sheet.path}: it needs the columns lon and lat, or x and y, but has "
            f"{', '.join(sheet.header)}"
        )
    for row in np.flatnonzero(~np.isfinite(x + y)).tolist():
        raise sheet.error(row, "the site has no position")
    return _tabulate(
        sheet, field, list(zip(x.tolist(), y.tolist(), strict=True)), calendar, key, warn
    )


def _tabulate(
    sheet: Sheet,
    field: Table | Points,
    places: Sequence[Hashable],
    calendar: Calendar,
    key: str,
    warn: Warn,
) -> Tabulated:
    stamps: Sequence[Any] = _stamps(sheet, field.time) if field.time else [0] * len(places)
    layer = {stamp: k for k, stamp in enumerate(sorted(set(stamps)))}
    column = {place: k for k, place in enumerate(dict.fromkeys(places))}
    values = np.full((len(layer), len(column)), np.nan)
    numbers = sheet.numbers(field.column)
    for row, (stamp, place, number) in enumerate(zip(stamps, places, numbers, strict=True)):
        at = layer[stamp], column[place]
        if not np.isnan(values[at]) and values[at] != number:
            hint = (
                " at that time" if field.time else "; if these are a series, name its `time` column"
            )
            raise sheet.error(row, f"an earlier row gives another value for the same place{hint}")
        values[at] = number
    if empty := [
        str(line) for line, number in zip(sheet.lines, numbers, strict=True) if np.isnan(number)
    ]:
        if np.isnan(values).all():
            raise InputError(f'{sheet.path}: column "{field.column}" holds no numbers')
        warn(
            f"{key}: {len(empty)} rows of {sheet.path.name} have no value, and are left out (line "
            f"{', '.join(empty[:10])})"
        )
    known = ~np.isnan(values).all(axis=0)
    kept = [place for place, k in column.items() if known[k]]
    values = values[:, known]
    return Tabulated(
        kept, values, _timing(list(layer), values, calendar, key, warn) if field.time else None
    )


def _timing(stamps: list[Any], values: Array, calendar: Calendar, key: str, warn: Warn) -> Timing:
    """Also joins each place's own series across the times that only other places have."""
    dated, monthly = isinstance(stamps[0], datetime.datetime), isinstance(stamps[0], tuple)
    if monthly and len(stamps) != 12:
        raise InputError(f"months with no year repeat, so all twelve are needed, not {len(stamps)}")
    clock = np.array(
        [(s - stamps[0]).total_seconds() if dated else s[0] if monthly else s for s in stamps]
    )
    if gaps := int(np.isnan(values).any(axis=0).sum()):
        warn(
            f"{key}: {gaps} places lack a value at some of the table's times; their own values "
            "are joined across those"
        )
    for series in values.T:
        known = ~np.isnan(series)
        series[:] = np.interp(clock, clock[known], series[known], period=12 if monthly else None)
    return (
        calendar.monthly()
        if monthly
        else calendar.dated(stamps, key)
        if dated
        else calendar.in_days(stamps, key)
    )


def _stamps(sheet: Sheet, column: str) -> Sequence[Any]:
    """Each row's date; or its month as a 1-tuple, if it has no year; or its time in days."""
    texts, name = sheet.texts(column), plain(column)
    months = [_month(text, name in ("month", "mois", "mes")) for text in texts]
    if all(months):
        if not sheet.find("year"):
            return [(month,) for month in months]
        return [
            mid_month(year, month)
            for year, month in zip(_years(sheet, "year"), months, strict=True)
        ]
    if name == "year":
        return [datetime.datetime(year, 7, 2, 12) for year in _years(sheet, column)]
    if all(
        len(text) < 8 and text.lstrip("-").replace(",", "").replace(".", "", 1).isdecimal()
        for text in texts
    ) or name in ("t", "days"):
        days = sheet.numbers(column)
        if name not in ("t", "day", "days") and all(1950 <= day <= 2100 for day in days):
            raise sheet.error(
                0, f'{texts[0]} could be a year or a day; call the column "year" or "day"'
            )
        if name not in ("t", "day", "days") and min(days) > 20_000:
            raise sheet.error(
                0, f"{texts[0]} looks like a spreadsheet's serial date; write dates as 2022-01-31"
            )
        if not np.isnan(days).any():
            return days
    try:
        return read_dates(texts)
    except InputError as error:
        row = next((k for k, text in enumerate(texts) if f'"{text}"' in error.cause), 0)
        raise sheet.error(row, error.cause) from None


def _month(text: str, numbered: bool) -> int:
    if text.isalpha() and text[:3].lower() in MONTHS:
        return MONTHS.index(text[:3].lower()) + 1
    return int(text) if numbered and text.isdecimal() and len(text) < 3 and int(text) <= 12 else 0


def _years(sheet: Sheet, column: str) -> list[int]:
    years = sheet.numbers(column)
    for row in (k for k, year in enumerate(years) if not (1000 <= year < 9999 and year % 1 == 0)):
        raise sheet.error(row, f'"{sheet.texts(column)[row]}" is not a year')
    return [int(year) for year in years]
