"""Writing a run as it goes, so that it can be opened, or resumed, after a kill at any moment.

A snapshot's data is written first, then its entry in fields.xdmf, then its rows, and last the
checkpoint. Resuming drops whatever came after the checkpoint, and computes it again.

A checkpoint is committed only after everything before it has been synced to the disk, so it
survives a power cut too. Syncing is slow, so when snapshots come quickly only some of them become
checkpoints.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
from mpi4py import MPI

from femal.errors import FemalError, InputError, Interrupted, Warnings, describe, notices_of
from femal.kernels.pointwise import Array
from femal.output import files, folder, tables, xdmf
from femal.output.backlog import Backlog
from femal.output.checkpoint import Checkpoint, commit, read_checkpoint
from femal.output.resuming import resumable
from femal.output.store import NodeStore
from femal.parallel import on_root

type Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Snapshot:
    time: float
    fields: Mapping[str, Array]  # at the owned nodes
    summary: Mapping[str, Any]
    probes: Sequence[Mapping[str, Any]]
    regions: Sequence[Mapping[str, Any]]
    checkpoint: Checkpoint | None = None  # a state from which the run can resume

    @property
    def rows(self) -> dict[str, Rows]:
        """The rows that this snapshot adds to each table."""
        by_table = {"summary": [self.summary], "probes": self.probes, "regions": self.regions}
        return {
            name: [{"time": self.time, **row} for row in rows] for name, rows in by_table.items()
        }


class RunWriter:
    """Writes a result to a `claimed` folder. Every method but `fail` is collective."""

    def __init__(
        self,
        path: Path,
        store: NodeStore,
        record: dict[str, Any],
        warnings: Warnings,
        headers: Mapping[str, Sequence[str]],
    ) -> None:
        self.folder, self._store, self._comm = path.absolute(), store, store.comm
        self._record, self._warnings, self._headers = record, warnings, headers
        self._series = xdmf.XdmfSeries(self.folder / files.FIELDS, [])
        self._snapshots = 0
        self._fields: dict[str, str] = {}  # each field's dataset, the same in every snapshot
        self._rows = dict.fromkeys(files.TABLES, 0)
        self._backlog = Backlog(self._comm)
        # The staged checkpoint's data file, and the function that commits it.
        self._uncommitted: tuple[str, Callable[[], None]] | None = None
        self._state_file = ""  # the file that the checkpoint points to
        self._started = False

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if error is None:
            self._finish()
        elif self._comm.rank == 0:
            self.fail(error)

    def _finish(self) -> None:
        try:
            self._record["status"] = "finished"
            self.commit()
        except FemalError as error:
            if self._comm.rank == 0:
                self.fail(error)
            raise

    def fail(self, error: BaseException) -> None:
        stopped = isinstance(error, Interrupted | KeyboardInterrupt)
        self._record |= {"status": "interrupted" if stopped else "failed", "error": describe(error)}
        with suppress(FemalError):  # the first error is the one to report
            if self._started:
                self._write_record()

    def start(
        self, coefficients: Mapping[str, Array], overwrite: bool, kept: Sequence[str] = ()
    ) -> None:
        """Clear the folder except for the files `kept`, and write the mesh and `coefficients`."""

        def prepare() -> None:
            folder.refuse_replacing(self.folder, overwrite)
            folder.clear(self.folder, self._record.get("files", ()), kept)
            self._write_record()
            files.make_folder(self.folder / files.DATA)
            for name, header in self._headers.items():
                tables.write_table(self.folder / files.TABLES[name], header, [], forced=False)

        on_root(self._comm, prepare)
        self._started = True
        for name in self._headers:
            self._backlog.add_text(self.folder / files.TABLES[name])
        self._store.write_mesh(self.folder / files.MESH_DATA)
        self._backlog.add_data(self.folder / files.MESH_DATA)
        self.describe(coefficients)

    def describe(self, coefficients: Mapping[str, Array]) -> None:
        """Put these fields in coefficients.xdmf."""
        datasets = self._write_data(files.COEFFICIENT_DATA, coefficients, {})[0]
        sources = _sources(files.COEFFICIENT_DATA, datasets)
        grid = self._store.grid.xml(0.0, sources, {"region": f"{files.MESH_DATA}:/region"})
        on_root(
            self._comm, lambda: xdmf.XdmfSeries(self.folder / files.COEFFICIENTS, []).append(grid)
        )
        self._backlog.add_text(self.folder / files.COEFFICIENTS)

    def resume(self) -> tuple[Checkpoint, dict[str, Rows]] | None:
        """Return the checkpoint and the tables' rows up to it, or None without a checkpoint."""
        if not (earlier := on_root(self._comm, self._earlier_record)):
            return None
        checkpoint = read_checkpoint(self.folder, self._store)
        rows, self._fields, self._state_file = on_root(self._comm, lambda: self._rewind(checkpoint))
        self._rows = {name: len(kept) for name, kept in rows.items()}
        self._snapshots, self._started = checkpoint.snapshots, True
        self._record["started"] = earlier["started"]
        self._warnings.replace([*notices_of(earlier), *self._warnings])
        self._record["solver"] = dict(checkpoint.extras.get("solver", earlier["solver"]))
        on_root(self._comm, self._write_record)
        return checkpoint, rows

    def write(self, snapshot: Snapshot) -> None:
        file, checkpoint = files.snapshot_data(self._snapshots), snapshot.checkpoint
        self._fields, datasets = self._write_data(
            file, snapshot.fields, checkpoint.state if checkpoint else {}
        )
        sources = _sources(file, self._fields)
        self._snapshots += 1

        def publish() -> None:
            self._series.append(self._store.grid.xml(snapshot.time, sources, {}))
            for name, rows in snapshot.rows.items():
                tables.append_rows(self.folder / files.TABLES[name], rows)

        on_root(self._comm, publish)
        self._backlog.add_text(self.folder / files.FIELDS)
        for name, rows in snapshot.rows.items():
            self._rows[name] += len(rows)
            if rows:
                self._backlog.add_text(self.folder / files.TABLES[name])
        if checkpoint:
            self._stage_checkpoint(checkpoint, file, datasets)
            if self._backlog.is_due():
                self.commit()

    def save(self, checkpoint: Checkpoint) -> None:
        """Commit a checkpoint between snapshots.

        Two files take turns, so that the previous checkpoint stays whole until this one is safe.
        """
        file = f"{files.DATA}/state-{'b' if self._state_file.endswith('-a.h5') else 'a'}.h5"
        self._stage_checkpoint(checkpoint, file, self._write_data(file, {}, checkpoint.state)[1])
        self.commit()

    def commit(self) -> None:
        """Sync all that was written, and then write the staged checkpoint and the record."""
        latest, self._uncommitted = self._uncommitted, None

        def publish() -> None:
            if latest:
                latest[1]()
            self._write_record()
            if latest and "state-" in self._state_file:
                (self.folder / self._state_file).unlink(missing_ok=True)

        self._backlog.fsync(then=publish)
        if latest:
            self._state_file = latest[0]

    def _stage_checkpoint(
        self, checkpoint: Checkpoint, file: str, datasets: dict[str, str]
    ) -> None:
        """Make this the checkpoint that the next `commit` writes."""
        bare, rows = replace(checkpoint, state={}, snapshots=self._snapshots), dict(self._rows)
        self._uncommitted = (
            file,
            lambda: commit(self.folder, bare, file, datasets, self._fields, rows),
        )

    def _write_data(
        self, file: str, fields: Mapping[str, Array], state: Mapping[str, Array]
    ) -> tuple[dict[str, str], dict[str, str]]:
        """Write an HDF5 file, and return the datasets of the fields and of the state, by name.

        A part of the state that equals a field bit for bit shares that field's dataset.
        """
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
            self._store.write(self.folder / file, data, forced=False)
            self._backlog.add_data(self.folder / file)
        return plain, datasets

    def _earlier_record(self) -> dict[str, Any] | None:
        if not (earlier := resumable(self.folder, self._record)):
            return None
        if (self.folder / files.CHECKPOINT).exists():
            return earlier
        if len(list((self.folder / files.DATA).glob("[0-9]*.h5"))) > 1:
            raise InputError(f"cannot be resumed: {files.CHECKPOINT} is missing", file=self.folder)
        return None

    def _rewind(self, checkpoint: Checkpoint) -> tuple[dict[str, Rows], dict[str, str], str]:
        """Cut the tables and fields.xdmf back to the checkpoint.

        Return the rows that are kept, the datasets of the fields, and the state's file.
        """
        saved = files.read_json(self.folder / files.CHECKPOINT)
        counts, kept = saved.get("rows", {}), {}  # a checkpoint of format 1 need not have them
        for name, file in files.TABLES.items():
            rows = tables.read_table(self.folder / file, counts.get(name))[1]
            kept[name] = [row for row in rows if row["time"] <= checkpoint.time]
            if len(kept[name]) < counts.get(name, checkpoint.snapshots * (name == "summary")):
                cause = f"{file} no longer holds the {checkpoint.snapshots} times written"
                raise InputError(f"cannot be resumed: {cause}", file=self.folder)
        fields = saved.get("fields") or {
            name: source.partition(":/")[2]
            for _, sources in xdmf.read_grids(self.folder / files.FIELDS)[:1]
            for name, source in sources.items()
        }
        for name, rows in kept.items():
            tables.write_table(self.folder / files.TABLES[name], self._headers[name], rows)
        xml = [
            self._store.grid.xml(row["time"], _sources(files.snapshot_data(k), fields), {})
            for k, row in enumerate(kept["summary"])
        ]
        self._series = xdmf.XdmfSeries(self.folder / files.FIELDS, xml)
        return kept, fields, saved["file"]

    def _write_record(self) -> None:
        files.write_json(self.folder / files.RECORD, self._record | self._warnings.as_record())


def _sources(file: str, datasets: Mapping[str, str]) -> dict[str, str]:
    return {name: f"{file}:/{dataset}" for name, dataset in datasets.items()}


def rows_of(columns: Mapping[str, Any]) -> Rows:
    cells = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]
