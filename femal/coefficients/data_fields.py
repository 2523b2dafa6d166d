"""Fields from files and from monthly values, sampled at the quadrature points."""

from typing import Any

import numpy as np

from femal.coefficients.layers import Layers, reading
from femal.coefficients.quadrature import LoosePoints, Quadrature
from femal.errors import InputError, Warn, percent
from femal.meshes.domain import projection_of
from femal.readers.calendar import Calendar
from femal.readers.sources import Points, Raster, Table
from femal.scenario.domains import DomainSource
from femal.scenario.fields import MeshData, Monthly

type Data = Monthly | MeshData | Table | Points | Raster


class DataFields:
    """Every rank reads what it needs itself. Sampling is collective."""

    def __init__(self, quadrature: Quadrature, calendar: Calendar, source: DomainSource) -> None:
        self._source = source
        self._quadrature, self._comm, self._calendar = quadrature, quadrature.comm, calendar

    def sample(self, field: Data, key: str, warn: Warn) -> Layers:
        match field:
            case Monthly():
                return Layers(np.array(field.monthly), self._calendar.monthly())
            case MeshData():
                return Layers(self._quadrature.mesh_data(field.data, key)[None], None)
            case Table():
                return self._table(field, key, warn)
            case Points():
                return self._points(field, key, warn)
        from femal.coefficients.raster_fields import RasterFields

        return RasterFields(self._quadrature, self._calendar, warn, self._source).sample(field, key)

    def _table(self, field: Table, key: str, warn: Warn) -> Layers:
        from femal.readers.tables import Tables

        quadrature, regions = self._quadrature, self._quadrature.regions
        count = len(regions.members)
        areas = self._comm.allreduce(np.bincount(quadrature.patches, quadrature.weights, count))
        with reading(self._comm, key):
            if field.counts and isinstance(quadrature, LoosePoints):
                raise InputError(
                    "a table of counts needs the mesh, so it cannot set its resolution"
                )
            table = Tables(self._calendar, key, warn).by_region(field, regions, len(regions.names))
        rows = list(zip(table.places, table.values.T, strict=True))
        by_patch, given = np.zeros((len(table.values), count)), np.zeros(count, bool)

        def give(groups: tuple[int, ...], values: Any) -> None:
            inside = regions.patches_in(groups)
            given[inside] = True
            if field.counts:  # totals add up where regions overlap
                by_patch[:, inside] += values[:, None] / (areas[inside].sum() or np.inf)
            else:
                by_patch[:, inside] = values[:, None]

        for groups, values in rows:
            give(groups, values)
        left = ~given & (areas > 0)
        if left.any() and field.default is None:
            raise InputError(
                f"{field.table} has no value for {regions.describe(left)}; add that, or give a "
                "default",
                key,
            )
        if field.counts:
            for group in np.flatnonzero(regions.totals(given.astype(float)) == 0).tolist():
                give((group,), np.full(len(by_patch), field.default or 0.0))
        else:
            by_patch[:, left] = field.default or 0.0
        return Layers(
            by_patch,
            table.timing,
            lambda values: values[..., quadrature.patches],
            unit=table.unit,
            filled=float(areas[left].sum() / areas.sum()),
            rows=table.rows,
        )

    def _points(self, field: Points, key: str, warn: Warn) -> Layers:
        from femal.geography.scattered import interpolation
        from femal.readers.tables import Tables

        x, crs = self._quadrature.x[:2].T, self._quadrature.crs
        low, high = self._quadrature.bounds()
        with reading(self._comm, key):
            table = Tables(self._calendar, key, warn).by_site(
                field, lambda: projection_of(crs, key), crs is not None, (low, high)
            )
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
            warn(
                "beyond-sites",
                f"{key}: {percent(outside)} of the domain lies beyond the sites, and takes the "
                "value at the nearest place between them",
            )
        return Layers(
            table.values,
            table.timing,
            lambda values: (weights @ values.T).T,
            unit=table.unit,
            filled=outside,
            rows=table.rows,
        )

    def _share(self, chosen: Any) -> float:
        weights = self._quadrature.weights
        share = self._comm.allreduce(weights[chosen].sum()) / self._comm.allreduce(weights.sum())
        return float(share)
