"""A field once it has been sampled at the quadrature points: its values as a function of time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal.coefficients.quadrature import Quadrature
from femal.errors import InputError
from femal.kernels.pointwise import Array, Values
from femal.model.compartments import Parameter
from femal.reductions import anywhere

# A trace maps an array of times to a field's values at a few points (see `watched`). The result has
# a row for each point, or a single row if they are all equal.
type Trace = Callable[[Array], Array]


# The step h of complex-step differentiation, f'(x) ≈ Im f(x + ih) / h (Squire and Trapp 1998).
# Nothing is subtracted, so h can be small enough that the result is exact to rounding.
COMPLEX_STEP = 1e-100


class Role(Enum):
    """The part that a coefficient plays in the problem."""

    PARAMETER = auto()  # as the scenario gives it; a boundary's value counts as one
    INTERVENED = auto()  # a parameter times the effects of its interventions
    COVERAGE = auto()
    INITIAL = auto()


class Clock:
    """Counts the changes to a problem's unknowns, so that cached values can be invalidated."""

    version = 0


@dataclass(frozen=True, eq=False)
class Dependence:
    """How a coefficient depends on the unknowns, point by point: a node of a computational graph.

    An unknown itself has no `parts`. For any other coefficient, `slopes(t)` returns its partial
    derivative with respect to each of `parts`.
    """

    clock: Clock
    unknowns: frozenset[str]
    parts: tuple["Coefficient", ...] = ()
    slopes: Callable[[float], list[Values]] = lambda t: []
    obstacle: str | None = None  # why it is not differentiable, if it is not


@dataclass(frozen=True, eq=False)
class Coefficient:
    """A field's values at the quadrature points, as a function of time.

    `at(t)` is collective. It returns a float at every time if `uniform`, and otherwise an array.
    The traces and `knots` let `Breakpoints` look ahead cheaply, so that no step jumps over an
    event.
    """

    at: Callable[[float], Values]
    trace: Trace
    uniform: bool
    varies: bool = False
    knots: tuple[float, ...] = ()  # known times at which the slope changes
    signals: tuple[Trace, ...] = ()  # subexpressions, whose changes `trace` may not show
    switches: tuple[Trace, ...] = ()  # the value may jump where one of these changes sign
    corners: tuple[Trace, ...] = ()  # the slope may jump where one of these changes sign
    dependence: Dependence | None = None

    @property
    def unknowns(self) -> frozenset[str]:
        return self.dependence.unknowns if self.dependence else frozenset()

    def stamp(self, t: float) -> tuple[float, int]:
        """Return a cache key for the values at `t`: equal keys imply equal values."""
        return t * self.varies, self.dependence.clock.version if self.dependence else 0

    @property
    def is_zero(self) -> bool:
        return self.uniform and not (self.varies or self.dependence) and self.at(0.0) == 0


def unknowns_of(fields: Iterable[Coefficient]) -> frozenset[str]:
    return frozenset().union(*(field.unknowns for field in fields))


def watched(count: int) -> NDArray[np.intp]:
    """Return the indices of the few points, out of `count`, at which traces are evaluated."""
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


def memoised[T](
    function: Callable[[float], T], varies: bool, dependence: Dependence | None
) -> Callable[[float], T]:
    """Cache a function's latest result, until the time or the unknowns change."""
    if dependence is None:
        return lru_cache(maxsize=1)(function)
    latest, clock = lru_cache(maxsize=1)(lambda t, version: function(t)), dependence.clock
    return lambda t: latest(t * varies, clock.version)


