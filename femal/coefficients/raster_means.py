"""A raster's means around each corner of each cell, weighted by the corner's shape function.

Unlike sampling at the nodes, this keeps the raster's integral however fine its pixels are.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from femal.coefficients.raster_places import Placement
from femal.errors import InputError
from femal.geography.projection import Array
from femal.readers.grids.grid import Grid
from femal.readers.windows import Window, nearest_valid

# Pixels are first averaged into blocks. `BLOCKS` is the range for the number of blocks across a
# cell, which is as large as a total of `BUDGET` samples allows. Smaller blocks blur less across a
# coast or a border.
BLOCKS, BUDGET = (8, 48), 10_000_000
# A cell that is under this many pixels across is sampled only at its corners.
SMOOTH = 0.3
# Cells are taken in bands of this many rows of blocks, and this many samples at a time.
BAND, BATCH = 256, 1_000_000


class CellMeans:
    """Averages a raster over cells, whose vertices `points` are in km.

    A cell lists one point, or the corners of a triangle or quadrilateral in DOLFINx's order. `work`
    is the number of cells on all ranks, times the layers to be read.
    """

    def __init__(
        self, place: Placement, points: Array, cells: NDArray[np.int32], work: int
    ) -> None:
        self._blocks = int(np.clip(np.sqrt(BUDGET / work), *BLOCKS))
        x, y = place.in_system(points)
        self._period = place.period
        self.extent = np.array(
            [
                -x.min(initial=np.inf),
                x.max(initial=-np.inf),
                -y.min(initial=np.inf),
                y.max(initial=-np.inf),
            ]
        )
        self._rows, self._columns = place.in_pixels(x, y)[:, cells]
        self._shape = height, width = place.shape
        self.beyond = self._outside(self._rows, height) | (
            self._outside(self._columns, width) & (not 0 < self._period <= width)
        )

    def means(self, grid: Grid, layer: int, fill: float | None) -> tuple[Array, Array]:
        """Values by cell and corner, and the share of each cell that had no data and was filled."""
        values, missing = np.empty(self._rows.shape), np.empty(len(self._rows))
        for factor, band in self._bands():
            window = Window(
                grid,
                layer,
                self._period,
                self._near(self._rows[band], 0),
                self._near(self._columns[band], 1),
                factor,
            )
            for cells, shapes in self._batches(band, factor):
                rows, columns = (
                    self._near(p[cells] @ shapes.T, axis).ravel()
                    for axis, p in enumerate((self._rows, self._columns))
                )
                samples, valid = window.sample(rows, columns)
                empty = np.isnan(samples)
                if fill is not None:
                    samples = np.where(empty, 0, samples) * valid + fill * (1 - valid)
                elif empty.any():
                    samples[empty] = nearest_valid(
                        grid, layer, self._period, rows[empty], columns[empty], factor
                    )
                    if np.isnan(samples).any():
                        raise InputError("it holds no data at all")
                values[cells] = samples.reshape(len(cells), -1) @ (shapes / shapes.sum(axis=0))
                missing[cells] = 1 - valid.reshape(len(cells), -1).mean(axis=1)
        return values, missing

    @staticmethod
    def _outside(position: Array, count: int) -> NDArray[np.bool_]:
        """Whether each cell's centre lies outside the `count` pixels of an axis."""
        return np.abs(position.mean(axis=1) - (count - 1) / 2) > count / 2

    def _near(self, position: Array, axis: int) -> Array:
        """Clamp positions to just outside the raster, so that windows need not extend further."""
        if axis == 1 and 0 < self._period <= self._shape[1]:
            return position
        # An outline may run along the raster's very edge.
        inside = np.clip(position, -0.45, self._shape[axis] - 0.55)
        return np.where(
            np.abs(position - inside) < 0.1,
            inside,
            np.clip(position, -1.5, self._shape[axis] + 0.5),
        )

    @cached_property
    def _spans(self) -> Array:
        """Each cell's extent in pixels: the larger of its height and its width."""
        # Transpose first, since NumPy reduces a short last axis several times more slowly.
        corners = (np.ascontiguousarray(p.T) for p in (self._rows, self._columns))
        return np.asarray(np.maximum(*(np.ptp(p, axis=0) for p in corners)))

    def _bands(self) -> Iterator[tuple[int, NDArray[np.intp]]]:
        """Yield (pixels across a block, cells) for each group of cells that shares a window."""
        across = np.clip(self._spans, self._blocks, max(self._blocks, *self._shape))
        factors = 2 ** np.ceil(np.log2(across / self._blocks)).astype(int)
        bands = self._near(self._rows[:, 0], 0) // (BAND * factors)
        for factor in np.unique(factors).tolist():
            for band in np.unique(bands[factors == factor]):
                yield factor, np.flatnonzero((factors == factor) & (bands == band))

    def _batches(
        self, band: NDArray[np.intp], factor: int
    ) -> Iterator[tuple[NDArray[np.intp], Array]]:
        """Yield (cells, shape functions at the samples) for cells that share a sampling lattice."""
        across = np.minimum(self._spans[band] / factor, self._blocks)
        divisions = np.where(across < SMOOTH, 0, 2 + np.floor(across).astype(int))
        for count in np.unique(divisions).tolist():
            cells, shapes = band[divisions == count], _lattice(self._rows.shape[1], count)
            for part in np.array_split(cells, 1 + len(cells) * len(shapes) // BATCH):
                yield part, shapes


def _lattice(corners: int, divisions: int) -> Array:
    """Return the shape functions at a cell's sample points; shape (samples, corners).

    The samples are the centres of `divisions`² equal subcells, or the corners if `divisions` is 0.
    """
    if not divisions:
        return np.eye(corners)
    i, j = np.indices((divisions, divisions)).reshape(2, -1)
    if corners == 4:
        s, t = (i + 0.5) / divisions, (j + 0.5) / divisions
        return np.column_stack([(1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t])
    upright = i + j < divisions
    s, t = (np.where(upright, k + 1 / 3, divisions - k - 1 / 3) / divisions for k in (i, j))
    return np.column_stack([1 - s - t, s, t])
