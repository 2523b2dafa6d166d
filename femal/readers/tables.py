"""Values by region or by site, from a table, with their times if it has any."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from femal.errors import InputError, Warn, listed, prefixed
from femal.geography.projection import Array, Projection
from femal.readers import places
from femal.readers.calendar import Calendar, Timing
from femal.readers.dates import DAY, Period
from femal.readers.layouts import LongTable, read_table
from femal.readers.sheets import Indices, Sheet, first, groups
from femal.readers.sources import Points, Table, as_list
from femal.readers.time_columns import unit_of
from femal.readers.times import Times, read_times, without_undated
from femal.readers.unused_columns import (
    check_sums,
    check_unused,
    how_rows_differ,
    refuse_own_totals,
)

# A site is left out as an outlier if its distance outside the domain's bounding box exceeds both
# the box's diagonal and this multiple of the sites' median distance.
OUTLIER_FACTOR = 10


@dataclass(frozen=True)
class Tabulated:
    """`values[layer, k]` is for `places[k]`. Without a timing there is one layer."""

    places: list[Any]
    values: Array
    timing: Timing | None
    unit: str | None
    rows: tuple[int, int]  # how many rows were used, and how many left out


class Tables:
    """Reads the tables of the field at `key`."""

    def __init__(self, calendar: Calendar, key: str, warn: Warn) -> None:
        self._calendar, self._key = calendar, key
        self._warn = prefixed(key, warn)

    def by_region(self, field: Table, regions: places.RegionIndex, count: int) -> Tabulated:
        """Read a value for each region. Each place in the result is a tuple of region numbers.

        `count` is the number of regions in the domain.
        """
        keys, warn = as_list(field.key), self._warn
        table = read_table(Path(field.table), field, warn, keys, field.column)
        sheet, found = places.row_regions(
            table.sheet, keys, as_list(field.match), table.time, table.column, regions, warn
        )
        sheet, found = places.known_regions(sheet, found, keys, regions, count, warn)
        return self._tabulate(table, sheet, field, *found)

    def by_site(
        self,
        field: Points,
        projection: Callable[[], Projection],
        on_a_map: bool,
        box: tuple[Array, Array],
    ) -> Tabulated:
        """Read a value for each site. Each place in the result is (x, y) in km.

        `box` holds the lower and upper corners of the domain's bounding box.
        """
        table = read_table(Path(field.points), field, self._warn, column=field.column)
        sheet, sites = places.row_sites(table.sheet, projection, on_a_map, box, self._warn)
        distance = places.beyond(sites, box)
        usual = np.median(places.beyond(np.unique(sites, axis=0), box))
        limit = max(float(np.linalg.norm(box[1] - box[0])), OUTLIER_FACTOR * usual)
        if (outliers := distance > limit).any():
            self._warn(
                "site-outside",
                f"a site that lies {distance[first(outliers)]:,.0f} km outside the domain is "
                f"left out ({sheet.where(outliers)}); is a sign or a digit of its position wrong?",
            )
        sites = sites[~outliers]
        firsts, codes = groups(sites.T)
        distinct = list(map(tuple, sites[firsts].tolist()))
        return self._tabulate(table, sheet.without(outliers), field, distinct, codes)

    def _tabulate(
        self,
        table: LongTable,
        placed: Sheet,
        field: Table | Points,
        where: list[Any],
        codes: Indices,
    ) -> Tabulated:
        """Arrange by time and place the rows that were `placed`, at `where[codes]`."""
        sheet, warn = without_undated(placed, table.time, self._warn), self._warn
        codes = codes[np.isin(placed.ids, sheet.ids)]
        times = Times([0], np.zeros(len(sheet), np.intp), [])
        if table.time:
            times = read_times(sheet, table.time, field._conventions, self._calendar, warn)
        if table.was_wide:
            _refuse_overlaps(sheet, times)
        check_unused(sheet, field, times if table.time else None, False, warn)
        moments = [getattr(stamp, "middle", stamp) for stamp in times.stamps]
        layer = {moment: k for k, moment in enumerate(sorted(set(moments)))}
        cells = np.array([layer[moment] for moment in moments])[times.codes] * len(where) + codes
        counts = isinstance(field, Table) and bool(field.counts)
        numbers = sheet.numbers(table.column, warn if counts else None)
        if (empty := np.isnan(numbers)).all():
            raise InputError(f'{sheet.path}: column "{table.column}" holds no numbers')
        if empty.any():
            fate = "count as 0" if counts and not table.time else "are left out"
            warn("values-missing", f"rows that have no value {fate} ({sheet.where(empty)})")
            if counts and not table.time:
                numbers[empty], empty = 0, np.zeros_like(empty)
        values = np.full((len(layer), len(where)), np.nan)
        adds = counts if field.add_rows is None else field.add_rows
        sheet, cells, numbers = sheet.without(empty), cells[~empty], numbers[~empty]
        firsts, group = groups([cells])
        if len(firsts) < len(cells):
            self._check_repeats(sheet, table, field, group, numbers != numbers[firsts][group], adds)
            if adds:
                check_sums(sheet, group, numbers, table.column, warn)
        values.flat[cells[firsts]] = np.bincount(group, numbers) if adds else numbers[firsts]
        known = ~np.isnan(values).all(axis=0)
        values = values[:, known]
        unit = re.search(r"[(\[]([^)\]]+)[)\]]\s*$", sheet.column(table.column).name)
        return Tabulated(
            [place for place, is_known in zip(where, known, strict=True) if is_known],
            values,
            self._timing(list(layer), times.stamps, values) if table.time else None,
            unit[1] if unit else None,
            (len(sheet), len(table.sheet) - len(sheet)),
        )

    def _check_repeats(
        self,
        sheet: Sheet,
        table: LongTable,
        field: Table | Points,
        group: Indices,
        differs: Any,
        adds: bool,
    ) -> None:
        """Rows for one place and time, a `group`, must either be added up or agree."""
        repeats = np.ones(len(group), bool)
        repeats[np.unique(group, return_index=True)[1]] = False
        row = first(repeats if adds or not differs.any() else differs)
        kinds, choice = how_rows_differ(sheet, group == group[row], [table.column])
        if not adds:
            if differs.any():
                hint = "; if these are a series, name its `time` column"
                raise sheet.error(
                    row,
                    "an earlier row gives another value for the same place"
                    f"{' at that time' if table.time else hint}{choice}; to add them up, give "
                    "add_rows = true",
                )
            return
        refuse_own_totals(sheet, group, [table.column])
        if field.add_rows:
            return
        for column in () if table.time else sheet.columns:
            if unit_of(column.name) not in (None, "day") and len(column.values) > 1:
                raise sheet.error(
                    row, f'an earlier row has the same place; give time = "{column.name}"'
                )
        such = f", such as {listed(kinds, 3)}," if kinds else ""
        self._warn(
            "rows-added",
            f"rows for one region{such} are added up ({sheet.where(repeats)}){choice}; "
            "add_rows = true confirms it",
        )

    def _timing(self, moments: list[Any], stamps: Sequence[Any], values: Array) -> Timing:
        """Return the layers' timing, and fill the gaps in `values` in place.

        A place that lacks some of the table's times is interpolated linearly from its own values.
        """
        dated, monthly = isinstance(stamps[0], Period), isinstance(stamps[0], int)
        if monthly and len(moments) != 12:
            raise InputError(
                f"months with no year repeat, so all twelve are needed, not {len(moments)}"
            )
        clock = np.array([(m - moments[0]) / DAY if dated else m for m in moments])
        gaps = np.flatnonzero(np.isnan(values).any(axis=0))
        if len(gaps):
            self._warn(
                "values-missing",
                f"{len(gaps)} places lack a value at some of the table's times; their own values "
                "are joined across those",
            )
        for series in (values[:, k] for k in gaps):
            known = ~np.isnan(series)
            series[:] = np.interp(
                clock, clock[known], series[known], period=12 if monthly else None
            )
        if not dated:
            return (
                self._calendar.monthly() if monthly else self._calendar.in_days(moments, self._key)
            )
        first, last = min(stamps).start, max(max(p.start, p.end - DAY) for p in set(stamps))
        covers = f"{first:%Y-%m-%d}", f"{last:%Y-%m-%d}"
        return replace(self._calendar.dated(moments, self._key), covers=covers)


def _refuse_overlaps(sheet: Sheet, times: Times) -> None:
    """A wide table may have a column of yearly totals beside its months."""
    if isinstance(times.stamps[0], int):
        return
    for one, other in pairwise(sorted(set(times.stamps))):
        if other.start < one.end:
            names = (times.cells(first(times.codes == times.stamps.index(s))) for s in (one, other))
            raise InputError(
                f"{sheet.path}: its columns {' and '.join(names)} overlap; remove one of them"
            )
