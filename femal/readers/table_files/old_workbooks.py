"""The sheets of an .xls workbook."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any

import xlrd

from femal.readers.table_files.damage import unreadable
from femal.readers.table_files.pages import Merged, Page, RawRows
from femal.readers.table_files.values import as_text


@contextmanager
def pages(path: Path, file: BytesIO) -> Iterator[list[Page]]:
    with unreadable(path, "an .xls workbook"):
        book = xlrd.open_workbook(
            file_contents=file.getvalue(),
            formatting_info=True,
            ragged_rows=True,
            logfile=StringIO(),
        )
    yield [
        Page(partial(_rows, path, sheet), sheet.name, ",", partial(_merged, sheet))
        for sheet in book.sheets()
    ]


def _rows(path: Path, sheet: Any) -> RawRows:
    with unreadable(path, "an .xls workbook"):
        for line, row in enumerate(sheet.get_rows(), 1):
            yield line, [_text(sheet.book, cell) for cell in row]


def _merged(sheet: Any) -> list[Merged]:
    return [Merged(range(top + 1, end + 1), range(a, b)) for top, end, a, b in sheet.merged_cells]


def _text(book: Any, cell: Any) -> str:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return as_text(bool(cell.value))
    if cell.ctype != xlrd.XL_CELL_DATE:
        return as_text(cell.value)
    try:
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
    except OverflowError:
        return "#VALUE!"  # as openpyxl gives for a date beyond the calendar
    shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
    return as_text(moment.time() if 0 <= cell.value < 1 else moment, shown or "")
