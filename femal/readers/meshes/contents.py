"""What a mesh file holds, in one form for every format."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femal.errors import InputError

# For each of meshio's shapes, its dimension and how many of its nodes are corners.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
_OTHER_NAMES = {
    "point": "vertex",
    "polyvertex": "vertex",
    "curve": "line",
    "edge": "line",
    "polyline": "line",
    "tri": "triangle",
    "quadrilateral": "quad",
    "tetrahedron": "tetra",
    "tet": "tetra",
    "prism": "wedge",
    "hex": "hexahedron",
}

type Label = tuple[str | None, int | None]  # a group's name and its tag number
type Names = dict[tuple[int, int], str]  # of Gmsh's groups, by dimension and tag


@dataclass
class Block:
    """Elements of one shape, with their nodes in VTK's order."""

    shape: str
    nodes: np.ndarray
    data: dict[str, np.ndarray] = field(default_factory=dict)
    groups: dict[Label, np.ndarray] = field(default_factory=dict)  # the rows that each holds
    part: str | None = None  # the name of the file's block that it is in

    def __post_init__(self) -> None:
        name = re.sub(r"^vtk_(lagrange|bezier)_|[ _]?\d+$", "", self.shape.lower())
        if name == "pixel":
            name, self.nodes = "quad", self.nodes[:, [0, 1, 3, 2]]
        elif name == "voxel":
            name, self.nodes = "hexahedron", self.nodes[:, [0, 1, 3, 2, 4, 5, 7, 6]]
        elif name == "polygon":
            name = {3: "triangle", 4: "quad"}.get(self.nodes.shape[1], name)
        self.shape = _OTHER_NAMES.get(name, name)
        if self.shape not in (*SHAPES, "polygon"):
            raise InputError(f"its {self.shape} cells are not supported")

    @property
    def dimension(self) -> int:
        return SHAPES.get(self.shape, (2,))[0]

    @property
    def corners(self) -> np.ndarray:
        count = SHAPES[self.shape][1] if self.shape in SHAPES else None
        return np.asarray(self.nodes[:, :count], np.int64)

    def group_by(
        self, tags: np.ndarray, names: dict[int, str], untagged: int | None = None
    ) -> None:
        """Add a group for each value of a tag array."""
        order = np.argsort(tags, kind="stable")
        values, starts = np.unique(tags[order], return_index=True)
        for tag, rows in zip(
            values.astype(int).tolist(), np.split(order, starts[1:]), strict=False
        ):
            if tag != untagged:
                self.groups[names.get(tag), tag] = rows

    def group_as_gmsh(self, names: Names) -> None:
        """Add Gmsh's physical groups, if any. A tag's sign is only an orientation, so drop it."""
        if "gmsh:physical" in self.data:
            tags = self.data["gmsh:physical"] = np.abs(self.data["gmsh:physical"])
            held = np.unique(tags).astype(int).tolist()
            own = {
                tag: names[self.dimension, tag] for tag in held if (self.dimension, tag) in names
            }
            self.group_by(tags, own, untagged=0)


@dataclass
class Contents:
    points: np.ndarray
    blocks: list[Block]
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # warnings for the user about how it was read


def scalars(arrays: dict[str, Any]) -> dict[str, np.ndarray]:
    """Return the arrays that hold one number for each point or cell, flattened."""
    found = {name: np.asarray(values) for name, values in arrays.items()}
    return {n: a.ravel() for n, a in found.items() if a.size == len(a) and a.dtype.kind in "biuf"}
