"""A table of travel between regions: a row for each pair or a square matrix, of shares or trips."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError, Warn, listed
from femal.readers import places
from femal.readers.calendar import Calendar
from femal.readers.dates import DAY
from femal.readers.layouts import filled_down, read_table
from femal.readers.observations import spans
from femal.readers.sheets import Column, Sheet, first, groups
from femal.readers.sources import TableKeys
from femal.readers.text import plain
from femal.readers.time_columns import words_of
from femal.readers.times import read_times, without_undated
from femal.readers.totals import is_total
from femal.readers.unused_columns import check_unused, how_rows_differ, refuse_own_totals

ENDS = ORIGIN, DESTINATION = "origin", "destination"
SHARE, TRIPS = "share", "trips"


@dataclass(frozen=True)
class TripTable:
    """The share of time, or the number of trips, by the region numbers (origin, destination).

    Pairs within one region are left out. `days` is the length of the table's periods, if it has
    any. `rows` says how many were used, and how many left out.
    """

    amounts: dict[tuple[int, int], float]
    days: float | None
    dates: list[str] | None
    rows: tuple[int, int]


def read_trips(
    path: Path,
    keys: TableKeys,
    match: list[str],
    regions: places.RegionIndex,
    are_counts: bool,
    warn: Warn,
) -> TripTable:
    column = TRIPS if are_counts else SHARE
    sheet = _by_pair(read_table(path, keys, warn).sheet, column, match, regions, warn)
    read = len(sheet)
    for end in ENDS:
        sheet = places.row_regions(sheet, [end], match, keys.time, column, regions, warn)[0]
    sheet = without_undated(sheet, keys.time, warn)
    amounts = sheet.numbers(column, warn if are_counts else None)
    if (
        hidden := sheet.column(column).mapped(lambda c: (c or are_counts) and sheet.is_missing(c))
    ).any():
        if hidden.all():
            raise InputError(f"{path}: no row has a value")
        warn("values-missing", f"pairs that have no value get no travel ({sheet.where(hidden)})")
        sheet, amounts = sheet.without(hidden), amounts[~hidden]
    if (wrong := ~(amounts >= 0) | np.isinf(amounts)).any():
        allowed = "trips must be 0 or more" if are_counts else "share must be from 0 to 1"
        raise sheet.error(
            first(wrong), f'the {allowed}, not "{sheet.column(column)[first(wrong)]}"'
        )
    origins, destinations = (_regions_of(sheet, end, match, regions, warn) for end in ENDS)
    period, days, dates = _periods(sheet, keys, are_counts, warn)
    _refuse_repeats(sheet, groups([origins, destinations, period])[1], column, keys)
    if not are_counts:
        _check_shares(sheet, origins, origins != destinations, amounts, warn)
    firsts, pair = groups([origins, destinations])
    sums = zip(
        origins[firsts].tolist(),
        destinations[firsts].tolist(),
        np.bincount(pair, amounts),
        strict=True,
    )
    if not (between := {(a, b): float(amount) for a, b, amount in sums if a != b}):
        raise InputError(f"{path}: no row leads from one region to another")
    return TripTable(between, days, dates, (len(sheet), read - len(sheet)))


def _by_pair(
    sheet: Sheet, column: str, match: list[str], regions: places.RegionIndex, warn: Warn
) -> Sheet:
    """Return a sheet with the columns origin, destination and `column`."""
    is_long = {ORIGIN, DESTINATION} <= {plain(name) for name in sheet.header}
    if not is_long and any(
        regions.lookup([_own_name(c)], match) for c in sheet.columns[1:] if c.name
    ):
        return _from_matrix(sheet, column)
    if absent := [name for name in (*ENDS, column) if not sheet.find(name)]:
        raise _no_column(sheet, absent[0])
    origins, destinations = map(sheet.column, ENDS)
    lacking = origins.mapped(lambda cell: cell and not is_total(cell)) & ~destinations.mapped(bool)
    if lacking.any():
        raise sheet.error(first(lacking), "the destination is missing")
    return filled_down(sheet, [origins, destinations], [], warn)


def _own_name(column: Column) -> str:
    """Its name without a label that stands over it, such as "Destination"."""
    return column.aliases[0] if column.aliases else column.name


def _from_matrix(sheet: Sheet, column: str) -> Sheet:
    """Each row is an origin, unless the matrix's corner starts with "destination" or "to".

    An empty cell is 0.
    """
    labels = next((c for c in sheet.columns if plain(c.name) == ORIGIN), sheet.columns[0])
    others = [c for c in sheet.columns if c.name and c.codes is not labels.codes]
    corner = [plain(word) for word in words_of(_own_name(labels))]
    down, across = ENDS[::-1] if corner[:1] in (["destination"], ["dest"], ["to"]) else ENDS
    rows = np.arange(len(sheet)).repeat(len(others))
    cells = [other[row] or "0" for row in range(len(sheet)) for other in others]
    columns = [
        replace(labels.take(rows), name=down, aliases=()),
        Column.of(across, [*map(_own_name, others)] * len(sheet)),
        Column.of(column, cells),
    ]
    return replace(sheet, columns=columns, lines=sheet.lines[rows], ids=np.arange(len(rows)))


def _no_column(sheet: Sheet, name: str) -> InputError:
    counts = " For counts of trips, give `nights` and `days` too." * (name == SHARE)
    return InputError(
        f'{sheet.path}: there is no column "{name}"; say which it is, as in columns = '
        f'{{ {name} = "..." }}.{counts} It has {listed([n for n in sheet.header if n])}'
    )


def _regions_of(
    sheet: Sheet, end: str, match: list[str], regions: places.RegionIndex, warn: Warn
) -> NDArray[np.intp]:
    found = places.look_up(sheet, [end], match, regions)
    sizes = np.array([len(inside) for inside in found.places])[found.codes]
    if (sizes > 1).any():
        row = first(sizes > 1)
        raise sheet.error(row, f'"{sheet.column(end)[row]}" is several regions, not one')
    if not sizes.all():
        raise places.unknown_region(sheet, first(sizes == 0), [end], regions)
    return np.array([inside[0] for inside in found.places])[found.codes]


def _periods(
    sheet: Sheet, keys: TableKeys, are_counts: bool, warn: Warn
) -> tuple[Any, float | None, list[str] | None]:
    """Return a number for each row's period, the periods' total days, and their two ends."""
    # Travel is constant, so its dates must not set the date of the run's start.
    calendar = Calendar(None, 0.0, None, lambda code, text: None)
    times = read_times(sheet, keys.time, keys._conventions, calendar, warn) if keys.time else None
    check_unused(sheet, keys, times, are_counts, warn)
    if times is None:
        return np.zeros(len(sheet)), None, None
    if not are_counts:
        if times.codes.any():
            raise sheet.error(
                first(times.codes > 0), "shares of time cannot vary; choose one period with `where`"
            )
        return times.codes, None, None
    ends = spans(sheet, times, calendar, "travel", warn, lasting=True)
    start, covered = calendar.start, (ends.min(), ends.max() - 1e-6)
    dates = [str(start + day // 1 * DAY) for day in covered] if start else None
    return groups(ends.T)[1], float(np.diff(np.unique(ends, axis=0)).sum()), dates


def _refuse_repeats(sheet: Sheet, group: NDArray[np.intp], column: str, keys: TableKeys) -> None:
    if keys.add_rows:
        refuse_own_totals(sheet, group, [*ENDS, column])
    elif (repeated := np.bincount(group) > 1).any():
        rows = group == repeated.argmax()
        raise sheet.error(
            int(np.flatnonzero(rows)[1]),
            "an earlier row has the same origin and destination; to add such rows up, give "
            f"add_rows = true{how_rows_differ(sheet, rows, [column])[1]}",
        )


def _check_shares(
    sheet: Sheet, origins: NDArray[np.intp], is_away: NDArray[np.bool_], shares: Any, warn: Warn
) -> None:
    """Each origin's shares may add up to at most 1, but for their rounding."""
    names = sheet.column(ORIGIN)
    decimals = next((k for k in range(2, 9) if np.allclose(shares.round(k), shares, 0, 1e-12)), 9)
    totals, away = (
        np.bincount(origins, shares)[origins],
        np.bincount(origins, shares * is_away)[origins],
    )
    rounding = np.bincount(origins, shares > 0)[origins] * 0.5 * 10.0**-decimals
    if (excess := (totals > 1 + 1e-9 + np.minimum(rounding, 0.05)) | (away > 1 + 1e-9)).any():
        row = int(np.flatnonzero(origins == origins[first(excess)])[-1])
        raise sheet.error(
            row,
            f'the shares of "{names[row]}" add up to {totals[row]:.10g}, which is more than 1; '
            "they are shares of time, not percentages. For counts of trips, give `nights` and "
            "`days`",
        )
    for row in np.flatnonzero(~is_away & (shares > 0) & (totals < 0.99)).tolist():
        warn(
            "trip-shares",
            f'the shares of "{names[row]}" add up to {totals[row]:.3g} with its time at home; the '
            f"rest is spent at home too ({sheet.where([row])})",
        )
    if (homeless := away > 0.95).any():
        warn(
            "nobody-home",
            f'the residents of "{names[first(homeless)]}" spend {away[first(homeless)]:.0%} of '
            f"their time away from home ({sheet.where(homeless)}). If these are shares of trips, "
            "multiply them by the share of time that people are away",
        )
