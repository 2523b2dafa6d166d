"""Weighted points at which fields are sampled: a mesh's, or loose ones before there is a mesh."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from femal.errors import InputError
from femal.indexing import rows_by_label
from femal.kernels.pointwise import Array
from femal.meshes.groups import Groups


class Quadrature(ABC):
    # A raster is refused if it has no data for more than this share of the domain.
    MOST_MISSED = 0.5

    comm: MPI.Comm
    x: Array  # shape (3, size), in km
    axes: int
    weights: Array  # positive, for averaging
    regions: Groups
    crs: str | None

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    @abstractmethod
    def patches(self) -> NDArray[np.int32]:
        """Each point's patch, as a row of `regions.members`."""

    @cached_property
    def points_by_patch(self) -> list[NDArray[np.intp]]:
        """The indices of this rank's points in each patch. Collective, the first time."""
        return rows_by_label(self.patches, len(self.regions.members))

    def place(self, point: int) -> str:
        """Format a point's coordinates for a message."""
        return f"({', '.join(f'{c:.5g}' for c in self.x[: self.axes, point])}) km"

    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest x and y of all ranks' points. Collective."""
        x = self.x[:2]
        limits = np.array([-x.min(axis=1, initial=np.inf), x.max(axis=1, initial=-np.inf)])
        self.comm.Allreduce(MPI.IN_PLACE, limits, MPI.MAX)
        return -limits[0], limits[1]

    def footprints(self) -> tuple[Array, NDArray[np.int32], Array]:
        """Return the cells to average a raster over, as (vertices, each cell's vertices, areas).

        Without a two-dimensional mesh, each point is a cell of one vertex.
        """
        return self.x[:2].T, np.arange(self.size, dtype=np.int32)[:, None], self.weights

    def from_footprints(self, values: Array) -> Array:
        """Convert values given by footprint cell and corner to values at the points. Collective."""
        return values[:, 0]

    def mesh_data(self, name: str, key: str) -> Array:
        raise InputError("there is no mesh yet to take data from", key)


class LoosePoints(Quadrature):
    """Points that belong to no mesh, such as those around an outline, on this rank alone."""

    MOST_MISSED = 0.99

    def __init__(
        self, points: Array, regions: Groups, patches: NDArray[np.int32], crs: str | None
    ) -> None:
        self.comm, self.regions, self._patches, self.crs = MPI.COMM_SELF, regions, patches, crs
        self.axes = points.shape[1]
        self.x = np.zeros((3, len(points)))
        self.x[: self.axes] = points.T
        self.weights = np.ones(len(points))

    @property
    def patches(self) -> NDArray[np.int32]:
        return self._patches
