"""A variable of a NetCDF file, on two axes of space and perhaps one of time."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal import stack
from femal.errors import InputError
from femal.geography.projection import Array
from femal.readers.grids.grid import Grid
from femal.readers.grids.groups import chosen_variable
from femal.readers.grids.packing import Packing, cf_packing
from femal.readers.grids.systems import placed
from femal.readers.grids.time_axes import axis_stamps
from femal.readers.grids.times import Stamp
from femal.readers.sources import Raster


class NetcdfGrid(Grid):
    NODATA_IS_STORED = False

    def __init__(self, path: Path, source: Path, field: Raster, files: ExitStack) -> None:
        super().__init__(path, field)
        netcdf = stack.import_hdf5_user("netCDF4")
        dataset = files.enter_context(netcdf.Dataset(source))
        file, variable = chosen_variable(dataset, field.variable)
        self._file, self._variable, axes = file, variable, file.axes
        self._roles = [
            axes.get(d) or ("" if n == 1 else "version" if d.lower() == "expver" else "layer")
            for d, n in zip(variable.dimensions, variable.shape, strict=True)
        ]
        if self._roles.count("layer") > 1:
            raise InputError(
                f"{variable.name} has more axes than time and two of space "
                f"({', '.join(variable.dimensions)}); save the level or member that you want in a "
                "file of its own"
            )
        if not variable.size:
            raise InputError(f"{variable.name} is empty; get the file again")
        y, x = (file[self._dimension(role)] for role in "yx")
        self.crs, self._x, self._y = placed(file, variable, x, y, field.crs, self.notes.append)
        if any(
            len(a) < 2 or abs(np.sign(np.diff(a)).sum()) != len(a) - 1 for a in (self._x, self._y)
        ):
            raise InputError("its axes must each have two or more values, in order")
        self.shape = (len(self._y), len(self._x))
        self.extent = (self._x.min(), self._x.max(), self._y.min(), self._y.max())
        self.layout = (self.crs.srs, self._x.tobytes(), self._y.tobytes())
        self.unit = str(getattr(variable, "units", "")).strip() or None

        variable.set_auto_maskandscale(False)
        default_fill = netcdf.default_fillvals[variable.dtype.str[1:]]
        self._packing = cf_packing(variable.dtype, variable.__dict__, default_fill)
        self._versions = [0]
        if name := self._dimension("version"):
            # ERA5's final data (1) comes before the provisional (5) that fills its last months.
            labels = file[name][:] if name in file.variables else range(len(file.dimensions[name]))
            self._versions = np.argsort(labels).tolist()
        self._first = 0
        if name := self._dimension("layer"):
            count = len(file.dimensions[name])
            if field.band is None:
                self.layers = count
            elif field.band in range(1, count + 1):
                self._first = int(field.band) - 1
            else:
                raise InputError(f"`band` must be a number from 1 to {count}")
        self.undated = (
            f"its axis {name} has no dates; choose a `band`, or for twelve set monthly = true"
        )

    def locate(self, x: Array, y: Array) -> tuple[Array, Array]:
        return _position(self._y, y), _position(self._x, x)

    def stamps(self, monthly: bool) -> list[Stamp] | list[float] | None:
        along = self._dimension("layer")
        stamps = axis_stamps(self._file, self._variable, along, monthly, self.notes.append)
        return stamps[self._first : self._first + self.layers] if stamps else None

    def _declared(self, layer: int) -> Packing:
        return self._packing

    def _stored(self, layer: int, rows: slice, columns: slice) -> list[NDArray[Any]]:
        index = {"y": rows, "x": columns, "layer": self._first + layer, "": 0}
        windows = [
            self._variable[tuple(index.get(role, version) for role in self._roles)]
            for version in self._versions
        ]
        upright = self._roles.index("y") < self._roles.index("x")
        return [(w if upright else w.T).astype(self._packing.dtype, copy=False) for w in windows]

    def _dimension(self, role: str) -> str:
        return self._variable.dimensions[self._roles.index(role)] if role in self._roles else ""


def _position(axis: Array, values: Array) -> Array:
    """Return fractional indices on a rising or falling axis, extrapolated at its mean spacing."""
    order = slice(None, None, 1 if axis[-1] > axis[0] else -1)
    beyond = values - np.clip(values, axis.min(), axis.max())
    within = np.interp(values, axis[order], np.arange(len(axis))[order])
    return within + beyond * (len(axis) - 1) / (axis[-1] - axis[0])
