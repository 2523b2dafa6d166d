"""Writing a run as it goes, so that it can be opened, or resumed, after a kill at any moment.

A snapshot's data is written first, then its entry in fields.xdmf, then its rows, and last the
checkpoint. Resuming drops whatever came after the checkpoint, and computes it again.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import TracebackType
from typing import IO, Any, Self

import numpy as np
from mpi4py import MPI

from femal.errors import FemalError, InputError, Interrupted, describe
from femal.kernels.pointwise import Array
from femal.output import files, folder, tables, xdmf
from femal.output.checkpoint import Checkpoint, commit, read_checkpoint
from femal.output.record import refuse_changes
from femal.output.store import NodeStore
from femal.parallel import on_root, together

type Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Snapshot:
    time: float
    fields: Mapping[str, Array]  # at the owned nodes
    summary: Mapping[str, Any]
    probes: Sequence[Mapping[str, Any]]
    regions: Sequence[Mapping[str, Any]]

    @property
    def rows(self) -> dict[str, Rows]:
        """What it adds to each table."""
        by_table = {"summary": [self.summary], "probes": self.probes, "regions": self.regions}
        return {
            name: [{"time": self.time, **row} for row in rows] for name, rows in by_table.items()
        }


class RunWriter:
    """Holds a folder, and keeps `record` on disk. Every method but `fail` is collective."""

    def __init__(
        self,
        path: Path,
        store: NodeStore,
        record: dict[str, Any],
        headers: Mapping[str, Sequence[str]],
    ) -> None:
        self.folder, self._store, self._comm = path.absolute(), store, store.comm
        self._record, self._headers = record, headers
        self._lock: IO[bytes] | None = None
        self._series = xdmf.Series(self.folder / files.FIELDS, [])
        self._snapshots = 0
        self._state_file = ""  # the file that the checkpoint points to
        self._started = False

    def __enter__(self) -> Self:
        with together(self._comm):
            if self._comm.rank == 0:
                self._lock = folder.lock(self.folder)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self._record["status"] = "finished"
                on_root(self._comm, self._write_record)
            elif self._comm.rank == 0:
                self.fail(error)
        finally:
            if self._lock:
                self._lock.close()

    def fail(self, error: BaseException) -> None:
        stopped = isinstance(error, Interrupted | KeyboardInterrupt)
        self._record |= {"status": "interrupted" if stopped else "failed", "error": describe(error)}
        with suppress(FemalError):  # the first error is the one to report
            if self._started:
                self._write_record()

    def start(
        self, coefficients: Mapping[str, Array], overwrite: bool, kept: Sequence[str] = ()
    ) -> None:
        """Begin anew, but for the files `kept`, with these fields in coefficients.xdmf."""

        def prepare() -> None:
            folder.refuse_replacing(self.folder, overwrite)
            folder.clear(self.folder, self._record.get("files", ()), kept)
            self._write_record()
            with files.writing(self.folder):
                (self.folder / files.DATA).mkdir(exist_ok=True)
            for name, header in self._headers.items():
                tables.write_table(self.folder / files.TABLES[name], header, [])

        on_root(self._comm, prepare)
        self._started = True
        self._store.write_mesh(self.folder / files.MESH_DATA)
        self.describe(coefficients)

    def describe(self, coefficients: Mapping[str, Array]) -> None:
        """Put these fields in coefficients.xdmf."""
        sources = self._write_data(files.COEFFICIENT_DATA, coefficients, {})[0]
        grid = self._store.grid.xml(0.0, sources, {"region": f"{files.MESH_DATA}:/region"})
        on_root(self._comm, lambda: xdmf.Series(self.folder / files.COEFFICIENTS, []).append(grid))

    def resume(self) -> tuple[Checkpoint, dict[str, Rows]] | None:
        """The checkpoint, and the tables up to it; or None if no run here got as far as one."""
        if not (earlier := on_root(self._comm, self._earlier_record)):
            return None
        checkpoint = read_checkpoint(self.folder, self._store)
        rows, self._state_file = on_root(self._comm, lambda: self._rewind(checkpoint))
        self._snapshots, self._started = checkpoint.snapshots, True
        self._record["started"] = earlier["started"]
        self._record["warnings"][:] = dict.fromkeys(
            [*earlier["warnings"], *self._record["warnings"]]
        )
        self._record["solver"] = dict(checkpoint.extras.get("solver", earlier["solver"]))
        on_root(self._comm, self._write_record)
        return checkpoint, rows

    def write(self, snapshot: Snapshot, checkpoint: Checkpoint | None) -> None:
        file = files.snapshot_data(self._snapshots)
        sources, datasets = self._write_data(
            file, snapshot.fields, checkpoint.state if checkpoint else {}
        )
        self._snapshots += 1

        def publish() -> None:
            self._series.append(self._store.grid.xml(snapshot.time, sources, {}))
            for name, rows in snapshot.rows.items():
                tables.append_rows(self.folder / files.TABLES[name], rows)

        on_root(self._comm, publish)
        if checkpoint:
            self._commit(checkpoint, file, datasets)

    def save(self, checkpoint: Checkpoint) -> None:
        """A checkpoint between snapshots."""
        file = f"{files.DATA}/state-{'b' if self._state_file.endswith('-a.h5') else 'a'}.h5"
        self._commit(checkpoint, file, self._write_data(file, {}, checkpoint.state)[1])

    def _write_data(
        self, file: str, fields: Mapping[str, Array], state: Mapping[str, Array]
    ) -> tuple[dict[str, str], dict[str, str]]:
        """Returns where each field is, and the dataset of each part of the state."""
        plain = {
            n: n if n.isascii() and n.isidentifier() else f"field-{k}" for k, n in enumerate(fields)
        }
        data = {plain[name]: values for name, values in fields.items()}
        datasets = {}
        for k, (name, values) in enumerate(state.items()):
            same = name in fields and np.array_equal(fields[name].view(int), values.view(int))
            datasets[name] = plain[name] if self._comm.allreduce(same, MPI.LAND) else f"state-{k}"
            data[datasets[name]] = values
        if data:
            self._store.write(self.folder / file, data)
        return {name: f"{file}:/{dataset}" for name, dataset in plain.items()}, datasets

    def _commit(self, checkpoint: Checkpoint, file: str, datasets: Mapping[str, str]) -> None:
        def publish() -> None:
            commit(self.folder, replace(checkpoint, snapshots=self._snapshots), file, datasets)
            self._write_record()
            if "state-" in self._state_file:
                (self.folder / self._state_file).unlink(missing_ok=True)

        on_root(self._comm, publish)
        self._state_file = file

    def _earlier_record(self) -> dict[str, Any] | None:
        if not (self.folder / files.RECORD).exists():
            return None
        earlier = files.read_json(self.folder / files.RECORD)
        if earlier.get("kind") == "check":
            return None
        refuse_changes(earlier, self._record)
        if (self.folder / files.CHECKPOINT).exists():
            return earlier
        if len(list((self.folder / files.DATA).glob("[0-9]*.h5"))) > 1:
            raise InputError(f"cannot be resumed: {files.CHECKPOINT} is missing", file=self.folder)
        return None

    def _rewind(self, checkpoint: Checkpoint) -> tuple[dict[str, Rows], str]:
        grids = xdmf.read_grids(self.folder / files.FIELDS)[: checkpoint.snapshots]
        kept = {}
        for name, file in files.TABLES.items():
            kept[name] = [
                r for r in tables.read_table(self.folder / file)[1] if r["time"] <= checkpoint.time
            ]
        if not len(grids) == len(kept["summary"]) == checkpoint.snapshots:
            cause = (
                f"its tables or {files.FIELDS} no longer hold the {checkpoint.snapshots} times "
                "written"
            )
            raise InputError(f"cannot be resumed: {cause}", file=self.folder)
        for name, rows in kept.items():
            tables.write_table(self.folder / files.TABLES[name], self._headers[name], rows)
        xml = [self._store.grid.xml(time, sources, {}) for time, sources in grids]
        self._series = xdmf.Series(self.folder / files.FIELDS, xml)
        return kept, files.read_json(self.folder / files.CHECKPOINT)["file"]

    def _write_record(self) -> None:
        files.write_json(self.folder / files.RECORD, self._record)


def rows_of(columns: Mapping[str, Any]) -> Rows:
    cells = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]
