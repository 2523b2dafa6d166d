"""The dates of a NetCDF variable's layers, from its time axis or a scalar time."""

import re
from calendar import monthrange
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from femal import stack
from femal.errors import InputError
from femal.readers.dates import DAY
from femal.readers.grids.grid import Note
from femal.readers.grids.names import stamps_in
from femal.readers.grids.times import Stamp, distinct, every_year, months_from
from femal.readers.months import month_number
from femal.readers.text import plain

_TIMES = ("validtime", "time", "date", "t")
_MONTHS = ("month", "months", "mon", "monthofyear", "mois", "mes", "meses")
_YEARS = ("year", "years", "annee", "ano")


def axis_stamps(
    file: Any, variable: Any, along: str, monthly: bool, note: Note
) -> list[Stamp] | list[float] | None:
    """Return each layer's date, or its time in days, or None if the file gives neither.

    `along` names the dimension of the layers, and is "" if there is only one layer.
    """
    for axis in _candidates(file, variable, along):
        if np.dtype(axis.dtype).kind not in "iuf":
            stamps = _from_text(axis, monthly)
        else:
            stamps = _from_numbers(file, axis, monthly, note)
            if not stamps and getattr(axis, "units", "") in ("day", "days"):
                return [float(day) for day in _values(axis)]
        if stamps:
            return stamps
    return None


def _candidates(file: Any, variable: Any, along: str) -> list[Any]:
    """Return the file's variables that may hold the layers' times, the likeliest first."""
    listed = str(getattr(variable, "coordinates", "")).split()
    known = (*_TIMES, *_MONTHS, *_YEARS)

    def fits(axis: Any) -> bool:
        dimensions = axis.dimensions[: -1 if axis.dtype == "S1" else None]
        if [d for d in dimensions if len(file.dimensions[d]) != 1] != ([along] if along else []):
            return False
        dated = " since " in (units := str(getattr(axis, "units", ""))) or "%Y" in units
        ours = axis.name in (*listed, *variable.dimensions) or bool(along)
        return axis.name == along or plain(axis.name) in known or (dated and ours)

    def rank(axis: Any) -> tuple[bool, bool, int]:
        issued = getattr(axis, "standard_name", "") == "forecast_reference_time"
        return issued, axis.name != along, (*known, plain(axis.name)).index(plain(axis.name))

    return sorted(filter(fits, file.variables.values()), key=rank)


def _from_text(axis: Any, monthly: bool) -> list[Stamp] | None:
    text = np.asarray(axis[...])
    if text.dtype == "S1":
        text = stack.import_hdf5_user("netCDF4").chartostring(text)
    names = [str(name) for name in np.ravel(text)]
    if len(names) == 1 and month_number(names[0]):
        return [every_year(month_number(names[0]))]
    stamps = stamps_in(names, monthly or plain(axis.name) in _MONTHS)
    return stamps if stamps and distinct(stamps) else None


def _from_numbers(file: Any, axis: Any, monthly: bool, note: Note) -> list[Stamp] | None:
    units, name = str(getattr(axis, "units", "")).strip(), plain(axis.name)
    if " since " in units.lower() or "%Y" in units:
        try:
            return _bounded(file, axis, _decoded(_values(axis), units, axis), note)
        except (ValueError, OverflowError) as error:
            raise InputError(f'its times, in "{units}", cannot be read: {error}') from error
    values = _values(axis)
    if (monthly or name in _MONTHS or plain(units) in _MONTHS) and (
        sorted(values) == list(range(1, 13))
        or (name in _MONTHS and len(values) == 1 and values[0] in range(1, 13))
    ):
        return [every_year(int(month)) for month in values]
    if values.min() < 1e5 and not (name in (*_TIMES, *_YEARS) or plain(units) in _YEARS):
        return None
    if values.min() < 1e5 and units in ("day", "days"):
        return None
    try:
        return _bounded(file, axis, _from_digits(values, 1800, 2300), note)
    except (ValueError, OverflowError):
        return None


def _values(axis: Any) -> Any:
    values = np.ma.ravel(axis[...])
    if np.ma.is_masked(values) or not np.isfinite(values).all():
        raise InputError(f"some values of its {axis.name} are missing; get the file again")
    return np.asarray(values)


