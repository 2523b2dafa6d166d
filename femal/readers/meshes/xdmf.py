"""Reading XDMF of several grids: the pieces of a mesh, or its tags as DOLFINx writes them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from femal.errors import InputError
from femal.readers.meshes.contents import Block, Contents, Names, scalars
from femal.readers.meshes.pieces import joined, plain_cells
from femal.readers.meshes.xdmf_tree import parse, values

# In a mixed topology, each code's shape and number of nodes; 0 where that number comes next.
_MIXED = {
    **{1: ("vertex", 0), 2: ("polyline", 0), 3: ("polygon", 0), 4: ("triangle", 3)},
    **{5: ("quad", 4), 6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hex", 8)},
    **{34: ("line", 3), 35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10)},
    **{39: ("pyramid", 13), 40: ("wedge", 15), 41: ("wedge", 18), 48: ("hex", 20)},
    **{49: ("hex", 24), 50: ("hex", 27)},
}


class _Cells(NamedTuple):
    size: int
    blocks: list[tuple[Block, np.ndarray]]  # each with the rows of the topology that it came from
    mixed: bool


def read_xdmf(path: Path) -> Contents:
    """Read all grids into one mesh. Of a time series, only the first mesh and values are read."""
    root, mesh = parse(path), _Mesh()
    for grid, later in _grids(root, False):
        mesh.add(grid, later)
    for cells in mesh.cells.values():
        for block, _ in cells.blocks if cells.mixed else []:
            block.group_as_gmsh(_gmsh_names(root))
    return joined(mesh.pieces)


def _grids(parent: Element, later: bool) -> Iterator[tuple[Element, bool]]:
    """Yield each grid, and whether it comes after the first step of a time series."""
    in_time = parent.get("CollectionType", "").lower() == "temporal"
    children = [child for child in parent if child.tag in ("Xdmf", "Domain", "Grid")]
    for k, child in enumerate(children):
        if child.tag == "Grid" and child.find("Grid") is None:
            yield child, later or (in_time and k > 0)
        else:
            yield from _grids(child, later or (in_time and k > 0))


class _Mesh:
    """Collects grids into pieces. Grids that have the same points belong to one piece."""

    def __init__(self) -> None:
        self.pieces: list[Contents] = []
        self.cells: dict[tuple[int, str, str], _Cells] = {}
        self._by_points: dict[bytes, int] = {}
        self._by_element: dict[Element, int] = {}

    def add(self, grid: Element, later: bool) -> None:
        if later and len(self.pieces) > 1:
            return
        number = 0 if later else self._piece(grid.find("Geometry[DataItem]"))
        piece, topology = self.pieces[number], grid.find("Topology")
        cells = next(iter(self.cells.values()), None)
        if topology is not None and not later:
            shape = topology.get("TopologyType") or topology.get("Type") or ""
            if (item := topology.find("DataItem")) is not None:
                if (source := (number, shape, item.text or "")) not in self.cells:
                    self.cells[source] = _cells(shape, topology, values(item))
                    piece.blocks += [block for block, _ in self.cells[source].blocks]
                cells = self.cells[source]
            elif shape.lower().endswith("mesh"):
                raise InputError(f"its grids of the type {shape} are not supported; save it as VTU")
        for attribute in grid.findall("Attribute[DataItem]"):
            name, centre = attribute.get("Name", ""), attribute.get("Center")
            if centre == "Cell" and cells:
                if not any(name in block.data for block, _ in cells.blocks):
                    for array in scalars({name: values(attribute[0])}).values():
                        _add_cell_data(name, array, cells, piece)
            elif centre != "Other" and name not in piece.point_data:
                piece.point_data |= scalars({name: values(attribute[0])})

    def _piece(self, geometry: Element | None) -> int:
        """Return the index of the piece that has these points, adding a piece if they are new."""
        if geometry is None:
            if len(self.pieces) > 1:
                raise InputError("one of its grids has no points that can be found; save it as VTU")
            self.pieces = self.pieces or [Contents(np.empty((0, 3)), [])]
            return 0
        if geometry not in self._by_element:
            kind = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
            arrays = [values(item) for item in geometry.findall("DataItem")]
            points = np.column_stack([a.ravel() for a in arrays] if arrays[1:] else arrays)
            points = points.astype(float)
            if points.shape[1] == 1:
                points = points.reshape(-1, len(kind))
            if (key := points.tobytes()) not in self._by_points:
                if self.pieces and not self._by_points:  # its tags came before its points
                    self.pieces[0].points = points
                else:
                    self.pieces.append(Contents(points, []))
                self._by_points[key] = len(self.pieces) - 1
            self._by_element[geometry] = self._by_points[key]
        return self._by_element[geometry]


def _add_cell_data(name: str, array: np.ndarray, cells: _Cells, piece: Contents) -> None:
    """Distribute a topology's cell array among its blocks, or note that its length is wrong."""
    if len(array) != cells.size:
        piece.notes.append(
            f'"{name}" has {len(array):,} values for {cells.size:,} cells, and was left out'
        )
        return
    for block, rows in cells.blocks:
        block.data[name] = array[rows]


def _cells(shape: str, topology: Element, nodes: np.ndarray) -> _Cells:
    base = int(topology.get("BaseOffset", 0))
    if shape.lower() == "mixed":
        return _mixed(nodes.ravel().astype(np.int64), base)
    if not nodes.size:
        return _Cells(0, [], False)
    if nodes.ndim == 1 and (width := topology.get("NodesPerElement")):
        count = nodes.size // int(width)
    else:
        given = topology.get("NumberOfElements") or topology.get("Dimensions") or str(len(nodes))
        count = (
            len(nodes)
            if nodes.ndim == 2 and nodes.shape[1] > 1 < len(nodes)
            else int(given.split()[0])
        )
    return _Cells(
        count, [plain_cells(shape, nodes.reshape(count, -1).astype(np.int64) - base)], False
    )


def _mixed(stream: np.ndarray, base: int) -> _Cells:
    """Parse a mixed topology, which lists each cell's type code and then its nodes."""
    found: dict[tuple[str, int], list[tuple[int, int]]] = {}
    numbers, at, count = stream.tolist(), 0, 0
    while at < len(numbers):
        if numbers[at] not in _MIXED:
            raise InputError(
                f"its cells of XDMF's type {numbers[at]} are not supported; split them into "
                "triangles or tetrahedra"
            )
        shape, size = _MIXED[numbers[at]]
        start, size = (at + 1, size) if size else (at + 2, max(numbers[at + 1], 1))
        found.setdefault((shape, size), []).append((count, start))
        at, count = start + size, count + 1
    blocks = []
    for (shape, size), places in found.items():
        rows, starts = np.array(places).T
        block, source = plain_cells(shape, stream[starts[:, None] + np.arange(size)] - base)
        blocks.append((block, rows[source]))
    return _Cells(count, blocks, True)


def _gmsh_names(root: Element) -> Names:
    """The names of physical groups, where meshio has converted a Gmsh file."""
    texts = [(about.text or "").strip() for about in root.iter("Information")]
    return {
        (int(entry.attrib["dim"]), int(entry.text or 0)): entry.attrib["key"]
        for text in texts
        if text.startswith("<main")
        for entry in fromstring(text)
    }
