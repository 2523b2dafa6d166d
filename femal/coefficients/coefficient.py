"""A field once it has been sampled at the quadrature points: its values as a function of time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from femal.coefficients.quadrature import Quadrature
from femal.errors import InputError
from femal.kernels.pointwise import Array, Values
from femal.model.compartments import Parameter

# From an array of times to values with a row for each watched point, or one row for all of them.
type Trace = Callable[[Array], Array]


@dataclass(frozen=True)
class Coefficient:
    """`at(t)` is collective, and gives a float at every time if `uniform`, or else an array.

    The rest lets the timeline see ahead cheaply, so that no step jumps over an event.
    """

    at: Callable[[float], Values]
    trace: Trace
    uniform: bool
    varies: bool = False
    knots: tuple[float, ...] = ()  # known times at which the slope changes
    signals: tuple[Trace, ...] = ()  # ingredients, which the watched points may not show
    switches: tuple[Trace, ...] = ()  # the value may jump where one of these changes sign
    corners: tuple[Trace, ...] = ()  # and its slope where one of these does

    @property
    def is_zero(self) -> bool:
        return self.uniform and not self.varies and self.at(0.0) == 0


def watched(count: int) -> NDArray[np.intp]:
    """The few points whose history is traced."""
    return np.linspace(0, count - 1, min(count, 24)).astype(np.intp)


def static(values: Values) -> Coefficient:
    """A field that does not change in time."""
    if np.ndim(values) == 0:
        number = float(values)
        return Coefficient(lambda t: number, lambda times: np.full((1, 1), number), uniform=True)
    array = np.ascontiguousarray(values, dtype=float)
    return Coefficient(
        lambda t: array, lambda times: array[watched(len(array)), None], uniform=False
    )


def combine(
    function: Callable[..., Values], parts: Sequence[Coefficient], count: int
) -> Coefficient:
    """A pointwise function of other fields."""
    uniform = all(part.uniform for part in parts)

    @lru_cache(maxsize=1)
    def at(t: float) -> Values:
        values = function(*(part.at(t) for part in parts))
        return (
            float(values)
            if uniform
            else np.ascontiguousarray(np.broadcast_to(values, count), float)
        )

    if not any(part.varies for part in parts):
        return static(at(0.0))
    return Coefficient(
        at,
        lambda times: np.atleast_2d(function(*(part.trace(times) for part in parts))),
        uniform,
        varies=True,
        knots=tuple({knot for part in parts for knot in part.knots}),
        signals=tuple(dict.fromkeys(s for part in parts for s in part.signals)),
        switches=tuple(dict.fromkeys(s for part in parts for s in part.switches)),
        corners=tuple(dict.fromkeys(s for part in parts for s in part.corners)),
    )


def checked(
    field: Coefficient, allowed: Parameter, key: str, quadrature: Quadrature
) -> Coefficient:
    """The same field, refusing on all ranks any value that is not a number in range."""

    @lru_cache(maxsize=1)
    def at(t: float) -> Values:
        values = field.at(t)
        array = np.atleast_1d(values)
        fine = not array.size or not (allowed.refuses(array.min()) or allowed.refuses(array.max()))
        if not quadrature.comm.allreduce(fine, MPI.LAND):
            when = f" at t = {t:g}" if field.varies else ""
            raise InputError(_complaint(array, field.uniform, allowed, quadrature) + when, key)
        return values

    at(0.0)
    return replace(field, at=at) if field.varies else field


def _complaint(values: Array, uniform: bool, allowed: Parameter, quadrature: Quadrature) -> str:
    bad = np.flatnonzero(allowed.refuses(values))
    found = []
    if len(bad):
        worst = bad[np.argmax(np.abs(values[bad]))]
        place = "" if uniform else f" at {quadrature.place(worst)}"
        found = [allowed.complaint(values[worst]) + place]
    return str(quadrature.comm.allreduce(found)[0])
