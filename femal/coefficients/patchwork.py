"""A field that is one of several others at each point."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal.coefficients.coefficient import Coefficient, combine, static, watched
from femal.indexing import rows_by_label
from femal.kernels.pointwise import Array


def patchwork(options: Sequence[Coefficient], chosen: NDArray[np.intp]) -> Coefficient:
    """`options[chosen[k]]` at point k. Each option is copied only to its own points."""
    points, few = rows_by_label(chosen, len(options)), chosen[watched(len(chosen))].tolist()

    @lru_cache(maxsize=1)
    def at(t: float) -> Array:
        values = np.empty(len(chosen))
        for option, own in zip(options, points, strict=True):
            value: Any = option.at(t)
            values[own] = value if option.uniform else value[own]
        return values

    def trace(times: Array) -> Array:
        traces = {k: options[k].trace(times) for k in set(few)}
        values = np.empty((len(few), len(times)))
        for row, k in enumerate(few):
            values[row] = traces[k][row if len(traces[k]) > 1 else 0]
        return values

    if not any(option.varies for option in options):
        return static(at(0.0))
    # `combine` gathers the knots and signals of the options.
    return replace(combine(max, options, len(chosen)), at=at, trace=trace, uniform=False)
