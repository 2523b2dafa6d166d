"""Zonal sums: a raster's exact totals within polygons, in one pass over its rows.

Let f be the raster, constant on each pixel, and F(x, y) = ∫ f dx its running sum along a row. By
Green's theorem, a polygon's total is ∬ f dx dy = ∮ F dy. So the work beyond the running sum grows
only with the length of the edges.

Here x is the column and y the row, and pixel (i, j) is the square [j, j + 1] × [i, i + 1].
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from femal.geography.projection import Array
from femal.readers.grids.grid import Grid

type Indices = NDArray[np.intp]

# The numbers of pixels read at a time, and of edges integrated at a time.
STRIP, BATCH = 2_000_000, 50_000
# A pixel with less than this fraction on one side of an edge counts as wholly on the other.
TOUCH = 1e-4
# A total under this fraction of the sum of its terms' magnitudes is rounding error, and is set to
# 0.
NOISE = 1e-10
_AROUND = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]).T


class Edges:
    """Directed edges of polygons, as rows (x0, y0, x1, y1) of `ends`.

    `owners` has the number of the total that each edge contributes to. An anticlockwise ring adds
    its interior to that total, and a clockwise ring subtracts it.
    """

    def __init__(self, ends: Array, owners: Indices | None = None) -> None:
        self.ends = ends
        self.owners = np.zeros(len(ends), np.intp) if owners is None else owners
        self._low = np.minimum(ends[:, 1], ends[:, 3])
        self._high = np.maximum(ends[:, 1], ends[:, 3])

    def within(self, top: int, bottom: int) -> Indices:
        """Return the indices of the edges that touch the rows from `top` up to `bottom`."""
        return np.flatnonzero((self._high >= top) & (self._low < bottom))

    def area(self) -> float:
        x0, y0, x1, y1 = self.ends.T
        return float(((x0 + x1) / 2 - x0[:1]) @ (y1 - y0))


class Pieces(NamedTuple):
    """Segments of edges, cut so that each lies within one pixel."""

    owners: Indices
    rows: Indices
    columns: Indices
    rise: Array  # the signed change in y
    across: Array  # the midpoint's x within the pixel, from 0 to 1


@dataclass
class ZonalTotals:
    by_owner: Array
    covered: float = 0.0  # the share of the land that has data
    from_sea: float = 0.0  # the amount added by counting coastal pixels whole
    in_lakes: float = 0.0


class ZonalSums:
    """Sums a raster over `zones`, which together make up the `land`.

    The total within `lakes` is reported separately. A map of the globe repeats every `period`
    columns; for other maps `period` is 0.
    """

    def __init__(
        self, shape: tuple[int, int], period: int, zones: Edges, land: Edges, lakes: Edges
    ) -> None:
        self._shape, self._period = shape, period
        self._zones, self._land, self._lakes = zones, land, lakes
        self._shore = _Shore(land, shape, period)

    def totals(self, grid: Grid, layer: int) -> ZonalTotals:
        count = int(self._zones.owners.max()) + 1
        result, size = ZonalTotals(np.zeros(count)), np.zeros(count)
        for top, bottom, left, right in self._strips():
            # Read a margin of one pixel, since the test for a coast needs each pixel's neighbours.
            pixels = self._read(grid, layer, top - 1, bottom + 1, left, right)
            coast, share = self._shore.coast(pixels, top, bottom, left)
            pixels = pixels[1:-1]
            valid = pixels == pixels
            result.covered += _integrals(valid, self._land, top, left, 1)[0][0]
            np.copyto(pixels, 0, where=~valid)
            held, pixels[coast] = pixels[coast], 0
            result.in_lakes += _integrals(pixels, self._lakes, top, left, 1)[0][0]
            # Scale each coastal pixel, so that its part on land holds its whole count.
            pixels[coast] = held / share
            result.from_sea += float(held @ (1 - share))
            totals, sizes = _integrals(pixels, self._zones, top, left, count)
            result.by_owner += totals
            size += sizes
        result.by_owner[np.abs(result.by_owner) < NOISE * size] = 0
        result.covered /= self._land.area()
        return result

    def _strips(self) -> Iterator[tuple[int, int, int, int]]:
        """Yield the windows (top, bottom, left, right) that cover the edges, in pixels."""
        height, width = self._shape
        every = Edges(np.concatenate([self._zones.ends, self._land.ends, self._lakes.ends]))
        x, y = every.ends[:, ::2], every.ends[:, 1::2]
        first, last = max(int(y.min()), 0), min(int(y.max()) + 1, height)
        step = max(1, int(STRIP / (min(np.ptp(x), 2 * width) + 3)))
        for top in range(first, last, step):
            if len(near := x[every.within(top, bottom := min(top + step, last))]):
                left, right = int(np.floor(near.min())) - 1, int(np.floor(near.max())) + 2
                if not self._period:
                    left, right = max(left, -1), min(right, width + 1)
                if left < right:
                    yield top, bottom, left, right

    def _read(self, grid: Grid, layer: int, top: int, bottom: int, left: int, right: int) -> Array:
        """Read a window, with NaN where it extends beyond the raster."""
        pixels, (height, width) = np.full((bottom - top, right - left), np.nan), self._shape
        first, last = max(top, 0), min(bottom, height)
        for shift in {-self._period, 0, self._period}:
            start, stop = max(left + shift, 0), min(right + shift, width, self._period or width)
            if start < stop:
                pixels[first - top : last - top, start - shift - left : stop - shift - left] = (
                    grid.read(layer, slice(first, last), slice(start, stop))
                )
        return pixels


class _Shore:
    """The pixels that the land's boundary cuts, and the land fractions of them and around them."""

    def __init__(self, land: Edges, shape: tuple[int, int], period: int) -> None:
        height, width = shape
        zero = np.zeros(1, np.intp)
        nothing = Pieces(zero, zero, zero, np.zeros(1), np.zeros(1))
        _, rows, columns, rise, across = map(
            np.concatenate, zip(nothing, *_pieces(land, 0, height), strict=True)
        )
        left, span = columns.min() - 1, np.ptp(columns) + 3
        cut, pixel = np.unique(rows * span + columns - left, return_inverse=True)
        own = np.bincount(pixel, rise * across)
        # The rings are closed, so the rises in each row sum to 0 and one running sum serves all
        # rows.
        passed = np.append(0, np.cumsum(np.bincount(pixel, rise)))

        def share(keys: Indices) -> Array:
            at = np.searchsorted(cut, keys, "right")
            return np.where(cut[at - 1] == keys, own[at - 1], 0) - passed[at]

        keys = cut[np.abs(share(cut) - 0.5) < 0.5 - TOUCH]
        if not period:
            keys = keys[(keys % span + left >= 0) & (keys % span + left < width)]
        self._rows, self._columns, self._share = keys // span, keys % span + left, share(keys)
        around = share(keys[:, None] + _AROUND[0] * span + _AROUND[1])
        rows, columns = self._rows[:, None] + _AROUND[0], self._columns[:, None] + _AROUND[1]
        columns = columns % period if period else columns
        mapped = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        self._outside, self._outer = mapped & (around < TOUCH), mapped & (around < 1 - TOUCH)

    def coast(
        self, pixels: Array, top: int, bottom: int, left: int
    ) -> tuple[tuple[Indices, Indices], Array]:
        """Return the (rows, columns) of the strip's coastal pixels, and their land fractions.

        A cut pixel is coastal if the raster is empty just outside the land, so that its whole count
        belongs to its part on land. If the raster has counts there too, the boundary is a land
        border, and the pixel is shared by area. This test is femal's own heuristic.
        """
        part = slice(*np.searchsorted(self._rows, [top, bottom]))
        rows, columns, share = self._rows[part] - top, self._columns[part] - left, self._share[part]
        around = pixels[rows[:, None] + 1 + _AROUND[0], columns[:, None] + _AROUND[1]]
        populated, outer = around > 0, self._outer[part]
        sea = (outer & np.isnan(around)).any(axis=1)
        # Zeros may be sea or empty land. They count as sea only if the pixel also has a populated
        # neighbour, and is over 40% land.
        sea |= (outer & (around == 0)).any(axis=1) & populated.any(axis=1) & (share > 0.4)
        sea &= ~(self._outside[part] & populated).any(axis=1)
        return (rows[sea], columns[sea]), share[sea]


