"""Rows of text, and the pages that give them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

# A line's number from 1, and its cells.
type Row = tuple[int, list[str]]
type RawRows = Iterable[tuple[int, Iterable[str]]]

_INVISIBLE = dict.fromkeys([*range(0x200B, 0x2010), 0xFEFF])


class Merged(NamedTuple):
    """A range of merged cells. Lines count from 1, and columns from 0."""

    lines: range
    columns: range


@dataclass(eq=False)
class Page:
    """One way to read a file: a workbook's sheet, or a text with one separator."""

    _read: Callable[[], RawRows]
    title: str = ""
    separator: str = ","
    _find_merged: Callable[[], Sequence[Merged]] = tuple

    def rows(self) -> Iterator[Row]:
        """Yield the non-empty rows, stripped, without invisible characters or empty last cells.

        Every cell of a merged range has the range's value. Each call starts from the top.
        """
        return self._filled() if self._merged else _tidied(self._read())

    def copies(self) -> set[tuple[int, int]]:
        """Return the line, and the column from 0, of each cell that only repeats a merged cell."""
        found: set[tuple[int, int]] = set()
        if self._merged:
            for _ in self._filled(found):
                pass
        return found

    @cached_property
    def _merged(self) -> Sequence[Merged]:
        return self._find_merged()

    def _filled(self, copies: set[tuple[int, int]] | None = None) -> Iterator[Row]:
        """Yield the rows with their merged ranges filled, and add the filled cells to `copies`."""
        starting: dict[int, list[Merged]] = {}
        for merged in self._merged:
            starting.setdefault(merged.lines.start, []).append(merged)
        active: list[tuple[Merged, str]] = []
        # A line that holds nothing but the lower end of a merged range is an empty row.
        for line, cells in _tidied(self._read()):
            active = [(merged, text) for merged, text in active if line in merged.lines]
            for merged in starting.get(line, ()):
                if merged.columns.start < len(cells) and (text := cells[merged.columns.start]):
                    active.append((merged, text))
            for (lines, columns), text in active:
                cells += [""] * (columns.stop - len(cells))
                cells[columns.start : columns.stop] = [text] * len(columns)
                if copies is not None:
                    copies.update((line, k) for k in columns[line == lines.start :])
            yield line, cells


class _Tidy(dict[str, str]):
    """Each cell's tidy text, so that equal cells are tidied once and share one string."""

    def __missing__(self, raw: str) -> str:
        text = (raw if raw.isascii() else raw.translate(_INVISIBLE)).strip()
        self[raw] = text = self.setdefault(text, text)
        return text


def _tidied(rows: RawRows) -> Iterator[Row]:
    tidy = _Tidy().__getitem__
    for line, raw in rows:
        cells = [*map(tidy, raw)]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells
