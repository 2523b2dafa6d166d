"""A Parquet file's table.

It is read with arro3. Pyogrio imports pyarrow whenever that is installed, so pyarrow would slow
every run that has an outline.
"""

import datetime
import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

from arro3.core import DataType
from arro3.io import read_parquet

from femal.readers.table_files.damage import unreadable
from femal.readers.table_files.pages import Page, RawRows
from femal.readers.table_files.values import as_text, days_as_text, single_as_text

_WEEK_ENDS = ("W-SUN", "W-MON", "W-TUE", "W-WED", "W-THU", "W-FRI", "W-SAT")


@contextmanager
def pages(path: Path, file: BytesIO) -> Iterator[list[Page]]:
    yield [Page(partial(_rows, path, file.getvalue()))]


def _rows(path: Path, data: bytes) -> RawRows:
    with unreadable(path, "a Parquet file"):
        reader = read_parquet(BytesIO(data))
        fields = [reader.schema.field(k) for k in range(len(reader.schema))]
        ranges = _range_indexes(reader.schema)
        yield 1, [*ranges, *(field.name for field in fields)]
        done = 0
        for batch in reader:
            columns = [[*map(str, r[done : done + batch.num_rows])] for r in ranges.values()]
            columns += map(_texts, fields, batch.columns)
            yield from enumerate(zip(*columns, strict=True), done + 2)
            done += batch.num_rows


def _range_indexes(schema: Any) -> dict[str, range]:
    """Return the named indexes of evenly spaced numbers, which pandas stores only as metadata."""
    indexes = json.loads(schema.metadata.get(b"pandas", b"{}")).get("index_columns", [])
    return {
        str(index["name"]): range(index["start"], index["stop"], index["step"])
        for index in indexes
        if isinstance(index, dict) and index["name"] is not None
    }


def _texts(field: Any, column: Any) -> list[str]:
    values, metadata = column.to_pylist(), field.metadata
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
        return ["" if value is None else _period(value, frequency) for value in values]
    return [*map(single_as_text if DataType.is_float32(field.type) else _text, values)]


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    # Some programs store text as bytes, without saying that it is text.
    return value.decode(errors="replace") if isinstance(value, bytes) else as_text(value)


def _period(number: int, frequency: str) -> str:
    """Return a period of pandas, which is stored as its number counted from 1970."""
    if frequency == "M":
        return f"{1970 + number // 12}-{number % 12 + 1:02}"
    if frequency == "Q-DEC":
        return f"{1970 + number // 4}Q{number % 4 + 1}"
    if frequency in ("Y-DEC", "A-DEC"):
        return str(1970 + number)
    if frequency == "D":
        return as_text(datetime.date(1970, 1, 1) + datetime.timedelta(number))
    if frequency in _WEEK_ENDS:
        last = datetime.date(1969, 12, 28) + datetime.timedelta(7 * number)
        last += datetime.timedelta(_WEEK_ENDS.index(frequency))
        return days_as_text(last - datetime.timedelta(6), last)
    # The bare number could be taken for a day or a year.
    return f"pandas period {number} of frequency {frequency}"
