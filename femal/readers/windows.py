"""A raster's values at points, from a window that is read in strips and averaged in blocks."""

import numpy as np
from numpy.typing import NDArray

from femal.geography.projection import Array
from femal.readers.grids.grid import Grid

# The number of pixels read at a time.
STRIP = 2_000_000
# The search for a valid pixel uses larger blocks as it widens, so that the square searched around a
# point has at most this many.
WIDEST_SEARCH = 4_000_000
_CHUNK = 8192  # points interpolated at a time, so that temporaries fit in the CPU's cache


class Window:
    """The part of a layer around some points, averaged in blocks of `factor` × `factor` pixels.

    It covers the given rows and columns, plus `margin` blocks on each side. Blocks start at
    multiples of `factor`, so that values do not depend on the window. A map of the whole globe
    repeats every `period` columns; for other maps `period` is 0.
    """

    def __init__(
        self,
        grid: Grid,
        layer: int,
        period: int,
        rows: Array,
        columns: Array,
        factor: int,
        margin: int = 1,
    ) -> None:
        self._grid, self._layer, self._period, self._factor = grid, layer, period, factor
        self._first = np.array([int(p.min() // factor) - margin for p in (rows, columns)])
        last = np.array([int(p.max() // factor) + margin + 1 for p in (rows, columns)])
        self._total, self._valid = np.zeros((2, *(last - self._first + 1)))
        height, width = self._total.shape
        step = max(1, STRIP // (width * factor**2))
        for top in range(0, height, step):
            self._add(top, min(top + step, height))

    def sample(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Return the value at each point, and the fraction of valid pixels in its block.

        Values are interpolated bilinearly over the valid pixels, and are NaN where none is near.
        """
        at = self._in_blocks(rows, columns)
        total = bilinear(self._total, at)
        if self._valid.min() == 1:
            return total, np.ones(len(total))
        valid = bilinear(self._valid, at)
        nearest = tuple(np.rint(at).astype(int))
        with np.errstate(all="ignore"):
            return np.where(valid > 1e-9, total / valid, np.nan), self._valid[nearest]

    def nearest(self, rows: Array, columns: Array, reach: float) -> Array:
        """Return the nearest valid block's mean, or NaN if that is over `reach` blocks away."""
        from scipy import spatial  # slow to load, and seldom needed

        valid = np.pad(self._valid > 0, 1)
        inland = valid[:-2, 1:-1] & valid[2:, 1:-1] & valid[1:-1, :-2] & valid[1:-1, 2:]
        shore = np.argwhere(valid[1:-1, 1:-1] & ~inland)
        if not len(shore):
            return np.full(len(rows), np.nan)
        distance, found = spatial.KDTree(shore).query(self._in_blocks(rows, columns).T)
        block = tuple(shore[found].T)
        return np.where(distance <= reach, self._total[block] / self._valid[block], np.nan)

    def _in_blocks(self, rows: Array, columns: Array) -> Array:
        return (np.array([rows, columns]) + 0.5) / self._factor - 0.5 - self._first[:, None]

    def _add(self, top: int, bottom: int) -> None:
        """Read the rows of blocks from `top` to `bottom`, and accumulate their valid pixels."""
        factor, (height, width) = self._factor, self._grid.shape
        row, left = (self._first + np.array([top, 0])) * factor
        first, last = max(row, 0), min(row + (bottom - top) * factor, height)
        width = min(width, self._period or width)
        for shift in (-self._period, 0, self._period) if self._period else (0,):
            start = max(left + shift, 0)
            stop = min(left + shift + self._total.shape[1] * factor, width)
            if first < last and start < stop:
                pixels = self._grid.read(self._layer, slice(first, last), slice(start, stop))
                valid = ~np.isnan(pixels)
                pixels[~valid] = 0
                blocks = [
                    (np.arange(first, last) - row) // factor + top,
                    (np.arange(start, stop) - shift - left) // factor,
                ]
                target = tuple(slice(b[0], b[-1] + 1) for b in blocks)
                self._total[target] += _block_sums(pixels, blocks) / factor**2
                self._valid[target] += _block_sums(valid, blocks) / factor**2


def nearest_valid(
    grid: Grid, layer: int, period: int, rows: Array, columns: Array, factor: int
) -> Array:
    """Return the value of the nearest valid block to each point, or NaN if the layer has none."""
    rows = np.clip(rows, 0, grid.shape[0] - 1)
    if not 0 < period <= grid.shape[1]:
        columns = np.clip(columns, 0, grid.shape[1] - 1)
    values, margin = np.full(len(rows), np.nan), 4
    while (left := np.isnan(values)).any() and margin * factor < 16 * max(grid.shape) + 16:
        while (2 * margin) ** 2 > WIDEST_SEARCH:
            margin, factor = margin // 2, factor * 2
        window = Window(grid, layer, period, rows[left], columns[left], factor, margin)
        values[left], margin = window.nearest(rows[left], columns[left], margin), 4 * margin
    return values


def bilinear(image: Array, at: Array) -> Array:
    """Interpolate an image bilinearly at the rows `at[0]` and the columns `at[1]`.

    `scipy.ndimage` takes longer to import than this takes to run. The rounding must match SciPy's,
    so that a resolution from a raster reproduces the mesh in stored checkpoints.
    """
    height, width = image.shape
    values = np.zeros(at.shape[1])
    for start in range(0, len(values), _CHUNK):
        part = slice(start, start + _CHUNK)
        place = np.clip(at[:, part], 0, [[height - 1], [width - 1]])
        corner = np.minimum(place.astype(np.intp), [[height - 2], [width - 2]])
        near = 1 - (place - corner)
        weights, first = (near, 1 - near), corner[0] * width + corner[1]
        for i, j in np.ndindex(2, 2):
            values[part] += image.take(first + (i * width + j)) * weights[i][0] * weights[j][1]
    return values


def _block_sums(pixels: NDArray[np.generic], blocks: list[NDArray[np.intp]]) -> Array:
    for axis in (1, 0):
        starts = np.flatnonzero(np.diff(blocks[axis], prepend=-1))
        pixels = np.add.reduceat(pixels, starts, axis=axis, dtype=float)
    return pixels.astype(float, copy=False)
