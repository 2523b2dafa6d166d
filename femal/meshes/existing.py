"""A DOLFINx mesh that the user made."""

from collections.abc import Mapping
from typing import Any

import basix
import numpy as np
from dolfinx.mesh import entities_to_geometry
from mpi4py import MPI

from femal.errors import Warn
from femal.meshes.arrays import MeshArrays
from femal.meshes.distribution import distribute, refined_times
from femal.meshes.domain import Domain, Indices
from femal.meshes.exchange import deliver, number_keys
from femal.meshes.groups import Group, Groups
from femal.parallel import before
from femal.scenario.domains import ExistingMesh


def adopt(source: ExistingMesh, comm: MPI.Comm, warn: Warn) -> Domain:
    """Return the user's mesh as a `Domain`, copied only if it is unusable as it is. Collective.

    A copy is made if the mesh must be refined, has curved cells, is not in double precision, or has
    gaps in the original numbers of its cells or points.
    """
    mesh = source.mesh
    dimension = mesh.topology.dim
    owned = mesh.topology.index_map(dimension).size_local
    regions, cells, patches = _groups(comm, "region", source.cell_tags, source.regions)
    cell_patches = np.zeros(owned, np.int32)
    cell_patches[cells[cells < owned]] = patches[cells < owned]
    boundaries, facets, facet_patches = _groups(
        comm, "boundary", source.facet_tags, source.boundaries
    )

    geometry = mesh.geometry
    if source.crs is not None and geometry.dim > 1:
        from femal.geography.distortion import sample, warn_if_distorted

        places = np.concatenate(comm.allgather(sample(geometry.x.astype(float))))
        warn_if_distorted(source.crs, places, warn)
    numbers = np.asarray(geometry.input_global_indices)
    cell_numbers = np.asarray(mesh.topology.original_cell_index[:owned])
    cell_count = comm.allreduce(owned)
    bound = comm.allreduce(int(numbers.max(initial=-1)), MPI.MAX) + 1
    in_order = comm.allreduce(
        len(cell_numbers) == owned and cell_numbers.max(initial=0) < cell_count, MPI.LAND
    )
    straight = geometry.cmaps[0].degree == 1
    usable = straight and in_order and bound == geometry.index_map().size_global
    if usable and geometry.x.dtype == np.float64 and not source.refine:
        return Domain(
            mesh,
            comm,
            regions,
            cell_patches,
            boundaries,
            lambda: (facets, facet_patches),
            crs=source.crs,
        )

    if not straight:
        warn("cells-straightened", "the mesh's curved cells were straightened")
    corners = geometry.dofmaps[0][:owned, : mesh.ufl_cell().num_vertices]
    mesh.topology.create_connectivity(dimension - 1, dimension)
    mine = facets < mesh.topology.index_map(dimension - 1).size_local
    width = len(basix.topology(mesh.basix_cell())[-2][0])
    facet_corners = entities_to_geometry(mesh, dimension - 1, facets[mine])[:, :width]
    listed = np.concatenate([corners.ravel(), facet_corners.ravel()])
    renumbered, run = number_keys(comm, numbers[listed, None], bound)
    if not in_order:
        cell_numbers = before(comm, owned) + np.arange(owned)
    points = geometry.x[listed, : geometry.dim].astype(float)
    arrays = MeshArrays(
        mesh.topology.cell_name(),
        deliver(comm, points, renumbered, comm.allreduce(len(run))),
        deliver(comm, renumbered[: corners.size].reshape(corners.shape), cell_numbers, cell_count),
        regions,
        deliver(comm, cell_patches, cell_numbers, cell_count),
        renumbered[corners.size :].reshape(-1, width),
        boundaries,
        facet_patches[mine],
        crs=source.crs,
    )
    return distribute(comm, refined_times(comm, arrays, source.refine))


def _groups(
    comm: MPI.Comm, kind: str, tags: Any, names: Mapping[str, int]
) -> tuple[Groups, Indices, Indices]:
    """Return the groups, one for each tag value; the tagged entities; and their patches."""
    entities = np.array([] if tags is None else tags.indices, np.int32)
    values = np.array([] if tags is None else tags.values, np.int64)
    known = sorted(set(comm.allreduce(np.unique(values).tolist())))
    named = {tag: name for name, tag in names.items()}
    groups, patches = Groups.of(
        kind, [Group(named.get(t), t, np.array([k])) for k, t in enumerate(known)], len(known)
    )
    return groups, entities, patches[np.searchsorted(known, values)]
