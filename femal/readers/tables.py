"""Values by region or by site, from a table, with their times if it has any."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from femal.errors import InputError, Warn, listed, prefixed
from femal.geography.projection import Array, Projection
from femal.readers import places
from femal.readers.calendar import Calendar, Timing
from femal.readers.dates import DAY, Period
from femal.readers.sheets import Sheet, read_sheet
from femal.readers.sources import Points, Table, as_list
from femal.readers.times import read_times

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
        keys = as_list(field.key)
        whole = _chosen(Path(field.table), field, keys)
        match = as_list(field.match)
        sheet, found = places.known_regions(
            whole, keys, match, field.time, regions, count, self._warn
        )
        return self._tabulate(sheet, field, found, len(whole.rows))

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
        whole = _chosen(Path(field.points), field, [])
        sheet, sites = places.row_sites(whole, projection, on_a_map, box, self._warn)
        distance = places.beyond(sites, box)
        usual = np.median(places.beyond(np.unique(sites, axis=0), box))
        limit = max(float(np.linalg.norm(box[1] - box[0])), OUTLIER_FACTOR * usual)
        if outliers := np.flatnonzero(distance > limit).tolist():
            self._warn(
                "site-outside",
                f"a site that lies {distance[outliers[0]]:,.0f} km outside the domain is left out "
                f"({sheet.where(outliers)}); is a sign or a digit of its position wrong?",
            )
        kept = list(map(tuple, np.delete(sites, outliers, axis=0).tolist()))
        return self._tabulate(sheet.without(outliers), field, kept, len(whole.rows))

    def _tabulate(
        self, sheet: Sheet, field: Table | Points, where: Sequence[Hashable], rows: int
    ) -> Tabulated:
        """Arrange the rows by time and place.

        `where` has each row's place, and `rows` is the number of rows before any were left out.
        """
        stamps: Sequence[Any] = [0] * len(where)
        if field.time:
            stamps = read_times(sheet, field.time, self._calendar, self._warn)
        moments = [getattr(stamp, "middle", stamp) for stamp in stamps]
        layer = {moment: k for k, moment in enumerate(sorted(set(moments)))}
        column = {place: k for k, place in enumerate(dict.fromkeys(where))}
        cells = np.array(
            [layer[m] * len(column) + column[p] for m, p in zip(moments, where, strict=True)]
        )
        counts = isinstance(field, Table) and bool(field.counts)
        numbers = np.array(sheet.numbers(field.column, self._warn if counts else None))
        if (empty := np.isnan(numbers)).all():
            raise InputError(f'{sheet.path}: column "{field.column}" holds no numbers')
        if empty.any():
            fate = "count as 0" if counts and not field.time else "are left out"
            self._warn(
                "values-missing",
                f"rows that have no value {fate} ({sheet.where(np.flatnonzero(empty).tolist())})",
            )
            if counts and not field.time:
                numbers[empty], empty = 0, np.zeros_like(empty)
        values = np.full((len(layer), len(column)), np.nan)
        self._place(sheet, values.ravel(), cells, numbers, counts, field)
        known = ~np.isnan(values).all(axis=0)
        values, used = values[:, known], int((~empty).sum())
        unit = re.search(r"[(\[]([^)\]]+)[)\]]\s*$", sheet.find(field.column) or "")
        return Tabulated(
            [place for place, k in column.items() if known[k]],
            values,
            self._timing(list(layer), stamps, values) if field.time else None,
            unit[1] if unit else None,
            (used, rows - used),
        )

    def _place(
        self,
        sheet: Sheet,
        values: Array,
        cells: Any,
        numbers: Array,
        counts: bool,
        field: Table | Points,
    ) -> None:
        """Write each row's number into `values[cells[row]]`.

        Rows that share a cell are added up if they are counts, and must otherwise agree.
        """
        given = np.flatnonzero(~np.isnan(numbers))
        filled, first = np.unique(cells[given], return_index=True)
        values[filled] = numbers[given[first]]
        repeats = np.delete(given, first)
        if not len(repeats):
            return
        timed, alike = bool(field.time), np.flatnonzero(cells == cells[repeats[0]]).tolist()
        other, kinds = _other_difference(sheet, alike, field.column)
        choice = (
            f'; to take one kind, give where = {{ "{other}" = "{kinds[-1]}" }}' if other else ""
        )
        if counts:
            if any(map(places.is_total, kinds)):
                cause = f"the rows for this place ({listed(kinds, 5)}) hold their own total"
                raise sheet.error(repeats[0], cause + choice)
            column = None if timed else sheet.find("year", "month", "date", "period")
            if column and len(set(sheet.texts(column))) > 1:
                cause = f'an earlier row has the same place; give time = "{column}"'
                raise sheet.error(repeats[0], cause)
            np.add.at(values, cells[repeats], numbers[repeats])
            such = f", such as {listed(kinds, 3)}," if other else ""
            where = sheet.where(repeats.tolist())
            self._warn("rows-added", f"rows for one region{such} are added up ({where}){choice}")
            return
        if conflicts := repeats[values[cells[repeats]] != numbers[repeats]].tolist():
            hint = " at that time" if timed else "; if these are a series, name its `time` column"
            raise sheet.error(
                conflicts[0], f"an earlier row gives another value for the same place{hint}{choice}"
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


def _chosen(path: Path, field: Table | Points, keys: Sequence[str]) -> Sheet:
    where = field.where or {}
    wanted = [*keys, field.column, *as_list(field.time), *where]
    return read_sheet(path, wanted, field.sheet).chosen(where)


def _other_difference(sheet: Sheet, rows: Sequence[int], column: str) -> tuple[str, list[str]]:
    """Return the first text column, besides `column`, where these rows differ, and its values."""
    for k, name in enumerate(sheet.header):
        cells = list(dict.fromkeys(sheet.rows[row][k] for row in rows))
        if name != sheet.find(column) and len(cells) > 1 and any(map(str.isalpha, "".join(cells))):
            return name, cells
    return "", []
