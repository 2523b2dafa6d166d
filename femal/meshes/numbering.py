"""Global numbers for a function space's nodes and cells that do not depend on the partition."""

from typing import Any

import basix
import numpy as np
from dolfinx import la

from femal.meshes.arrays import Vertices
from femal.meshes.domain import Domain
from femal.meshes.refinement import Parents, children_of, number_nodes


def corner_weights(space: Any) -> np.ndarray:
    """Return the weight of each of a cell's vertices (columns) in each of its nodes (rows)."""
    linear = basix.create_element(basix.ElementFamily.P, space.mesh.basix_cell(), 1)
    return np.round(linear.tabulate(0, space.element.interpolation_points)[0, :, :, 0], 14)


class Numbering:
    """The global numbers of this rank's nodes and cells. Collective.

    Vertices keep their original numbers, and the other nodes of degree 2 follow them. `nodes` holds
    the number of each owned node. `cells` are cells of degree 1 on those nodes, and `cell_numbers`
    are their numbers. With degree 2, each cell of the mesh is split into `pieces` of them.
    """

    def __init__(self, domain: Domain, space: Any) -> None:
        mesh, comm = domain.mesh, domain.comm
        parents: list[Parents] = [
            tuple(np.flatnonzero(row).tolist()) for row in corner_weights(space)
        ]
        corners = np.asarray(mesh.geometry.input_global_indices)[domain.corners]
        by_cell, self.pieces = corners, 1
        self.cells: Vertices = corners
        if len(parents) > corners.shape[1]:
            vertices = mesh.geometry.index_map().size_global
            (by_cell,), _ = number_nodes(comm, [(corners, parents)], vertices)
            children = children_of(mesh.topology.cell_name())
            pieces = by_cell[:, [[parents.index(node) for node in child] for child in children]]
            self.cells, self.pieces = pieces.reshape(-1, corners.shape[1]), len(children)
        first = np.asarray(mesh.topology.original_cell_index[: len(corners)]) * self.pieces
        self.cell_numbers: Vertices = (first[:, None] + np.arange(self.pieces)).ravel()

        index_map = space.dofmap.index_map
        numbers = la.vector(index_map, dtype=np.int64)
        numbers.array[space.dofmap.list[: len(corners)]] = by_cell
        self.nodes: Vertices = np.array(numbers.array[: index_map.size_local])
        self.node_count: int = index_map.size_global
        self.cell_count: int = comm.allreduce(len(self.cells))
