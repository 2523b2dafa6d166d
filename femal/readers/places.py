"""Locating a table's rows, in regions or at sites. Rows of totals are left out."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Protocol

import numpy as np

from femal.errors import InputError, Warn, listed
from femal.geography.projection import DEGREES, Array, Projection
from femal.readers.sheets import Sheet
from femal.readers.text import plain

LONGITUDE, LATITUDE = ("lon", "longitude", "long", "lng"), ("lat", "latitude")
_TOTAL = re.compile(
    r"(grand|sub|sous|national)?(tota(l|ls|ux|is|les)|sum|somme|soma|suma)"
    r"(general|generale|geral|national|nacional)?"
)


class RegionIndex(Protocol):
    def lookup(self, parts: Sequence[str], match: Sequence[str] = ()) -> list[int]: ...

    def hint(self, name: str | Sequence[str]) -> str: ...


def is_total(cell: str) -> bool:
    """Whether a cell labels a total, as "Total", "Total général" and "Benue Total" do."""
    words = cell.split() or [""]
    return any(_TOTAL.fullmatch(plain(part)) for part in (cell, words[0], words[-1]))


def without_totals(sheet: Sheet, rows: Sequence[int], warn: Warn) -> Sheet:
    if rows:
        warn("totals-left-out", f"a row of totals is left out ({sheet.where(rows)})")
    if len(rows) == len(sheet.rows):
        raise InputError(f"{sheet.path}: it holds nothing but totals")
    return sheet.without(rows)


def row_regions(
    sheet: Sheet,
    keys: Sequence[str],
    match: Sequence[str],
    time: str | None,
    regions: RegionIndex,
    warn: Warn,
) -> tuple[Sheet, list[tuple[int, ...]]]:
    """Return the sheet without its totals, and each row's regions: () if its key is unknown."""
    found: dict[tuple[str, ...], tuple[int, ...]] = {}
    sheet = filled_down(sheet, [*keys, *filter(None, [time])], warn)
    cells = list(zip(*map(sheet.texts, keys), strict=True))
    for row, parts in enumerate(cells):
        if parts not in found:
            try:
                found[parts] = tuple(regions.lookup(parts, match)) if all(parts) else ()
            except InputError as error:
                raise sheet.error(row, error.cause) from None
    total, times = cache(is_total), sheet.texts(time) if time else [""] * len(cells)
    totals = [
        row
        for row, parts in enumerate(cells)
        if total(times[row]) or (not found[parts] and any(map(total, sheet.rows[row])))
    ]
    sheet = without_totals(sheet, totals, warn)
    return sheet, [found[parts] for parts in zip(*map(sheet.texts, keys), strict=True)]


def known_regions(
    sheet: Sheet,
    keys: Sequence[str],
    match: Sequence[str],
    time: str | None,
    regions: RegionIndex,
    count: int,
    warn: Warn,
) -> tuple[Sheet, list[tuple[int, ...]]]:
    """Like `row_regions`, but leave out the rows whose key is unknown.

    An unknown key is an error unless each of the domain's `count` regions has a row.
    """
    sheet, found = row_regions(sheet, keys, match, time, regions, warn)
    if unknown := [row for row, inside in enumerate(found) if not inside]:
        # While a region has no row, an unknown key may be its misspelling.
        if len({region for inside in set(found) for region in inside}) < count:
            raise unknown_region(sheet, unknown[0], keys, regions)
        name = sheet.texts(keys[-1])[unknown[0]]
        warn(
            "region-unknown",
            f'rows for no region of the domain, such as "{name}", are left out '
            f"({sheet.where(unknown)})",
        )
    return sheet.without(unknown), [inside for inside in found if inside]


def filled_down(sheet: Sheet, columns: Sequence[str], warn: Warn) -> Sheet:
    """Fill each empty cell of these columns from the row above.

    Pivot tables and merged cells name a place or a time only in its first row.
    """
    places = [sheet.header.index(sheet.find(name) or name) for name in columns]
    blank = [row for row, cells in enumerate(sheet.rows) if not all(cells[k] for k in places)]
    blank = [row for row in blank if row and not any(map(is_total, sheet.rows[row]))]
    if blank == [len(sheet.rows) - 1] and not any(sheet.rows[-1][k] for k in places):
        return without_totals(sheet, blank, warn)
    rows = list(sheet.rows)
    for row in blank:
        rows[row] = [
            cell or (rows[row - 1][k] if k in places else "") for k, cell in enumerate(rows[row])
        ]
    if blank:
        warn(
            "cells-filled-down",
            f"an empty cell of {listed(columns)} repeats the one above ({sheet.where(blank)})",
        )
    return replace(sheet, rows=rows)


