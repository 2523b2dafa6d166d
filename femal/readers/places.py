"""Locating a table's rows, in regions or at sites. Rows of totals are left out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from femal.errors import InputError, Warn
from femal.geography.projection import DEGREES, Array, Projection
from femal.readers.sheets import Indices, Sheet, first, groups
from femal.readers.sources import TimeColumns
from femal.readers.time_columns import time_columns
from femal.readers.totals import confirmed_totals, is_only_total, is_total, without_totals

LONGITUDE, LATITUDE = ("lon", "longitude", "long", "lng", "geolon"), ("lat", "latitude", "geolat")
COORDINATES = (*LONGITUDE, *LATITUDE, "x", "y")


class Located(NamedTuple):
    """Row k is of the regions `places[codes[k]]`, which are () if its key is unknown."""

    places: list[tuple[int, ...]]
    codes: Indices

    def take(self, rows: Indices) -> "Located":
        firsts, codes = groups([self.codes[rows]])
        return Located([self.places[k] for k in self.codes[rows][firsts].tolist()], codes)

    @property
    def unknown(self) -> np.ndarray:
        return np.array([not place for place in self.places])[self.codes]


class RegionIndex(Protocol):
    def lookup(self, parts: Sequence[str], match: Sequence[str] = ()) -> list[int]: ...

    def hint(self, name: str | Sequence[str]) -> str: ...


def look_up(
    sheet: Sheet, keys: Sequence[str], match: Sequence[str], regions: RegionIndex
) -> Located:
    columns = [sheet.column(key) for key in keys]
    firsts, codes = groups(column.codes for column in columns)
    numbers: dict[tuple[int, ...], int] = {}  # several spellings may be of one place
    by_spelling = []
    for row in firsts.tolist():
        parts = [column[row] for column in columns]
        try:
            place = tuple(regions.lookup(parts, match)) if all(parts) else ()
        except InputError as error:
            raise sheet.error(row, error.cause) from None
        by_spelling.append(numbers.setdefault(place, len(numbers)))
    return Located(list(numbers), np.array(by_spelling)[codes])


def row_regions(
    sheet: Sheet,
    keys: Sequence[str],
    match: Sequence[str],
    time: TimeColumns | None,
    column: str,
    regions: RegionIndex,
    warn: Warn,
) -> tuple[Sheet, Located]:
    """Return the sheet without its totals, and each row's regions.

    A total is labelled so in place of its time or its region. Where that label could also be the
    name of a place, its value in `column` must confirm it.
    """
    found, labels = look_up(sheet, keys, match, regions), [*map(sheet.column, keys)]
    times, totals = time_columns(sheet, time).values(), np.zeros(len(sheet), bool)
    for times_column in times:
        totals |= times_column.mapped(is_total)
    if (unknown := found.unknown).any():
        nameless = ~np.all([label.mapped(bool) for label in labels], axis=0)
        if nameless.any():
            worded = np.any([c.mapped(is_total) for c in sheet.columns], axis=0)
            totals |= nameless & (worded | (np.arange(len(sheet)) == len(sheet) - 1))
        totals |= unknown & np.any([label.mapped(is_only_total) for label in labels], axis=0)
        suspects = unknown & np.any([label.mapped(is_total) for label in labels], axis=0)
        if (suspects & ~totals).any():
            period = groups([np.zeros(len(sheet)), *(c.codes for c in times)])[1]
            totals |= confirmed_totals(labels, suspects | totals, sheet.numbers(column), period)
    return without_totals(sheet, totals, warn), found.take(np.flatnonzero(~totals))


def known_regions(
    sheet: Sheet, found: Located, keys: Sequence[str], regions: RegionIndex, count: int, warn: Warn
) -> tuple[Sheet, Located]:
    """Leave out the rows whose key is unknown.

    An unknown key is an error unless each of the domain's `count` regions has a row.
    """
    if not (unknown := found.unknown).any():
        return sheet, found
    # While a region has no row, an unknown key may be its misspelling.
    if len({region for place in found.places for region in place}) < count:
        raise unknown_region(sheet, first(unknown), keys, regions)
    name = sheet.column(keys[-1])[first(unknown)]
    warn(
        "region-unknown",
        f'rows for no region of the domain, such as "{name}", are left out '
        f"({sheet.where(unknown)})",
    )
    return sheet.without(unknown), found.take(np.flatnonzero(~unknown))


def unknown_region(sheet: Sheet, row: int, keys: Sequence[str], regions: RegionIndex) -> InputError:
    parts = [sheet.column(key)[row] for key in keys]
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
    lon, lat = sheet.find(*LONGITUDE), sheet.find(*LATITUDE)
    axes = [lon, lat] if lon and lat else [sheet.find("x"), sheet.find("y")]
    if not axes[0]:
        raise InputError(
            f"{sheet.path}: it needs the columns lon and lat, or x and y, but has "
            f'{", ".join(sheet.header)}; say which they are, as in columns = {{ lon = "..." }}'
        )
    # A row with a position is a site, even if its name is that of a total, as Soma's is.
    totals = axes[0].mapped(is_total) | sheet.columns[0].mapped(is_only_total)
    if (empty := axes[0].mapped("".__eq__)).any():
        totals |= empty & np.any([column.mapped(is_total) for column in sheet.columns], axis=0)
    sheet, most = without_totals(sheet, totals, warn), 360 if lon and lat else np.inf
    sites = np.array(
        [sheet.for_labels().numbers(a.name, most=most) if a else [0.0] * len(sheet) for a in axes]
    ).T
    if (unplaced := ~np.isfinite(sites).all(axis=1)).any():
        if unplaced.all():
            raise sheet.error(0, "no site has a position")
        warn("site-unplaced", f"a site that has no position is left out ({sheet.where(unplaced)})")
        sheet, sites = sheet.without(unplaced), sites[~unplaced]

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
    unfixed = ~sites.any(axis=1) & (beyond(in_km(sites), box) > 0)
    if unfixed.all():
        raise InputError(f"{sheet.path}: every site is at (0, 0), the mark for no position")
    if unfixed.any():
        warn(
            "site-unplaced",
            f"a site at (0, 0), the mark for no position, is left out ({sheet.where(unfixed)})",
        )
    return sheet.without(unfixed), in_km(sites[~unfixed])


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
