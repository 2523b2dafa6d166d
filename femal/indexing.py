"""Vectorised helpers for building arrays of indices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def rows_by_label(labels: NDArray[Any], count: int) -> list[NDArray[np.intp]]:
    """Return, for each label from 0 to `count` - 1, the rows that have it, in ascending order.

    The labels are sorted once, which is quicker than searching all rows for each label.
    """
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(count + 1)))[1:-1]


def runs(starts: NDArray[np.intp], ends: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the concatenation of `arange(start, end)` for each pair of `starts` and `ends`."""
    counts = ends - starts
    return np.arange(counts.sum()) + (ends - counts.cumsum()).repeat(counts)
