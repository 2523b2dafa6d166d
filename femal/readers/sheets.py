"""A table in memory, as columns of text.

A column holds each distinct cell once, so that parsing costs little however many rows there are.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError, Warn, listed, suggestion
from femal.readers.numbers import MISSING, marks_in, parse_number
from femal.readers.text import plain

type Indices = NDArray[np.intp]
type Mask = NDArray[np.bool_]

# Numbers that often stand for "no data".
SENTINELS = (-999.0, -9999.0, -99999.0, -32768.0)
# This many first rows are searched for a cell that shows the decimal mark.
SAMPLED_ROWS = 5000


@dataclass(frozen=True)
class Column:
    """Row k holds `values[codes[k]]`, and every value is in some row.

    `aliases` are its other names: the parts of a header of two rows, and an HXL tag. `copies` marks
    the cells that only repeat a merged cell.
    """

    name: str
    values: Sequence[str]
    codes: Indices
    aliases: tuple[str, ...] = ()
    copies: Mask | None = None

    @classmethod
    def of(cls, name: str, cells: Sequence[str]) -> "Column":
        numbers = {cell: k for k, cell in enumerate(dict.fromkeys(cells))}
        codes = np.fromiter(map(numbers.__getitem__, cells), np.intp, len(cells))
        return cls(name, list(numbers), codes)

    def __getitem__(self, row: int) -> str:
        return self.values[self.codes[row]]

    def mapped(self, function: Callable[[str], Any], dtype: type = bool) -> NDArray[Any]:
        """Return a function of each row's cell. It is called once for each distinct cell."""
        return np.array([function(value) for value in self.values], dtype)[self.codes]

    def take(self, rows: Indices) -> "Column":
        codes = self.codes[rows]
        present = np.bincount(codes, minlength=len(self.values)) > 0
        values = [self.values[k] for k in np.flatnonzero(present).tolist()]
        copies = None if self.copies is None else self.copies[rows]
        return replace(self, values=values, codes=(present.cumsum() - 1)[codes], copies=copies)


