"""Merging a file's pieces into one mesh, and splitting strips and polylines into cells."""

from collections.abc import Sequence

import numpy as np

from femal.readers.meshes.contents import Block, Contents


def plain_cells(shape: str, nodes: np.ndarray) -> tuple[Block, np.ndarray]:
    """Return a block of plain cells, and for each cell the row of `nodes` that it came from."""
    rows = np.arange(len(nodes))
    if shape.lower() not in ("polyline", "strip") or not len(nodes):
        return Block(shape, nodes), rows
    name, width = ("triangle", 3) if shape == "strip" else ("line", 2)
    cells = np.lib.stride_tricks.sliding_window_view(nodes, width, axis=1)
    rows, cells = rows.repeat(cells.shape[1]), cells.reshape(-1, width)
    # A strip turns a corner by repeating a node. Drop the degenerate cells that this makes.
    real = (cells != np.roll(cells, 1, axis=1)).all(axis=1)
    return Block(name, cells[real]), rows[real]


def joined(pieces: Sequence[Contents]) -> Contents:
    """Merge pieces into one mesh, identifying nodes of different pieces that coincide exactly.

    Each piece has its own copy of the nodes on its seams, so the mesh would otherwise be
    disconnected.
    """
    if len(pieces) == 1:
        return pieces[0]
    sizes = [len(piece.points) for piece in pieces]
    points = np.concatenate(
        [
            np.empty((0, 3)),
            *(np.pad(p.points, [(0, 0), (0, 3 - p.points.shape[1])]) for p in pieces),
        ]
    )
    owner, own = np.arange(len(pieces)).repeat(sizes), np.arange(len(points))
    _, first, same = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    first = first[same.ravel()]
    number = np.where(owner[first] < owner, first, own)
    whole, start = Contents(points, []), 0
    for piece, size in zip(pieces, sizes, strict=True):
        mine, start = slice(start, start + size), start + size
        whole.notes += piece.notes
        for block in piece.blocks:
            if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < size:
                raise ValueError("a piece's cells use nodes that it does not hold")
            block.nodes = number[mine][block.nodes.astype(np.int64)]
            whole.blocks.append(block)
        for name, values in piece.point_data.items():
            if len(values) == size:
                if name not in whole.point_data:
                    whole.point_data[name] = np.full(len(points), np.nan)
                whole.point_data[name][mine] = values
    seam = own[number != own]
    for name, values in whole.point_data.items():
        lacking = seam[np.isnan(values[number[seam]])]
        values[number[lacking]] = values[lacking]
        differ = np.abs(values[seam] - values[number[seam]]) > 1e-6 * np.abs(values[seam])
        if differ.any() and not name.startswith("vtk"):
            whole.notes.append(
                f'its pieces disagree on "{name}" at {differ.sum()} of the nodes that they share, '
                "where the first piece's value was taken"
            )
    return whole
