"""A 2D mesh's fields on square pixels, north up."""

from typing import Any

import numpy as np

from femal.output.saved import SavedRun


class Pixels:
    """`extent` is west, east, south and north, in km."""

    def __init__(self, run: SavedRun, size: float) -> None:
        import pyvista

        low, high = run.points.min(axis=0)[:2], run.points.max(axis=0)[:2]
        width, height = np.maximum(np.ceil((high - low) / size), 1).astype(int).tolist()
        self.shape = (height, width)
        self.extent = (low[0], low[0] + width * size, low[1], low[1] + height * size)
        grid = run.mesh()
        grid.points = run.points * [1, 1, 0]
        grid = grid.triangulate()
        grid.cell_data["cell"] = np.arange(grid.n_cells)
        centres = pyvista.ImageData(
            dimensions=(width, height, 1), spacing=(size,) * 3, origin=(*(low + size / 2), 0)
        )
        sampled = centres.sample(grid)
        self._inside = np.asarray(sampled["vtkValidPointMask"], bool)
        self._nodes = grid.cells.reshape(-1, 4)[sampled["cell"][self._inside], 1:]
        x, y = (run.points[self._nodes, k] - centres.points[self._inside, k, None] for k in (0, 1))
        opposite_areas = np.cross(x, y)
        self._weights = opposite_areas / opposite_areas.sum(axis=1, keepdims=True)

    def of(self, values: Any) -> Any:
        """The image of values at the nodes, with NaN outside the domain."""
        return self.image(self.inside(values), np.nan)

    def inside(self, values: Any) -> Any:
        """Values at the nodes, at the pixels that are inside the domain."""
        return np.einsum("ij,ij->i", values[self._nodes], self._weights)

    def image(self, inside: Any, outside: float) -> Any:
        """From the values, or colours, of those pixels."""
        image = np.full((len(self._inside), *inside.shape[1:]), outside, inside.dtype)
        image[self._inside] = inside
        return image.reshape(*self.shape, *inside.shape[1:])[::-1]
