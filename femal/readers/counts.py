"""The columns of counts in a table of observations."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError, Warn
from femal.readers.sheets import Sheet


def find_column(
    sheet: Sheet, name: str, named: Mapping[str, str] | None, usual: Sequence[str] = ()
) -> str:
    """The column that the user has `named` so, or else one with this name or a `usual` one."""
    if column := sheet.find(*([named[name]] if named and name in named else [name, *usual])):
        return column
    raise InputError(
        f'{sheet.path}: there is no column "{name}"; say which it is, as in columns = '
        f'{{ {name} = "..." }}. It has {", ".join(filter(None, sheet.header))}'
    )


def read_counts(
    sheet: Sheet, columns: Sequence[str], warn: Warn
) -> tuple[Sheet, NDArray[np.float64]]:
    """The rows that have all of these counts, and a row of those for each column."""
    numbers = np.array([sheet.numbers(column, warn) for column in columns])
    for column, row in np.argwhere((numbers < 0) | np.isinf(numbers)).tolist():
        cause = f'{numbers[column, row]:g} in column "{columns[column]}" is not a count'
        raise sheet.error(row, f"{cause}, which must be 0 or more")
    for name in columns:
        for row in (row for row, text in enumerate(sheet.texts(name)) if "%" in text):
            raise sheet.error(row, f'column "{name}" must hold counts, not percentages')
    missing = np.flatnonzero(np.isnan(numbers).any(axis=0)).tolist()
    if len(missing) == len(sheet.rows):
        raise InputError(f"{sheet.path}: no row has a count")
    if missing:
        warn(
            "values-missing",
            f"rows that lack a count are skipped, not read as 0 ({sheet.where(missing)})",
        )
    return sheet.without(missing), np.delete(numbers, missing, axis=1)
