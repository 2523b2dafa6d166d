"""The one table in a gzip file or a zip archive."""

import gzip
import re
from io import BytesIO
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

from femal.errors import InputError, listed
from femal.readers.table_files.damage import unreadable

# The limit on a file's size once it is unpacked.
MOST_BYTES = 1_000_000_000

_TABLE = re.compile(r"\.(csv|tsv|tab|txt|xlsx|xlsm|xls|ods|parquet|dta)(\.gz)?$", re.I)
_NOTES = re.compile(r"read_?me|lisez_?moi|licen[cs]e|citation", re.I)


def unpacked(path: Path, name: str, data: bytes, kind: str) -> tuple[str, bytes]:
    """Return the name and the bytes of the table in `data`, whose `kind` is "gzip" or "zip"."""
    with unreadable(path, f"a {kind} file"):
        if kind == "gzip":
            with gzip.open(BytesIO(data)) as file:
                whole = BytesIO()
                while piece := file.read(1 << 24):
                    whole.write(piece)
                    check_size(path, whole.tell())
            return name.removesuffix(".gz"), whole.getvalue()
        with ZipFile(BytesIO(data)) as archive:
            member = archive.getinfo(_only_table(path, archive.namelist()))
            check_size(path, member.file_size)
            with archive.open(member) as source:
                return member.filename, source.read(member.file_size + 1)


def check_size(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path}: it unpacks to over {MOST_BYTES / 1e9:g} GB; keep only the rows and columns "
            "that are needed"
        )


def _only_table(path: Path, names: list[str]) -> str:
    # macOS and Office leave hidden files beside the real ones.
    files = [n for n in names if not re.search(r"/$|(^|/)(__MACOSX/|(\.|~\$)[^/]*$)", n)]
    tables = [n for n in files if _TABLE.search(n) and not _NOTES.match(PurePosixPath(n).name)]
    if len(tables or files) == 1:
        return (tables or files)[0]
    if tables:
        raise InputError(
            f"{path}: it holds {len(tables)} tables ({listed(tables, 10)}); unzip it, and name "
            "the one to read"
        )
    raise InputError(
        f"{path}: this zip archive holds no table that femal reads ({listed(files, 10) or 'empty'})"
        "; unzip it, and save the table as CSV"
    )
