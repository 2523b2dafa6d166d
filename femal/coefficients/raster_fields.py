"""A raster's layers, sampled at the quadrature points."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from femal.coefficients.layers import Layers, reading
from femal.coefficients.quadrature import Quadrature
from femal.coefficients.raster_means import CellMeans
from femal.errors import InputError, Warn, percent
from femal.kernels.pointwise import Array
from femal.meshes.domain import projection_of
from femal.readers.calendar import Calendar, Timing
from femal.readers.grids import open_grids
from femal.readers.sources import Raster


class RasterFields:
    """Every rank reads what it needs itself. Sampling is collective."""

    def __init__(self, quadrature: Quadrature, calendar: Calendar, warn: Warn) -> None:
        self._quadrature, self._comm = quadrature, quadrature.comm
        self._calendar, self._warn = calendar, warn

    def sample(self, field: Raster, key: str) -> Layers:
        projection, centre = (
            projection_of(self._quadrature.crs, key),
            np.mean(self._quadrature.bounds(), axis=0),
        )
        fill = field.fill if isinstance(field.fill, float) else None
        points, cells, areas = self._quadrature.footprints()
        area, count = self._comm.allreduce(areas.sum()), self._comm.allreduce(len(cells))
        with ExitStack() as files:
            with reading(self._comm, key):
                layers = files.enter_context(open_grids(field))
                timing = self._timing(
                    field, layers[0][0].stamps if len(layers) == layers[0][0].layers else None, key
                )
            needed, order = np.unique(timing.layers if timing else [0], return_inverse=True)
            values, filled, located = np.empty((len(needed), self._quadrature.size)), 0.0, None
            for row, (grid, layer) in enumerate(layers[k] for k in needed):
                if grid is not located:
                    with reading(self._comm, key):
                        located, where = (
                            grid,
                            CellMeans(grid, projection, points, cells, centre, count * len(needed)),
                        )
                    self._refuse_missed(
                        self._comm.allreduce(areas @ where.beyond) / area,
                        "lies beyond",
                        grid,
                        where.extent,
                        key,
                    )
                with reading(self._comm, key), grid.blamed():
                    by_corner, missing = where.means(grid, layer, fill)
                filled = max(filled, self._comm.allreduce(areas @ missing) / area)
                if field.fill is None:
                    self._refuse_missed(
                        filled,
                        "has no data (if that is right, give a `fill`) in",
                        grid,
                        where.extent,
                        key,
                    )
                values[row] = self._quadrature.from_footprints(by_corner)
        if filled > 1e-9:
            source = "from the nearest valid pixel" if fill is None else f"with {fill:g}"
            self._warn(
                f"{key}: {percent(filled)} of the domain ({filled * area:.4g} km²) has no data "
                f"in {grid.path.name}, and was filled {source}"
            )
        return Layers(values, timing and replace(timing, layers=order), filled=filled)

    def _timing(self, field: Raster, stamps: list[Any] | None, key: str) -> Timing | None:
        if field.monthly:
            months = [getattr(stamp, "month", 0) for stamp in stamps or ()]
            return self._calendar.monthly(months if len(set(months)) == 12 else range(1, 13))
        if stamps is None:
            return None
        return (
            self._calendar.in_days(stamps, key)
            if isinstance(stamps[0], float | int)
            else self._calendar.dated(stamps, key)
        )

    def _refuse_missed(self, share: float, how: str, grid: Any, extent: Array, key: str) -> None:
        if share > self._quadrature.MOST_MISSED:
            ours = np.max(self._comm.allgather(extent), axis=0) * [-1, 1, -1, 1]
            spans = [
                "x {:.6g} to {:.6g} and y {:.6g} to {:.6g}".format(*e) for e in (grid.extent, ours)
            ]
            raise InputError(
                f"{percent(share)} of the domain {how} {grid.path}. In the raster's system "
                f"({grid.crs.name}) its extent is {spans[0]}, and the "
                f"domain's is {spans[1]}. Is its crs wrong, or are latitude and longitude swapped?",
                key,
            )
