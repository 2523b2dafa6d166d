"""Making a scenario's mesh once, for other scenarios to reuse."""

from pathlib import Path

from mpi4py import MPI

from femal.errors import Warnings
from femal.fem.meshes.building import mesh_arrays
from femal.output.mesh_file import refuse_path, write_mesh
from femal.parallel import on_root
from femal.scenario.scenario import Scenario
from femal.scenario.validation import blaming


def save_mesh(scenario: Scenario, path: Path, overwrite: bool, comm: MPI.Comm) -> tuple[int, int]:
    """Returns the numbers of vertices and cells. Collective; rank 0 does the work."""

    def save() -> tuple[int, int]:
        refuse_path(path, overwrite)
        with blaming(scenario.source):
            mesh = mesh_arrays(scenario, MPI.COMM_SELF, Warnings())
        write_mesh(path, mesh)
        return len(mesh.points), len(mesh.cells)

    return on_root(comm, save)
