"""A table of the shares of their time that each region's residents spend in others."""

import math
from pathlib import Path

from femal.errors import InputError, Warn
from femal.readers import places
from femal.readers.sheets import read_sheet

ENDS = ("origin", "destination")


def read_trips(
    path: Path, name: str | int | None, match: list[str], regions: places.RegionIndex, warn: Warn
) -> dict[tuple[int, int], float]:
    """Return the shares of time, keyed by the region numbers (origin, destination).

    Time spent at home is left out. `name` chooses a workbook's sheet.
    """
    sheet = read_sheet(path, [*ENDS, "share"], name)
    ends = []
    for row, (origin, destination) in enumerate(zip(*map(sheet.texts, ENDS), strict=True)):
        if origin and not destination and not places.is_total(origin):
            raise sheet.error(row, "the destination is missing")
    sheet = places.filled_down(sheet, ENDS, warn)
    for end in ENDS:
        sheet = places.row_regions(sheet, [end], match, None, regions, warn)[0]
    for end in ENDS:
        found = places.row_regions(sheet, [end], match, None, regions, warn)[1]
        if unmatched := [row for row, inside in enumerate(found) if len(inside) != 1]:
            row = unmatched[0]
            if found[row]:
                raise sheet.error(row, f'"{sheet.texts(end)[row]}" is several regions, not one')
            raise places.unknown_region(sheet, row, [end], regions)
        ends.append([inside[0] for inside in found])
    shares: dict[tuple[int, int], float] = {}
    totals: dict[int, float] = {}
    rows = zip(*ends, sheet.numbers("share"), strict=True)
    for row, (origin, destination, share) in enumerate(rows):
        totals[origin] = totals.get(origin, 0.0) + share
        if math.isnan(share) or share < 0:
            raise sheet.error(
                row, f'the share must be from 0 to 1, not "{sheet.texts("share")[row]}"'
            )
        if (origin, destination) in shares:
            raise sheet.error(row, "an earlier row has the same origin and destination")
        if totals[origin] > 1 + 1e-9:
            raise sheet.error(
                row,
                f'the shares of "{sheet.texts(ENDS[0])[row]}" add up to {totals[origin]:.10g}, '
                "which is more than 1; they are shares of time, not percentages or trips",
            )
        shares[origin, destination] = share
    for home in (a for a, b in shares if a == b and shares[a, b] and totals[a] < 0.99):
        row = list(shares).index((home, home))
        warn(
            "trip-shares",
            f'the shares of "{sheet.texts(ENDS[0])[row]}" add up to {totals[home]:.3g} with its '
            f"time at home; the rest is spent at home too ({sheet.where([row])})",
        )
    if all(origin == destination for origin, destination in shares):
        raise InputError(f"{path}: no row leads from one region to another")
    return {pair: share for pair, share in shares.items() if pair[0] != pair[1]}
