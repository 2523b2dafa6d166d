"""The layers of a raster field, from one file or many, and their times."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

from femal.errors import InputError, Warn
from femal.readers.calendar import Calendar, Timing
from femal.readers.dates import DAY
from femal.readers.grids.files import error_context, open_grid
from femal.readers.grids.grid import Grid
from femal.readers.grids.names import stamps_in
from femal.readers.grids.times import Stamp, distinct, every_year, middles, months_from, yearly
from femal.readers.sources import Raster

IN_ORDER = "taken as January to December, in the order given"


class RasterSeries:
    """A raster field's layers. Only one file is open at a time, so there may be any number."""

    def __init__(self, field: Raster, key: str, warn: Warn) -> None:
        names = [field.raster] if isinstance(field.raster, str | Path) else field.raster
        self._paths = [Path(name) for name in names]
        self._field, self._key, self._warn = field, key, warn
        self._files = ExitStack()
        self._open: Grid | None = None
        self._noted: set[str] = set()
        self._layers: list[tuple[Path, int]] = []
        self._unopened: set[Path] = set()

    def close(self) -> None:
        if self._open:
            for note in self._open.notes:
                self.note(self._open.path, note)
        self._open = None
        self._files.close()

    def note(self, path: Path, text: str) -> None:
        """Warn about a file, unless the same warning was given for an earlier one."""
        if text not in self._noted:
            self._noted.add(text)
            self._warn("raster-file", f"{self._key}: {path.name}: {text}")

    def layer(self, number: int) -> tuple[Grid, int]:
        """Return the grid that holds layer `number`, and the layer's index in that grid.

        Any other open file is closed.
        """
        path, layer = self._layers[number]
        grid = self._grid(path)
        if path in self._unopened and grid.layers > 1:
            raise InputError(f"{path}: {grid.undated}")
        return grid, layer

    def timing(self, calendar: Calendar) -> Timing | None:
        """Return the layers' timing, or None if the field is constant. Call this before `layer`."""
        monthly, several = self._field.monthly, len(self._paths) > 1
        stamps = self._of_files() if several else self._of_file()
        if monthly and len(self._layers) != 12 and len(self._paths) != 12:
            raise InputError(
                f"{self._paths[0]}: monthly data needs 12 layers, but this has {len(self._layers)}"
            )
        if stamps is None:
            return calendar.monthly() if len(self._layers) > 1 else None
        if not isinstance(stamps[0], Stamp):
            if monthly and len(stamps) == 12:
                return calendar.monthly()
            self._check_repeats(stamps)
            return calendar.in_days(stamps, self._key)
        moments, repeats = middles(stamps)
        if monthly and len(moments) == 12:
            months, span = [moment.month for moment in moments], max(moments) - min(moments)
            if len(set(months)) == 12 and (span < 366 * DAY or not several):
                return calendar.monthly(months)
            if not several:
                self.note(
                    self._paths[0],
                    f"its layers are dated {min(moments):%Y-%m-%d} to {max(moments):%Y-%m-%d}, "
                    f"but with monthly = true they were {IN_ORDER}",
                )
                return calendar.monthly()
        self._check_repeats(moments)
        if not repeats:
            return calendar.dated(moments, self._key)
        if len(moments) < 12:
            self._warn(
                "data-repeated",
                f"{self._key}: its {len(moments)} layers repeat every year, and the months between "
                "them are interpolated",
            )
        return yearly(moments, calendar)

    def _grid(self, path: Path) -> Grid:
        if self._open is None or self._open.path != path:
            self.close()
            self._open = open_grid(path, self._field, self._files)
        return self._open

    def _of_file(self) -> list[Any] | None:
        """List the layers of a single file, and return their stamps if they have any."""
        grid = self._grid(self._paths[0])
        self._layers = [(grid.path, layer) for layer in range(grid.layers)]
        if grid.layers == 1:
            return None
        with error_context(grid.path):
            stamps = grid.stamps(self._field.monthly)
            if stamps is None and not self._field.monthly:
                raise InputError(grid.undated)
        return stamps

    def _of_files(self) -> list[Any] | None:
        """List the layers of several files, and return their stamps.

        Stamps come from the dates in the files, or else from their names. None means twelve files
        that are taken as January to December, in the order given.
        """
        paths, named = self._paths, _named(self._paths)
        self._layers = [(path, 0) for path in paths]
        pictures = len(self._grid(paths[0]).band_names or ()) == 1
        if named and distinct(named) and pictures and len({path.suffix for path in paths}) == 1:
            self._unopened = set(paths)  # most of a long list may lie outside the run
            return named
        own, bands, counts = zip(*map(self._scanned, paths), strict=True)
        if max(counts) > 1:
            self._layers = [(p, k) for p, n in zip(paths, counts, strict=True) for k in range(n)]
            return self._joined(own, named)
        inside = [stamps[0] for stamps in own] if all(own) else None
        if inside and len({type(stamp) for stamp in inside}) > 1:
            inside = None
        found: list[list[Any]] = [s for s in (inside, named, stamps_in(bands, False)) if s]
        if usable := next(filter(distinct, found), None):
            return usable
        alike = max(found, key=lambda stamps: len(set(stamps)), default=[])
        if len(paths) == 12:
            if len(set(alike)) > 1 or (any(own) and not all(own)):
                self._warn(
                    "months-assumed",
                    f"{self._key}: no dates tell its twelve files apart, so they were {IN_ORDER}",
                )
            return None
        if len(set(alike)) > 1 or inside:
            return alike  # `_check_repeats` then names the two files that clash
        undated = next(
            path for path, stamps in zip(paths, own, strict=True) if not stamps or all(own)
        )
        raise InputError(
            f"its {len(paths)} files cannot be put in order: {undated.name} holds no date, and "
            "their names do not tell. Put a date in each name, such as rain_2022.tif, "
            "rain_2022-01.tif or rain_2022-01-15.tif, or list twelve, for January to December"
        )

    def _scanned(self, path: Path) -> tuple[list[Any] | None, str, int]:
        """Return a file's own stamps, the name of its first band, and its number of layers."""
        grid, stamps = self._grid(path), None
        with error_context(path):
            try:
                stamps = grid.stamps(False)
            except InputError as error:
                if grid.layers > 1:
                    raise
                grid.notes.append(f"{error.cause}; so they were not used")
            if stamps is None and grid.layers > 1:
                raise InputError(grid.undated.partition(", or for twelve")[0])
        return stamps, (grid.band_names or [""])[0], grid.layers

    def _joined(self, own: Sequence[list[Any] | None], named: list[Stamp] | None) -> list[Any]:
        """Concatenate the files' `own` stamps. `named` has the stamps in the files' names."""
        joined: list[Any] = []
        for k, (path, stamps) in enumerate(zip(self._paths, own, strict=True)):
            if stamps and named and distinct(named) and not named[k].repeats:
                # A file for each year may name only the months.
                stamps = [
                    months_from(named[k].at.year, s.at.month) if _is_bare_month(s) else s
                    for s in stamps
                ]
            if not stamps or (joined and _kind(stamps[0]) != _kind(joined[0])):
                raise InputError(
                    f"{path}: it is not dated as the other files are; give each a time axis with "
                    "dates"
                )
            joined += stamps
        return joined

    def _check_repeats(self, times: Sequence[datetime | float]) -> None:
        """Refuse two layers for the same time, or only warn if there is a single file."""
        first: dict[datetime | float, Path] = {}
        for time, (path, _) in zip(times, self._layers, strict=True):
            if time in first:
                when = f"{time:%Y-%m-%d %H:%M}" if isinstance(time, datetime) else f"day {time:g}"
                if len(self._paths) == 1:
                    self.note(path, f"it has more than one layer for {when}")
                    return
                raise InputError(
                    f"{first[time]} and {path} both stand for {when}; list one file for each "
                    "time, and join tiles into one map first"
                )
            first[time] = path


def _named(paths: list[Path]) -> list[Stamp] | None:
    """Return the dates in the files' names, or else in their paths, as in 2022/01.tif."""
    stamps = stamps_in([path.name for path in paths], True)
    if stamps and distinct(stamps):
        return stamps
    shared = os.path.commonpath([path.absolute().parent for path in paths])
    longer = stamps_in([path.absolute().relative_to(shared).as_posix() for path in paths], True)
    return longer if longer and distinct(longer) else stamps


def _is_bare_month(stamp: Stamp | float) -> bool:
    return isinstance(stamp, Stamp) and stamp == every_year(stamp.at.month)


def _kind(stamp: Stamp | float) -> bool | None:
    return stamp.repeats if isinstance(stamp, Stamp) else None
