"""A raster of counts as a density in each cell, which keeps the total of each district."""

from typing import Any

import numpy as np
import shapely

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.coefficients.raster_places import FAR, Placement
from femal.coefficients.zones import (
    cell_edges,
    drawn_land,
    outer_edges,
    shape_edges,
    zone_edges,
)
from femal.errors import InputError, percent
from femal.geography.projection import Array, Projection
from femal.parallel import together
from femal.readers.grids.files import error_context
from femal.readers.grids.grid import Grid
from femal.readers.grids.totals import Edges, ZonalSums, ZonalTotals
from femal.scenario.domains import Outline

# An adjustment that adds, moves or leaves out less than this fraction of the total is not reported.
REPORTED_SHARE = 0.002


class CellCounts:
    """Sums a raster of counts over each cell's zone. Collective.

    Rank 0 does the work for all ranks, since the nearest cell to an islet may be on any of them.
    """

    def __init__(
        self, quadrature: NodalQuadrature, outline: Outline | None, projection: Projection
    ) -> None:
        self._comm, self._outline, self._projection = quadrature.comm, outline, projection
        points, cells, self._areas = quadrature.footprints()
        corners = points[cells[:, [0, 1, 3, 2]] if cells.shape[1] == 4 else cells]
        self._cells = self._comm.gather((corners, quadrature.domain.cell_patches)) or []
        self._drawn: tuple[Any, Any] | None = None
        self._zonal_sums: tuple[Placement, ZonalSums] | None = None

    def densities(self, place: Placement, grid: Grid, layer: int) -> tuple[Array, float, list[str]]:
        """Return each cell's count per km², the share of the land with no data, and any remarks."""
        shares = None
        with together(self._comm):
            if self._comm.rank == 0:
                if self._zonal_sums is None or self._zonal_sums[0] is not place:
                    self._zonal_sums = place, self._build_zonal_sums(place, grid)
                with error_context(grid.path):
                    totals = self._zonal_sums[1].totals(grid, layer)
                ends = np.cumsum([len(corners) for corners, _ in self._cells])
                *parts, moved = np.split(totals.by_owner, ends)
                remarks = _remarks(totals, totals.by_owner[: ends[-1]].sum(), moved.sum())
                shares = [(part, max(1 - totals.covered, 0.0), remarks) for part in parts]
        counts, missing, remarks = self._comm.scatter(shares)
        return counts / self._areas, missing, remarks

    def _build_zonal_sums(self, place: Placement, grid: Grid) -> ZonalSums:
        """Build the cells' zones. They are cut in pixel coordinates, so that they fit exactly."""

        def in_pixels(points: Array) -> Array:
            pixels = place.in_pixels(*place.in_system(points))
            if np.abs(pixels).max(initial=0) >= FAR:
                raise InputError(
                    f"part of the domain is beyond what the system of {grid.path} can show; give "
                    "a raster in degrees"
                )
            return np.ascontiguousarray(pixels[::-1].T) + 0.5

        corners, patches = map(np.concatenate, zip(*self._cells, strict=True))
        corners = in_pixels(corners.reshape(-1, 2)).reshape(corners.shape)
        if self._outline is None:
            cells = cell_edges(corners)
            no_lakes = Edges(np.empty((0, 4)))
            return ZonalSums(place.shape, place.period, cells, outer_edges(cells), no_lakes)
        self._drawn = self._drawn or drawn_land(self._outline, self._projection)
        districts, lakes = (
            shapely.make_valid(
                shapely.transform(shapes, in_pixels), method="structure", keep_collapsed=False
            )
            for shapes in self._drawn
        )
        zones = zone_edges(corners, patches, districts)
        return ZonalSums(
            place.shape, place.period, zones, shape_edges(districts), shape_edges(lakes)
        )


def _remarks(totals: ZonalTotals, total: float, moved: float) -> list[str]:
    """Describe the adjustments to the total. `moved` is the count from outside the cells."""
    remarks = {
        "lie on coasts, islets or borders that the mesh simplifies, and went to the nearest cell "
        "of their region": moved,
        "come from counting whole the pixels that the domain's edge cuts, where the map is empty "
        "beyond it as at a coast": totals.from_sea,
    }
    said = [
        f"of a total of {_amount(total)}, {_amount(part)} ({percent(part / total, 2)}) {what}"
        for what, part in remarks.items()
        if part > REPORTED_SHARE * total > 0
    ]
    if totals.in_lakes > REPORTED_SHARE * total > 0:
        said.append(
            f"its total of {_amount(total)} leaves out {_amount(totals.in_lakes)} in domain.holes"
        )
    return said


def _amount(count: float) -> str:
    return f"{count:,.0f}" if count >= 100 else f"{count:.3g}"
