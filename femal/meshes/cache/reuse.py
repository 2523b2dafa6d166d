"""An outline's mesh: the cached one that was made from the same inputs, or else a new one."""

from mpi4py import MPI

from femal.errors import Notice, Warn, log
from femal.memory import memory_needed, refuse_too_large
from femal.meshes.arrays import CellSize, MeshArrays
from femal.meshes.cache.entries import as_entry, from_entry
from femal.meshes.cache.keys import mesh_key
from femal.meshes.cache.sizes import SizeInputs
from femal.meshes.cache.store import users_store
from femal.meshes.drawing import Drawing, read_drawing
from femal.scenario.domains import Outline
from femal.scenario.scenario import Scenario


def outline_mesh(
    scenario: Scenario, source: Outline, cell_size: CellSize, warn: Warn
) -> MeshArrays:
    """Return the outline's mesh, from the cache if possible, and give its warnings.

    Not collective.
    """
    store, drawing, sizes = users_store(), read_drawing(source, warn), SizeInputs.of(scenario)
    if store is None or (key := mesh_key(drawing, sizes)) is None:
        log.debug("the cache of meshes is not used")
        return _meshed(scenario, drawing, cell_size, warn)[0]
    if entry := store.read(key):
        store.mark_used(key)
        mesh, warnings = from_entry(entry)
        cells = len(mesh.cells)  # A machine with more memory may have made it.
        refuse_too_large(MPI.COMM_SELF, cells, memory_needed(cells, 2), "domain.resolution")
        for notice in warnings:
            warn(*notice)
        return mesh
    mesh, warnings = _meshed(scenario, drawing, cell_size, warn)
    # A file that changed during meshing may have been read in either state.
    if mesh_key(drawing, sizes) == key:
        store.write(key, as_entry(mesh, warnings))
    return mesh


def _meshed(
    scenario: Scenario, drawing: Drawing, cell_size: CellSize, warn: Warn
) -> tuple[MeshArrays, list[Notice]]:
    """Mesh the outline. Return the mesh, and a copy of the warnings that meshing gave."""
    from femal.meshes.outlines import mesh_outline  # slow to import

    warnings: list[Notice] = []

    def record_and_warn(code: str, text: str) -> None:
        warnings.append(Notice(code, text))
        warn(code, text)

    return mesh_outline(scenario, drawing, cell_size, record_and_warn), warnings
