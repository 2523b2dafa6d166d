"""The files that a power cut could still take, and when to force them to the disk."""

import time
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from femal.output import files
from femal.parallel import on_root, together

# Forcing is put off until this many times as long as it last took has passed, or these seconds.
PAUSE, LONGEST_PAUSE = 30.0, 30.0


class Backlog:
    """Every rank makes the same calls. `is_due` and `fsync` are collective."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._due = comm, 0.0
        self._data: dict[Path, None] = {}
        self._texts: dict[Path, None] = {}

    def add_data(self, path: Path) -> None:
        """A file that all ranks wrote."""
        self._data[path] = None

    def add_text(self, path: Path) -> None:
        """A file that rank 0 wrote."""
        self._texts[path] = None

    def is_due(self) -> bool:
        return bool(self._comm.bcast(time.monotonic() >= self._due))

    def fsync(self, then: Callable[[], None]) -> None:
        """Force the files and their names. Only `then` does rank 0 write what vouches for them."""
        started = time.monotonic()
        with together(self._comm):  # each host holds what its own ranks wrote
            for path in self._data:
                files.fsync(path)

        def finish() -> None:
            folders = dict.fromkeys(path.parent for path in (*self._data, *self._texts))
            for path in (*self._texts, *folders):
                files.fsync(path)
            then()

        on_root(self._comm, finish)
        self._data, self._texts, now = {}, {}, time.monotonic()
        self._due = now + min(PAUSE * (now - started), LONGEST_PAUSE)
