"""CSV tables as spreadsheets save them: any separator, decimal mark, title and header spelling."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from femal.errors import InputError, suggestion
from femal.readers.text import plain, read_text

MOST_BYTES = 200_000_000
# The header must be among this many first rows.
MOST_TITLE_ROWS = 50
# Numbers that often stand for "no data".
SENTINELS = (-999.0, -9999.0, -99999.0, -32768.0)
MISSING = ("", "na", "n/a", "nan", "null", "none", "-", "--", "–", "—", ".", "..", "#n/a")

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
        """The first of these columns that it has, however that is spelled."""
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

    def numbers(self, name: str) -> list[float]:
        """A column's numbers, with NaN for a missing one. "80%" is 0.8."""
        texts = self.texts(name)
        readings = {mark: [_number(text, mark) for text in texts] for mark in ".,"}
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
            marks = self._decimal_marks(texts[differing[0]])
            if len(marks) != 1:
                either = " or ".join(f"{found[differing[0]]:g}" for found in readings.values())
                cause = f'"{texts[differing[0]]}" is ambiguous: it could be {either}'
                raise self.error(
                    differing[0],
                    f"{cause}; save numbers with a decimal point, ungrouped, between commas",
                )
        numbers = [math.nan if number is None else number for number in readings[marks[0]]]
        for row in (k for k, number in enumerate(numbers) if number in SENTINELS):
            raise self.error(
                row,
                f'{texts[row]} in column "{name}" looks like a mark for missing data; leave the '
                "cell empty",
            )
        return numbers

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def _decimal_marks(self, example: str) -> list[str]:
        """What the rest of the file, or else its separator, says of a number such as 1.234."""
        cells = [cell for row in self.rows[:5000] for cell in row]
        seen = [
            a
            for a, b in (".,", ",.")
            if any(_number(c, b) is None and _number(c, a) is not None for c in cells)
        ]
        if len(seen) == 1:
            return seen
        return [
            mark for mark in ".," if mark in example and (mark == ",") == (self.separator == ";")
        ]


def read_sheet(path: Path, wanted: Sequence[str] = ()) -> Sheet:
    """The table under the first row that names these columns, or else under the widest."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: this is a workbook; save its sheet as CSV")
    try:
        text = re.sub(r"\Asep=.\n", "\n", read_text(path, MOST_BYTES))
    except InputError as error:
        raise InputError(str(error)) from error
    names = {plain(name) for name in wanted}

    def merit(cells: list[str]) -> tuple[int, int]:
        matched = len(names & {plain(cell) for cell in cells})
        return matched, 0 if names and matched == len(names) else sum(
            any(map(str.isalpha, cell)) for cell in cells
        )

    heads = [
        (merit(cells), -line, separator, cells)
        for separator in ",;\t|"
        for line, cells in _rows(
            path, "\n".join(text.split("\n", MOST_TITLE_ROWS)[:-1] or [text]), separator
        )
    ]
    if not heads:
        raise InputError(f"{path}: the table is empty")
    _, before, separator, header = max(heads, key=lambda head: head[:2])
    sheet = Sheet(path, separator, header, [], [])
    for name in (name for name in wanted if not sheet.find(name)):
        raise InputError(
            f'{path}: there is no column "{name}"; {suggestion(name, filter(None, header))}'
        )
    for line, cells in _rows(path, text, separator):
        if line > -before and cells != header:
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
    """Each row that holds anything, without trailing empty cells, and its line."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        for row in reader:
            cells = [re.sub(r"[\u200b-\u200f\ufeff]", "", cell).strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}; is a quote unclosed?"
        ) from error


def _number(text: str, mark: str) -> float | None:
    """The number that a cell spells with this decimal mark, if it does."""
    if text.casefold() in MISSING:
        return math.nan
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3}(\D|$))", "", text.replace("\u2212", "-").lower())
    scale = (-1 if text.startswith("-") else 1) / (100 if text.endswith("%") else 1)
    digits = re.sub(r"^[-+]|\s*%$", "", text)
    if re.fullmatch(_GROUPED[mark], digits):
        digits = digits.replace(",.".replace(mark, ""), "")
    return scale * float(digits.replace(",", ".")) if re.fullmatch(_DECIMAL[mark], digits) else None
