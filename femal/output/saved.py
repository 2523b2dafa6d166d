"""Reading a run's folder, without DOLFINx or MPI."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal import stack
from femal.errors import InputError, suggestion
from femal.indexing import rows_by_label
from femal.output import files, xdmf
from femal.output.kinds import kind_of, solved_kind_of
from femal.output.tables import Columns, read_columns


def read_dataset(path: Path, dataset: str, rows: slice = slice(None)) -> tuple[NDArray[Any], int]:
    """Return some rows of an HDF5 dataset, and its total number of rows."""
    try:
        with stack.import_hdf5_user("h5py").File(path, "r", locking=False) as file:
            return file[dataset][rows], len(file[dataset])
    except (OSError, KeyError) as error:
        raise InputError(f"is missing or damaged ({error})", file=path) from error


class SavedRun:
    """The `folder` that `run`, `steady` or `r0` wrote, read without DOLFINx.

    `summary`, `probes` and `regions` are its tables, as dicts of columns, and `record` is run.json.
    `field(name, time)` gives values at `points`, and `grid` a PyVista grid, at one of its `times`.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.record: dict[str, Any] = files.read_json(self.folder / files.RECORD)

    @cached_property
    def times(self) -> NDArray[np.float64]:
        return np.array([time for time, _ in self._grids])

    @property
    def names(self) -> list[str]:
        """The fields that it holds at each time."""
        return list(self._grids[0][1])

    @property
    def counts(self) -> list[str]:
        """The fields that are not known to be shares."""
        return list(self.record.get("counts", ()))

    @property
    def solved(self) -> str:
        """The command whose fields and tables the folder holds: for a plan, that of its result."""
        return solved_kind_of(self.record).name

    @cached_property
    def summary(self) -> Columns:
        """summary.csv, as a dict of columns."""
        return self.table("summary")

    @cached_property
    def probes(self) -> Columns:
        """probes.csv, as a dict of columns."""
        return self.table("probes")

    @cached_property
    def regions(self) -> Columns:
        """regions.csv, as a dict of columns."""
        return self.table("regions")

    def table(self, name: str) -> Columns:
        """One of its CSV files, such as "unknowns" for a fit, as a dict of columns."""
        return read_columns(self.folder / f"{name}.csv")

    @cached_property
    def points(self) -> NDArray[np.float64]:
        """The nodes, in km; shape (n, 3)."""
        return read_dataset(self.folder / files.MESH_DATA, "points")[0]

    @cached_property
    def cells(self) -> NDArray[np.int32]:
        """Each cell's nodes, in VTK's order. A cell of degree 2 is split into straight ones."""
        return read_dataset(self.folder / files.MESH_DATA, "cells")[0]

    def region_cells(self) -> list[NDArray[np.intp]]:
        """The cells of each region, in the order of the table's rows."""
        held = [region["patches"] for region in self.record["mesh"]["regions"]]
        cells = rows_by_label(
            patches_of(self), 1 + max((p for own in held for p in own), default=0)
        )
        none = np.empty(0, np.intp)
        return [np.sort(np.concatenate([none, *(cells[p] for p in own)])) for own in held]

    def time_of(self, time: float | None) -> float:
        """The output time that this means: the last, for None."""
        return float(self.times[self._index(time)])

    def field(self, name: str = "humans", time: float | None = None) -> NDArray[np.float64]:
        """A field at `points`, at an output time or else the last.

        A parameter that the scenario gives, or a named field that it uses, is there at t = 0.
        """
        sources = self._coefficients
        if kind_of(self.record).is_solved:
            sources = sources | self._grids[self._index(time)][1]
        if name not in sources:
            raise InputError(
                f'has no field "{name}"; {suggestion(name, sources)}', file=self.folder
            )
        file, dataset = sources[name].split(":")
        return read_dataset(self.folder / file, dataset)[0]

    def mesh(self) -> Any:
        """A PyVista grid with no data."""
        import pyvista

        shape = self.record["mesh"]["cell_type"]
        kind = {"interval": "LINE", "quadrilateral": "QUAD", "tetrahedron": "TETRA"}.get(
            shape, shape.upper()
        )
        return pyvista.UnstructuredGrid(
            {pyvista.CellType[kind]: self.cells}, self.points, deep=True
        )

    def grid(self, time: float | None = None, names: Sequence[str] = ()) -> Any:
        """A PyVista grid with these fields, or all, at an output time or else the last."""
        grid = self.mesh()
        for name in names or self.names:
            grid.point_data[name] = self.field(name, time)
        return grid

    def _index(self, time: float | None) -> int:
        if time is None:
            return -1
        nearest = int(np.abs(self.times - time).argmin())
        if not np.isclose(self.times[nearest], time, rtol=1e-6, atol=1e-9):
            known = ", ".join(f"{t:g}" for t in self.times[max(nearest - 5, 0) : nearest + 6])
            raise InputError(
                f"has no output at t = {time:g}; the nearest are {known}", file=self.folder
            )
        return nearest

    @cached_property
    def _grids(self) -> list[tuple[float, dict[str, str]]]:
        if not (self.folder / files.FIELDS).exists():
            raise InputError("holds no snapshot yet", file=self.folder)
        return xdmf.read_grids(self.folder / files.FIELDS)

    @cached_property
    def _patches(self) -> NDArray[np.int32]:
        return read_dataset(self.folder / files.MESH_DATA, "patch")[0].ravel()

    @cached_property
    def _coefficients(self) -> dict[str, str]:
        path = self.folder / files.COEFFICIENTS
        return xdmf.read_grids(path)[0][1] if path.exists() else {}


def patches_of(run: SavedRun) -> NDArray[np.int32]:
    """Each cell's patch. The record lists the patches of each region."""
    return run._patches
