"""A mesh as plain arrays, which every source produces."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from femal.meshes.groups import Groups
from femal.scenario.scenario import Scenario

type Vertices = NDArray[np.int64]

DIMENSIONS = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
}
FACETS = {
    "interval": "point",
    "triangle": "interval",
    "quadrilateral": "interval",
    "tetrahedron": "triangle",
    "hexahedron": "quadrilateral",
}
# Swaps a cell's vertices between the order of mesh files and that of DOLFINx, either way.
REORDER = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}

# From a scenario, points, the regions, each point's patch and a crs, to the cell size there in km.
type CellSize = Callable[
    [Scenario, NDArray[np.float64], Groups, NDArray[np.int32], str], NDArray[np.float64]
]


@dataclass(frozen=True)
class MeshArrays:
    """Each rank holds a run of the points, of the cells and of the tagged facets, in rank order.

    Cells and facets list vertices by their number in the whole mesh, in DOLFINx's order.
    """

    cell_type: str
    points: NDArray[np.float64]
    cells: Vertices
    regions: Groups
    cell_patches: NDArray[np.int32]
    facets: Vertices
    boundaries: Groups
    facet_patches: NDArray[np.int32]
    point_data: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    cell_data: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    crs: str | None = None
