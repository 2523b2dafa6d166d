"""Sorting rows by label once, so that no label has to search them all."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def rows_by_label(labels: NDArray[Any], count: int) -> list[NDArray[np.intp]]:
    """For each label from 0 to `count` - 1, the rows that have it, in order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(count + 1)))[1:-1]


def runs(starts: NDArray[np.intp], ends: NDArray[np.intp]) -> NDArray[np.intp]:
    """The numbers from each start up to its end, in one array."""
    counts = ends - starts
    return np.arange(counts.sum()) + (ends - counts.cumsum()).repeat(counts)
