"""HDF5 files that all ranks write together, in a numbering independent of the partition."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.errors import InputError, OutputError, writing
from femal.kernels.pointwise import Array
from femal.meshes.arrays import REORDER
from femal.meshes.exchange import deliver, fetch, share_of
from femal.meshes.numbering import Numbering
from femal.output import files
from femal.output.saved import read_dataset
from femal.output.xdmf import XdmfGrid
from femal.parallel import on_root, together


class NodeStore:
    """Writes and reads values at the nodes of a space. Every method is collective."""

    def __init__(self, quadrature: NodalQuadrature) -> None:
        self._quadrature, self.comm = quadrature, quadrature.comm
        numbering = Numbering(quadrature.domain, quadrature.space)
        self._numbers = numbering.nodes
        self.grid = XdmfGrid(
            quadrature.domain.mesh.topology.cell_name(), numbering.node_count, numbering.cell_count
        )

    def write(self, path: Path, fields: Mapping[str, Array], forced: bool = True) -> None:
        """Replace a file atomically. `forced` syncs it; otherwise a power cut may empty it."""
        size = 8 * self.grid.nodes * sum(math.prod(v.shape[1:]) for v in fields.values())
        with self._file(path, size, forced) as viewer:
            for name, values in fields.items():
                self._put(viewer, name, self._in_order(values))

    def write_mesh(self, path: Path) -> None:
        """Write the points, the cells, and each cell's patch and region tag, without an fsync."""
        domain = self._quadrature.domain
        numbering = Numbering(domain, self._quadrature.space)  # too large to keep
        tags = [k + 1 if tag is None else tag for k, tag in enumerate(domain.regions.tags)]
        tag_of_patch = np.array([tags[held[-1]] if held else 0 for held in domain.regions.members])
        patches = domain.cell_patches.repeat(numbering.pieces)
        by_cell: dict[str, Any] = {
            "cells": numbering.cells[:, REORDER.get(self.grid.cell_type, slice(None))],
            "patch": patches,
            "region": tag_of_patch[patches],
        }
        size = 24 * self.grid.nodes + 8 * self.grid.cells * (numbering.cells.shape[1] + 2)
        with self._file(path, size, forced=False) as viewer:
            self._put(viewer, "points", self._in_order(self._quadrature.node_points()))
            for name, rows in by_cell.items():
                rows = rows.astype(PETSc.IntType)
                self._put(
                    viewer, name, deliver(self.comm, rows, numbering.cell_numbers, self.grid.cells)
                )

    def read(self, path: Path, dataset: str) -> Array:
        """Return a dataset's values at the owned nodes."""
        mine = share_of(self.comm, self.grid.nodes)
        with together(self.comm):
            block, count = read_dataset(path, dataset, slice(mine.start, mine.stop))
            if count != self.grid.nodes:
                cause = (
                    f"is on another mesh: it has {count:,} nodes, and this one {self.grid.nodes:,}"
                )
                raise InputError(cause, file=path.parents[1])
        return fetch(self.comm, block, self._numbers)

    def whole(self, values: Array) -> Array:
        """Gather the rows of all nodes on every rank, in the mesh's own order."""
        return np.concatenate(self.comm.allgather(self._in_order(values)))

    def owned(self, whole: Array) -> Array:
        """Return the owned nodes' rows: the inverse of `whole`. Not collective."""
        return whole[self._numbers]

    def taken_from(self, finer: "NodeStore", values: Array) -> Array:
        """Restrict `values` from a refined mesh to this one, whose nodes keep their numbers."""
        return fetch(self.comm, finer._in_order(values), self._numbers)

    def refuse_other_mesh(self, folder: Path) -> None:
        ours, theirs = self._quadrature.node_points(), self.read(folder / files.MESH_DATA, "points")
        if self.comm.allreduce(not np.allclose(ours, theirs, rtol=1e-9, atol=1e-9)):
            raise InputError("is on another mesh: its nodes are in other places", file=folder)

    def _in_order(self, values: Array) -> Array:
        """Redistribute the rows, so that each rank has one contiguous block of the mesh's order."""
        return deliver(self.comm, values, self._numbers, self.grid.nodes)

    def _put(self, viewer: Any, name: str, rows: np.ndarray) -> None:
        width = int(np.prod(rows.shape[1:]))
        if rows.dtype == float:
            data = PETSc.Vec().createWithArray(rows.ravel(), bsize=width, comm=self.comm)
        else:
            data = PETSc.IS().createGeneral(rows.ravel(), comm=self.comm)
            data.setBlockSize(width)
        data.setName(name)
        data.view(viewer)
        data.destroy()

    @contextlib.contextmanager
    def _file(self, path: Path, size: int, forced: bool) -> Iterator[Any]:
        partial = path.with_name(path.name + files.PARTIAL)
        on_root(self.comm, lambda: files.reserve(partial, size + size // 10 + 2**15))
        try:
            # MPI-IO would take anything before a colon in the path as a file system's name.
            with contextlib.chdir(path.parent):
                viewer = PETSc.Viewer().createHDF5(partial.name, "w", self.comm)
                yield viewer
                viewer.destroy()
        except PETSc.Error as error:
            raise OutputError("cannot be written; is the disk full?", file=path) from error
        if forced:
            with together(self.comm):  # each host caches what its own ranks wrote
                files.fsync(partial)
        with together(self.comm), writing(path):
            if self.comm.rank == 0:
                partial.replace(path)
                if forced:
                    files.fsync(path.parent)