def _decoded(values: Any, units: str, axis: Any) -> list[Stamp]:
    """Decode times in CF units such as "days since 2000-01-01", or numbers such as 202201."""
    if " since " not in units.lower():
        return _from_digits(values, *((1, 9998) if "%Y" in units else (1800, 2300)), units)
    calendar = str(getattr(axis, "calendar", "standard")).lower()
    calendar = {"360": "360_day", "365": "noleap", "366": "all_leap"}.get(calendar, calendar)
    step, origin = re.split(" since ", units, maxsplit=1, flags=re.IGNORECASE)
    if step.lower().startswith(("month", "year")):  # meaning calendar months or years
        values = values * (12.0 if step.lower().startswith("year") else 1.0)
        step, calendar = "months", "360_day"
    origin = re.sub(r"^(\d{4}-\d\d?)$", r"\1-01", re.sub(r"^(\d{4})$", r"\1-01", origin.strip()))
    dates = stack.import_hdf5_user("netCDF4").num2date(values, f"{step} since {origin}", calendar)
    return [Stamp(_gregorian(date, calendar)) for date in dates]


def _gregorian(date: Any, calendar: str) -> datetime:
    """Map a date in a climate model's calendar to the same month of the Gregorian calendar."""
    first = datetime(max(date.year, 1), date.month, 1)
    into = timedelta(date.day - 1, 3600 * date.hour + 60 * date.minute + date.second)
    if calendar in ("360_day", "all_leap", "366_day", "julian"):
        into *= monthrange(first.year, first.month)[1] / date.daysinmonth
    return first + into


def _from_digits(values: Any, first: int, last: int, units: str = "") -> list[Stamp]:
    """Parse numbers whose digits spell dates: 2022, 202201, 20220115.5 or 2022011512.

    Raises ValueError unless every year is from `first` to `last`.
    """
    stated = [
        width for code, width in (("%Y", 4), ("%m", 6), ("%d", 8), ("%H", 10)) if code in units
    ]
    width, stamps = max(stated, default=len(str(int(values.max())))), []
    whole = not (values % 1).any()
    for value in values.tolist():
        digits, part = f"{int(value):0{width}d}", value % 1
        if (
            width not in (4, 6, 8, 10)
            or len(digits) > width
            or not first <= int(digits[:4]) <= last
        ):
            raise ValueError(f"{value:.12g} is not a date")
        year, month = int(digits[:4]), int(digits[4:6] or 1)
        if width >= 8:
            day = datetime(year, month, int(digits[6:8]), int(digits[8:] or 0))
            stamps.append(Stamp(day + part * (DAY if width == 8 else DAY / 24)))
        else:
            stamp = months_from(year, month, 12 if width == 4 else 1)
            assert stamp.bounds
            length = stamp.bounds[1] - stamp.at
            # Half a day more keeps a rounded twelfth of a year in its month.
            stamps.append(stamp if whole else Stamp(stamp.at + part * length + DAY / 2))
    return stamps


def _bounded(file: Any, axis: Any, stamps: list[Stamp], note: Note) -> list[Stamp]:
    """Add the axis's time bounds to the stamps, and flag those of a climatology as repeating."""
    repeats = hasattr(axis, "climatology")
    stamps = [replace(stamp, repeats=repeats) for stamp in stamps]
    usual = [n for n in (f"{axis.name}_bnds", f"{axis.name}_bounds") if n in file.variables]
    name = str(getattr(axis, "climatology", getattr(axis, "bounds", "".join(usual[:1]))))
    if not name:
        return stamps
    fault = "are missing from the file"
    if name in file.variables:
        try:
            return _with_bounds(stamps, file[name], axis)
        except (ValueError, OverflowError, InputError):
            fault = "do not fit its times"
    note(f'its time bounds, "{name}", {fault}, so each layer is placed by its own date alone')
    return stamps


def _with_bounds(stamps: list[Stamp], bounds: Any, axis: Any) -> list[Stamp]:
    units = str(getattr(bounds, "units", ""))
    units = units if " since " in units else str(getattr(axis, "units", ""))
    values = _values(bounds)
    if bounds.ndim == 2 and bounds.dimensions[1:] == axis.dimensions:
        values = values.reshape(2, -1).T.ravel()
    ends, result = _decoded(values, units, axis), []
    for stamp, one, other in zip(stamps, ends[::2], ends[1::2], strict=True):
        start, end = sorted([one.at, other.at])
        if start < end and not stamp.repeats and abs(stamp.at - start) > 2 * (end - start) + DAY:
            raise ValueError
        result.append(replace(stamp, bounds=(start, end)) if start < end else stamp)
    return result