def _integrals(
    pixels: NDArray[np.generic], edges: Edges, top: int, left: int, count: int
) -> tuple[Array, Array]:
    """Return each owner's ∮ F dy within this strip, and the sum of its terms' magnitudes."""
    totals, sizes, running = np.zeros(count), np.zeros(count), None
    height, width = pixels.shape
    for owners, rows, columns, rise, across in _pieces(edges, top, top + height):
        if running is None:
            running = np.cumsum(pixels, axis=1, dtype=np.int32 if pixels.dtype == bool else float)
        at = (rows - top) * width + np.clip(columns - left, 0, width - 1)
        terms = rise * (running.take(at) - pixels.take(at) * (1 - across))
        totals += np.bincount(owners, terms, count)
        sizes += np.bincount(owners, np.abs(terms), count)
    return totals, sizes


def _pieces(edges: Edges, top: int, bottom: int) -> Iterator[Pieces]:
    """Cut the edges at the pixels' sides, within the rows from `top` up to `bottom`."""
    chosen = edges.within(top, bottom)
    for start in range(0, len(chosen), BATCH):
        batch = chosen[start : start + BATCH]
        x0, y0, x1, y1 = edges.ends[batch].T
        level = y0 == y1
        slope = (x1 - x0) / np.where(level, np.inf, y1 - y0)
        edge, rows = _spans(
            np.maximum(np.minimum(y0, y1), top), np.minimum(np.maximum(y0, y1), bottom - 1)
        )
        ya, yb = np.clip(y0[edge], rows, rows + 1), np.clip(y1[edge], rows, rows + 1)
        xa = x0[edge] + slope[edge] * (ya - y0[edge])
        xb = x1[edge] + slope[edge] * (yb - y1[edge])
        low, high = np.minimum(xa, xb), np.maximum(xa, xb)
        run, columns = _spans(low, high)
        a, b = np.maximum(low[run], columns), np.minimum(high[run], columns + 1)
        length = (high - low)[run]
        part = np.divide(b - a, length, out=np.ones(len(run)), where=length > 0)
        owners = edges.owners[batch][edge][run]
        yield Pieces(owners, rows[run], columns, (yb - ya)[run] * part, (a + b) / 2 - columns)


def _spans(low: Array, high: Array) -> tuple[Indices, Indices]:
    """Return (k, pixel) as two arrays, for every pixel from `low[k]` to `high[k]`."""
    first = np.floor(low).astype(np.intp)
    counts = np.floor(high).astype(np.intp) - first + 1
    which = np.repeat(np.arange(len(first)), counts)
    return which, np.arange(len(which)) + (first + counts - np.cumsum(counts))[which]
