"""Tables as spreadsheets save them: any separator, decimal mark, title and header spelling."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from femal.errors import InputError, Warn, listed, suggestion
from femal.readers.text import plain, read_text

MOST_BYTES = 200_000_000
# The header must be among this many first rows.
MOST_TITLE_ROWS = 50
# Numbers that often stand for "no data".
SENTINELS = (-999.0, -9999.0, -99999.0, -32768.0)
MISSING = ("", "na", "n/a", "nan", "null", "none", "-", "--", "–", "—", ".", "..", "#n/a")

_INVISIBLE = dict.fromkeys([*range(0x200B, 0x2010), 0xFEFF])
_GROUPED = {".": r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?", ",": r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"}
_DECIMAL = {mark: rf"(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?|inf" for mark in ".,"}


@dataclass(frozen=True)
class Sheet:
    path: Path
    separator: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # where each row is in the file

    def find(self, *names: str) -> str | None:
        """Return the first of these columns that exists, ignoring case, accents and punctuation."""
        for name in names:
            exact = [known for known in self.header if known == name]
            found = exact or [known for known in self.header if plain(known) == plain(name)]
            if len(found) > 1:
                raise InputError(f'{self.path}: it has {len(found)} columns called "{name}"')
            if found:
                return found[0]
        return None

    def texts(self, name: str) -> list[str]:
        column = self.header.index(self.find(name) or name)
        return [row[column] for row in self.rows]

    def numbers(self, name: str, counts: Warn | None = None) -> list[float]:
        """Return a column's numbers, with NaN for a missing one. "80%" is 0.8.

        For a column of counts, pass a warning callback as `counts`. An ambiguous number such as
        245.310 is then read as 245310, with a warning, unless another cell shows the decimal mark.
        """
        texts = self.texts(name)
        known = {mark: {text: _number(text, mark) for text in set(texts)} for mark in ".,"}
        readings = {mark: [known[mark][text] for text in texts] for mark in ".,"}
        marks = [mark for mark in ".," if None not in readings[mark]]
        if not marks:
            row = min(readings.values(), key=lambda found: found.count(None)).index(None)
            raise self.error(
                row, f'"{texts[row]}" in column "{name}" is not a number like the others'
            )
        differing = [
            k for k, (a, b) in enumerate(zip(*readings.values(), strict=True)) if a != b and a == a
        ]
        if len(marks) == 2 and differing:
            example = texts[differing[0]]
            marks = self._decimal_marks(example)
            if counts and not self._marks_seen():
                marks = [mark for mark in ".," if mark not in example]
                whole = readings[marks[0]][differing[0]]
                counts(
                    "thousands-assumed",
                    f'"{example}" is read as the count {whole:.0f} ({self.where(differing[:1])})',
                )
            if len(marks) != 1:
                either = " or ".join(f"{found[differing[0]]:g}" for found in readings.values())
                cause = f'"{texts[differing[0]]}" is ambiguous: it could be {either}'
                raise self.error(
                    differing[0],
                    f"{cause}; save numbers with a decimal point, ungrouped, between commas",
                )
        numbers = [math.nan if number is None else number for number in readings[marks[0]]]
        if any(text.endswith("%") for text in known["."]):
            bare = [k for k, text in enumerate(texts) if "%" not in text and numbers[k] > 1]
            if bare:
                row = bare[0]
                raise self.error(row, f'{texts[row]} in column "{name}" lacks the % of the others')
        if sentinels := [k for k, number in enumerate(numbers) if number in SENTINELS]:
            row = sentinels[0]
            raise self.error(
                row,
                f'{texts[row]} in column "{name}" looks like a mark for missing data; leave the '
                "cell empty",
            )
        return numbers

    def without(self, rows: Collection[int]) -> "Sheet":
        kept = sorted(set(range(len(self.rows))).difference(rows))
        return replace(self, rows=[self.rows[k] for k in kept], lines=[self.lines[k] for k in kept])

    def chosen(self, wanted: Mapping[str, Any]) -> "Sheet":
        """The rows that hold these values in these columns."""
        sheet = self
        for name, value in wanted.items():
            texts, same = sheet.texts(name), _category(str(value))
            others = {text for text in set(texts) if _category(text) != same}
            if len(others) == len(set(texts)):
                hint = suggestion(str(value), sorted(others))
                raise InputError(f'{self.path}: no row has "{value}" in column "{name}"; {hint}')
            sheet = sheet.without([row for row, text in enumerate(texts) if text in others])
        return sheet

    def where(self, rows: Sequence[int]) -> str:
        """Return the file's name and these rows' line numbers, for a message."""
        lines = listed([str(self.lines[k]) for k in rows], 10)
        return f"{self.path.name}, line{'s' * (len(rows) > 1)} {lines}"

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def _marks_seen(self) -> list[str]:
        """Return the decimal marks, "." or ",", that some cell uses unambiguously."""
        cells = {cell for row in self.rows[:5000] for cell in row}
        return [
            a
            for a, b in (".,", ",.")
            if any(_number(c, b) is None and _number(c, a) is not None for c in cells)
        ]

    def _decimal_marks(self, example: str) -> list[str]:
        """Infer the decimal mark of an ambiguous number such as 1.234; empty if that fails.

        The other cells decide if they can. Otherwise a comma is taken as decimal only in a file
        separated by semicolons, and a point only in other files.
        """
        if len(seen := self._marks_seen()) == 1:
            return seen
        return [
            mark for mark in ".," if mark in example and (mark == ",") == (self.separator == ";")
        ]


def read_sheet(path: Path, wanted: Sequence[str] = (), name: str | int | None = None) -> Sheet:
    """Read the table from a CSV or .xlsx file, skipping any title rows above its header.

    The header is the first row that names all the `wanted` columns. If none are wanted, it is the
    row with the most text cells. `name` chooses a workbook's sheet, by its title or its number from
    1.
    """
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: save this workbook as .xlsx, or its sheet as CSV")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return _from_workbook(path, wanted, name)
    if name is not None:
        raise InputError(f"{path}: only an .xlsx workbook has sheets to choose from")
    try:
        text = re.sub(r"\Asep=.\n", "\n", read_text(path, MOST_BYTES))
    except InputError as error:
        raise InputError(str(error)) from error
    top = "\n".join(text.split("\n", MOST_TITLE_ROWS)[:-1] or [text])
    separator, head = max(
        ((separator, _head(_rows(path, top, separator), wanted)) for separator in ",;\t|"),
        key=lambda found: (found[1].score, -found[1].line),
    )
    return _filled(
        Sheet(path, separator, head.cells, [], []), head, _rows(path, text, separator), wanted
    )


class _Head(NamedTuple):
    """A candidate for the header row."""

    # The number of wanted columns that it names, then its number of text cells. The second is 0 if
    # it names them all, so that the first such row wins.
    score: tuple[int, int]
    line: int
    cells: list[str]


def _head(rows: Iterable[tuple[int, list[str]]], wanted: Sequence[str]) -> _Head:
    names, best = {plain(name) for name in wanted}, _Head((-1, 0), 0, [])
    for line, cells in rows:
        matched = len(names & {plain(cell) for cell in cells})
        words = sum(any(map(str.isalpha, cell)) for cell in cells)
        if (score := (matched, 0 if names and matched == len(names) else words)) > best.score:
            best = _Head(score, line, cells)
    return best


def _from_workbook(path: Path, wanted: Sequence[str], name: str | int | None) -> Sheet:
    from femal.readers.workbooks import open_workbook

    with open_workbook(path) as book:
        titles = book.names
        if name is not None:
            titles = [title for title in titles if plain(title) == plain(str(name))]
            titles = [name] if name in titles else titles
            titles = titles or [t for k, t in enumerate(book.names, 1) if k == name]
            if not titles:
                raise InputError(
                    f'{path}: it has no sheet "{name}"; {suggestion(str(name), book.names)}'
                )
        heads = {t: _head(islice(book.rows(t), MOST_TITLE_ROWS), wanted) for t in titles}
        most = max(head.score[0] for head in heads.values())
        titles = [title for title, head in heads.items() if head.score[0] == most]
        if len(titles) > 1 and most == len({*map(plain, wanted)}):
            raise InputError(f"{path}: choose a `sheet`, since {', '.join(titles)} would each do")
        head = heads[titles[0]]
        # A note may stand to the right of the table.
        rows = ((line, cells[: len(head.cells)]) for line, cells in book.rows(titles[0]))
        return _filled(Sheet(path, ",", head.cells, [], []), head, rows, wanted)


def _filled(
    sheet: Sheet, head: _Head, rows: Iterable[tuple[int, list[str]]], wanted: Sequence[str]
) -> Sheet:
    """Check that the wanted columns exist, and add the rows below the header to the sheet."""
    path, header = sheet.path, sheet.header
    if not header:
        raise InputError(f"{path}: the table is empty")
    for name in wanted:
        if not sheet.find(name):
            raise InputError(
                f'{path}: there is no column "{name}"; {suggestion(name, filter(None, header))}'
            )
    for line, cells in rows:
        if line > head.line and cells != header and any(cells):
            sheet.rows.append(cells + [""] * (len(header) - len(cells)))
            sheet.lines.append(line)
            if len(cells) > len(header):
                raise sheet.error(
                    -1,
                    f"it has {len(cells)} cells, but the header has {len(header)}; is a decimal "
                    "comma unquoted?",
                )
    if not sheet.rows:
        raise InputError(f"{path}: there are no rows under the header")
    return sheet


def _rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each non-empty row, without trailing empty cells."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        for row in reader:
            cells = [cell.translate(_INVISIBLE).strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}; is a quote unclosed?"
        ) from error


def _category(text: str) -> tuple[str, list[str]]:
    """Normalise a category's spelling, keeping ages such as <5, >5, 5+, 1-5 and 15 distinct."""
    return plain(text), re.findall(r"^-|[<>≤≥=+]|\d+", text)


def _number(text: str, mark: str) -> float | None:
    """Parse a cell with this decimal mark. Return NaN if it is missing, and None if invalid."""
    if text.casefold() in MISSING:
        return math.nan
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3}(\D|$))", "", text.replace("\u2212", "-").lower())
    scale = (-1 if text.startswith("-") else 1) / (100 if text.endswith("%") else 1)
    digits = re.sub(r"^[-+]|\s*%$", "", text)
    if re.fullmatch(_GROUPED[mark], digits):
        digits = digits.replace(",.".replace(mark, ""), "")
    return scale * float(digits.replace(",", ".")) if re.fullmatch(_DECIMAL[mark], digits) else None
