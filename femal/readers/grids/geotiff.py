"""GeoTIFF, and the other image formats that GDAL reads."""

import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal import stack
from femal.errors import InputError, suggestion
from femal.geography.projection import Array, read_crs
from femal.readers.grids.grid import Grid
from femal.readers.grids.names import stamps_in
from femal.readers.grids.packing import Packing
from femal.readers.grids.systems import NO_SYSTEM
from femal.readers.grids.times import Stamp, distinct
from femal.readers.sources import Raster
from femal.readers.text import plain


class AffineGrid(Grid):
    """A raster that GDAL has opened, whose pixels are placed by an affine map."""

    def locate(self, x: Array, y: Array) -> tuple[Array, Array]:
        to = self._to_pixels
        return to.d * x + to.e * y + to.f - 0.5, to.a * x + to.b * y + to.c - 0.5

    def _place(self, file: Any, transform: Any, field: Raster) -> None:
        if transform.is_identity:
            raise InputError("it is a plain picture, with no position on a map")
        if not (system := field.crs or (file.crs and file.crs.to_wkt())):
            raise InputError(NO_SYSTEM)
        self.crs, self.shape, self._to_pixels = read_crs(system, None), file.shape, ~transform
        self.layout = (system, file.shape, tuple(transform))
        corners = [[0, 0, file.width, file.width], [0, file.height] * 2, [1] * 4]
        x, y = np.reshape(transform[:6], (2, 3)) @ corners
        self.extent = (x.min(), x.max(), y.min(), y.max())


class GdalGrid(AffineGrid):
    def __init__(self, path: Path, source: Path, field: Raster, files: ExitStack) -> None:
        super().__init__(path, field)
        rasterio = stack.import_hdf5_user("rasterio")
        files.enter_context(rasterio.Env(GDAL_CACHEMAX=64 * 2**20))
        with warnings.catch_warnings(action="ignore"):
            self._file = file = files.enter_context(rasterio.open(source))
        self._place(file, file.transform, field)
        names = [name or str(k + 1) for k, name in enumerate(file.descriptions)]
        band = field.variable if field.band is None else field.band
        self._bands = [
            k + 1
            for k, name in enumerate(names)
            if band in (None, k + 1) or plain(str(band)) == plain(name)
        ]
        if not self._bands:
            raise InputError(f'it has no band "{band}"; {suggestion(str(band), names)}')
        self.layers, first = len(self._bands), self._bands[0]
        self.band_names = [file.descriptions[band - 1] or "" for band in self._bands]
        self.undated = (
            f"it has {len(names)} bands ({', '.join(names[:24])}); choose a `band`, or for "
            "twelve set monthly = true"
        )
        tags = {name.lower(): text for name, text in (file.tags() | file.tags(first)).items()}
        self.unit = file.units[first - 1] or tags.get("units") or tags.get("unit")
        self._own = [
            Packing(np.dtype(dtype), scale or 1.0, offset, declared=nodata is not None)
            for dtype, scale, offset, nodata in zip(
                file.dtypes, file.scales, file.offsets, file.nodatavals, strict=True
            )
        ]
        own, stated = self._own[first - 1], tags.get("scale_factor", "1")
        with suppress(ValueError):
            if own.whole and not own.packed and float(stated) not in (0, 1):
                self.notes.append(
                    f"its metadata mention a scale_factor of {float(stated):g}, but its band has "
                    "no scale, so its values are as stored; if need be, scale them in an expression"
                )

    def stamps(self, monthly: bool) -> list[Stamp] | None:
        stamps = stamps_in(self.band_names or [], monthly) if self.layers > 1 else None
        return stamps if stamps and distinct(stamps) else None

    def _declared(self, layer: int) -> Packing:
        return self._own[self._bands[layer] - 1]

    def _stored(self, layer: int, rows: slice, columns: slice) -> list[NDArray[Any]]:
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        return [self._file.read(self._bands[layer], window=window, masked=True)]
