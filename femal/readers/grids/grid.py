"""Any raster file behind one face: layers of pixels that can be read by window."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from numpy.typing import NDArray

from femal.geography.projection import Array
from femal.readers.grids.nodata import Extremes, written
from femal.readers.grids.packing import Packing
from femal.readers.grids.times import Stamp
from femal.readers.sources import Raster

# So many pixels, in so many strips, are enough to see what values a map holds.
SURVEYED, STRIPS = 2_000_000, 16

# Takes a remark on how a file is read, for its `notes`.
type Note = Callable[[str], None]


class Grid(ABC):
    """Pixel (row, column) has its centre at those whole numbers."""

    # Whether a `nodata` that fits the file either way is a stored number, not an unpacked one.
    NODATA_IS_STORED = True

    crs: pyproj.CRS
    shape: tuple[int, int]
    layers: int = 1
    extent: tuple[float, float, float, float]  # west, east, south, north, in its own system
    layout: Hashable  # equal for files whose pixels lie in the same places
    unit: str | None = None
    band_names: list[str] | None = None
    undated: str  # the complaint if it has several layers and no dates

    def __init__(self, path: Path, field: Raster) -> None:
        self.path = path
        self.notes: list[str] = []  # what the user should know about how it is read
        self.seen = Extremes()  # of the pixels read since the caller last renewed it
        self._nodata = np.ravel(() if field.nodata is None else field.nodata).tolist()
        self._trusted = field.nodata is not None and not self._nodata
        self._shown: float | None = None
        self._packings: dict[Packing, Packing] = {}

    @abstractmethod
    def locate(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The fractional row and column of these points."""

    @abstractmethod
    def stamps(self, monthly: bool) -> list[Stamp] | list[float] | None:
        """Each layer's date, or its time in days. With `monthly`, 1 to 12 are months."""

    @abstractmethod
    def _declared(self, layer: int) -> Packing:
        """The packing that the file states."""

    @abstractmethod
    def _stored(self, layer: int, rows: slice, columns: slice) -> list[NDArray[Any]]:
        """A window as it is stored, perhaps masked; then any versions that fill its gaps."""

    def read(self, layer: int, rows: slice, columns: slice) -> Array:
        """A window, unpacked, with NaN where there is no data."""
        packing = self.packing(layer)
        values, *others = map(packing.unpack, self._stored(layer, rows, columns))
        for other in others:
            values = np.where(np.isnan(values), other, values)
        if self._shown is not None:
            return np.where(np.isnan(values), np.nan, values == self._shown)
        if not self._trusted:
            self.seen.add(values, packing)
        return values

    @contextmanager
    def showing(self, value: float) -> Iterator[None]:
        """In the block, pixels read as 1 where they hold this value, and otherwise as 0."""
        self._shown = value
        try:
            yield
        finally:
            self._shown = None

    def packing(self, layer: int) -> Packing:
        """The file's own, with the user's `nodata`."""
        declared = self._declared(layer)
        if declared not in self._packings:
            added = [mark for value in self._nodata for mark in self._meant(value, layer)]
            self._packings[declared] = replace(declared, marks=(*declared.marks, *added))
        return self._packings[declared]

    def _meant(self, nodata: float, layer: int) -> list[float]:
        """The stored numbers that `nodata` stands for. The wrong reading could hide real data."""
        packing = self._declared(layer)
        readings = packing.readings(nodata)
        if len(readings) < 2:
            return readings
        stored = self._survey(layer)
        data = stored[~replace(packing, marks=(*packing.marks, *readings)).missing(stored)]
        low, high = (data.min(), data.max()) if data.size else (0, 0)
        likely = [mark for mark in readings if not low < mark < high] or readings
        held = [mark for mark in likely if packing.equal(stored, mark).any()]
        if len(held) == 2:
            held = held[:1] if self.NODATA_IS_STORED else held[1:]
            self.notes.append(
                f"nodata = {written(nodata)} fits it both packed and unpacked, and was taken to "
                f"mean the pixels that unpack to {written(packing.unpacked(held[0]))}"
            )
        return held or likely

    def _survey(self, layer: int) -> NDArray[Any]:
        height, width = self.shape
        deep = max(1, SURVEYED // (STRIPS * width))
        strips = [
            np.ma.compressed(version)
            for top in range(0, height, max(deep, height // STRIPS))
            for version in self._stored(layer, slice(top, min(top + deep, height)), slice(0, width))
        ]
        return np.concatenate(strips)
