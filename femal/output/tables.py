"""CSV tables that grow by whole rows, with text escaped so that it is not run as a formula."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError
from femal.output import files

type Columns = dict[str, NDArray[Any]]

NAME_COLUMNS = ("probe", "region", "name", "policy")
# This column holds text only if it comes first, since a model may have a field of this name.
QUANTITY = "quantity"
# A spreadsheet treats text that starts with one of these as a formula, unless an apostrophe comes
# first.
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_columns(rows: Sequence[Mapping[str, Any]], header: Iterable[str] = ()) -> Columns:
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else header)}


def write_table(
    path: Path, header: Sequence[str], rows: Iterable[Mapping[str, Any]], forced: bool = True
) -> None:
    cells = ([row.get(name) for name in header] for row in rows)
    files.write_text(path, _text([header, *cells]), forced)


def append_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        files.overwrite_end(path, _text(row.values() for row in rows))


def read_table(path: Path, most: int | None = None) -> tuple[list[str], list[dict[str, Any]]]:
    """Return the header and rows of a table that a run wrote, without an incomplete last row.

    If `most` is given, only that many rows are parsed.
    """
    with _reading(path) as text:
        header, *lines = itertools.islice(csv.reader(text), None if most is None else most + 1)
        header = [*map(_unescaped, header)]
        are_text = _are_text(header)
        return header, [
            {
                name: _unescaped(cell) if is_text else float(cell or "nan")
                for name, is_text, cell in zip(header, are_text, line, strict=True)
            }
            for line in lines
        ]


def read_columns(path: Path) -> Columns:
    """Read a table as a dict of columns.

    NumPy's parser is several times as fast as `read_table`, which takes over if a cell is blank.
    """
    with _reading(path) as text, suppress(ValueError):
        header = [*map(_unescaped, next(csv.reader(text), []))]
        if body := text.read():
            kinds = [("", object if is_text else float) for is_text in _are_text(header)]
            lines = io.StringIO(body, newline="")
            rows = np.loadtxt(lines, kinds, None, ",", quotechar='"', ndmin=1)
            return {
                name: np.array([*map(_unescaped, cells)] if cells.dtype == object else cells)
                for name, cells in zip(
                    header, (rows[n] for n in rows.dtype.names or ()), strict=True
                )
            }
    header, found = read_table(path)
    return as_columns(found, header)


@contextmanager
def _reading(path: Path) -> Iterator[io.StringIO]:
    try:
        text = path.read_bytes().decode("utf-8-sig", errors="replace")
        yield io.StringIO(text[: text.rfind("\n") + 1], newline="")
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(
            f"is missing, or is not as the run wrote it ({error})", file=path
        ) from error


def _are_text(header: Sequence[str]) -> list[bool]:
    return [name in NAME_COLUMNS or (k, name) == (0, QUANTITY) for k, name in enumerate(header)]


def _text(rows: Iterable[Iterable[Any]]) -> str:
    # csv quotes only the line breaks in its terminator, so write CRLF and then convert it to LF.
    lines: list[str] = []
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n")
    writer.writerows([_cell(value) for value in row] for row in rows)
    return "".join(line[:-2] + "\n" for line in lines)


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    return f"'{value}" if isinstance(value, str) and _is_formula(value.lstrip("'")) else value


def _unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _is_formula(cell.lstrip("'")) else cell


def _is_formula(text: str) -> bool:
    return text.lstrip(" ").startswith(_FORMULA) and not text[1:].isdecimal()
