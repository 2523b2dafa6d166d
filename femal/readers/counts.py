"""The columns of counts in a table of observations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError, Warn
from femal.readers.sheets import Sheet, first
from femal.readers.text import plain

# The results of a test, in English, French, Portuguese and Spanish.
_POSITIVE = "pos positive positif positivo yes y oui sim si true"
_NEGATIVE = "neg negative negatif negativo no n non nao false"
_RESULTS = dict.fromkeys(_POSITIVE.split(), "1") | dict.fromkeys(_NEGATIVE.split(), "0")


def find_column(sheet: Sheet, name: str, usual: Sequence[str] = ()) -> str:
    """Return the name of the column that is called `name`, or else one of the `usual` names."""
    if column := sheet.find(name, *usual):
        return column.name
    raise InputError(
        f'{sheet.path}: there is no column "{name}"; say which it is, as in columns = '
        f'{{ {name} = "..." }}. It has {", ".join(filter(None, sheet.header))}'
    )


def with_results_as_counts(sheet: Sheet, name: str) -> Sheet:
    """Read words such as "positive" and "no" in this column as 1 and 0."""
    column = sheet.column(name)
    signs = {"+": "1", "-": "0"} if "+" in column.values else {}  # a dash alone is an empty cell
    values = [signs.get(cell) or _RESULTS.get(plain(cell), cell) for cell in column.values]
    return sheet.with_column(column, replace(column, values=values))


def read_counts(
    sheet: Sheet, columns: Sequence[str], warn: Warn
) -> tuple[Sheet, NDArray[np.float64]]:
    """Return the sheet without rows that lack a count, and the counts; shape (columns, rows)."""
    numbers = np.array([sheet.numbers(column, warn) for column in columns])
    for name, counts in zip(columns, numbers, strict=True):
        if (invalid := (counts < 0) | np.isinf(counts)).any():
            cause = f'{counts[first(invalid)]:g} in column "{name}" is not a count'
            raise sheet.error(first(invalid), f"{cause}, which must be 0 or more")
        if (percentages := sheet.column(name).mapped(lambda cell: "%" in cell)).any():
            cause = f'column "{name}" must hold counts, not percentages'
            raise sheet.error(first(percentages), cause)
    missing = np.isnan(numbers).any(axis=0)
    if missing.all():
        raise InputError(f"{sheet.path}: no row has a count")
    if missing.any():
        warn(
            "values-missing",
            f"rows that lack a count are skipped, not read as 0 ({sheet.where(missing)})",
        )
    return sheet.without(missing), numbers[:, ~missing]
