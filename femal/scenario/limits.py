"""Limits that are declared beside a dataclass's fields, and the one routine that checks them.

A limit is any function of a value and its key that returns the value in its plain form, or raises
an `InputError`. The checks in `values` qualify, as in `layer: Annotated[str | None, values.text]`.
"""

import dataclasses
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from femal.errors import InputError
from femal.model.compartments import Parameter
from femal.scenario import values


def checked[T](given: Any, kind: type[T], key: str) -> T:
    """Check that `given` is a `kind`, and return a copy with each field's limits applied.

    A field whose default is None may be None, and its limits are then skipped.
    """
    if not isinstance(given, kind):
        article = "an" if kind.__name__[0] in "AEIOU" else "a"
        raise InputError(f"must be {article} {kind.__name__}, not {values.shown(given)}", key)
    instance: Any = given
    plain = {}
    for field in dataclasses.fields(instance):
        value = getattr(instance, field.name)
        if value is not None or field.default is not None:
            for limit in getattr(field.type, "__metadata__", ()):
                value = plain[field.name] = limit(value, f"{key}.{field.name}")
    return dataclasses.replace(instance, **plain)


@dataclass(frozen=True)
class Between:
    """A finite number from `low` to `high`, both included."""

    low: float
    high: float

    def __call__(self, value: Any, key: str) -> float:
        return values.real(value, key, Parameter(0.0, low=self.low, high=self.high))


@dataclass(frozen=True)
class Positive:
    """A finite number above 0, and at most `high`."""

    high: float = math.inf

    def __call__(self, value: Any, key: str) -> float:
        return values.real(value, key, Parameter(1.0, high=self.high, positive=True))


@dataclass(frozen=True)
class Whole:
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int

    def __call__(self, value: Any, key: str) -> int:
        return values.whole(value, key, self.low, self.high)


@dataclass(frozen=True)
class OneOf:
    choices: Collection[str]

    def __call__(self, value: Any, key: str) -> str:
        return values.choice(value, key, self.choices)


NOT_NEGATIVE = Between(0, math.inf)
