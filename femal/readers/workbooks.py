"""The sheets of an Excel workbook, as the text that a CSV file would hold."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import openpyxl

from femal.errors import InputError

# The limit on a workbook's total size once it is unzipped.
MOST_BYTES = 1_000_000_000

type Rows = Iterator[tuple[int, list[str]]]


class Workbook:
    def __init__(self, path: Path, values: Any, formulas: Any) -> None:
        self._path, self._values, self._formulas = path, values, formulas
        self.names = [sheet.title for sheet in values.worksheets]

    def rows(self, name: str) -> Rows:
        """Yield the number and the cells of each non-empty row, without trailing empty cells."""
        sheets = self._values[name], self._formulas[name]
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state them wrongly
        unsure: list[tuple[int, int]] = []
        for number, row in enumerate(sheets[0].iter_rows(), 1):
            cells = [_text(cell) for cell in row]
            unsure += [
                (number, k) for k, c in enumerate(row) if c.value is None and hasattr(c, "row")
            ]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield number, cells
        if unsure:
            self._refuse_uncomputed(sheets, set(unsure))

    def _refuse_uncomputed(self, sheets: tuple[Any, Any], blanks: set[tuple[int, int]]) -> None:
        """Raise an error if a cell in `blanks` holds a formula with no stored result."""
        for number, rows in enumerate(zip(*(s.iter_rows() for s in sheets), strict=True), 1):
            for k, (value, cell) in enumerate(zip(*rows, strict=True)):
                if (number, k) in blanks and cell.data_type == "f" and value.data_type == "n":
                    raise InputError(
                        f"{self._path}: cell {cell.coordinate} holds a formula that was never "
                        "computed; open the workbook in a spreadsheet program, and save it"
                    )


@contextmanager
def open_workbook(path: Path) -> Iterator[Workbook]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{path}: it unpacks to over {MOST_BYTES / 1e9:g} GB")
        with (
            warnings.catch_warnings(action="ignore"),  # openpyxl warns of styles that it skips
            path.open("rb") as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as values,
            closing(openpyxl.load_workbook(file, read_only=True)) as formulas,
        ):
            yield Workbook(path, values, formulas)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in any of zip, XML and openpyxl
        raise InputError(
            f"{path}: cannot be read as an .xlsx workbook ({error}); is it cut short, protected "
            "by a password, or of another kind?"
        ) from error


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date):
        shown = re.sub(r'\[[^]]*\]|"[^"]*"', "", cell.number_format.lower())
        if "d" not in shown and "y" in shown:
            return f"{value:%Y-%m}" if "m" in shown else f"{value:%Y}"
        return value.isoformat()
    if isinstance(value, float):
        # Write 1.234 as 1.234e0, so that its point cannot be taken for a thousands separator.
        text = f"{value:.0f}" if value.is_integer() else repr(value)
        return f"{text}e0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return "" if value is None else str(value).strip()
