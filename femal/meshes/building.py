"""Building a scenario's domain from any kind of source."""

import math

from mpi4py import MPI

from femal.errors import Warn
from femal.meshes import boxes
from femal.meshes.arrays import CellSize, MeshArrays
from femal.meshes.distribution import check_size, distribute, refined_times, scattered
from femal.meshes.domain import Domain
from femal.meshes.existing import adopt
from femal.meshes.files import read_mesh
from femal.scenario.domains import ExistingMesh, Interval, MeshFile, Outline, Rectangle
from femal.scenario.scenario import Scenario


def build_domain(scenario: Scenario, comm: MPI.Comm, cell_size: CellSize, warn: Warn) -> Domain:
    """Mesh a validated scenario. Collective."""
    if isinstance(scenario.domain, ExistingMesh):
        return adopt(scenario.domain, comm, warn)
    return distribute(comm, mesh_arrays(scenario, comm, cell_size, warn))


def mesh_arrays(scenario: Scenario, comm: MPI.Comm, cell_size: CellSize, warn: Warn) -> MeshArrays:
    """Return the mesh, refined but not yet partitioned. Collective."""
    source = scenario.domain
    match source:
        case Interval(ends, int(count)):
            check_size(comm, count, 1, source.refine)
            arrays = boxes.interval(comm, ends, count)
        case Rectangle(corners, tuple(counts)):
            check_size(comm, 2 * math.prod(counts), 2, source.refine)
            arrays = boxes.rectangle(comm, corners, counts)
        case MeshFile():
            arrays = scattered(comm, lambda: read_mesh(source, warn))
        case Outline():
            from femal.meshes.cache.reuse import outline_mesh

            arrays = scattered(comm, lambda: outline_mesh(scenario, source, cell_size, warn))
    return refined_times(comm, arrays, source.refine)
