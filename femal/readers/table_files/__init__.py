"""Any table file as rows of text. Each format's library is imported only when it is needed."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module
from io import BytesIO
from pathlib import Path

from femal.errors import InputError
from femal.readers.table_files.archives import MOST_BYTES, unpacked
from femal.readers.table_files.delimited import text_pages
from femal.readers.table_files.formats import format_of
from femal.readers.table_files.pages import Page, Row
from femal.readers.text import decoded, read_bytes

__all__ = ["Page", "Row", "open_table"]

MOST_TEXT_BYTES = 200_000_000
# An archive may hold another, but one that holds itself must not be unpacked for ever.
_MOST_LAYERS = 3
# The module whose `pages` reads each format.
_READERS = {
    "xlsx": "workbooks",
    "xls": "old_workbooks",
    "ods": "open_documents",
    "parquet": "parquet",
    "dta": "stata",
}


@contextmanager
def open_table(path: Path) -> Iterator[list[Page]]:
    """Give a page for each sheet of a workbook, or for each separator of a text file.

    A Parquet or Stata file is one page, with the names of its columns on line 1.
    """
    try:
        opened = _opened(path)
    except InputError as error:
        # The path goes into the cause, since a caller sets `file` to the scenario's.
        raise InputError(str(error)) from error
    with opened as pages:
        if not pages:
            raise InputError(f"{path}: the workbook has no sheet of cells")
        yield pages


def _opened(path: Path) -> AbstractContextManager[list[Page]]:
    name, data = path.name, read_bytes(path, MOST_TEXT_BYTES + 1)
    if len(data) > MOST_TEXT_BYTES and b"\0" in data[:1000]:
        data = read_bytes(path, MOST_BYTES + 1)
    for _ in range(_MOST_LAYERS):
        if len(data) > MOST_BYTES:
            raise InputError(f"{path}: is larger than the limit of {MOST_BYTES / 1e9:g} GB")
        kind = format_of(path, name, data)
        if kind == "text":
            return nullcontext(text_pages(path, decoded(data, path, MOST_TEXT_BYTES)))
        if kind in _READERS:
            return import_module(f"{__name__}.{_READERS[kind]}").pages(path, BytesIO(data))
        name, data = unpacked(path, name, data, kind)
    raise InputError(f"{path}: it holds archives within archives; unpack the table")
