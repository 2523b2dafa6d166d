"""Uniform refinement, in parallel.

DOLFINx's own numbers new vertices, and splits tetrahedra, by how the mesh is partitioned. Here a
new vertex is known by its parents, so any number of ranks makes the same mesh and can resume it.
"""

import itertools
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from femal.meshes.arrays import DIMENSIONS, FACETS, MeshArrays, Vertices
from femal.meshes.exchange import deliver, fetch, number_keys

type Parents = tuple[int, ...]  # a node lies at the mean of these vertices of its cell


def children_of(cell_type: str) -> list[list[Parents]]:
    """The vertices of each of a cell's children."""
    simplices = {
        "triangle": ["0 01 02", "01 1 12", "02 12 2", "01 12 02"],
        # Bey's rule, under which shapes do not degrade with repeated refinement.
        "tetrahedron": [
            *("0 01 02 03", "01 1 12 13", "02 12 2 23", "03 13 23 3"),
            *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
        ],
    }
    if cell_type in simplices:
        return [[tuple(map(int, node)) for node in child.split()] for child in simplices[cell_type]]
    corners = range(2 ** DIMENSIONS[cell_type])
    # A vertex's bits are its coordinates. Between two lie all that share their common bits.
    return [
        [tuple(v for v in corners if (v ^ kept) & ~(kept ^ other) == 0) for other in corners]
        for kept in corners
    ]


def number_nodes(
    comm: MPI.Comm, parts: list[tuple[Vertices, list[Parents]]], vertices: int
) -> tuple[list[Vertices], list[Vertices]]:
    """Number the nodes that lie between vertices, after the vertices themselves.

    For each part, a set of cells and the parents of their nodes, returns those nodes' numbers.
    Also returns this rank's run of the new nodes' parents, for edges, faces and cells in turn.
    """
    numbers = [np.empty((len(cells), len(nodes)), np.int64) for cells, nodes in parts]
    runs, first = [], vertices
    for count in (1, 2, 4, 8):
        columns = [[k for k, node in enumerate(nodes) if len(node) == count] for _, nodes in parts]
        keys = [
            np.sort(cells[:, np.array([nodes[k] for k in chosen], int).ravel()].reshape(-1, count))
            for (cells, nodes), chosen in zip(parts, columns, strict=True)
        ]
        found = np.concatenate(keys)
        if count > 1 and any(columns):
            found, run = number_keys(comm, found, vertices)
            found, first = found + first, first + comm.allreduce(len(run))
            runs.append(run)
        pieces = np.split(found, np.cumsum([len(k) for k in keys])[:-1])
        for target, chosen, piece in zip(numbers, columns, pieces, strict=True):
            target[:, chosen] = piece.reshape(len(target), len(chosen))
    return numbers, runs


def refined(comm: MPI.Comm, mesh: MeshArrays) -> MeshArrays:
    """Every cell and tagged facet halved along each edge. Collective."""
    templates = [children_of(kind) for kind in (mesh.cell_type, FACETS[mesh.cell_type])]
    nodes = [sorted(set(itertools.chain(*children))) for children in templates]
    vertices = comm.allreduce(len(mesh.points))
    numbers, runs = number_nodes(comm, [(mesh.cells, nodes[0]), (mesh.facets, nodes[1])], vertices)
    cells, facets = (
        found[:, [[known.index(node) for node in child] for child in children]].reshape(
            -1, len(children[0])
        )
        for found, known, children in zip(numbers, nodes, templates, strict=True)
    )

    lengths = np.array(comm.allgather([len(mesh.points), *map(len, runs)])).T
    starts = (np.cumsum(lengths) - lengths.ravel()).reshape(lengths.shape)[:, comm.rank]
    held = np.concatenate(
        [s + np.arange(n) for s, n in zip(starts, lengths[:, comm.rank], strict=True)]
    )

    def extended(values: np.ndarray) -> np.ndarray:
        means = [fetch(comm, values, run).mean(axis=1) for run in runs]
        return deliver(comm, np.concatenate([values, *means]), held, lengths.sum())

    per_cell, per_facet = map(len, templates)
    return replace(
        mesh,
        points=extended(mesh.points),
        point_data={name: extended(values) for name, values in mesh.point_data.items()},
        cells=cells,
        cell_patches=mesh.cell_patches.repeat(per_cell),
        cell_data={name: values.repeat(per_cell) for name, values in mesh.cell_data.items()},
        facets=facets,
        facet_patches=mesh.facet_patches.repeat(per_facet),
    )
