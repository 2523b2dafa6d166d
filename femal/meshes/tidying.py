"""Reducing a mesh file's contents to cells of one shape and of degree 1."""

from dataclasses import dataclass

import basix
import numpy as np

from femal.errors import InputError, Warn
from femal.indexing import runs
from femal.meshes.arrays import FACETS, REORDER, MeshArrays
from femal.meshes.exchange import distinct_rows
from femal.meshes.groups import Group, Groups
from femal.meshes.splitting import into_simplices
from femal.readers.meshes.contents import Block, Contents, Label

_CELL_TYPES = {
    "line": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
}


@dataclass
class _Elements:
    corners: np.ndarray
    groups: list[Group]
    data: dict[str, np.ndarray]


def tidied(contents: Contents, warn: Warn) -> MeshArrays:
    """Return the file's mesh, without repeated cells, unused points or stray facets.

    Cells of mixed shapes are split into simplices, and curved cells are straightened.
    """
    blocks = [block for block in contents.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension == 0:
        raise InputError("it holds no cells")
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(contents.points) for block in blocks):
        raise InputError("its cells use nodes that it does not hold; is it truncated?")
    solids = [block for block in blocks if block.dimension == dimension]
    shapes = sorted({block.shape for block in solids})
    split = len(shapes) > 1 or shapes[0] not in _CELL_TYPES
    cell_type = ("triangle", "tetrahedron")[dimension - 2] if split else _CELL_TYPES[shapes[0]]
    if split:
        warn("cells-split", f"the mesh's cells ({', '.join(shapes)}) were split into {cell_type}s")
    if any(block.nodes.shape != block.corners.shape for block in solids):
        warn("cells-straightened", "the mesh's cells of second or higher order were straightened")

    cells = _merged(solids, cell_type, contents.points if dimension == 2 else None)
    edges = [block for block in blocks if block.dimension == dimension - 1 and block.groups]
    facets = _merged(edges, FACETS[cell_type], None)
    boundaries, facet_patches = Groups.of("boundary", facets.groups, len(facets.corners))
    real = _are_facets(facets.corners, cells.corners, cell_type)
    if stray := int((~real & (facet_patches > 0)).sum()):
        warn(
            "facets-left-out",
            f"{stray} tagged boundary elements are not the side of any cell, and were left out",
        )
    real &= facet_patches > 0

    used = np.flatnonzero(np.bincount(cells.corners.ravel(), minlength=len(contents.points)))
    renumbered = np.zeros(len(contents.points), np.int64)
    renumbered[used] = np.arange(len(used))
    return MeshArrays(
        cell_type,
        contents.points[used],
        renumbered[cells.corners],
        *Groups.of("region", cells.groups, len(cells.corners)),
        renumbered[facets.corners[real]],
        boundaries,
        facet_patches[real],
        {
            n: v[used].astype(float)
            for n, v in contents.point_data.items()
            if len(v) == len(renumbered)
        },
        cells.data,
    )


def _merged(blocks: list[Block], cell_type: str, points: np.ndarray | None) -> _Elements:
    """Join blocks into one array of distinct elements, with their groups and data.

    Files do repeat cells: Gmsh 2 once for each of a cell's groups, and XDMF for each of its arrays.
    """
    width = 1 if cell_type == "point" else len(basix.geometry(basix.CellType[cell_type]))
    pieces = [
        (block.corners[:, REORDER[cell_type]], np.arange(len(block.nodes)))
        if cell_type in REORDER
        else into_simplices(block.shape, block.corners, points)
        for block in blocks
    ]
    corners = np.concatenate([np.empty((0, width), np.int64), *(piece for piece, _ in pieces)])
    _, same = distinct_rows(np.sort(corners, axis=1))
    kept = np.sort(np.unique(same, return_index=True)[1])
    position = np.empty(len(kept), np.intp)
    position[same[kept]] = np.arange(len(kept))

    members: dict[Label, list[np.ndarray]] = {}
    data: dict[str, np.ndarray] = {}
    start = 0
    for block, (_, source) in zip(blocks, pieces, strict=True):
        rows, start = position[same[start : start + len(source)]], start + len(source)
        order = np.argsort(source, kind="stable")
        starts = np.searchsorted(source[order], np.arange(len(block.nodes) + 1))
        for label, held in block.groups.items():
            members.setdefault(label, []).append(rows[order[runs(starts[held], starts[held + 1])]])
        for name, values in block.data.items():
            if name not in data:
                data[name] = np.full(len(kept), np.nan)
            data[name][rows] = values[source]
    labels = sorted(members, key=lambda label: (label[1] is None, label[1] or 0))
    return _Elements(
        corners[kept], [Group(*label, np.concatenate(members[label])) for label in labels], data
    )


def _are_facets(facets: np.ndarray, cells: np.ndarray, cell_type: str) -> np.ndarray:
    """Return whether each of the `facets` is a side of one of the `cells`."""
    touched = np.isin(cells, facets)
    sides = basix.topology(basix.CellType[cell_type])[-2]
    candidates = np.concatenate([cells[touched[:, side].all(axis=1)][:, side] for side in sides])
    _, same = distinct_rows(np.sort(np.concatenate([facets, candidates]), axis=1))
    return np.isin(same[: len(facets)], same[len(facets) :])
