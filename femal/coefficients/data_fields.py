"""Fields from files and from monthly values, sampled at the quadrature points."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from mpi4py import MPI

from femal.coefficients.coefficient import Coefficient, static, watched
from femal.coefficients.quadrature import Quadrature
from femal.errors import InputError, Warn
from femal.kernels.pointwise import Array, Values
from femal.meshes.domain import projection_of
from femal.parallel import together
from femal.readers.calendar import Calendar, Timing
from femal.readers.sources import Points, Raster, Table
from femal.scenario.fields import Monthly


class DataFields:
    """Every rank reads what it needs itself. Sampling is collective."""

    def __init__(self, quadrature: Quadrature, calendar: Calendar, warn: Warn) -> None:
        self._quadrature, self._comm, self._calendar, self._warn = (
            quadrature,
            quadrature.comm,
            calendar,
            warn,
        )

    def sample(self, field: Monthly | Table | Points | Raster, key: str) -> Coefficient:
        match field:
            case Monthly():
                return _series(np.array(field.monthly), self._calendar.monthly())
            case Table():
                return self._table(field, key)
            case Points():
                return self._points(field, key)
        return self._raster(field, key)

    def _table(self, field: Table, key: str) -> Coefficient:
        from femal.readers.tables import by_region

        regions, patches = self._quadrature.regions, self._quadrature.patches
        with self._reading(key):
            table = by_region(
                field,
                lambda name: tuple(regions.patches(name, key)),
                self._calendar,
                key,
                self._warn,
            )
            by_patch = np.full(
                (len(table.values), len(regions.members)),
                np.nan if field.default is None else field.default,
            )
            for inside, values in zip(table.places, table.values.T, strict=True):
                by_patch[:, list(inside)] = values[:, None]
        left = np.isnan(by_patch[0])
        if self._comm.allreduce(int(left[patches].sum())):
            raise InputError(
                f"{field.table} has no value for {regions.describe(left)}; add that, or give a "
                "default",
                key,
            )
        return _series(by_patch, table.timing, lambda values: values[..., patches])

    def _points(self, field: Points, key: str) -> Coefficient:
        from femal.geography.scattered import interpolation
        from femal.readers.tables import by_site

        x, crs = self._quadrature.x[:2].T, self._quadrature.crs
        low, high = self._bounds()
        with self._reading(key):
            table = by_site(field, lambda: projection_of(crs, key), self._calendar, key, self._warn)
            surveyed = np.array(table.places)
            weights, distance = interpolation(surveyed, x)
        far = np.maximum(low - surveyed, surveyed - high).max(axis=1).min() > (high - low).max() / 2
        if far and self._share(distance > 0) > 0.5:
            raise InputError(
                f"every site in {field.points} is far from the domain; are latitude and "
                "longitude swapped, or x and y not in km?",
                key,
            )
        if (outside := self._share(distance > 1e-6 * (high - low).max())) > 0:
            self._warn(
                f"{key}: {100 * outside:.3g}% of the domain lies beyond the sites, and takes the "
                "value at the nearest place between them"
            )
        return _series(table.values, table.timing, lambda values: (weights @ values.T).T)

    def _raster(self, field: Raster, key: str) -> Coefficient:
        from femal.coefficients.raster_means import CellMeans
        from femal.readers.grids import open_grids

        projection, centre = (
            projection_of(self._quadrature.crs, key),
            np.mean(self._bounds(), axis=0),
        )
        fill = field.fill if isinstance(field.fill, float) else None
        points, cells, areas = self._quadrature.footprints()
        area, count = self._comm.allreduce(areas.sum()), self._comm.allreduce(len(cells))
        with ExitStack() as files:
            with self._reading(key):
                layers = files.enter_context(open_grids(field))
                timing = self._timing(
                    field, layers[0][0].stamps if len(layers) == layers[0][0].layers else None, key
                )
            needed, order = np.unique(timing.layers if timing else [0], return_inverse=True)
            values, filled, located = np.empty((len(needed), self._quadrature.size)), 0.0, None
            for row, (grid, layer) in enumerate(layers[k] for k in needed):
                if grid is not located:
                    with self._reading(key):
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
                with self._reading(key), grid.blamed():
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
                f"{key}: {100 * filled:.3g}% of the domain ({filled * area:.4g} km²) has no data "
                f"in {grid.path.name}, and was filled {source}"
            )
        return _series(values, timing and replace(timing, layers=order))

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
                f"{100 * share:.0f}% of the domain {how} {grid.path}. In the raster's system "
                f"({grid.crs.name}) its extent is {spans[0]}, and the "
                f"domain's is {spans[1]}. Is its crs wrong, or are latitude and longitude swapped?",
                key,
            )

    def _bounds(self) -> tuple[Array, Array]:
        x = self._quadrature.x[:2]
        limits = np.array([-x.min(axis=1, initial=np.inf), x.max(axis=1, initial=-np.inf)])
        self._comm.Allreduce(MPI.IN_PLACE, limits, MPI.MAX)
        return -limits[0], limits[1]

    def _share(self, chosen: Any) -> float:
        weights = self._quadrature.weights
        return self._comm.allreduce(weights[chosen].sum()) / self._comm.allreduce(weights.sum())

    @contextmanager
    def _reading(self, key: str) -> Iterator[None]:
        with together(self._comm):
            try:
                yield
            except InputError as error:
                error.key = error.key or key
                raise


def _series(
    layers: Array,
    timing: Timing | None,
    to_points: Callable[[Array], Array] = lambda values: values,
) -> Coefficient:
    """A field from its layers, which `to_points` makes point values. Scalar layers are uniform."""
    if timing is None:
        return static(to_points(layers[0]))
    uniform = layers.ndim == 1

    @lru_cache(maxsize=1)
    def at(t: float) -> Values:
        before, after, part = timing.between(t)
        values = layers[before] + part * (layers[after] - layers[before])
        return float(values) if uniform else np.ascontiguousarray(to_points(values))

    few = (
        layers[None]
        if uniform
        else np.array([(row := to_points(layer))[watched(len(row))] for layer in layers]).T
    )

    def trace(times: Array) -> Array:
        before, after, part = timing.between(times)
        return few[:, before] + part * (few[:, after] - few[:, before])

    return Coefficient(at, trace, uniform, varies=True, knots=tuple(timing.times.tolist()))
