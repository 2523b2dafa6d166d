"""From arrays to a partitioned DOLFINx mesh with its tags and data."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, graph, io
from dolfinx.mesh import GhostMode, Mesh, create_cell_partitioner, meshtags_from_entities
from mpi4py import MPI

from femal.memory import memory_needed, refuse_too_large
from femal.meshes.arrays import DIMENSIONS, MeshArrays
from femal.meshes.domain import Domain, Indices
from femal.meshes.exchange import balanced, fetch
from femal.meshes.refinement import refined
from femal.parallel import together

# With fewer cells a rank than this, a graph partitioner gains nothing and may fail.
FEW_CELLS = 100


def scattered(comm: MPI.Comm, read: Callable[[], MeshArrays]) -> MeshArrays:
    """Read a mesh on rank 0, and give each rank an even run of it."""
    with together(comm):
        whole = read() if comm.rank == 0 else None
    empty = comm.bcast(whole and _changed(whole, lambda rows: rows[:0]))
    return _changed(whole or empty, lambda rows: balanced(comm, rows))


def check_size(comm: MPI.Comm, cells: int, dimension: int, refine: int) -> None:
    """Refuse a mesh that, once refined, would not fit in the memory of these ranks' machines."""
    total = cells * 2.0 ** (dimension * refine)
    key = "domain.refine" if refine else "domain.cells"
    refuse_too_large(comm, total, memory_needed(total, dimension), key)


def refined_times(comm: MPI.Comm, arrays: MeshArrays, times: int) -> MeshArrays:
    check_size(comm, comm.allreduce(len(arrays.cells)), DIMENSIONS[arrays.cell_type], times)
    for _ in range(times):
        arrays = refined(comm, arrays)
    return arrays


def distribute(comm: MPI.Comm, arrays: MeshArrays) -> Domain:
    """Partition. Collective."""
    dimension, axes = DIMENSIONS[arrays.cell_type], arrays.points.shape[1]
    links: Any = 2 if dimension == axes else None  # a network of lines or surfaces may branch
    partitioner = None
    if comm.size > 1:
        few = comm.allreduce(len(arrays.cells)) < FEW_CELLS * comm.size
        partitioner = _in_place if few else create_cell_partitioner(GhostMode.none, links)
    element = basix.ufl.element("Lagrange", arrays.cell_type, 1, shape=(axes,))
    # `dolfinx.mesh.create_mesh` takes three times as long: on the way to its overload, the binding
    # tries every cell as an array of its own.
    shapes = [fem.coordinate_element(element.basix_element)._cpp_object]
    listed = np.ascontiguousarray(arrays.cells, np.int64).ravel()
    x = np.ascontiguousarray(arrays.points, float)
    mesh = Mesh(
        cpp.mesh.create_mesh(comm, [listed], shapes, x, partitioner, links), ufl.Mesh(element)
    )
    points = np.asarray(mesh.geometry.input_global_indices)
    cells = np.asarray(mesh.topology.original_cell_index)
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


def _in_place(comm: MPI.Comm, parts: int, cell_types: Any, cells: Any) -> Any:
    count = len(cells[0]) // cpp.mesh.cell_num_vertices(cell_types[0])
    return graph.adjacencylist(np.full((count, 1), comm.rank, np.int32))._cpp_object


def _changed(mesh: MeshArrays, change: Callable[[np.ndarray], np.ndarray]) -> MeshArrays:
    arrays: dict[str, Any] = {
        name: change(getattr(mesh, name))
        for name in ("points", "cells", "cell_patches", "facets", "facet_patches")
    }
    for data in ("point_data", "cell_data"):
        arrays[data] = {name: change(values) for name, values in getattr(mesh, data).items()}
    return replace(mesh, **arrays)
