"""A Stata file's table, with its dates and its value labels as text."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import pyreadstat

from femal.readers.table_files.damage import unreadable
from femal.readers.table_files.pages import Page, RawRows
from femal.readers.table_files.values import as_text, days_as_text, single_as_text
from femal.readers.text import plain

# The file is read in pieces of this many cells, after a first piece of this many rows.
_CELLS, _FIRST_ROWS = 2_000_000, 100
_EPOCH = datetime.datetime(1960, 1, 1)
_NO = re.compile(r"no|not|non|nao|false|faux|absent|neg|negati(ve|f|vo|va)")
_YES = re.compile(r"yes|oui|sim|si|true|vrai|present|pos|positi(ve|f|vo|va)")


@contextmanager
def pages(path: Path, file: BytesIO) -> Iterator[list[Page]]:
    yield [Page(partial(_rows, path, file.getvalue()))]


def _rows(path: Path, data: bytes) -> RawRows:
    with unreadable(path, "a Stata file"):
        done, count = 0, _FIRST_ROWS
        while True:
            columns, about = pyreadstat.read_dta(
                BytesIO(data),
                output_format="dict",
                disable_datetime_conversion=True,  # it would leave months and weeks as numbers
                row_offset=done,
                row_limit=count,
            )
            if not done:
                yield 1, list(columns)
            texts = [_texts(about, name, values) for name, values in columns.items()]
            yield from enumerate(zip(*texts, strict=True), done + 2)
            if not texts or len(texts[0]) < count:
                return
            done, count = done + count, _CELLS // len(texts)


def _texts(about: Any, name: str, values: list[Any]) -> list[str]:
    """Return a column as text. Every kind of missing value, `.` and `.a` to `.z`, is None."""
    labels = _labels(about.variable_value_labels.get(name, {}))
    dated = re.match(r"%-?(?:t([cCdwmqhb])|d)", about.original_variable_types[name] or "")
    plainly = single_as_text if about.readstat_variable_types[name] == "float" else as_text
    known = {
        value: labels.get(value)
        or (_date(value, dated[1] or "d") if dated and value is not None else plainly(value))
        for value in set(values)
    }
    return [known[value] for value in values]


def _labels(labels: Mapping[Any, str]) -> dict[Any, str]:
    """Return the text that stands for each labelled code.

    Where 0 means no and 1 means yes, those two stay numbers, so that they can be added up. Codes
    that share a label are told apart, since they may be two districts of the same name.
    """
    uses = Counter(labels.values())
    texts = {k: f"{text} ({k})" if text and uses[text] > 1 else text for k, text in labels.items()}
    no, yes = ({*map(plain, re.findall(r"\w+", labels.get(code, "")))} for code in (0, 1))
    denies = any(map(_NO.fullmatch, no - yes)) and not any(map(_NO.fullmatch, yes))
    affirms = any(map(_YES.fullmatch, yes))
    # Either label may be absent, and the first may only negate the second, as in "not infected".
    if (denies and (affirms or yes < no)) or (affirms and not no):
        texts |= {0: "0", 1: "1"}
    return texts


def _date(value: float, unit: str) -> str:
    """Return a Stata date, which counts its units from the start of 1960."""
    number = math.floor(value)
    try:
        match unit:
            case "c" | "C":  # the leap seconds in %tC add less than half a minute
                return as_text(_EPOCH + datetime.timedelta(milliseconds=number))
            case "d":
                return as_text(_EPOCH.date() + datetime.timedelta(number))
            case "w":
                # Week 1 starts on 1 January, and week 52 lasts until the year ends.
                year, week = 1960 + number // 52, number % 52
                first = datetime.date(year, 1, 1) + datetime.timedelta(7 * week)
                last = datetime.date(year, 12, 31) if week == 51 else first + datetime.timedelta(6)
                return days_as_text(first, last)
            case "m":
                return f"{1960 + number // 12}-{number % 12 + 1:02}"
            case "q":
                return f"{1960 + number // 4}Q{number % 4 + 1}"
            case "h":
                return f"{1960 + number // 2}S{number % 2 + 1}"
    except (OverflowError, ValueError):
        pass
    # A business calendar is in another file. The bare number could be taken for a day or a year.
    return f"Stata date {number} of format %t{unit}"
