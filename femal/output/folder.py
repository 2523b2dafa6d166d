"""Locking and clearing a run's output folder, without touching files that femal did not write."""

import errno
import fcntl
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from femal.errors import InputError, OutputError, writing
from femal.output import files
from femal.output.kinds import kind_of

_OWN = (files.CHECKPOINT, files.FIELDS, files.COEFFICIENTS, *files.TABLES.values())
_OWN_DATA = re.compile(r"(\d{6}|mesh|coefficients|state-[ab])\.h5(\.partial)?")


@contextmanager
def claimed(
    folder: Path,
    replace: bool,
    inputs: Mapping[str, Path] | None = None,
    coming: Collection[str] = (),
) -> Iterator[None]:
    """Lock a folder for a result, and raise now any error that would stop it being written.

    `inputs` are the files that the command reads, by key. `coming` names the extra files that it
    will write.
    """
    with held(folder):
        with writing(folder):
            refuse_replacing(folder, replace)
            _refuse_foreign(folder, coming)
            reported = [folder / name for name in report_files(folder)]
            going = [folder / files.RECORD, *_result_files(folder), *reported]
        refuse_overwriting_inputs(inputs or {}, going)
        yield


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Lock a folder, and test that it can be written.

    If the block writes nothing, any lock file and folders that were created here are removed.
    """
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError("is a file, but the output must be a folder", file=folder)
        folder = folder.absolute()
        made = [
            path for path in (folder / files.LOCK, folder, *folder.parents) if not path.exists()
        ]
        before = set(folder.glob("*"))
    with _lock(folder):
        try:
            files.probe(folder)
            yield
        finally:
            with suppress(OSError):
                for path in made if set(folder.glob("*")) - before <= set(made) else ():
                    path.rmdir() if path.is_dir() else path.unlink()


def refuse_overwriting_inputs(inputs: Mapping[str, Path], going: Collection[Path]) -> None:
    """Refuse to run if any of the `inputs` is among the files `going` to be removed or replaced.

    An input that is a result's folder counts as removed if its run.json is.
    """
    removed = {path.resolve() for path in going}
    for key, path in inputs.items():
        if (path / files.RECORD).resolve() in removed:
            raise InputError("is also the output folder, which would replace it", key)
        if path.resolve() in removed:
            raise InputError(
                f"{path} would be replaced by this command's own output; copy it elsewhere, or "
                "write to another place",
                key,
            )


def refuse_replacing(folder: Path, replace: bool) -> None:
    """Refuse an earlier result unless `replace`, and femal's file names without a run.json."""
    if not (folder / files.RECORD).exists():
        if foreign := [path.name for path in _own_files(folder)]:
            cause = f"holds {foreign[0]}, but no femal run; move that, or choose another folder"
            raise InputError(cause, file=folder)
        return
    if not replace and not _holds_a_check(folder):
        raise InputError(
            "holds an earlier run; pass --overwrite to replace it, or --resume to continue it "
            "where the command has that flag",
            file=folder,
        )
    files.read_json(folder / files.RECORD)


def _holds_a_check(folder: Path) -> bool:
    """Whether the folder holds the output of `femal check`, which is cheap to make again."""
    with suppress(InputError):
        return not kind_of(files.read_json(folder / files.RECORD)).is_solved
    return False


def _lock(folder: Path) -> IO[bytes]:
    """Lock the folder until the returned file is closed, or the process ends in any way."""
    files.make_folder(folder)
    with writing(folder):
        file = (folder / files.LOCK).open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The previous holder has just deleted this lock file.
        taken = not os.fstat(file.fileno()).st_nlink
    except OSError as error:  # any other cause is a file system without locks
        taken = error.errno in (errno.EAGAIN, errno.EACCES)
    if taken:
        file.close()
        raise OutputError("is in use: another run is writing to it", file=folder)
    return file


def clear(folder: Path, coming: Collection[str] = (), kept: Collection[str] = ()) -> None:
    """Remove a result's files, except those in `kept` and run.json, which marks it as femal's.

    `coming` names the extra files that the next result will write.
    """
    with writing(folder):
        _refuse_foreign(folder, coming)
        if (earlier := _record(folder)).get("status") == "finished":
            files.write_json(folder / files.RECORD, earlier | {"status": "running"})
        going = _result_files(folder) - {folder / name for name in kept}
        # Remove the JSON files first, so that no checkpoint or saved search outlives its data.
        naming = {path for path in going if path.suffix == ".json"}
        for paths in (naming, going - naming):
            present = [path for path in paths if path.exists()]
            for path in present:
                path.unlink()
            for parent in {path.parent for path in present}:
                files.fsync(parent)
        _remove_report(folder)


def _record(folder: Path) -> dict[str, Any]:
    return files.read_json(folder / files.RECORD) if (folder / files.RECORD).exists() else {}


def _result_files(folder: Path) -> set[Path]:
    further = _inside(folder, _record(folder).get("files", []))
    return {*(folder / name for name in further), *_own_files(folder)}


def _refuse_foreign(folder: Path, coming: Collection[str]) -> None:
    """Refuse to write any of the `coming` files over one that no earlier result wrote."""
    own = _result_files(folder)
    for path in (folder / name for name in coming):
        if path not in own and path.exists():
            raise InputError("exists, and is not from an earlier result; move it", file=path)


def report_files(folder: Path) -> list[str]:
    """Return the names of the files that the last report wrote in this folder."""
    listing = folder / files.REPORT_LIST
    names = listing.read_text("utf-8").split() if listing.exists() else []
    return _inside(folder, names)


def _inside(folder: Path, names: Collection[str]) -> list[str]:
    """Return the names that resolve to a path inside the folder."""
    return [name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())]


def _remove_report(folder: Path) -> None:
    for name in [*report_files(folder), files.REPORT_LIST]:
        (folder / name).unlink(missing_ok=True)


def _own_files(folder: Path) -> list[Path]:
    data = (folder / files.DATA).glob("*")
    named = [folder / name for name in _OWN if (folder / name).exists()]
    return named + [path for path in data if _OWN_DATA.fullmatch(path.name)]
