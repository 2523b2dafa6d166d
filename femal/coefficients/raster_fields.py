"""A raster's layers, sampled at the quadrature points."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from femal.coefficients.layers import Layers, reading
from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.coefficients.quadrature import Quadrature
from femal.coefficients.raster_means import CellMeans
from femal.coefficients.raster_places import Placement
from femal.errors import InputError, Warn, percent
from femal.kernels.pointwise import Array
from femal.meshes.domain import projection_of
from femal.readers.calendar import Calendar
from femal.readers.grids.files import error_context
from femal.readers.grids.grid import Grid
from femal.readers.grids.nodata import Extremes, undeclared_nodata
from femal.readers.grids.series import RasterSeries
from femal.readers.sources import Raster
from femal.readers.text import plain
from femal.scenario.domains import DomainSource, Outline

# A nodata value of greater magnitude ruins the running sums of counts by rounding, even if it lies
# outside the domain.
SWAMPS_SUMS = 1e10


class RasterFields:
    """Every rank reads what it needs itself. Sampling is collective."""

    def __init__(
        self, quadrature: Quadrature, calendar: Calendar, warn: Warn, source: DomainSource
    ) -> None:
        self._quadrature, self._comm = quadrature, quadrature.comm
        self._calendar, self._warn = calendar, warn
        self._outline = source if isinstance(source, Outline) else None

    def sample(self, field: Raster, key: str) -> Layers:
        with closing(RasterSeries(field, key, self._warn)) as series:
            with reading(self._comm, key):
                timing = series.timing(self._calendar)
            needed, order = np.unique(timing.layers if timing else [0], return_inverse=True)
            reader = _LayerReader(self._quadrature, self._outline, field, key, len(needed))
            values = np.empty((len(needed), self._quadrature.size))
            filled, emptiest, unit, remarked = 0.0, "", None, False
            for row, number in enumerate(needed):
                with reading(self._comm, key):
                    grid, layer = series.layer(number)
                values[row], missing, remarks = reader.read(grid, layer)
                if missing > filled:
                    filled, emptiest = missing, grid.path.name
                if not remarked:  # one layer's figures are enough
                    grid.notes += remarks
                    remarked = bool(remarks)
                unit = unit or grid.unit
                if unit and grid.unit and plain(grid.unit) != plain(unit):
                    grid.notes.append(
                        f'it is in "{grid.unit}" but an earlier file is in "{unit}", and neither '
                        "was converted"
                    )
        if filled > (1e-4 if field.counts else 1e-9):
            if field.counts:
                how = "counts as 0"
            elif reader.fill is None:
                how = "was filled from the nearest valid pixel"
            else:
                how = f"was filled with {reader.fill:g}"
            self._warn(
                "data-filled",
                f"{key}: {percent(filled)} of the domain ({_area(filled * reader.area)} km²) has "
                f"no data in {emptiest}, and {how}",
            )
        else:
            filled = 0.0
        return Layers(values, timing and replace(timing, layers=order), unit=unit, filled=filled)


class _LayerReader:
    """Reads `layers` layers of one field, one after another. Collective."""

    def __init__(
        self, quadrature: Quadrature, outline: Outline | None, field: Raster, key: str, layers: int
    ) -> None:
        self._quadrature, self._comm = quadrature, quadrature.comm
        self._field, self._key = field, key
        self._projection = projection_of(quadrature.crs, key)
        self._centre = np.mean(quadrature.bounds(), axis=0)
        self._points, self._cells, self._areas = quadrature.footprints()
        self.area: float = self._comm.allreduce(self._areas.sum())
        self._work = layers * self._comm.allreduce(len(self._cells))
        self.fill = 0.0 if field.counts else field.fill if isinstance(field.fill, float) else None
        self._located: tuple[Placement, CellMeans] | None = None
        self._counts = None
        if field.counts and isinstance(quadrature, NodalQuadrature) and self._cells.shape[1] > 1:
            from femal.coefficients.raster_counts import CellCounts

            self._counts = CellCounts(quadrature, outline, self._projection)

    def read(self, grid: Grid, layer: int) -> tuple[Array, float, list[str]]:
        """Return a layer's values at the points, the share with no data, and any remarks."""
        place, where = self._locate(grid)
        with reading(self._comm, self._key), error_context(grid.path):
            packing, grid.seen = grid.packing(layer), Extremes()
        values, missing, remarks = self._by_cell(grid, layer, self.fill)
        for nodata in undeclared_nodata(
            self._comm.allgather(grid.seen), packing, bool(self._field.counts)
        ):
            if not nodata.certain and nodata.message() in grid.notes:
                continue
            # Windows reach beyond the domain, where a nodata value does no harm. Sample its
            # indicator function to see whether it affects any cell.
            with grid.indicator(nodata.value):
                influence = self._by_cell(grid, layer, None if self.fill is None else 0.0)[0]
            swamps = self._field.counts and abs(nodata.value) > SWAMPS_SUMS
            if self._comm.allreduce(bool((influence > 1e-12).any())) or swamps:
                if nodata.certain:
                    raise InputError(f"{grid.path}: {nodata.message()}", self._key)
                grid.notes.append(nodata.message())
        # Counts are often sparse, but not wholly absent.
        if self._field.fill is None and (
            not self._field.counts or (self._counts and missing > 1 - 1e-12)
        ):
            how = "has no data (if that is right, give a `fill`) in"
            self._refuse_missed(missing, how, grid, where.extent)
        if self._field.counts and not self._counts:
            values = values * place.pixels_per_km2(self._points)[self._cells]
        return self._quadrature.from_footprints(values), missing, remarks

    def _locate(self, grid: Grid) -> tuple[Placement, CellMeans]:
        """Return the cells' position on the grid, which is reused while the layout is the same."""
        if self._located is None or self._located[0].layout != grid.layout:
            with reading(self._comm, self._key):
                place = Placement(grid, self._projection, self._centre)
                where = CellMeans(place, self._points, self._cells, self._work)
            beyond = self._comm.allreduce(self._areas @ where.beyond) / self.area
            self._refuse_missed(beyond, "lies beyond", grid, where.extent)
            self._located = place, where
        return self._located

    def _by_cell(
        self, grid: Grid, layer: int, fill: float | None
    ) -> tuple[Array, float, list[str]]:
        """Like `read`, but the values are by cell for zonal sums, or else by cell and corner."""
        place, where = self._locate(grid)
        if self._counts:
            with reading(self._comm, self._key):  # it fails on all ranks or on none
                return self._counts.densities(place, grid, layer)
        with reading(self._comm, self._key), error_context(grid.path):
            by_corner, missing = where.means(grid, layer, fill)
        return by_corner, self._comm.allreduce(self._areas @ missing) / self.area, []

    def _refuse_missed(self, share: float, how: str, grid: Grid, extent: Array) -> None:
        if share > self._quadrature.MOST_MISSED:
            ours = np.max(self._comm.allgather(extent), axis=0) * [-1, 1, -1, 1]
            if not np.isfinite(ours).all():
                cause = "the domain is nowhere on Earth in its own system; is domain.unit right?"
                raise InputError(cause, self._key)
            spans = [
                "x {:.6g} to {:.6g} and y {:.6g} to {:.6g}".format(*e) for e in (grid.extent, ours)
            ]
            raise InputError(
                f"{percent(share)} of the domain {how} {grid.path}. In the raster's system "
                f"({grid.crs.name}) its extent is {spans[0]}, and the domain's is {spans[1]}. "
                "Is its crs wrong, or are latitude and longitude swapped?",
                self._key,
            )


def _area(km2: float) -> str:
    return f"{km2:,.0f}" if km2 >= 1e4 else f"{km2:.4g}"
