"""Claiming a folder for one run, without harming what is not femal's."""

import errno
import fcntl
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import IO

from femal.errors import InputError, OutputError
from femal.output import files

_OWN = (files.CHECKPOINT, files.FIELDS, files.COEFFICIENTS, *files.TABLES.values())
_OWN_DATA = re.compile(r"(\d{6}|mesh|coefficients|state-[ab])\.h5(\.partial)?")


def refuse_existing(folder: Path, replace: bool) -> None:
    """Refuse a folder that is in use, or whose files a run would replace without leave."""
    with files.writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError("is a file, but the output must be a folder", file=folder)
        if (folder / files.LOCK).exists():
            lock(folder).close()
        refuse_replacing(folder, replace)


def refuse_replacing(folder: Path, replace: bool) -> None:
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
    """Which is no result, and is quickly made again."""
    with suppress(InputError):
        return bool(files.read_json(folder / files.RECORD).get("kind") == "check")
    return False


def lock(folder: Path) -> IO[bytes]:
    """Hold the folder until this file is closed, or the process ends in any way."""
    files.make_folder(folder)
    with files.writing(folder):
        held = (folder / files.LOCK).open("ab")
    try:
        fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other cause is a file system without locks
        if error.errno in (errno.EAGAIN, errno.EACCES):
            held.close()
            raise OutputError("is in use: another run is writing to it", file=folder) from None
    return held


def clear(folder: Path, coming: Collection[str] = (), kept: Collection[str] = ()) -> None:
    """Remove a run's files, apart from those `kept` and its record, which marks it as a run's.

    `coming` are the further files that the next one will write.
    """
    with files.writing(folder):
        earlier = files.read_json(folder / files.RECORD) if (folder / files.RECORD).exists() else {}
        own = _inside(folder, earlier.get("files", []))
        for name in (name for name in coming if name not in own and (folder / name).exists()):
            raise InputError(
                "exists, and is not from an earlier result; move it", file=folder / name
            )
        if earlier.get("status") == "finished":
            files.write_json(folder / files.RECORD, earlier | {"status": "running"})
        going = {*(folder / name for name in {*own} - {*kept}), *_own_files(folder)}
        # A checkpoint, or the state of a search, must be gone before the data that it names.
        naming = {path for path in going if path.suffix == ".json"}
        for paths in (naming, going - naming):
            present = [path for path in paths if path.exists()]
            for path in present:
                path.unlink()
            for parent in {path.parent for path in present}:
                files.force(parent)
        remove_report(folder)


def report_files(folder: Path) -> list[str]:
    """What the last report wrote here."""
    listing = folder / files.REPORT_LIST
    names = listing.read_text("utf-8").split() if listing.exists() else []
    return _inside(folder, names)


def _inside(folder: Path, names: Collection[str]) -> list[str]:
    return [name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())]


def remove_report(folder: Path) -> None:
    for name in [*report_files(folder), files.REPORT_LIST]:
        (folder / name).unlink(missing_ok=True)


def _own_files(folder: Path) -> list[Path]:
    data = (folder / files.DATA).glob("*")
    named = [folder / name for name in _OWN if (folder / name).exists()]
    return named + [path for path in data if _OWN_DATA.fullmatch(path.name)]
