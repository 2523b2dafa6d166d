"""A distributed mesh in km, with its regions, boundaries and data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from femal.fem.groups import Groups


@dataclass(frozen=True)
class Domain:
    """Arrays are per rank, in DOLFINx's local order. The mesh has straight cells and no ghosts."""

    mesh: Mesh
    regions: Groups
    cell_patches: NDArray[np.int32]  # for each cell, its row in `regions.members`
    boundaries: Groups
    facets: NDArray[np.int32]  # every exterior or tagged facet this rank sees, sorted
    facet_patches: NDArray[np.int32]  # for each of those, its row in `boundaries.members`
    exterior: NDArray[np.bool_]  # for each of those, whether it is on the domain's edge
    point_data: Mapping[str, NDArray[np.float64]]  # by row of `mesh.geometry.x`
    cell_data: Mapping[str, NDArray[np.float64]]
    crs: str | None  # coordinates are this system's, converted to km
