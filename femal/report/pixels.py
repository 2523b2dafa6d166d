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
        image = np.full(len(self._inside), np.nan)
        image[self._inside] = (values[self._nodes] * self._weights).sum(axis=1)
        return image.reshape(self.shape)[::-1]
