"""Where the points of a domain lie among a raster's pixels."""

import numpy as np

from femal.geography.projection import Array, Projection
from femal.readers.grids.grid import Grid

# A point that the raster's projection cannot represent is put this many pixels outside it.
FAR = 1e7
# The step, in km, of the finite differences that measure the size of pixels.
STEP = 0.01


class Placement:
    """Maps points of the domain to a raster's coordinates and pixels.

    Points, of shape (n, 2), and the domain's `centre` are in km. A map of the whole globe repeats
    every `period` columns; for other maps `period` is 0.
    """

    def __init__(self, grid: Grid, projection: Projection, centre: Array) -> None:
        self._grid, self._projection = grid, projection
        self.layout, self.shape, self.period = grid.layout, grid.shape, 0
        if grid.crs.is_geographic:
            middle = sum(grid.extent[:2]) / 2
            longitude = projection.to_other(grid.crs, *centre[:, None])[0]
            self._near = (np.nan_to_num(longitude, posinf=0) - middle + 180) % 360 + middle - 180
            turn = np.diff(grid.locate(np.array([middle, middle + 360]), np.zeros(2))[1])[0]
            self.period = round(abs(turn)) if abs(turn) < 1.5 * grid.shape[1] else 0

    def in_system(self, points: Array) -> tuple[Array, Array]:
        """Return x and y in the raster's system, with no jump in longitude across the domain."""
        x, y = self._projection.to_other(self._grid.crs, *points.T)
        if self._grid.crs.is_geographic:
            with np.errstate(invalid="ignore"):  # non-finite points are refused later
                x = (x - self._near + 180) % 360 + self._near - 180
        return x, y

    def in_pixels(self, x: Array, y: Array) -> Array:
        """Return the fractional rows and columns of points given in the raster's system."""
        located = self._grid.locate(*np.nan_to_num([x, y], posinf=1e15))
        return np.clip(np.nan_to_num(located, nan=-FAR), -FAR, FAR)

    def pixels_per_km2(self, points: Array) -> Array:
        """Return |det J| at each point, where J is the Jacobian of the map from km to pixels."""
        moved = points + STEP * np.array([[[0, 0]], [[1, 0]], [[0, 1]]])
        pixels = self.in_pixels(*self.in_system(moved.reshape(-1, 2))).reshape(2, 3, len(points))
        (a, b), (c, d) = (pixels[:, 1:] - pixels[:, :1]) / STEP
        return np.abs(a * d - b * c)
