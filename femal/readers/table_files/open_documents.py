"""The sheets of an .ods workbook.

Calamine reads the values. It gives no merged ranges, formats of dates or errors of formulas, so
those are taken from the workbook's XML.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from io import BytesIO
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from python_calamine import CalamineWorkbook

from femal.readers.table_files.damage import uncomputed, unreadable
from femal.readers.table_files.pages import Merged, Page, RawRows
from femal.readers.table_files.values import as_text

_KIND = "an .ods workbook"
_OFFICE, _TABLE, _STYLE, _NUMBER, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "style", "datastyle", "text")
)
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


@dataclass
class _Layout:
    """What one sheet's XML adds to its values. A cell's key is its line and its column from 0."""

    merged: list[Merged] = field(default_factory=list)
    date_styles: dict[tuple[int, int], str] = field(default_factory=dict)
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    uncomputed: list[tuple[int, int]] = field(default_factory=list)
    column_styles: list[str] = field(default_factory=list)
    lines: int = 0

    def add_column(self, column: Element) -> None:
        style = column.get(f"{_TABLE}default-cell-style-name", "")
        self.column_styles += [style] * _count(column, "columns-repeated")

    def add_row(self, row: Element) -> None:
        lines = range(self.lines + 1, self.lines + 1 + _count(row, "rows-repeated"))
        self.lines += len(lines)
        columns = range(0)
        for cell in row:
            columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
            kind, shown = cell.get(f"{_OFFICE}value-type"), cell.findtext(f"{_TEXT}p")
            height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
            is_error = cell.get(f"{_CALC}value-type") == "error"
            if f"{_TABLE}formula" in cell.attrib and not kind and shown is None:
                self.uncomputed.append((lines.start, columns.start))
            if kind != "date" and height * width == 1 and not is_error:
                continue
            style = cell.get(f"{_TABLE}style-name") or row.get(f"{_TABLE}default-cell-style-name")
            for line, k in product(lines, columns):
                if height * width > 1:
                    self.merged.append(Merged(range(line, line + height), range(k, k + width)))
                if is_error:
                    self.errors[line, k] = shown or "#VALUE!"
                elif kind == "date":
                    self.date_styles[line, k] = style or "".join(self.column_styles[k : k + 1])


@contextmanager
def pages(path: Path, file: BytesIO) -> Iterator[list[Page]]:
    with unreadable(path, _KIND):
        book = CalamineWorkbook.from_filelike(file)
        layouts, formats = _layouts(file)
        found = [
            Page(partial(_rows, path, book.get_sheet_by_name(t), s, formats), t, ",", s.merged.copy)
            for t, s in layouts.items()
            if t in book.sheet_names
        ]
    yield found


def _rows(path: Path, sheet: Any, layout: _Layout, formats: dict[str, str]) -> RawRows:
    with unreadable(path, _KIND):
        for line, row in enumerate(sheet.to_python(skip_empty_area=False), 1):
            yield (
                line,
                [
                    layout.errors.get((line, k))
                    or as_text(value, formats.get(layout.date_styles.get((line, k), ""), ""))
                    for k, value in enumerate(row)
                ],
            )
    for line, k in layout.uncomputed:
        raise uncomputed(path, f"{k + 1} of line {line}")


def _layouts(file: BytesIO) -> tuple[dict[str, _Layout], dict[str, str]]:
    """Return each sheet's layout, and the parts of a date, such as "my", that each style shows."""
    layouts: dict[str, _Layout] = {}
    formats: dict[str, str] = {}
    parents: dict[str, str] = {}
    layout = _Layout()
    for element in _elements(file):
        name = element.get(f"{_STYLE}name", "")
        if element.tag == f"{_NUMBER}date-style":
            parts = ("day", "month", "year")
            formats[name] = "".join(p[0] for p in parts if element.find(_NUMBER + p) is not None)
        elif element.tag == f"{_STYLE}style":
            inherited = element.get(f"{_STYLE}parent-style-name", "")
            parents[name] = element.get(f"{_STYLE}data-style-name", inherited)
        elif element.tag == f"{_TABLE}table-column":
            layout.add_column(element)
        elif element.tag == f"{_TABLE}table-row":
            layout.add_row(element)
            element.clear()
        elif element.tag == f"{_TABLE}table":
            layouts[element.get(f"{_TABLE}name", "")], layout = layout, _Layout()
    while heirs := {k: formats[v] for k, v in parents.items() if v in formats and k not in formats}:
        formats |= heirs
    return layouts, formats


def _elements(file: BytesIO) -> Iterator[Element]:
    with ZipFile(file) as archive:
        for part in ("styles.xml", "content.xml"):
            if part in archive.namelist():
                with archive.open(part) as source:
                    yield from (element for _, element in iterparse(source))


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
