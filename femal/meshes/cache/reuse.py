"""An outline's mesh: one from the cache that meshing would make again, or else a new one.

Meshing is a function of the drawing and of the sizes that it is told. Where those come from data
or a Python function, an entry is used only if they are still the same at every point that was
asked. No raster or table is therefore keyed, and one that changes midway spoils nothing.
"""

import hashlib

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from femal.errors import InputError, Warn, log
from femal.kernels.pointwise import Array
from femal.memory import memory_needed, refuse_too_large
from femal.meshes.arrays import CellSize, MeshArrays
from femal.meshes.cache.entries import Meshing, Sample, digest_of
from femal.meshes.cache.keys import mesh_key
from femal.meshes.cache.reach import Reach
from femal.meshes.cache.software import software
from femal.meshes.cache.store import Store, users_store
from femal.meshes.drawing import Drawing, read_drawing
from femal.meshes.groups import Groups
from femal.scenario.domains import Outline
from femal.scenario.scenario import Scenario

# Of the meshes that differ only in the sizes that were sampled, the latest so many are tried.
MOST_TRIED = 16


def outline_mesh(
    scenario: Scenario, source: Outline, cell_size: CellSize, warn: Warn
) -> MeshArrays:
    """Not collective."""
    store, drawing, reach = users_store(), read_drawing(source, warn), Reach.of(scenario)
    if store is None or (code := software()) is None:
        log.debug("the cache of meshes is not used")
        return _meshed(scenario, drawing, cell_size, warn, sampled=False).mesh
    key = mesh_key(drawing, reach, code)
    if found := _found(store, key, scenario, cell_size):
        cells = len(found.mesh.cells)  # a larger machine may have made it
        refuse_too_large(MPI.COMM_SELF, cells, memory_needed(cells, 2), "domain.resolution")
        for message in found.warnings:
            warn(message)
        return found.mesh
    made = _meshed(scenario, drawing, cell_size, warn, sampled=not reach.written_out)
    if software() == code:  # some of it was only loaded just now
        sizes = hashlib.sha256("".join(sample.sizes for sample in made.samples).encode())
        store.write(f"{key}-{sizes.hexdigest()[:16]}", made.entry())
    return made.mesh


def _found(store: Store, key: str, scenario: Scenario, cell_size: CellSize) -> Meshing | None:
    for name in store.names(key)[:MOST_TRIED]:
        entry = store.read(name)
        if entry and _same_sizes(meshing := Meshing.of(entry), scenario, cell_size):
            store.mark_used(name)
            return meshing
    return None


def _same_sizes(meshing: Meshing, scenario: Scenario, cell_size: CellSize) -> bool:
    districts, crs = meshing.districts, str(meshing.mesh.crs)
    try:
        return districts is None or all(
            digest_of(cell_size(scenario, points, districts, patches, crs)) == sizes
            for points, patches, sizes in meshing.samples
        )
    except InputError:  # meshing meets it too, and reports it after its own warnings
        return False


def _meshed(
    scenario: Scenario, drawing: Drawing, cell_size: CellSize, warn: Warn, sampled: bool
) -> Meshing:
    from femal.meshes.outlines import mesh_outline  # slow to import

    warnings: list[str] = []
    samples: list[Sample] = []
    districts: Groups | None = None

    def noting(message: str) -> None:
        warnings.append(message)
        warn(message)

    def sampling(
        scenario: Scenario, points: Array, regions: Groups, patches: NDArray[np.int32], crs: str
    ) -> Array:
        nonlocal districts
        districts, sizes = regions, cell_size(scenario, points, regions, patches, crs)
        samples.append(Sample(points.copy(), patches, digest_of(sizes)))
        return sizes

    mesh = mesh_outline(scenario, drawing, sampling if sampled else cell_size, noting)
    return Meshing(mesh, warnings, samples, districts)