@dataclass(frozen=True)
class Sheet:
    """`ids` number the rows as they were first read, and `lines` say where each is in the file.

    `missing` and `decimal` are the user's keys of those names.
    """

    path: Path
    separator: str
    columns: Sequence[Column]
    lines: Indices
    ids: Indices
    missing: frozenset[str] = frozenset()
    decimal: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def header(self) -> list[str]:
        return [column.name for column in self.columns]

    def find(self, *names: str) -> Column | None:
        """Return the first of these columns that exists, ignoring case, accents and punctuation."""
        for name in names:
            found = [column for column in self.columns if column.name == name]
            found = found or [c for c in self.columns if c.name and plain(c.name) == plain(name)]
            if len(found) > 1:
                raise InputError(f'{self.path}: it has {len(found)} columns called "{name}"')
            found = found or [c for c in self.columns if plain(name) in map(plain, c.aliases)]
            if len(found) > 1:
                choices = listed([f'"{column.name}"' for column in found], 8)
                raise InputError(
                    f'{self.path}: in its header of two rows, "{name}" names {len(found)} columns; '
                    f"give one of {choices}"
                )
            if found:
                return found[0]
        return None

    def column(self, name: str) -> Column:
        if column := self.find(name):
            return column
        hint = suggestion(name, filter(None, self.header))
        raise InputError(f'{self.path}: there is no column "{name}"; {hint}')

    def texts(self, name: str) -> list[str]:
        column = self.column(name)
        return [column.values[code] for code in column.codes.tolist()]

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self.columns]

    def for_labels(self) -> "Sheet":
        """Return the sheet as its times and positions are read.

        A code such as 9 for no result may be a true month or latitude, so it is not missing there.
        """
        codes = {cell for cell in self.missing if re.fullmatch(r"\d\d?|-\d", cell)}
        return replace(self, missing=self.missing - codes)

    def is_missing(self, cell: str) -> bool:
        return cell.casefold() in MISSING or missing_key(cell) in self.missing

    def numbers(
        self, name: str, counts: Warn | None = None, most: float = math.inf
    ) -> NDArray[np.float64]:
        """Return a column's numbers, with NaN for a missing one. "80%" is 0.8.

        A number such as 35.214 can be read in two ways. The bound `most` may rule one out. For a
        column of counts, pass a warning callback as `counts`: 245.310 is then read as 245310, with
        a warning, unless another cell shows the decimal mark.
        """
        column = self.column(name)
        cells = column.values
        if self.missing:
            cells = ["" if missing_key(cell) in self.missing else cell for cell in cells]
        readings = {mark: _parsed(cells, mark) for mark in self.decimal or ".,"}
        valid = {mark: found for mark, found in readings.items() if len(found) == len(cells)}
        if not valid:
            cell = cells[max(map(len, readings.values()))]
            raise self.error(
                first(column.mapped(cell.__eq__)),
                f'"{cell}" in column "{name}" is not a number like the others. If it stands for '
                f'no value, give missing = ["{cell}"]',
            )
        valid = {m: found for m, found in valid.items() if not (abs(found) > most).any()} or valid
        numbers = valid[self._decimal_mark(column, valid, counts)][column.codes]
        self._refuse_suspect(column, numbers, bool(counts))
        return numbers

    def take(self, rows: Indices) -> "Sheet":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], ids=self.ids[rows])

    def without(self, rows: Mask) -> "Sheet":
        return self.take(np.flatnonzero(~rows)) if rows.any() else self

    def with_column(self, old: Column, new: Column) -> "Sheet":
        return replace(self, columns=[new if column is old else column for column in self.columns])

    def chosen(self, wanted: Mapping[str, Any]) -> "Sheet":
        """Return the rows that hold these values in these columns."""
        sheet = self
        for name, value in wanted.items():
            column, same = sheet.column(name), _category(str(value))
            others = column.mapped(lambda cell, same=same: _category(cell) != same)  # type: ignore[misc]
            if others.all():
                hint = suggestion(str(value), sorted(column.values))
                raise InputError(f'{self.path}: no row has "{value}" in column "{name}"; {hint}')
            sheet = sheet.without(others)
        return sheet

    def where(self, rows: Sequence[int] | NDArray[Any]) -> str:
        """Return the file's name and the lines of some rows, or of a mask, for a message."""
        lines = np.unique(self.lines[np.asarray(rows)])
        more = f" and {len(lines) - 10:,} more" * (len(lines) > 10)
        shown = ", ".join(map(str, lines[:10].tolist()))
        return f"{self.path.name}, line{'s' * (len(lines) > 1)} {shown}{more}"

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def _decimal_mark(
        self, column: Column, readings: Mapping[str, NDArray[np.float64]], counts: Warn | None
    ) -> str:
        """Choose between the valid `readings` of a column's distinct cells.

        The other cells decide if they can. Otherwise a comma is taken as decimal only in a file
        separated by semicolons, and a point only in other files.
        """
        one, *others = readings.values()
        if not others or not (differs := (one != others[0]) & ~np.isnan(one)).any():
            return next(iter(readings))
        row = first(differs[column.codes])
        example, code = column[row], column.codes[row]
        seen = marks_in(c.values[k] for c in self.columns for k in c.codes[:SAMPLED_ROWS].tolist())
        if len(seen) == 1:
            return seen[0]
        if counts and not seen:
            mark = "," if "." in example else "."
            read = f'"{example}" is read as the count {readings[mark][code]:.0f}'
            counts("thousands-assumed", f"{read} ({self.where([row])}); `decimal` would settle it")
            return mark
        if (mark := "," if self.separator == ";" else ".") in example:
            return mark
        raise self.error(
            row,
            f'"{example}" is ambiguous: it could be {one[code]:g} or {others[0][code]:g}; give '
            'decimal = "." or decimal = ","',
        )

    def _refuse_suspect(self, column: Column, numbers: NDArray[np.float64], counts: bool) -> None:
        percentages = column.mapped(lambda cell: cell.endswith("%"))
        faults = {
            "lacks the % of the others": percentages.any() & ~percentages & (numbers > 1),
            "looks like a mark for missing data; leave the cell empty, or list it in `missing`": (
                np.isin(numbers, SENTINELS)
            ),
        }
        if counts and column.copies is not None:
            merged = "is merged over several cells, so it would count more than once"
            faults[merged] = column.copies & ~np.isnan(numbers)
        for fault, rows in faults.items():
            if rows.any():
                row = first(rows)
                raise self.error(row, f'{column[row]} in column "{column.name}" {fault}')


def first(rows: Mask) -> int:
    """Return the first row that a mask marks."""
    return int(rows.argmax())


def groups(keys: Iterable[NDArray[Any]]) -> tuple[Indices, Indices]:
    """Group the rows that agree in every key. Return each group's first row, and each row's group.

    The groups are in the order of their first rows.
    """
    group: Any = 0
    for key in keys:
        distinct, codes = np.unique(key, return_inverse=True)
        _, firsts, group = np.unique(
            group * len(distinct) + codes, return_index=True, return_inverse=True
        )
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[group]


def missing_key(cell: object) -> str:
    """Return the form in which a cell is compared with the entries of `missing`."""
    return "".join(str(cell).casefold().split())


def _parsed(cells: Sequence[str], mark: str) -> NDArray[np.float64]:
    """Return the numbers, up to the first cell that is none with this decimal mark."""
    numbers = []
    for cell in cells:
        if (number := parse_number(cell, mark)) is None:
            break
        numbers.append(number)
    return np.array(numbers, float)


def _category(text: str) -> tuple[str, list[str]]:
    """Normalise a category's spelling, keeping ages such as <5, >5, 5+, 1-5 and 15 distinct."""
    return plain(text), re.findall(r"^-|[<>≤≥=+]|\d+", text)
