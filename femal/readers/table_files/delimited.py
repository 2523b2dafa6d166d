"""Text whose cells are parted by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from femal.errors import InputError
from femal.readers.table_files.pages import Page, RawRows

SEPARATORS = ",;\t|"
_PIECE = 100_000


def text_pages(path: Path, text: str) -> list[Page]:
    """Return a page for each separator."""
    text = re.sub(r"\Asep=.\n", "\n", text, count=1)
    return [Page(partial(_rows, path, text, mark), separator=mark) for mark in SEPARATORS]


def _rows(path: Path, text: str, separator: str) -> RawRows:
    lines = chain.from_iterable(map(io.StringIO, _pieces(text)))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}; is a quote unclosed?"
        ) from error


def _pieces(text: str) -> Iterator[str]:
    """Yield the text in pieces of whole lines, since a `StringIO` copies all that it is given."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        yield text[start:end]
        start = end
