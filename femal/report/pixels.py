"""A 2D mesh's fields on square pixels, north up."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from femal.output.saved import SavedRun, patches_of


class Pixels:
    """Linear interpolation from a mesh's nodes to the centres of pixels of `size` km.

    `extent` is (west, east, south, north) in km. `patches` has the patch of each pixel that is
    inside the domain.
    """

    def __init__(self, run: SavedRun, size: float) -> None:
        import pyvista

        low, high = run.points.min(axis=0)[:2], run.points.max(axis=0)[:2]
        width, height = np.maximum(np.ceil((high - low) / size), 1).astype(int).tolist()
        self.shape = (height, width)
        self.extent = (low[0], low[0] + width * size, low[1], low[1] + height * size)
        grid = run.mesh()
        grid.points = run.points * [1, 1, 0]
        grid.cell_data["patch"] = patches_of(run)
        grid = grid.triangulate()
        grid.cell_data["cell"] = np.arange(grid.n_cells)
        centres = pyvista.ImageData(
            dimensions=(width, height, 1), spacing=(size,) * 3, origin=(*(low + size / 2), 0)
        )
        sampled = centres.sample(grid)
        self._inside = np.asarray(sampled["vtkValidPointMask"], bool)
        self.patches = np.asarray(sampled["patch"])[self._inside]
        nodes = grid.cells.reshape(-1, 4)[np.asarray(sampled["cell"])[self._inside], 1:]
        row, column = np.divmod(np.flatnonzero(self._inside), width)
        x, y = (
            run.points[nodes, k] - (low[k] + size * (index[:, None] + 0.5))
            for k, index in enumerate((column, row))
        )
        # A corner's barycentric weight is proportional to the area of the triangle that the pixel's
        # centre makes with the other two corners.
        opposite_areas = np.cross(x, y)
        weights = opposite_areas / opposite_areas.sum(axis=1, keepdims=True)
        self._interpolation = csr_array(
            (weights.ravel(), nodes.ravel(), np.arange(0, nodes.size + 1, 3)),
            (len(nodes), len(run.points)),
        )

    def of(self, values: Any) -> Any:
        """Return the image of nodal values, with NaN outside the domain."""
        return self.image(self.inside(values), np.nan)

    def inside(self, values: Any) -> Any:
        """Interpolate nodal values to the pixels that are inside the domain."""
        return self._interpolation @ values

    def image(self, inside: Any, outside: float) -> Any:
        """Return the image with these values or colours `inside` the domain, and one `outside`."""
        image = np.full(len(self._inside), outside, inside.dtype)
        image[self._inside] = inside
        return image.reshape(self.shape)[::-1]
