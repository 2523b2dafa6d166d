"""A list of arrays that spills to a temporary file when it outgrows its share of memory."""

import tempfile
from typing import IO

import numpy as np

from femal.errors import writing
from femal.kernels.compiler import cache_folder
from femal.kernels.pointwise import Array

# Each list keeps this many bytes in memory on each rank, and writes later states to the disk.
MEMORY = 200_000_000


class States:
    """A list of arrays of one shape, which holds at most `MEMORY` bytes of them in memory."""

    def __init__(self) -> None:
        self._held: list[Array] = []
        self._file: IO[bytes] | None = None
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def append(self, values: Array) -> None:
        if not self._held or (self._file is None and self._count * values.nbytes < MEMORY):
            self._held.append(values.copy())
        else:
            with writing(cache_folder()):
                self._file = self._file or tempfile.TemporaryFile(dir=cache_folder())  # noqa: SIM115
                self._file.seek(0, 2)
                self._file.write(np.ascontiguousarray(values).data)
                self._file.flush()
        self._count += 1

    def __getitem__(self, index: int) -> Array:
        index = range(self._count)[index]
        if index < len(self._held) or self._file is None:
            return self._held[index]
        values = np.empty_like(self._held[0])
        self._file.seek((index - len(self._held)) * values.nbytes)
        self._file.readinto(values.data)  # type: ignore[attr-defined]
        return values
