"""Fields from files and from monthly values, sampled at the quadrature points."""

from typing import Any

import numpy as np

from femal.coefficients.coefficient import Coefficient
from femal.coefficients.layers import Layers, reading
from femal.coefficients.quadrature import Quadrature
from femal.errors import InputError, Warn
from femal.meshes.domain import projection_of
from femal.readers.calendar import Calendar
from femal.readers.sources import Points, Raster, Table
from femal.scenario.domains import DomainSource
from femal.scenario.fields import Monthly


class DataFields:
    """Every rank reads what it needs itself. Sampling is collective."""

    def __init__(
        self, quadrature: Quadrature, calendar: Calendar, warn: Warn, source: DomainSource
    ) -> None:
        self._source = source
        self._quadrature, self._comm, self._calendar, self._warn = (
            quadrature,
            quadrature.comm,
            calendar,
            warn,
        )

    def sample(self, field: Monthly | Table | Points | Raster, key: str) -> Coefficient:
        match field:
            case Monthly():
                return Layers(np.array(field.monthly), self._calendar.monthly()).coefficient()
            case Table():
                return self._table(field, key)
            case Points():
                return self._points(field, key)
        from femal.coefficients.raster_fields import RasterFields

        return (
            RasterFields(self._quadrature, self._calendar, self._warn, self._source)
            .sample(field, key)
            .coefficient()
        )

    def _table(self, field: Table, key: str) -> Coefficient:
        from femal.readers.tables import by_region

        regions, patches = self._quadrature.regions, self._quadrature.patches
        with reading(self._comm, key):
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
        return Layers(by_patch, table.timing, lambda values: values[..., patches]).coefficient()

    def _points(self, field: Points, key: str) -> Coefficient:
        from femal.geography.scattered import interpolation
        from femal.readers.tables import by_site

        x, crs = self._quadrature.x[:2].T, self._quadrature.crs
        low, high = self._quadrature.bounds()
        with reading(self._comm, key):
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
        return Layers(
            table.values, table.timing, lambda values: (weights @ values.T).T
        ).coefficient()

    def _share(self, chosen: Any) -> float:
        weights = self._quadrature.weights
        return self._comm.allreduce(weights[chosen].sum()) / self._comm.allreduce(weights.sum())
