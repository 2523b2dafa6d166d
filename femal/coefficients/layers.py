"""A field from data, as its values at each of the data's times."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

import numpy as np
from mpi4py import MPI

from femal.coefficients.coefficient import Coefficient, static, watched
from femal.errors import InputError
from femal.kernels.pointwise import Array, Values
from femal.parallel import together
from femal.readers.calendar import Timing


@dataclass(frozen=True)
class Layers:
    """A field's data, with one row of `values` for each layer in time.

    `to_points` maps a row to values at the quadrature points. If each row is a scalar, the field is
    uniform in space.
    """

    values: Array
    timing: Timing | None
    to_points: Callable[[Array], Array] = np.asarray
    _: KW_ONLY
    unit: str | None = None  # as the file states it
    filled: float = 0.0  # the share of the domain that had no data
    rows: tuple[int, int] | None = None  # how many rows of a table were used, and left out

    def coefficient(self) -> Coefficient:
        """Return the coefficient that interpolates the layers linearly in time."""
        layers, timing, to_points = self.values, self.timing, self.to_points
        if timing is None:
            return static(to_points(layers[0]))
        uniform = layers.ndim == 1

        @lru_cache(maxsize=1)
        def at(t: float) -> Values:
            before, after, part = timing.between(t)
            values = layers[before] + part * (layers[after] - layers[before])
            return float(values) if uniform else np.ascontiguousarray(to_points(values))

        few = (
            layers[None]
            if uniform
            else np.array([(row := to_points(layer))[watched(len(row))] for layer in layers]).T
        )

        def trace(times: Array) -> Array:
            before, after, part = timing.between(times)
            return few[:, before] + part * (few[:, after] - few[:, before])

        return Coefficient(at, trace, uniform, varies=True, knots=tuple(timing.times.tolist()))


@contextmanager
def reading(comm: MPI.Comm, key: str) -> Iterator[None]:
    """Raise on every rank any error that one meets in the block, and label it with `key`."""
    with together(comm):
        try:
            yield
        except InputError as error:
            error.key = error.key or key
            raise
