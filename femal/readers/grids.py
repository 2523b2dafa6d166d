"""GeoTIFF and NetCDF files behind one face: layers of pixels that can be read by window."""

import datetime
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from femal import stack
from femal.errors import InputError, suggestion
from femal.geography.projection import DEGREES, Array, read_crs
from femal.readers.calendar import mid_month
from femal.readers.sources import Raster
from femal.readers.text import plain


class Grid(ABC):
    """Pixel (row, column) has its centre at those whole numbers."""

    path: Path
    crs: pyproj.CRS
    shape: tuple[int, int]
    layers: int = 1
    stamps: list[Any] | None = None  # each layer's date, or its time in days
    extent: tuple[float, float, float, float]  # west, east, south, north, in its own system

    def blamed(self) -> AbstractContextManager[None]:
        """Name the file in any error of the block."""
        return _blaming(self.path)

    @abstractmethod
    def locate(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The fractional row and column of these points."""

    @abstractmethod
    def read(self, layer: int, rows: slice, columns: slice) -> Array:
        """A window, scaled, with NaN where there is no data."""


@contextmanager
def open_grids(field: Raster) -> Iterator[list[tuple[Grid, int]]]:
    """The grid and layer of each of the field's layers."""
    paths = (
        [Path(field.raster)]
        if isinstance(field.raster, str | Path)
        else [Path(p) for p in field.raster]
    )
    with ExitStack() as files:
        layers: list[tuple[Grid, int]] = []
        for path in paths:
            with _blaming(path):
                with path.open("rb") as file:
                    kind = NetcdfGrid if file.read(3) in (b"CDF", b"\x89HD") else GdalGrid
                grid = kind(path, field, files, field.monthly and len(paths) == 1)
            layers += [(grid, layer) for layer in range(grid.layers)]
        if field.monthly and len(layers) != 12:
            raise InputError(
                f"{paths[0]}: monthly data needs 12 layers, but this has {len(layers)}"
            )
        yield layers


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path}: cannot be read as a raster; is it truncated? ({error.__cause__ or error})"
        ) from error
    except InputError as error:
        raise InputError(f"{path}: {error.cause}") from error


def _system(field: Raster, declared: Any) -> pyproj.CRS:
    if not (field.crs or declared):
        raise InputError('it has no coordinate system; give one, such as crs = "EPSG:4326"')
    return read_crs(field.crs or declared, None)


def _unmasked(values: Any, nodata: float | None) -> Array:
    result = np.ma.filled(values.astype(float), np.nan)
    if nodata is not None:
        result[np.isclose(result, nodata, rtol=1e-6, atol=0)] = np.nan
    return result


class GdalGrid(Grid):
    def __init__(self, path: Path, field: Raster, files: ExitStack, monthly: bool) -> None:
        rasterio = stack.import_hdf5_user("rasterio")
        files.enter_context(rasterio.Env(GDAL_CACHEMAX=64 * 2**20))
        with warnings.catch_warnings(action="ignore"):
            self._file = file = files.enter_context(rasterio.open(path))
        if file.transform.is_identity:
            raise InputError("it is a plain picture, with no position on a map")
        self.path, self.shape, self._nodata = path, file.shape, field.nodata
        self.crs = _system(field, file.crs and file.crs.to_wkt())
        (west, east), (south, north) = sorted(file.bounds[::2]), sorted(file.bounds[1::2])
        self.extent = (west, east, south, north)
        names = [name or str(k + 1) for k, name in enumerate(file.descriptions)]
        band = field.variable if field.band is None else field.band
        self._bands = [
            k + 1
            for k, name in enumerate(names)
            if band in (None, k + 1) or plain(str(band)) == plain(name)
        ]
        if not self._bands:
            raise InputError(f'it has no band "{band}"; {suggestion(str(band), names)}')
        if len(self._bands) > 1 and not monthly:
            raise InputError(
                f"it has {len(names)} bands ({', '.join(names[:24])}); choose a `band`, or for "
                "twelve set monthly = true"
            )
        self.layers = len(self._bands)

    def locate(self, x: Array, y: Array) -> tuple[Array, Array]:
        to = ~self._file.transform
        return to.d * x + to.e * y + to.f - 0.5, to.a * x + to.b * y + to.c - 0.5

    def read(self, layer: int, rows: slice, columns: slice) -> Array:
        band, window = self._bands[layer], ((rows.start, rows.stop), (columns.start, columns.stop))
        values = _unmasked(self._file.read(band, window=window, masked=True), self._nodata)
        scale, offset = self._file.scales[band - 1], self._file.offsets[band - 1]
        return values if (scale, offset) == (1, 0) else values * scale + offset


