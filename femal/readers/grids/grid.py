"""The interface to every raster format: layers of pixels that are read by window."""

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

# To see what values a layer holds, about this many pixels are read, in this many strips.
SAMPLE_PIXELS, SAMPLE_STRIPS = 2_000_000, 16

# A callback that adds a remark on how a file is read to its `notes`.
type Note = Callable[[str], None]


class Grid(ABC):
    """An open raster file. The centre of pixel (row, column) is at those integer coordinates."""

    # Whether the user's `nodata` is taken as a stored number, not an unpacked value, if the file
    # holds both.
    NODATA_IS_STORED = True

    crs: pyproj.CRS
    shape: tuple[int, int]
    layers: int = 1
    extent: tuple[float, float, float, float]  # west, east, south, north, in its own system
    layout: Hashable  # equal for files whose pixels lie in the same places
    unit: str | None = None
    band_names: list[str] | None = None
    undated: str  # the error message if it has several layers and no dates

    def __init__(self, path: Path, field: Raster) -> None:
        self.path = path
        self.notes: list[str] = []  # what the user should know about how it is read
        self.seen = Extremes()  # of all pixels read since the caller last reset it
        self._nodata = np.ravel(() if field.nodata is None else field.nodata).tolist()
        self._trusted = field.nodata is not None and not self._nodata
        self._indicated: float | None = None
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
        """Return a window as it is stored, perhaps masked, then any versions that fill its gaps."""

    def read(self, layer: int, rows: slice, columns: slice) -> Array:
        """A window, unpacked, with NaN where there is no data."""
        packing = self.packing(layer)
        values, *others = map(packing.unpack, self._stored(layer, rows, columns))
        for other in others:
            values = np.where(np.isnan(values), other, values)
        if self._indicated is not None:
            return np.where(np.isnan(values), np.nan, values == self._indicated)
        if not self._trusted:
            self.seen.add(values, packing)
        return values

    @contextmanager
    def indicator(self, value: float) -> Iterator[None]:
        """Within the block, `read` gives 1 where a pixel holds this value, and 0 for other data."""
        self._indicated = value
        try:
            yield
        finally:
            self._indicated = None

    def packing(self, layer: int) -> Packing:
        """Return the packing that the file declares, with the user's `nodata` values added."""
        declared = self._declared(layer)
        if declared not in self._packings:
            if doubt := declared.doubt(self.unit):
                self.notes.append(doubt)
            added = [
                number for value in self._nodata for number in self._stored_nodata(value, layer)
            ]
            self._packings[declared] = replace(
                declared, nodata_values=(*declared.nodata_values, *added)
            )
        return self._packings[declared]

    def _stored_nodata(self, nodata: float, layer: int) -> list[float]:
        """Return the stored numbers that the user's `nodata` stands for.

        It may be given packed or unpacked, and the wrong choice could hide real data. So a number
        is preferred if it lies outside the range of the other data, and if the layer holds it.
        """
        packing = self._declared(layer)
        interpretations = packing.interpretations(nodata)
        if len(interpretations) < 2:
            return interpretations
        stored = self._sample(layer)
        data = stored[
            ~replace(packing, nodata_values=(*packing.nodata_values, *interpretations)).missing(
                stored
            )
        ]
        low, high = (data.min(), data.max()) if data.size else (0, 0)
        likely = [
            number for number in interpretations if not low < number < high
        ] or interpretations
        held = [number for number in likely if packing.equal(stored, number).any()]
        if len(held) == 2:
            held = held[:1] if self.NODATA_IS_STORED else held[1:]
            self.notes.append(
                f"nodata = {written(nodata)} fits it both packed and unpacked, and was taken to "
                f"mean the pixels that unpack to {written(packing.unpacked(held[0]))}"
            )
        return held or likely

    def _sample(self, layer: int) -> NDArray[Any]:
        """Return a sample of the layer's stored numbers, from evenly spaced strips."""
        height, width = self.shape
        deep = max(1, SAMPLE_PIXELS // (SAMPLE_STRIPS * width))
        strips = [
            np.ma.compressed(version)
            for top in range(0, height, max(deep, height // SAMPLE_STRIPS))
            for version in self._stored(layer, slice(top, min(top + deep, height)), slice(0, width))
        ]
        return np.concatenate(strips)
