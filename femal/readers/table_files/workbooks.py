"""The sheets of an .xlsx workbook."""

import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import openpyxl

from femal.readers.table_files.damage import uncomputed, unreadable
from femal.readers.table_files.pages import Merged, Page, RawRows
from femal.readers.table_files.values import as_text

_KIND = "an .xlsx workbook"
_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref\s*=\s*["']([^"']+)["']""")


@contextmanager
def pages(path: Path, file: IO[bytes]) -> Iterator[list[Page]]:
    with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it skips
        with unreadable(path, _KIND):
            values = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(values):
            yield [
                Page(partial(_rows, path, file, s), s.title, ",", partial(_merged, path, s))
                for s in values.worksheets
            ]


def _rows(path: Path, file: IO[bytes], sheet: Any) -> RawRows:
    with unreadable(path, _KIND):
        sheet.reset_dimensions()  # some programs state them wrongly
        blanks: set[tuple[int, int]] = set()
        for line, row in enumerate(sheet.iter_rows(), 1):
            blanks.update(
                (line, k)
                for k, cell in enumerate(row)
                if cell.value is None and hasattr(cell, "row") and cell.data_type == "n"
            )
            yield (
                line,
                [as_text(c.value, c.number_format if c.data_type == "d" else "") for c in row],
            )
        if blanks:
            _refuse_uncomputed(path, file, sheet.title, blanks)


def _refuse_uncomputed(
    path: Path, file: IO[bytes], title: str, blanks: set[tuple[int, int]]
) -> None:
    """Raise an error if a cell in `blanks` holds a formula with no stored result."""
    with closing(openpyxl.load_workbook(file, read_only=True)) as formulas:
        sheet = formulas[title]
        sheet.reset_dimensions()
        for line, row in enumerate(sheet.iter_rows(), 1):
            for k, cell in enumerate(row):
                if cell.data_type == "f" and (line, k) in blanks:
                    raise uncomputed(path, cell.coordinate)


def _merged(path: Path, sheet: Any) -> list[Merged]:
    """Search the sheet's XML for merged ranges, which openpyxl skips when it streams a sheet."""
    found: set[bytes] = set()
    with unreadable(path, _KIND), sheet._get_source() as source:
        tail = b""
        while piece := source.read(1 << 20):
            piece = tail + piece
            if b"mergeCell" in piece:
                found.update(_MERGE.findall(piece))
            tail = piece[-200:]
        bounds = [openpyxl.utils.range_boundaries(ref.decode()) for ref in sorted(found)]
        return [Merged(range(top, end + 1), range(a - 1, b)) for a, top, b, end in bounds]
