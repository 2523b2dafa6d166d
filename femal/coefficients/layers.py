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
    """`to_points` takes a row of `values` to the quadrature points. Scalar layers are uniform."""

    values: Array
    timing: Timing | None
    to_points: Callable[[Array], Array] = np.asarray
    _: KW_ONLY
    unit: str | None = None  # as the file states it
    filled: float = 0.0  # the share of the domain that had no data
    rows: tuple[int, int] | None = None  # of a table: those used, and those left out

    def coefficient(self) -> Coefficient:
        """Joined linearly in time."""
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
    """Raise on every rank what any meets in reading the field at `key`."""
    with together(comm):
        try:
            yield
        except InputError as error:
            error.key = error.key or key
            raise
