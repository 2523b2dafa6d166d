"""Finding a table in a file: its sheet, its separator, and its header of one row or two."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femal.errors import InputError, suggestion
from femal.readers.dates import is_period
from femal.readers.numbers import is_number
from femal.readers.sheets import Column, Sheet
from femal.readers.table_files import Page, Row, open_table
from femal.readers.text import plain

# The header must be among this many first rows.
MOST_TITLE_ROWS = 50
# A tag of the Humanitarian Exchange Language, such as #adm2+name.
_HXL_TAG = re.compile(r"#[a-z]\w*(\s*\+\w+)*", re.I)


class _Header(NamedTuple):
    """A candidate for the header. Each column has its full name first, and then any aliases."""

    names: list[tuple[str, ...]]
    rows: list[Row]


def read_sheet(path: Path, wanted: Sequence[str] = (), name: str | int | None = None) -> Sheet:
    """Read the table in a file, without any title rows above its header.

    The header is the first row, or pair of rows, that names all the `wanted` columns. Failing that
    it is the one with the most of them, and then with the most text. `name` chooses a workbook's
    sheet, by its title or its number from 1.
    """
    with open_table(path) as pages:
        found = [(page, *_best_header(page, wanted)) for page in _named(path, pages, name)]
        most = max(score[0] for _, score, _ in found)
        titles = [page.title for page, score, _ in found if page.title and score[0] == most]
        if len(titles) > 1 and most == len({*map(plain, wanted)}):
            raise InputError(f"{path}: choose a `sheet`, since {', '.join(titles)} would each do")
        page, _, header = max(found, key=lambda candidate: candidate[1])
        if not header.names:
            raise InputError(f"{path}: the table is empty")
        return _below(path, page, header)


def _named(path: Path, pages: list[Page], name: str | int | None) -> list[Page]:
    if name is None:
        return pages
    titles = [page.title for page in pages]
    if not any(titles):
        raise InputError(
            f"{path}: only a workbook, such as an .xlsx file, has sheets to choose from"
        )
    chosen = [page for page in pages if page.title == name]
    chosen = chosen or [page for page in pages if plain(page.title) == plain(str(name))]
    if not (chosen := chosen or [page for k, page in enumerate(pages, 1) if k == name]):
        raise InputError(f'{path}: it has no sheet "{name}"; {suggestion(str(name), titles)}')
    return chosen


def _best_header(page: Page, wanted: Sequence[str]) -> tuple[tuple[int, int, int], _Header]:
    """Return a page's header, and a score by which to compare it with those of other pages."""
    sought, best = {plain(name) for name in wanted}, ((-1, 0, 0), _Header([], []))
    for header in _candidates(list(islice(page.rows(), MOST_TITLE_ROWS))):
        matched = len(sought & {plain(name) for names in header.names for name in names})
        # A title that is merged across the table repeats one text, so only distinct ones count.
        words = len({names[0] for names in header.names if any(map(str.isalpha, names[0]))})
        score = matched, 0 if sought and matched == len(sought) else words, -header.rows[0][0]
        if score > best[0]:
            best = score, header
    return best


def _candidates(rows: list[Row]) -> Iterator[_Header]:
    for k, (_, cells) in enumerate(rows):
        header, below = _Header([(cell,) for cell in cells], [rows[k]]), rows[k + 1 :]
        data = [cells for _, cells in below[1:6] if not _is_hxl(cells)]
        if below and not _is_hxl(below[0][1]) and _continues(cells, below[0][1], data):
            header, below = _Header(_joined(cells, below[0][1]), rows[k : k + 2]), below[1:]
        if below and _is_hxl(tags := below[0][1]):
            tagged = zip_longest(header.names, tags[: len(header.names)], fillvalue="")
            names = [(*own, tag) if tag else tuple(own) for own, tag in tagged]
            header = _Header(names, [*header.rows, below[0]])
        yield header


def _is_hxl(cells: list[str]) -> bool:
    return all(_HXL_TAG.fullmatch(cell) for cell in cells if cell)


def _continues(upper: list[str], lower: list[str], data: list[list[str]]) -> bool:
    """Whether `lower` is the second row of a header that starts with `upper`.

    It must have labels over columns of numbers. Also, either some label of `upper` spans several of
    them, or the first column is labelled only once.
    """
    upper = upper + [""] * (len(lower) - len(upper))
    if not any(cell not in ("", upper[0]) for cell in upper):  # a title
        return False
    labelled_once = not upper[0] or lower[0] in ("", upper[0])
    if any(is_number(cell) and not (labelled_once and is_period(cell)) for cell in lower):
        return False
    over_numbers = [
        k
        for k, cell in enumerate(lower)
        if any(map(str.isalnum, cell))
        and cell != upper[k]
        and cell.casefold() not in ("na", "n/a")
        and any(k < len(row) and is_number(row[k]) for row in data)
    ]
    spans = any(k and lower[k - 1] and upper[k] in ("", upper[k - 1]) for k in over_numbers)
    is_text = not any(map(is_number, lower)) and lower[0] in ("", upper[0])
    return bool(over_numbers) and (spans or is_text)


def _joined(upper: list[str], lower: list[str]) -> list[tuple[str, ...]]:
    """Name each column by both rows. An empty upper cell belongs to the label on its left."""
    names: list[tuple[str, ...]] = []
    label = ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        top = above or (label if below else "")
        label = top if below not in ("", top) else ""
        names.append((f"{top} {below}", below, top) if label else (below or top,))
    return names


def _below(path: Path, page: Page, header: _Header) -> Sheet:
    """Read the rows under the header, but for those that repeat it."""
    width, start = len(header.names), header.rows[-1][0]
    repeats, blanks = [cells for _, cells in header.rows], [""] * width
    lines: list[int] = []
    flat: list[str] = []
    for line, cells in page.rows():
        if line <= start or cells in repeats:
            continue
        if len(cells) != width:
            if len(cells) > width and not page.title:
                raise InputError(
                    f"{path}, line {line}: it has {len(cells)} cells, but the header has {width}; "
                    "is a decimal comma unquoted?"
                )
            # In a workbook, a note may stand to the right of the table.
            if not any(cells := (cells + blanks)[:width]):
                continue
        lines.append(line)
        flat += cells
    if not lines:
        raise InputError(f"{path}: there are no rows under the header")
    columns, copies = [], page.copies()
    for k, (name, *aliases) in enumerate(header.names):
        merged = np.isin(lines, [line for line, at in copies if at == k]) if copies else None
        columns.append(replace(Column.of(name, flat[k::width]), aliases=(*aliases,), copies=merged))
    return Sheet(path, page.separator, columns, np.array(lines), np.arange(len(lines)))
