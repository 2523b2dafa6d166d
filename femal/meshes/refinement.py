"""Uniform refinement, in parallel.

DOLFINx's refinement numbers new vertices, and splits tetrahedra, in a way that depends on the
partition. Here a new vertex is identified by its parent vertices. Any number of ranks therefore
makes the same mesh, and a run can be resumed on a different number.
"""

import itertools
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from femal.meshes.arrays import DIMENSIONS, FACETS, MeshArrays, Vertices
from femal.meshes.exchange import deliver, fetch, number_keys

type Parents = tuple[int, ...]  # a node lies at the mean of these vertices of its cell


def children_of(cell_type: str) -> list[list[Parents]]:
    """Return the children of a refined cell, each as a list of the parents of its vertices."""
    # Each digit is a vertex of the cell, so "01" is the midpoint of the edge from 0 to 1.
    simplices = {
        "triangle": ["0 01 02", "01 1 12", "02 12 2", "01 12 02"],
        # This is red refinement (Bey 1995), whose shapes do not degrade when it is repeated.
        "tetrahedron": [
            *("0 01 02 03", "01 1 12 13", "02 12 2 23", "03 13 23 3"),
            *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
        ],
    }
    if cell_type in simplices:
        return [[tuple(map(int, node)) for node in child.split()] for child in simplices[cell_type]]
    corners = range(2 ** DIMENSIONS[cell_type])
    # In a tensor-product cell, the bits of a vertex's number are its coordinates. The midpoint of
    # two vertices is the mean of all those that have the bits on which the two agree.
    return [
        [tuple(v for v in corners if (v ^ kept) & ~(kept ^ other) == 0) for other in corners]
        for kept in corners
    ]


def number_nodes(
    comm: MPI.Comm, parts: list[tuple[Vertices, list[Parents]]], vertices: int
) -> tuple[list[Vertices], list[Vertices]]:
    """Number the nodes on edges, faces and cells, after the mesh's `vertices` vertices.

    Each of the `parts` is an array of cells, and the parents of each node of such a cell. Return
    two lists. The first has the node numbers for each part, with a row for each cell. The second
    has this rank's block of the new nodes' parents, for edges, faces and cells in turn.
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
    """Return the mesh with every edge of its cells and tagged facets halved. Collective."""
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
