"""The names of a run's files, and atomic writes that survive a kill or a power cut."""

import errno
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from femal.errors import InputError, writing
from femal.model import quantities

FORMAT = 1

RECORD, CHECKPOINT, LOCK = "run.json", "checkpoint.json", ".femal-lock"
FIELDS, COEFFICIENTS = "fields.xdmf", "coefficients.xdmf"
TABLES = {"summary": "summary.csv", "probes": "probes.csv", "regions": "regions.csv"}
DATA = "snapshots"
MESH_DATA, COEFFICIENT_DATA = f"{DATA}/mesh.h5", f"{DATA}/coefficients.h5"
# A report lists its files in this one, so that they can be removed when the run is overwritten.
REPORT_LIST = ".femal-report"
PARTIAL = ".partial"
# The field that a run adds to its model's own.
ARRIVAL = quantities.ARRIVAL.name


def snapshot_data(index: int) -> str:
    return f"{DATA}/{index:06d}.h5"


def fsync(path: Path) -> None:
    """Wait until what this host wrote to a file, or the names in a folder, are on the disk."""
    with writing(path):
        try:
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            # Some file systems cannot sync a folder, and a parent folder may not be readable.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES):
                raise


def make_folder(path: Path) -> None:
    """Create a folder and any missing parents, and sync their names to the disk."""
    with writing(path):
        missing = [folder for folder in (path, *path.parents) if not folder.exists()]
        path.mkdir(parents=True, exist_ok=True)
    for folder in missing:
        fsync(folder.parent)


def probe(path: Path) -> None:
    """Raise an error if the folder cannot be written to, or its disk is full."""
    with writing(path), tempfile.TemporaryFile(dir=path, buffering=0) as file:
        file.write(b"?")


@contextmanager
def staged(folder: Path, named: Path | None = None) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` once all of them are complete.

    An error in writing names the path `named`, or else the folder.
    """
    make_folder(folder)
    with writing(named or folder), tempfile.TemporaryDirectory(PARTIAL, ".femal-", folder) as name:
        probe(scratch := Path(name))
        yield scratch
        written = [path.relative_to(scratch) for path in scratch.rglob("*") if path.is_file()]
        for path in written:
            fsync(scratch / path)
            make_folder(folder / path.parent)
        for path in sorted(written):
            (scratch / path).replace(folder / path)
    for parent in {path.parent for path in written}:
        fsync(folder / parent)


def write_bytes(path: Path, data: bytes, forced: bool = True) -> None:
    """Replace a file atomically. `forced` syncs it; otherwise a power cut may leave it empty."""
    partial = path.with_name(path.name + PARTIAL)
    with writing(path):
        try:
            partial.write_bytes(data)
            if forced:
                fsync(partial)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    if forced:
        fsync(path.parent)


def write_text(path: Path, text: str, forced: bool = True) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"), forced)


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def overwrite_end(path: Path, text: str, back: int = 0) -> None:
    """Replace the last `back` bytes of a file by `text`. On failure, restore the file."""
    data = text.encode()
    with writing(path), path.open("r+b", buffering=0) as file:
        start = file.seek(-back, os.SEEK_END)
        end = file.read()
        try:
            written = os.pwrite(file.fileno(), data, start)
            while written < len(data):
                written += os.pwrite(file.fileno(), data[written:], start + written)
        except OSError:
            os.pwrite(file.fileno(), end, start)
            file.truncate(start + back)
            raise


def reserve(path: Path, size: int) -> None:
    """Check that a file of this size fits, since parallel HDF5 cannot recover from a full disk."""
    with writing(path), path.open("wb") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        finally:
            path.unlink()


def read_json(path: Path) -> dict[str, Any]:
    """Read a record or a checkpoint, and refuse a format newer than this release's."""
    try:
        content = json.loads(path.read_text("utf-8-sig"))
        version = int(content["format"])
    except FileNotFoundError:
        raise InputError(f"holds no femal run: {path.name} is missing", file=path.parent) from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"is damaged, or is not femal's ({error})", file=path) from error
    if version > FORMAT:
        cause = f"has format {version}, which is newer than this femal's format {FORMAT}"
        raise InputError(f"{cause}; upgrade femal to open it", file=path)
    return dict(content)
