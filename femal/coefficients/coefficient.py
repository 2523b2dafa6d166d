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

# From an array of times to values with a row for each watched point, or one row for all of them.
type Trace = Callable[[Array], Array]


# The imaginary step that carries a derivative through a formula, with no error of its own.
STEP = 1e-100


class Role(Enum):
    """What a coefficient is to the problem."""

    PARAMETER = auto()  # as the scenario gives it; a boundary's value counts as one
    INTERVENED = auto()  # a parameter times the effects of its interventions
    COVERAGE = auto()
    INITIAL = auto()


class Clock:
    """Counts the changes of a problem's unknowns, for what is computed from them to notice."""

    version = 0


@dataclass(frozen=True, eq=False)
class Dependence:
    """How a coefficient changes with the unknowns, point by point.

    It is an unknown itself, or else `slopes(t)` has its derivative by each of `parts`.
    """

    clock: Clock
    unknowns: frozenset[str]
    parts: tuple["Coefficient", ...] = ()
    slopes: Callable[[float], list[Values]] = lambda t: []
    obstacle: str | None = None  # why it has no derivative


@dataclass(frozen=True, eq=False)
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
    dependence: Dependence | None = None

    @property
    def unknowns(self) -> frozenset[str]:
        return self.dependence.unknowns if self.dependence else frozenset()

    def stamp(self, t: float) -> tuple[float, int]:
        """It is the same whenever the values are."""
        return t * self.varies, self.dependence.clock.version if self.dependence else 0

    @property
    def is_zero(self) -> bool:
        return self.uniform and not (self.varies or self.dependence) and self.at(0.0) == 0


def unknowns_of(fields: Iterable[Coefficient]) -> frozenset[str]:
    return frozenset().union(*(field.unknowns for field in fields))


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


def remembered[T](
    function: Callable[[float], T], varies: bool, dependence: Dependence | None
) -> Callable[[float], T]:
    """The same function of time, which keeps its latest result until the unknowns change."""
    if dependence is None:
        return lru_cache(maxsize=1)(function)
    latest, clock = lru_cache(maxsize=1)(lambda t, version: function(t)), dependence.clock
    return lambda t: latest(t * varies, clock.version)


def _dependence(
    evaluate: Callable[[float, Callable[[Coefficient], Any]], Any],
    parts: Sequence[Coefficient],
    varies: bool,
) -> Dependence | None:
    live = tuple(dict.fromkeys(part for part in parts if part.dependence))
    inner = [part.dependence for part in live if part.dependence]
    if not inner:
        return None

    def slope(t: float, moved: Coefficient) -> Values:
        value = evaluate(t, lambda part: part.at(t) + 1j * STEP if part is moved else part.at(t))
        # What is infinite, or passed over by `where`, has no effect.
        return np.nan_to_num(np.imag(value), posinf=0, neginf=0) / STEP

    return Dependence(
        inner[0].clock,
        unknowns_of(live),
        live,
        remembered(lambda t: [slope(t, part) for part in live], varies, inner[0]),
        next((each.obstacle for each in inner if each.obstacle), None),
    )


def computed(
    evaluate: Callable[[float, Callable[[Coefficient], Any]], Any],
    parts: Sequence[Coefficient],
    varies: bool,
    trace: Trace,
    uniform: bool,
) -> Coefficient:
    """One whose values are `evaluate(t, value_of)`, which gets its parts' from `value_of`."""
    dependence = _dependence(evaluate, parts, varies)

    def at(t: float) -> Values:
        values = evaluate(t, lambda part: part.at(t))
        return float(values) if uniform else np.ascontiguousarray(values, float)

    return Coefficient(
        remembered(at, varies, dependence),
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
    """`np.broadcast_to`, which is slow to find that it has nothing to do."""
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
    """The same field, refusing on all ranks any value that is not a number in range."""

    def at(t: float) -> Values:
        values = field.at(t)
        array = np.atleast_1d(values)
        ends = (float(array.min()), float(array.max())) if array.size else ()
        fine = not any(map(allowed.refuses, ends))
        if anywhere(quadrature.comm, not fine):
            when = f" at t = {t:g}" if field.varies else ""
            raise InputError(_complaint(array, field.uniform, allowed, quadrature) + when, key)
        return values

    guarded = replace(field, at=remembered(at, field.varies, field.dependence))
    guarded.at(0.0)
    return guarded if field.varies or field.dependence else field


def _complaint(values: Array, uniform: bool, allowed: Parameter, quadrature: Quadrature) -> str:
    bad = np.flatnonzero(allowed.refuses(values))
    found = []
    if len(bad):
        worst = bad[np.argmax(np.abs(values[bad]))]
        place = "" if uniform else f" at {quadrature.place(worst)}"
        found = [allowed.complaint(values[worst]) + place]
    return str(quadrature.comm.allreduce(found)[0])