def _dependence(
    evaluate: Callable[[float, Callable[[Coefficient], Any]], Any],
    parts: Sequence[Coefficient],
    varies: bool,
) -> Dependence | None:
    """Differentiate `evaluate` by the complex step, for each part that depends on an unknown.

    Return None if no part does.
    """
    live = tuple(dict.fromkeys(part for part in parts if part.dependence))
    inner = [part.dependence for part in live if part.dependence]
    if not inner:
        return None

    def slope(t: float, moved: Coefficient) -> Values:
        value = evaluate(
            t, lambda part: part.at(t) + 1j * COMPLEX_STEP if part is moved else part.at(t)
        )
        # Infinite or undefined derivatives, as in an unused branch of `where`, are set to 0.
        return np.nan_to_num(np.imag(value), posinf=0, neginf=0) / COMPLEX_STEP

    return Dependence(
        inner[0].clock,
        unknowns_of(live),
        live,
        memoised(lambda t: [slope(t, part) for part in live], varies, inner[0]),
        next((each.obstacle for each in inner if each.obstacle), None),
    )


def computed(
    evaluate: Callable[[float, Callable[[Coefficient], Any]], Any],
    parts: Sequence[Coefficient],
    varies: bool,
    trace: Trace,
    uniform: bool,
) -> Coefficient:
    """Return the coefficient whose values are `evaluate(t, value_of)`.

    `evaluate` must get its parts' values by calling `value_of(part)`, and must accept complex
    values, so that it can be differentiated.
    """
    dependence = _dependence(evaluate, parts, varies)

    def at(t: float) -> Values:
        values = evaluate(t, lambda part: part.at(t))
        return float(values) if uniform else np.ascontiguousarray(values, float)

    return Coefficient(
        memoised(at, varies, dependence),
        trace,
        uniform,
        varies,
        knots=tuple({knot for part in parts for knot in part.knots}),
        signals=tuple(dict.fromkeys(s for part in parts for s in part.signals)),
        switches=tuple(dict.fromkeys(s for part in parts for s in part.switches)),
        corners=tuple(dict.fromkeys(s for part in parts for s in part.corners)),
        dependence=dependence,
    )


def at_every_point(values: Values, count: int) -> Array:
    """Broadcast to `count` values, skipping the slow `np.broadcast_to` where possible."""
    whole = isinstance(values, np.ndarray) and values.shape == (count,)
    return values if whole else np.broadcast_to(values, count)  # type: ignore[return-value]


def combine(
    function: Callable[..., Values], parts: Sequence[Coefficient], count: int
) -> Coefficient:
    """A pointwise function of other fields."""
    uniform, varies = all(part.uniform for part in parts), any(part.varies for part in parts)

    def evaluate(t: float, value_of: Callable[[Coefficient], Any]) -> Any:
        values = function(*map(value_of, parts))
        return values if uniform else at_every_point(values, count)

    def trace(times: Array) -> Array:
        return np.atleast_2d(function(*(part.trace(times) for part in parts)))

    whole = computed(evaluate, parts, varies, trace, uniform)
    return whole if varies or whole.dependence else static(whole.at(0.0))


def checked(
    field: Coefficient, allowed: Parameter, key: str, quadrature: Quadrature
) -> Coefficient:
    """Wrap a field so that a value out of range, or not a number, raises an error on all ranks."""

    def at(t: float) -> Values:
        values = field.at(t)
        array = np.atleast_1d(values)
        ends = (float(array.min()), float(array.max())) if array.size else ()
        fine = not any(map(allowed.refuses, ends))
        if anywhere(quadrature.comm, not fine):
            when = f" at t = {t:g}" if field.varies else ""
            raise InputError(_range_message(array, field.uniform, allowed, quadrature) + when, key)
        return values

    guarded = replace(field, at=memoised(at, field.varies, field.dependence))
    guarded.at(0.0)
    return guarded if field.varies or field.dependence else field


def _range_message(values: Array, uniform: bool, allowed: Parameter, quadrature: Quadrature) -> str:
    """Describe the largest invalid value on the first rank that has one. Collective."""
    bad = np.flatnonzero(allowed.refuses(values))
    found = []
    if len(bad):
        worst = bad[np.argmax(np.abs(values[bad]))]
        place = "" if uniform else f" at {quadrature.place(worst)}"
        found = [allowed.complaint(values[worst]) + place]
    return str(quadrature.comm.allreduce(found)[0])
