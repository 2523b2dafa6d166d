"""Where a command's snapshots go: into its `Result`, and into a folder if it has one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path

import numpy as np
from mpi4py import MPI

from femal.errors import InputError
from femal.output.checkpoint import Checkpoint
from femal.output.files import TABLES
from femal.output.folder import refuse_existing
from femal.output.tables import as_columns
from femal.output.writer import Rows, RunWriter, Snapshot
from femal.parallel import on_root, or_abort
from femal.scenario.scenario import Scenario
from femal.scenario.validation import blaming, validate
from femal.simulation.meshing import Meshes
from femal.simulation.preparation import Preparation, communicator
from femal.simulation.result import Result, as_functions

type Folder = str | PathLike[str] | None


@contextmanager
def prepared(
    scenario: Scenario,
    output: Folder,
    replace: bool,
    comm: MPI.Comm | None,
    meshes: Meshes | None = None,
) -> Iterator[Preparation]:
    """Check a scenario and its output folder, and set it on its mesh. Collective."""
    scenario = validate(scenario)
    comm = communicator(scenario, comm)
    with or_abort(comm), blaming(scenario.source):
        if output is not None:
            on_root(comm, lambda: refuse_existing(Path(output), replace))
            if (
                scenario.initial_from
                and Path(scenario.initial_from).resolve() == Path(output).resolve()
            ):
                raise InputError(
                    "is also the output folder, which would replace it", "initial.from"
                )
        yield Preparation(scenario, comm, meshes or Meshes())


class Recorder:
    """Every method is collective."""

    def __init__(self, ready: Preparation, kind: str, headers: Mapping[str, Sequence[str]]) -> None:
        self._ready, self._headers = ready, headers
        self.record = ready.record(kind)
        self._rows: dict[str, Rows] = {name: [] for name in TABLES}
        self._writer: RunWriter | None = None

    @contextmanager
    def open(
        self, output: Folder, overwrite: bool, resume: bool = False
    ) -> Iterator[Checkpoint | None]:
        """Hold the folder, and yield the checkpoint to resume from if there is one."""
        ready, restored = self._ready, None
        with ExitStack() as stack:
            if output is not None:
                writer = stack.enter_context(
                    RunWriter(Path(output), ready.store, self.record, self._headers)
                )
                stack.enter_context(or_abort(ready.comm, writer.fail))
                if resume and (found := writer.resume()):
                    restored, self._rows = found
                else:
                    if resume:
                        ready.warnings(
                            "there was no checkpoint to resume, so the run starts at t = 0"
                        )
                    writer.start(ready.given_coefficients(), overwrite or resume)
                self._writer = writer
            yield restored
            ready.share_warnings()
            self.record["status"] = "finished"

    def add(self, snapshot: Snapshot, checkpoint: Checkpoint | None = None) -> None:
        for name, rows in snapshot.rows.items():
            self._rows[name] += rows
        if self._writer:
            self._writer.write(snapshot, checkpoint)

    def save(self, checkpoint: Checkpoint) -> None:
        if self._writer:
            self._writer.save(checkpoint)

    def result(self, last: Snapshot) -> Result:
        columns = {name: as_columns(rows, self._headers[name]) for name, rows in self._rows.items()}
        return Result(
            np.array([row["time"] for row in self._rows["summary"]]),
            functions=as_functions(self._ready.problem.sites.space, last.fields),
            record=self._ready.comm.bcast(self.record | {"warnings": list(self._ready.warnings)}),
            folder=self._writer.folder if self._writer else None,
            **columns,
        )
