"""The columns of counts in a table of observations."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError, Warn
from femal.readers.sheets import Sheet


def find_column(
    sheet: Sheet, name: str, named: Mapping[str, str] | None, usual: Sequence[str] = ()
) -> str:
    """Return the column that `named` maps `name` to, or else one called `name` or in `usual`."""
    if column := sheet.find(*([named[name]] if named and name in named else [name, *usual])):
        return column
    raise InputError(
        f'{sheet.path}: there is no column "{name}"; say which it is, as in columns = '
        f'{{ {name} = "..." }}. It has {", ".join(filter(None, sheet.header))}'
    )


def read_counts(
    sheet: Sheet, columns: Sequence[str], warn: Warn
) -> tuple[Sheet, NDArray[np.float64]]:
    """Return the sheet without rows that lack a count, and the counts; shape (columns, rows)."""
    numbers = np.array([sheet.numbers(column, warn) for column in columns])
    if invalid := np.argwhere((numbers < 0) | np.isinf(numbers)).tolist():
        column, row = invalid[0]
        cause = f'{numbers[column, row]:g} in column "{columns[column]}" is not a count'
        raise sheet.error(row, f"{cause}, which must be 0 or more")
    for name in columns:
        if percentages := [row for row, text in enumerate(sheet.texts(name)) if "%" in text]:
            raise sheet.error(percentages[0], f'column "{name}" must hold counts, not percentages')
    missing = np.flatnonzero(np.isnan(numbers).any(axis=0)).tolist()
    if len(missing) == len(sheet.rows):
        raise InputError(f"{sheet.path}: no row has a count")
    if missing:
        warn(
            "values-missing",
            f"rows that lack a count are skipped, not read as 0 ({sheet.where(missing)})",
        )
    return sheet.without(missing), np.delete(numbers, missing, axis=1)