class NetcdfGrid(Grid):
    def __init__(self, path: Path, field: Raster, files: ExitStack, monthly: bool) -> None:
        self._netcdf = stack.import_hdf5_user("netCDF4")
        file = files.enter_context(self._netcdf.Dataset(path))
        axes = {name: _axis(file[name]) for name in file.dimensions if name in file.variables}
        maps = [
            n
            for n, v in file.variables.items()
            if {"x", "y"} <= {axes.get(d) for d in v.dimensions}
        ]
        if not maps:
            raise InputError(
                "none of its variables lies on axes of longitude and latitude, or x and y"
            )
        if field.variable not in maps and (field.variable or len(maps) > 1):
            raise InputError(f"choose a `variable`; {suggestion(field.variable or '', maps)}")
        self.path, self._nodata = path, field.nodata
        self._variable = variable = file[field.variable or maps[0]]
        self._roles = [
            axes.get(d) or ("layer" if n > 1 else "")
            for d, n in zip(variable.dimensions, variable.shape, strict=True)
        ]
        y, x = (file[variable.dimensions[self._roles.index(axis)]] for axis in "yx")
        declared: Any = (
            DEGREES
            if "deg" in getattr(x, "units", "") or x.name.lower().startswith("lon")
            else None
        )
        if (mapping := getattr(variable, "grid_mapping", "")) in file.variables and not field.crs:
            with suppress(pyproj.exceptions.CRSError):
                declared = pyproj.CRS.from_cf(file[mapping].__dict__)
        self.crs = _system(field, declared)
        self._y, self._x = (np.array(axis[:], float) for axis in (y, x))
        if self.crs.is_geographic:
            self._x = np.unwrap(self._x, period=360)
        elif getattr(x, "units", "") in ("km", "kilometers", "kilometres"):
            self._y, self._x = (
                axis * 1000 / self.crs.axis_info[0].unit_conversion_factor
                for axis in (self._y, self._x)
            )
        self.shape = (len(self._y), len(self._x))
        if any(
            len(a) < 2 or abs(np.sign(np.diff(a)).sum()) < len(a) - 1 for a in (self._x, self._y)
        ):
            raise InputError("its axes must each have two or more values, in order")
        self.extent = (self._x.min(), self._x.max(), self._y.min(), self._y.max())
        self._first = 0
        if self._roles.count("layer") > 1:
            raise InputError(
                f"{variable.name} has more axes than time and two of space: "
                f"{', '.join(variable.dimensions)}"
            )
        if "layer" in self._roles:
            self._choose_layers(
                file, variable.dimensions[self._roles.index("layer")], field, monthly
            )

    def locate(self, x: Array, y: Array) -> tuple[Array, Array]:
        return _position(self._y, y), _position(self._x, x)

    def read(self, layer: int, rows: slice, columns: slice) -> Array:
        index = {"y": rows, "x": columns, "layer": self._first + layer, "": 0}
        values = _unmasked(self._variable[tuple(index[role] for role in self._roles)], self._nodata)
        return values if self._roles.index("y") < self._roles.index("x") else values.T

    def _choose_layers(self, file: Any, axis: str, field: Raster, monthly: bool) -> None:
        count = len(file.dimensions[axis])
        if field.band is not None:
            if field.band not in range(1, count + 1):
                raise InputError(f"`band` must be a number from 1 to {count}")
            self._first = int(field.band) - 1
            return
        self.layers = count
        units = getattr(file.variables.get(axis), "units", "")
        if " since " in units:
            self.stamps = self._dates(file[axis], units)
        elif units in ("day", "days") and not monthly:
            self.stamps = file[axis][:].tolist()
        elif not monthly:
            raise InputError(
                f"its axis {axis} has no dates; choose a `band`, or for twelve set monthly = true"
            )

    def _dates(self, axis: Any, units: str) -> list[datetime.datetime]:
        calendar = "360_day" if units.startswith("month") else getattr(axis, "calendar", "standard")
        try:
            stamps = self._netcdf.num2date(axis[:], units, calendar)
            if (
                len({12 * s.year + s.month for s in stamps})
                == len(stamps)
                == 1 + np.ptp([12 * s.year + s.month for s in stamps])
            ):
                # One layer for each month stands for that month, whichever day it is stamped with.
                return [mid_month(max(s.year, 1), s.month) for s in stamps]
            return [
                datetime.datetime(s.year, 1, 1, s.hour, s.minute)
                + datetime.timedelta((s.dayofyr - 1) * (365 / 360 if calendar == "360_day" else 1))
                for s in stamps
            ]
        except (ValueError, OverflowError) as error:
            raise InputError(f'its times, in "{units}", cannot be read: {error}') from error


def _axis(variable: Any) -> str | None:
    said = [
        variable.name,
        *(str(getattr(variable, a, "")) for a in ("axis", "units", "standard_name")),
    ]
    words = {word.lower().replace("degree_", "degrees_") for word in said}
    if words & {"x", "lon", "longitude", "easting", "degrees_east", "projection_x_coordinate"}:
        return "x"
    return (
        "y"
        if words & {"y", "lat", "latitude", "northing", "degrees_north", "projection_y_coordinate"}
        else None
    )


def _position(axis: Array, values: Array) -> Array:
    """Fractional indices along an axis of either order, continued at its mean spacing."""
    order = slice(None, None, 1 if axis[-1] > axis[0] else -1)
    beyond = values - np.clip(values, axis.min(), axis.max())
    return np.interp(values, axis[order], np.arange(len(axis))[order]) + beyond * (
        len(axis) - 1
    ) / (axis[-1] - axis[0])
