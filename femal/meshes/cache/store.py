"""A folder of cache entries with a bounded size, which evicts the least recently used.

An entry is read exactly as it was written, or not at all. The store needs no locks: an entry
appears by an atomic rename, and is never changed in place.
"""

import hashlib
import json
import math
import os
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from femal.errors import FemalError, InputError, log
from femal.kernels.compiler import cache_folder

BOUND, DEFAULT_MB = "FEMAL_MESH_CACHE_MB", 1000
# A temporary file that nothing has written to for this many seconds was left by a killed run.
ABANDONED = 3600
_CHECKSUM = hashlib.sha256().digest_size

type Entry = tuple[Any, Sequence[np.ndarray]]  # any value that JSON can hold, and some arrays


class Store:
    """A cache in `folder`, of at most `bound` bytes.

    Each entry is one file, which holds a checksum, a line of JSON and then the arrays.
    """

    def __init__(self, folder: Path, bound: float) -> None:
        self.folder, self.bound = folder, bound

    def read(self, name: str) -> Entry | None:
        """Return the entry, or None if it is missing, damaged or was written under another name."""
        path = self.folder / f"{name}.mesh"
        with suppress(OSError), path.open("rb") as file:
            if file.read(_CHECKSUM) == _checksum(name, file):
                file.seek(_CHECKSUM)
                about, count = json.loads(file.readline())
                return about, [np.load(file, allow_pickle=False) for _ in range(count)]
        return None

    def mark_used(self, name: str) -> None:
        """Make this entry the most recently used, and evict any that exceed the bound."""
        with suppress(OSError):
            now = time.time_ns()  # the file system's own clock ticks too slowly to order entries
            os.utime(self.folder / f"{name}.mesh", ns=(now, now))
        self._trim()

    def write(self, name: str, entry: Entry) -> None:
        """Store an entry. A failure is only logged, since it does not affect the results."""
        try:
            self._write(name, *entry)
        except OSError as error:
            log.warning(
                f"the mesh was not cached in {self.folder}, so the next command will make it "
                f"again: {error.strerror or error}"
            )
        self.mark_used(name)

    def _write(self, name: str, about: Any, arrays: Sequence[np.ndarray]) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, temporary = tempfile.mkstemp(".part", dir=self.folder)
        try:
            with os.fdopen(descriptor, "w+b") as file:
                file.write(bytes(_CHECKSUM) + json.dumps([about, len(arrays)]).encode() + b"\n")
                for array in arrays:
                    np.save(file, array, allow_pickle=False)
                if (size := file.tell()) > self.bound:
                    raise OSError(f"its {size / 1e6:.3g} MB are more than {BOUND} allows")
                checksum = _checksum(name, file)
                file.seek(0)
                file.write(checksum)
            # No fsync is needed: a file that a power cut damages will fail its checksum.
            Path(temporary).replace(self.folder / f"{name}.mesh")
        finally:
            Path(temporary).unlink(missing_ok=True)

    def _trim(self) -> None:
        """Delete abandoned temporary files, and the oldest entries that exceed the bound."""
        stale = [p for p, stat in self._files("*.part") if time.time() - stat.st_mtime > ABANDONED]
        total = 0
        for path, stat in self._files("*.mesh"):
            total += stat.st_size
            if total > self.bound:
                stale.append(path)
        for path in stale:
            with suppress(OSError):
                path.unlink()

    def _files(self, pattern: str) -> list[tuple[Path, os.stat_result]]:
        """Return the path and status of each matching file, the most recently modified first."""
        found = []
        with suppress(OSError):
            for path in self.folder.glob(pattern):
                with suppress(OSError):  # another run may just have removed it
                    if path.is_file():
                        found.append((path, path.stat()))
        return sorted(found, key=lambda file: -file[1].st_mtime_ns)


def users_store() -> Store | None:
    """Return the user's mesh cache, or None if it is switched off or has no writable folder."""
    text = os.environ.get(BOUND, "").strip()
    try:
        megabytes = float(text or DEFAULT_MB)
    except ValueError:
        megabytes = math.nan
    if not 0 <= megabytes < math.inf:
        raise InputError(
            f"the environment variable {BOUND} must be a number of megabytes, such as "
            f'{DEFAULT_MB}, or 0 to cache no meshes, but is "{text}"'
        )
    try:
        return Store(cache_folder() / "meshes", 1e6 * megabytes) if megabytes else None
    except FemalError:
        log.warning("the mesh is not cached; set XDG_CACHE_HOME to a writable folder")
        return None


def _checksum(name: str, file: BinaryIO) -> bytes:
    digest = hashlib.sha256(name.encode())
    file.seek(_CHECKSUM)
    while block := file.read(2**20):
        digest.update(block)
    return digest.digest()
