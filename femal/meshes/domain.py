"""A distributed mesh in km, with its regions, boundaries and data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from dolfinx import la
from dolfinx.mesh import exterior_facet_indices
from mpi4py import MPI
from numpy.typing import NDArray

from femal.errors import InputError
from femal.meshes.groups import Groups

if TYPE_CHECKING:
    from femal.geography.projection import Projection

type Indices = NDArray[np.int32]


@dataclass(frozen=True)
class Domain:
    """A DOLFINx mesh with its regions and boundaries.

    Arrays are per rank, in DOLFINx's local order. Cells have straight sides, and arrays by cell
    leave out ghost cells. Facets are costly and most runs need none, so they are found,
    collectively, on first use.
    """

    mesh: Any
    comm: MPI.Comm  # the caller's communicator, since PETSc objects would outlive the mesh's copy
    regions: Groups
    cell_patches: Indices  # for each cell, its row in `regions.members`
    boundaries: Groups
    tagged_facets: Callable[[], tuple[Indices, Indices]]  # returns (local facets, their patches)
    # Point data has the order of the rows of `mesh.geometry.x`.
    point_data: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    cell_data: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    crs: str | None = None  # the coordinate system, whose units have been converted to km

    @property
    def corners(self) -> Indices:
        """Each cell's vertices, as rows of `mesh.geometry.x`."""
        return np.asarray(self.mesh.geometry.dofmaps[0][: len(self.cell_patches)])

    @property
    def facets(self) -> Indices:
        """Every exterior or tagged facet, sorted."""
        return self._facet_arrays[0]

    @property
    def facet_patches(self) -> Indices:
        """For each of `facets`, its row in `boundaries.members`."""
        return self._facet_arrays[1]

    @property
    def exterior(self) -> NDArray[np.bool_]:
        """For each of `facets`, whether it is on the domain's edge."""
        return self._facet_arrays[2]

    @cached_property
    def _facet_arrays(self) -> tuple[Indices, Indices, NDArray[np.bool_]]:
        """The arrays `facets`, `facet_patches` and `exterior`."""
        topology = self.mesh.topology
        topology.create_connectivity(topology.dim - 1, topology.dim)
        exterior = exterior_facet_indices(topology)
        if topology.dim == 1:  # DOLFINx 0.11 mistakes a vertex shared by two ranks for an end
            cells = la.vector(topology.index_map(0))
            np.add.at(cells.array, topology.connectivity(1, 0).array[: self.corners.size], 1)
            cells.scatter_reverse(la.InsertMode.add)
            exterior = exterior[cells.array[exterior] == 1]
        tagged, tagged_patches = self.tagged_facets()
        facets = np.union1d(exterior, tagged).astype(np.int32)
        patches = np.zeros(len(facets), np.int32)
        patches[np.searchsorted(facets, tagged)] = tagged_patches
        return facets, patches, np.isin(facets, exterior)


def projection_of(crs: str | None, key: str) -> "Projection":
    """Return the projection of `crs`. If that is None, raise an error that `key` needs one."""
    if crs is None:
        raise InputError(
            "needs to know where on Earth the domain is: use an outline, or give domain.crs", key
        )
    from femal.geography.projection import Projection

    return Projection(crs)
