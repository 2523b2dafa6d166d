"""Collecting a command's snapshots into its `Result`, and writing them to its folder if any."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from femal.kernels.pointwise import Array
from femal.output.checkpoint import Checkpoint
from femal.output.files import TABLES
from femal.output.kinds import Kind
from femal.output.tables import Columns, as_columns, write_table
from femal.output.writer import Rows, RunWriter, Snapshot
from femal.parallel import on_root, or_abort
from femal.simulation.analysis import Analysis, discard
from femal.simulation.records import start_record
from femal.simulation.result import Result, as_functions
from femal.simulation.setup import Folder, Setup
from femal.simulation.snapshots import Headers, given_coefficients

type Observer = Callable[[float, dict[str, Any]], object]


def recorded(
    analysis: Analysis,
    output: Folder,
    overwrite: bool = False,
    resume: bool = False,
    observer: Observer | None = None,
) -> Result:
    """Solve an analysis, and write it to a folder if one is given. Collective."""
    with analysis:
        recorder = Recorder(analysis.setup, analysis.kind)
        recorder.record |= analysis.facts
        with recorder.open(output, analysis.headers, overwrite, resume) as restored:
            recorder.take(analysis, restored, observer)
    return recorder.result()


class Recorder:
    """Collects the record, tables and last fields of one result. Every method is collective."""

    _headers: Headers
    _last: Snapshot

    def __init__(self, setup: Setup, kind: Kind) -> None:
        self._setup = setup
        self.record = start_record(setup, kind)
        self._rows: dict[str, Rows] = {name: [] for name in TABLES}
        self._tables: dict[str, Columns] = {}
        self._writer: RunWriter | None = None

    @contextmanager
    def open(
        self,
        output: Folder,
        headers: Headers,
        overwrite: bool,
        resume: bool = False,
        coefficients: Mapping[str, Array] | None = None,
        kept: Sequence[str] = (),
    ) -> Iterator[Checkpoint | None]:
        """Open the output folder, and yield the checkpoint to resume from, or None.

        `coefficients` are written beside those that the scenario gives. The files in `kept` are not
        removed when an earlier result is cleared.
        """
        setup, restored, self._headers = self._setup, None, headers
        with ExitStack() as stack:
            if output is not None:
                writer = stack.enter_context(
                    RunWriter(Path(output), setup.store, self.record, setup.warnings, headers)
                )
                stack.enter_context(or_abort(setup.comm, writer.fail))
                if resume and (found := writer.resume()):
                    restored, self._rows = found
                else:
                    if resume:
                        setup.warnings(
                            "nothing-to-resume",
                            "there was no checkpoint to resume, so the run starts at t = 0",
                        )
                    given = given_coefficients(setup.problem)
                    writer.start({**given, **(coefficients or {})}, overwrite or resume, kept)
                self._writer = writer
            yield restored
            setup.share_warnings()
            self.record["status"] = "finished"

    def take(
        self, analysis: Analysis, restored: Checkpoint | None, observer: Observer | None = None
    ) -> None:
        """Record every snapshot of an analysis, and keep the record up to date with its `facts`."""

        def save(checkpoint: Checkpoint) -> None:
            self.record |= analysis.facts
            self.save(checkpoint)

        space = self._setup.problem.quadrature.space
        try:
            with closing(analysis.snapshots(save if self._writer else discard, restored)) as solved:
                for snapshot in solved:
                    self.record |= analysis.facts
                    self.add(snapshot)
                    if observer:
                        observer(snapshot.time, as_functions(space, snapshot.fields))
        finally:
            self.record |= analysis.facts
        self._last = analysis.last

    def add(self, snapshot: Snapshot) -> None:
        self._last = snapshot
        for name, rows in snapshot.rows.items():
            self._rows[name] += rows
        if self._writer:
            self._writer.write(snapshot)

    def save(self, checkpoint: Checkpoint) -> None:
        if self._writer:
            self._writer.save(checkpoint)

    def commit(self) -> None:
        """Commit the latest checkpoint to the disk now, even if an fsync is not yet due."""
        if self._writer:
            self._writer.commit()

    def describe(self) -> None:
        """Write the coefficients again, since the unknowns have changed."""
        if self._writer:
            self._writer.describe(given_coefficients(self._setup.problem))

    def table(self, name: str, rows: Rows) -> None:
        """Add an extra table. The record's "files" must list it before the folder is opened."""
        header = list(dict.fromkeys(column for row in rows for column in row))
        blank = {
            column: "" if isinstance(value, str) else np.nan
            for row in rows
            for column, value in row.items()
        }
        self._tables[name] = as_columns([{**blank, **row} for row in rows])
        if writer := self._writer:
            on_root(
                self._setup.comm, lambda: write_table(writer.folder / f"{name}.csv", header, rows)
            )

    def result(self) -> Result:
        columns = {name: as_columns(rows, self._headers[name]) for name, rows in self._rows.items()}
        return Result(
            np.array([row["time"] for row in self._rows["summary"]]),
            functions=as_functions(self._setup.problem.quadrature.space, self._last.fields),
            record=self._setup.comm.bcast(self.record | self._setup.warnings.as_record()),
            folder=self._writer.folder if self._writer else None,
            tables=self._tables,
            **columns,
        )
