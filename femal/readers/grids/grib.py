"""One variable of a GRIB file, at one level, with its own dates and in its own unit."""

import re
import warnings
from collections import Counter
from collections.abc import Hashable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal import stack
from femal.errors import InputError, suggestion
from femal.readers.grids.geotiff import AffineGrid
from femal.readers.grids.grib_headers import IRREGULAR, Header, read_headers
from femal.readers.grids.packing import Packing
from femal.readers.grids.times import Stamp, distinct, period
from femal.readers.sources import Raster
from femal.readers.text import plain

# The names that ERA5's NetCDF files give to these variables of GRIB 1 and GRIB 2.
_NETCDF_NAMES = {
    "t2m": ("2T", "TMP 2-HTGL"),
    "d2m": ("2D", "DPT 2-HTGL"),
    "u10": ("10U", "UGRD 10-HTGL"),
    "v10": ("10V", "VGRD 10-HTGL"),
    "tp": ("APCP", "0.1.193"),
}


@dataclass(frozen=True)
class _Variable:
    headers: list[Header]
    names: tuple[str, ...]  # ever more exact: the element, then with its level and its statistic
    descriptions: tuple[str, ...]
    unit: str | None


class GribGrid(AffineGrid):
    def __init__(self, path: Path, source: Path, field: Raster, files: ExitStack) -> None:
        super().__init__(path, field)
        self._rasterio = rasterio = stack.import_hdf5_user("rasterio")
        # By default, GDAL turns GRIB 2's kelvins into degrees Celsius, but not GRIB 1's.
        files.enter_context(rasterio.Env(GRIB_NORMALIZE_UNITS="NO", GDAL_CACHEMAX=64 * 2**20))
        self._bytes = files.enter_context(source.open("rb"))
        self._opened = files.enter_context(ExitStack())
        self._latest: tuple[slice, Any] | None = None
        self._headers = headers = self._chosen(read_headers(source), field)
        if len({header.grid for header in headers}) > 1:
            raise InputError(
                "its layers lie on different grids; put each grid in a file of its own, and list "
                "the files"
            )
        file = self._message(headers[0])
        transform = file.transform
        if latitudes := headers[0].gaussian:
            # GDAL spaces these rows as it does the columns, and so misplaces them.
            step = abs(latitudes[1] - latitudes[0]) / max(file.height - 1, 1) or transform.a
            transform = rasterio.Affine(*transform[:4], -step, max(latitudes) + step / 2)
        self._place(file, transform, field)
        self.layers, self.unit = len(headers), self._variable(headers).unit
        if self.unit == "K" and headers[0].edition == 2:
            self.notes.append(
                "its values are in kelvins, as stored, although GDAL, QGIS and earlier versions of "
                "femal show them in °C; a scenario that needs °C must subtract 273.15"
            )
        self.undated = (
            "it has several layers for one time, such as the members of an ensemble or forecasts "
            "that overlap; choose a `band`, or save one series in a file of its own with grib_copy"
        )

    def stamps(self, monthly: bool) -> list[Stamp] | None:
        spans = [(header.start, self._valid_time(header)) for header in self._headers]
        starts = [start for start, _ in set(spans) if start]
        if running := len(set(starts)) < len(starts):
            self.notes.append(
                "its layers cover ever longer periods from one start, as running totals do. Each "
                "was placed at its period's end, and none was subtracted from the next"
            )
        stamps = [
            period(start, end) if start and start < end and not running else Stamp(end)
            for start, end in spans
        ]
        return stamps if monthly or distinct(stamps) else None

    def _declared(self, layer: int) -> Packing:
        header = self._headers[layer]
        nodata = self._message(header).nodatavals[header.band - 1]
        return Packing(np.dtype(float), declared=nodata is not None)

    def _stored(self, layer: int, rows: slice, columns: slice) -> list[NDArray[Any]]:
        header = self._headers[layer]
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        return [self._message(header).read(header.band, window=window, masked=True)]

    def _message(self, header: Header) -> Any:
        """Open one message in memory, so that GDAL neither reads nor writes beside the file."""
        if not header.regular:
            raise InputError(IRREGULAR)
        if self._latest is None or self._latest[0] != header.message:
            self._latest = None
            self._opened.close()
            self._bytes.seek(header.message.start)
            message = self._bytes.read(header.message.stop - header.message.start)
            memory = self._opened.enter_context(self._rasterio.MemoryFile(message))
            try:
                with warnings.catch_warnings(action="ignore"):
                    file = self._opened.enter_context(memory.open(driver="GRIB"))
            except (OSError, ValueError):
                raise InputError(
                    "GDAL cannot decode this kind of GRIB; convert it with `cdo -f nc copy`"
                ) from None
            self._latest = header.message, file
        return self._latest[1]

    def _valid_time(self, header: Header) -> datetime:
        if header.end:
            return header.end
        seconds = self._message(header).tags(header.band)["GRIB_VALID_TIME"].split()[0]
        return datetime(1970, 1, 1) + timedelta(seconds=int(seconds))

    def _chosen(self, headers: list[Header], field: Raster) -> list[Header]:
        """Return the fields that `variable` and `band` choose. A band alone counts all fields."""
        name = field.band if isinstance(field.band, str) else None
        number = int(name) if name and name.isdecimal() else None if name else field.band
        name = field.variable or (None if number else name)
        if name or number is None:
            series: dict[Hashable, list[Header]] = {}
            for header in headers:
                key = (header.parameter, header.level, header.statistic)
                series.setdefault(key, []).append(header)
            headers = _named([self._variable(own) for own in series.values()], name).headers
        if number is None:
            return headers
        if number not in range(1, len(headers) + 1):
            raise InputError(f"`band` must be a number from 1 to {len(headers)}")
        return [headers[int(number) - 1]]

    def _variable(self, headers: list[Header]) -> _Variable:
        first = headers[0]
        if not first.regular:  # this is an error only if it is chosen
            return _Variable(headers, (first.parameter,), (), None)
        file = self._message(first)
        tags = file.tags(first.band)
        element, title = tags.get("GRIB_ELEMENT", "unknown"), tags.get("GRIB_COMMENT", "")
        if length := re.match(r"\d+ (hr|mon|yr) ", title):
            # GDAL puts a total's length in its name, but one month's is not that of the next.
            element, title = re.sub(r"\d+[my]?$", "", element), title[length.end() :]
        if element == "unknown":
            element = first.parameter
        level = f"{element} {tags.get('GRIB_SHORT_NAME', '')}".strip()
        unit = tags.get("GRIB_UNIT", "").strip("[]")
        return _Variable(
            headers,
            (element, level, f"{level} {first.statistic or 'instant'}"),
            (title.partition(" [")[0], file.descriptions[first.band - 1] or "", first.parameter),
            unit if unit.strip("-") else None,
        )


def _named(variables: list[_Variable], name: str | None) -> _Variable:
    """Return the variable of this name, or else the only one."""
    uses = Counter(own for variable in variables for own in variable.names)
    labels = [
        next((own for own in variable.names if uses[own] == 1), f"{variable.names[-1]} #{k + 1}")
        for k, variable in enumerate(variables)
    ]
    if name in labels:
        return variables[labels.index(name)]
    wanted = {plain(text) for text in (name, *_NETCDF_NAMES.get(plain(name), ()))} if name else None
    fitting = [
        k
        for k, variable in enumerate(variables)
        if wanted is None or wanted & {*map(plain, (*variable.names, *variable.descriptions))}
    ]
    if len(fitting) != 1:
        known = [labels[k] for k in fitting] or labels
        raise InputError(f"choose a `variable`; {suggestion('' if fitting else name or '', known)}")
    return variables[fitting[0]]