def unknown_region(sheet: Sheet, row: int, keys: Sequence[str], regions: RegionIndex) -> InputError:
    parts = [sheet.texts(key)[row] for key in keys]
    if not all(parts):
        return sheet.error(row, f'it has no "{keys[parts.index("")]}"; fill that in on every row')
    name = " / ".join(parts)
    return sheet.error(row, f'unknown region "{name}"; {regions.hint(parts)}')


def row_sites(
    sheet: Sheet,
    projection: Callable[[], Projection],
    on_a_map: bool,
    box: tuple[Array, Array],
    warn: Warn,
) -> tuple[Sheet, Array]:
    """Return the rows that have a position, and those positions in km; shape (n, 2).

    `box` holds the lower and upper corners of the domain's bounding box.
    """
    total = cache(is_total)
    lon, lat = sheet.find(*LONGITUDE), sheet.find(*LATITUDE)
    axes = [lon, lat] if lon and lat else [sheet.find("x"), sheet.find("y")]
    if not axes[0]:
        raise InputError(
            f"{sheet.path}: it needs the columns lon and lat, or x and y, but has "
            f"{', '.join(sheet.header)}"
        )
    placed = sheet.texts(axes[0])
    totals = [
        row
        for row, cells in enumerate(sheet.rows)
        if _TOTAL.fullmatch(plain(cells[0])) or (not placed[row] and any(map(total, cells)))
    ]
    sheet = without_totals(sheet, totals, warn)
    sites = np.array([sheet.numbers(a) if a else [0.0] * len(sheet.rows) for a in axes]).T
    if unplaced := np.flatnonzero(~np.isfinite(sites).all(axis=1)).tolist():
        if len(unplaced) == len(sites):
            raise sheet.error(0, "no site has a position")
        warn("site-unplaced", f"a site that has no position is left out ({sheet.where(unplaced)})")
        sheet, sites = sheet.without(unplaced), np.delete(sites, unplaced, axis=0)

    def in_km(degrees: Array) -> Array:
        return np.nan_to_num(
            np.column_stack(projection().from_other(DEGREES, *degrees.T)), posinf=1e5
        )

    may_be_degrees = on_a_map and axes[1]
    if not ((lon and lat) or (may_be_degrees and _are_degrees(sites, in_km, box, sheet, warn))):
        return sheet, sites
    if impossible := np.flatnonzero(np.abs(sites[:, 1]) > 90).tolist():
        row = impossible[0]
        raise sheet.error(
            row, f"{sites[row, 1]:g} is no latitude; are the columns swapped, or not in degrees?"
        )
    unfixed = np.flatnonzero(~sites.any(axis=1) & (beyond(in_km(sites), box) > 0)).tolist()
    if len(unfixed) == len(sites):
        raise InputError(f"{sheet.path}: every site is at (0, 0), the mark for no position")
    if unfixed:
        warn(
            "site-unplaced",
            f"a site at (0, 0), the mark for no position, is left out ({sheet.where(unfixed)})",
        )
    return sheet.without(unfixed), in_km(np.delete(sites, unfixed, axis=0))


def beyond(sites: Array, box: tuple[Array, Array]) -> Array:
    """Return each site's distance from the box, which is 0 inside it."""
    return np.linalg.norm(np.maximum(box[0] - sites, sites - box[1]).clip(0), axis=1)


def _are_degrees(
    sites: Array,
    in_km: Callable[[Array], Array],
    box: tuple[Array, Array],
    sheet: Sheet,
    warn: Warn,
) -> bool:
    """Whether x and y fit the domain as degrees, and not as km."""
    if (np.abs(sites) > [360, 90]).any():
        return False
    size, fixed = float(np.linalg.norm(box[1] - box[0])), sites[sites.any(axis=1)]
    if not len(fixed) or np.median(beyond(in_km(fixed), box)) > size:
        return False
    if np.median(beyond(fixed, box)) < size and np.ptp(fixed, axis=0).max() > size / 10:
        warn(
            "coordinates-assumed",
            f"x and y of {sheet.path.name} are taken as km, but would fit as degrees too; if they "
            "are degrees, call them lon and lat",
        )
        return False
    warn(
        "coordinates-assumed",
        f"x and y of {sheet.path.name} look like degrees, and are read as longitude and latitude; "
        "call them lon and lat to confirm it",
    )
    return True
