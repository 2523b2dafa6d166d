"""Making a mesh once, for other scenarios to reuse: in memory, or in a file."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from femal.coefficients.cell_size import cell_size
from femal.errors import Notice, Warn, Warnings
from femal.meshes.building import build_domain, mesh_arrays
from femal.meshes.cache.sizes import SizeInputs
from femal.meshes.domain import Domain
from femal.output.files import staged
from femal.output.mesh_file import refuse_path, write_mesh
from femal.output.record import sources
from femal.parallel import on_root
from femal.scenario.scenario import Scenario
from femal.scenario.validation import error_context


class MeshCache:
    """Builds domains, and keeps the latest for the next scenario that has the same one."""

    def __init__(self) -> None:
        self._latest: tuple[Any, Domain, list[Notice]] | None = None

    def of(self, scenario: Scenario, comm: MPI.Comm, warn: Warn) -> Domain:
        key = (scenario.domain, SizeInputs.of(scenario))
        if self._latest is None or self._latest[0] != key:
            notes: list[Notice] = []
            self._latest = None  # frees the old mesh first
            domain = build_domain(scenario, comm, cell_size, lambda *n: notes.append(Notice(*n)))
            self._latest = key, domain, notes
        for note in self._latest[2]:
            warn(*note)
        return self._latest[1]


def save_mesh(scenario: Scenario, path: Path, overwrite: bool, comm: MPI.Comm) -> tuple[int, int]:
    """Write the mesh, and return its numbers of vertices and cells. Collective; rank 0 does it."""

    def save() -> tuple[int, int]:
        refuse_path(path, overwrite, sources(scenario))
        with staged(path.parent, path) as scratch:
            with error_context(scenario.source):
                mesh = mesh_arrays(scenario, MPI.COMM_SELF, cell_size, Warnings())
            write_mesh(scratch / path.name, mesh)
        return len(mesh.points), len(mesh.cells)

    return on_root(comm, save)
