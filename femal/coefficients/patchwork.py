"""A piecewise field, which takes each point's value from one of several other fields."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal.coefficients.coefficient import Coefficient, computed, static, watched
from femal.indexing import rows_by_label
from femal.kernels.pointwise import Array


def patchwork(options: Sequence[Coefficient], chosen: NDArray[np.intp]) -> Coefficient:
    """Return the field that equals `options[chosen[k]]` at each point k."""
    points, few = rows_by_label(chosen, len(options)), chosen[watched(len(chosen))].tolist()

    def evaluate(t: float, value_of: Callable[[Coefficient], Any]) -> Any:
        given = [value_of(option) for option in options]
        values = np.empty(len(chosen), complex if any(map(np.iscomplexobj, given)) else float)
        for option, value, own in zip(options, given, points, strict=True):
            values[own] = value if option.uniform else value[own]
        return values

    def trace(times: Array) -> Array:
        traces = {k: options[k].trace(times) for k in set(few)}
        values = np.empty((len(few), len(times)))
        for row, k in enumerate(few):
            values[row] = traces[k][row if len(traces[k]) > 1 else 0]
        return values

    varies = any(option.varies for option in options)
    whole = computed(evaluate, options, varies, trace, uniform=False)
    return whole if varies or whole.dependence else static(whole.at(0.0))
