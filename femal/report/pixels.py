"""A 2D mesh's fields on square pixels, north up."""

from collections.abc import Sequence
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
        self._grid = run.mesh()
        self._grid.points = run.points * [1, 1, 0]
        self._centres = pyvista.ImageData(
            dimensions=(width, height, 1), spacing=(size,) * 3, origin=(*(low + size / 2), 0)
        )

    def of(self, fields: Sequence[Any]) -> list[Any]:
        """An image of each, with NaN outside the domain."""
        self._grid.clear_data()
        for k, values in enumerate(fields):
            self._grid.point_data[str(k)] = values
        sampled = self._centres.sample(self._grid)
        inside = sampled["vtkValidPointMask"]
        return [
            np.where(inside, sampled[str(k)], np.nan).reshape(self.shape)[::-1]
            for k in range(len(fields))
        ]
