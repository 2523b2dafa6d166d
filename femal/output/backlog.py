"""Batching fsync calls: which files are not yet safe from a power cut, and when to sync them."""

import time
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from femal.output import files
from femal.parallel import on_root, together

# The next fsync is due after PAUSE times as long as the last one took, but after LONGEST_PAUSE
# seconds at most.
PAUSE, LONGEST_PAUSE = 30.0, 30.0


class Backlog:
    """The files written since the last fsync.

    Every rank makes the same calls. `is_due` and `fsync` are collective.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._due = comm, 0.0
        self._data: dict[Path, None] = {}
        self._texts: dict[Path, None] = {}

    def add_data(self, path: Path) -> None:
        """Add a file that all ranks wrote."""
        self._data[path] = None

    def add_text(self, path: Path) -> None:
        """Add a file that rank 0 wrote."""
        self._texts[path] = None

    def is_due(self) -> bool:
        return bool(self._comm.bcast(time.monotonic() >= self._due))

    def fsync(self, then: Callable[[], None]) -> None:
        """Sync the files and their folders, and then call `then` on rank 0.

        `then` may therefore write a checkpoint that refers to those files.
        """
        started = time.monotonic()
        with together(self._comm):  # each host caches what its own ranks wrote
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
