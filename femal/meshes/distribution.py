"""Turning mesh arrays into a partitioned DOLFINx mesh, with its tags and data."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, graph, io
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh, meshtags_from_entities
from mpi4py import MPI

from femal.memory import memory_needed, refuse_too_large
from femal.meshes.arrays import DIMENSIONS, MeshArrays
from femal.meshes.domain import Domain, Indices
from femal.meshes.exchange import balanced, fetch
from femal.meshes.ordering import Part, part_of
from femal.meshes.refinement import refined
from femal.parallel import together


def scattered(comm: MPI.Comm, read: Callable[[], MeshArrays]) -> MeshArrays:
    """Read a mesh on rank 0, and give each rank an equal block of its arrays."""
    with together(comm):
        whole = read() if comm.rank == 0 else None
    empty = comm.bcast(whole and _map_arrays(whole, lambda rows: rows[:0]))
    return _map_arrays(whole or empty, lambda rows: balanced(comm, rows))


def check_size(comm: MPI.Comm, cells: int, dimension: int, refine: int) -> None:
    """Refuse a mesh that, once refined, would not fit in the memory of these ranks' machines."""
    total = cells * 2.0 ** (dimension * refine)
    key = "domain.refine" if refine else "domain.cells"
    refuse_too_large(comm, total, memory_needed(total, dimension), key)


def refined_times(comm: MPI.Comm, arrays: MeshArrays, times: int) -> MeshArrays:
    """Refine the mesh uniformly this many `times`, after checking that it will fit in memory."""
    check_size(comm, comm.allreduce(len(arrays.cells)), DIMENSIONS[arrays.cell_type], times)
    for _ in range(times):
        arrays = refined(comm, arrays)
    return arrays


def distribute(comm: MPI.Comm, arrays: MeshArrays) -> Domain:
    """Partition the mesh among the ranks, and return it as a `Domain`. Collective."""
    dimension, part = DIMENSIONS[arrays.cell_type], part_of(comm, arrays.points, arrays.cells)
    points, cells = part.vertices, part.cells
    mesh = _mesh_of(comm, arrays.cell_type, part, fetch(comm, arrays.points, points))
    facets, facet_patches = arrays.facets, arrays.facet_patches

    def tagged_facets() -> tuple[Indices, Indices]:
        vertices, patches = io.distribute_entity_data(mesh, dimension - 1, facets, facet_patches)
        listed = graph.adjacencylist(vertices.astype(np.int32))
        tags = meshtags_from_entities(mesh, dimension - 1, listed, patches)
        return np.array(tags.indices), np.array(tags.values)

    return Domain(
        mesh,
        comm,
        arrays.regions,
        fetch(comm, arrays.cell_patches, cells),
        arrays.boundaries,
        tagged_facets,
        {name: fetch(comm, values, points) for name, values in arrays.point_data.items()},
        {name: fetch(comm, values, cells) for name, values in arrays.cell_data.items()},
        arrays.crs,
    )


def _mesh_of(comm: MPI.Comm, cell_type: str, part: Part, x: np.ndarray) -> Any:
    """Build the DOLFINx mesh from this rank's part, whose vertices have the coordinates `x`.

    `dolfinx.mesh.create_mesh` is avoided. It would reorder the cells, and would choose the owners
    of shared vertices at random.
    """
    element = basix.ufl.element("Lagrange", cell_type, 1, shape=(x.shape[1],))
    shape = fem.coordinate_element(element.basix_element)._cpp_object
    vertex_map = IndexMap(comm, len(x) - len(part.ghosts), part.ghosts, part.owners, 0)
    topology = cpp.mesh.Topology(
        cpp.mesh.to_type(cell_type),
        vertex_map,
        IndexMap(comm, len(part.cells)),
        graph.adjacencylist(part.corners)._cpp_object,
        part.cells,
    )
    geometry = cpp.mesh.Geometry_float64(
        vertex_map, part.corners, shape, np.ascontiguousarray(x, float), part.vertices
    )
    return Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), ufl.Mesh(element))


def _map_arrays(mesh: MeshArrays, change: Callable[[np.ndarray], np.ndarray]) -> MeshArrays:
    """Return the mesh with `change` applied to each of its arrays."""
    arrays: dict[str, Any] = {
        name: change(getattr(mesh, name))
        for name in ("points", "cells", "cell_patches", "facets", "facet_patches")
    }
    for data in ("point_data", "cell_data"):
        arrays[data] = {name: change(values) for name, values in getattr(mesh, data).items()}
    return replace(mesh, **arrays)
