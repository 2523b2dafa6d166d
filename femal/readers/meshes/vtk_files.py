"""Reading VTK's formats with VTK itself: meshio keeps only the last piece, and no strips."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from femal.errors import InputError
from femal.readers.meshes.contents import Contents, scalars
from femal.readers.meshes.pieces import joined, plain_cells

_XML_READERS = {
    ".vtu": "UnstructuredGrid",
    ".pvtu": "PUnstructuredGrid",
    ".vtp": "PolyData",
    ".pvtp": "PPolyData",
    ".vts": "StructuredGrid",
    ".vtr": "RectilinearGrid",
    ".vti": "ImageData",
    ".vtm": "MultiBlockData",
}
SUFFIXES = (".vtk", *_XML_READERS)
# The numbers of vtkCellType.h. Cells of higher order list their corners first.
_TYPES = {
    "vertex": (1, 2),
    "line": (3, 21, 35, 68, 75),
    "polyline": (4,),
    "triangle": (5, 22, 34, 69, 76),
    "strip": (6,),
    "polygon": (7,),
    "pixel": (8,),
    "quad": (9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "voxel": (11,),
    "hexahedron": (12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_EMPTY_CELL, _HIDDEN = 0, 32  # a type, and a bit of vtkGhostType


def read_vtk(path: Path) -> Contents:
    """Read a VTK file.

    Any error or warning from VTK raises ValueError, since VTK itself would go on with partial data.
    """
    with _captured_messages() as refuse_any:
        pieces = []
        for name, data in _datasets(path):
            refuse_any()
            pieces.append(_piece(name, data))
        refuse_any()
    return joined(pieces)


@contextmanager
def _captured_messages() -> Iterator[Any]:
    """Capture VTK's messages, and yield a function that raises ValueError if there are any."""
    from vtkmodules import vtkCommonCore as core

    def refuse_any() -> None:
        if message := window.GetOutput().strip():
            # Drop the location in VTK's source, and the reader's address, that start the message.
            lines = [line for line in message.splitlines() if line.strip()]
            raise ValueError(re.sub(r"^\w+ \(0x\w+\): ", "", lines[min(1, len(lines) - 1)]).strip())

    window, earlier = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    shown = core.vtkObject.GetGlobalWarningDisplay()
    level = core.vtkLogger.GetCurrentVerbosityCutoff()
    core.vtkOutputWindow.SetInstance(window)
    core.vtkObject.SetGlobalWarningDisplay(1)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        yield refuse_any
    finally:
        core.vtkOutputWindow.SetInstance(earlier)
        core.vtkObject.SetGlobalWarningDisplay(shown)
        core.vtkLogger.SetStderrVerbosity(level)


def _datasets(path: Path) -> Iterator[tuple[str | None, Any]]:
    """Yield (name of its block, dataset) for each piece of the file."""
    reader: Any
    if (suffix := path.suffix.lower()) == ".vtk":
        from vtkmodules.vtkIOLegacy import vtkDataSetReader

        reader = vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
    else:
        from vtkmodules import vtkIOXML

        reader = getattr(vtkIOXML, f"vtkXML{_XML_READERS[suffix]}Reader")()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    count = reader.GetNumberOfPieces() if suffix.endswith(("vtu", "vtp")) else 1
    for piece in range(count):
        reader.UpdatePiece(piece, count, 0)
        yield from _leaves(None, reader.GetOutputDataObject(0))


def _leaves(name: str | None, data: Any) -> Iterator[tuple[str | None, Any]]:
    if data is None:
        return
    if not data.IsA("vtkCompositeDataSet"):
        yield name, data
    elif data.IsA("vtkMultiBlockDataSet"):
        for k in range(data.GetNumberOfBlocks()):
            own = data.GetMetaData(k).Get(data.NAME()) if data.HasMetaData(k) else None
            yield from _leaves(own or name, data.GetBlock(k))
    else:
        for k in range(data.GetNumberOfPartitions()):
            yield from _leaves(name, data.GetPartitionAsDataObject(k))


def _piece(name: str | None, data: Any) -> Contents:
    if not data.GetNumberOfCells():
        return Contents(np.empty((0, 3)), [])
    tags = _arrays(data.GetFieldData())
    grid = data if data.IsA("vtkUnstructuredGrid") else _unstructured(data)
    piece = Contents(
        _array(grid.GetPoints().GetData()).astype(float), [], scalars(_arrays(grid.GetPointData()))
    )
    cells, by_cell = grid.GetCells(), scalars(_arrays(grid.GetCellData()))
    nodes, starts = _array(cells.GetConnectivityArray()), _array(cells.GetOffsetsArray())
    types, sizes = _types(grid), np.diff(starts)
    if (hidden := by_cell.get("vtkGhostType", 0 * types).astype(int) & _HIDDEN > 0).any():
        piece.notes.append(f"{hidden.sum()} cells that it marks as hidden were left out")
        types[hidden] = _EMPTY_CELL
    for kind in np.unique(types[types != _EMPTY_CELL]).tolist():
        if kind not in _SHAPES:
            raise InputError(
                f"its cells of VTK's type {kind}, such as polyhedra, are not supported; split them "
                "into triangles or tetrahedra, as ParaView's Tetrahedralize does"
            )
        for size in np.unique(sizes[types == kind]).tolist():
            rows = np.flatnonzero((types == kind) & (sizes == size))
            block, source = plain_cells(_SHAPES[kind], nodes[starts[rows, None] + np.arange(size)])
            block.data = {n: values[rows[source]] for n, values in by_cell.items()}
            block.part = name
            block.group_as_gmsh(
                {
                    (int(v[1]), int(v[0])): n
                    for n, v in tags.items()
                    if v.shape == (2,) and v.dtype.kind in "iu"
                }
            )
            piece.blocks.append(block)
    return piece


def _unstructured(data: Any) -> Any:
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    convert = vtkAppendFilter()
    convert.SetOutputPointsPrecision(convert.DOUBLE_PRECISION)
    convert.AddInputData(data)
    convert.Update()
    return convert.GetOutput()


def _types(grid: Any) -> np.ndarray:
    try:
        return _array(grid.GetCellTypes())
    except TypeError:  # before VTK 9.6
        return _array(grid.GetCellTypesArray())


def _arrays(data: Any) -> dict[str, np.ndarray]:
    """Return the named numeric arrays of VTK's point, cell or field data."""
    found = (data.GetArray(k) for k in range(data.GetNumberOfArrays()))
    return {a.GetName(): _array(a) for a in found if a is not None and a.GetName()}


def _array(array: Any) -> np.ndarray:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if array.IsA("vtkBitArray"):
        return np.array([array.GetValue(k) for k in range(array.GetNumberOfValues())], bool)
    return np.array(vtk_to_numpy(array))  # a copy, since the reader reuses its own
