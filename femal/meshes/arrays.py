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
# These permute a cell's vertices from the order of mesh files to DOLFINx's, and also back again.
REORDER = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}

# A function of (scenario, points, regions, each point's patch, crs) that returns the cell size
# wanted at each point, in km.
type CellSize = Callable[
    [Scenario, NDArray[np.float64], Groups, NDArray[np.int32], str], NDArray[np.float64]
]


@dataclass(frozen=True)
class MeshArrays:
    """A mesh whose points, cells and tagged facets are distributed in contiguous blocks.

    Each rank holds one block of each array, in rank order. Cells and facets list their vertices by
    global number, in DOLFINx's order. `Groups` explains patches.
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
