"""Formulas as trees of numbers, names and operations. They are data: nothing is executed."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from femal.errors import Warn
from femal.model import temperature
from femal.scenario.functions import COMPARISONS, FUNCTIONS, OPERATORS

_OPERATIONS = OPERATORS | FUNCTIONS


@dataclass(frozen=True, eq=False)
class Expression:
    """An operation on other expressions; or a "number" or a "name", held in `value`."""

    operation: str
    operands: tuple["Expression", ...] = ()
    value: Any = field(default=None, repr=False)

    @cached_property
    def names(self) -> frozenset[str]:
        """The variables it needs."""
        if self.operation == "name":
            return frozenset([self.value])
        return frozenset().union(*(operand.names for operand in self.operands))

    @cached_property
    def operations(self) -> frozenset[str]:
        """The operations that occur anywhere in it."""
        return frozenset([self.operation]).union(*(part.operations for part in self.operands))

    def evaluate(self, values: Mapping[str, Any], warn: Warn) -> Any:
        """Return its value, with NumPy's broadcasting. The caller must check that it is finite."""
        if self.operation in ("number", "name"):
            return values[self.value] if self.operation == "name" else self.value
        if self.operation in ("+", "*", "min", "max"):  # one operand at a time, to save memory
            result = self.operands[0].evaluate(values, warn)
            for operand in self.operands[1:]:
                result = self._compute(result, operand.evaluate(values, warn))
            return result
        operands = [operand.evaluate(values, warn) for operand in self.operands]
        if self.operation.startswith("mordecai_") and np.any(operands[0] > temperature.HOTTEST):
            warn(
                "temperature-unit",
                f"{self.operation} takes °C, but some of its temperatures look like Kelvin",
            )
        elif self.operation == "mordecai_death_rate":
            _report_floor(operands[0], warn)
        return self._compute(*operands)

    def bind(self, values: Mapping[str, Any], warn: Warn) -> "Expression":
        """Return the formula with every part that these values determine already evaluated."""
        if self.names <= values.keys():
            return number(self.evaluate(values, warn))
        operands = tuple(operand.bind(values, warn) for operand in self._gathered(values))
        return Expression(self.operation, operands, self.value)

    def substituted(self, formulas: Mapping[str, "Expression"]) -> "Expression":
        if self.operation == "name":
            return formulas.get(self.value, self)
        operands = tuple(operand.substituted(formulas) for operand in self.operands)
        return Expression(self.operation, operands, self.value)

    def with_parts_in(
        self, names: Collection[str], change: Callable[["Expression"], "Expression"]
    ) -> "Expression":
        """Apply `change` to each maximal subexpression that uses no names but these.

        Operands of comparisons, logic, `floor` and `mod` are left alone, as is the condition of
        `where`, unless the whole operation lies within such a subexpression.
        """
        if self.names <= set(names):
            return change(self)
        if self.operation in (*COMPARISONS, "and", "or", "floor", "mod") or not self.operands:
            return self
        tested, given = self.operands[: self.operation == "where"], self._gathered(names)
        operands = tuple(o if o in tested else o.with_parts_in(names, change) for o in given)
        # If no operand changed, keep the original, since regrouping would alter the rounding.
        return self if operands == given else Expression(self.operation, operands, self.value)

    def _gathered(self, names: Collection[str]) -> tuple["Expression", ...]:
        """Return the operands, with the terms or factors in these names grouped into one."""
        known = tuple(operand for operand in self.operands if operand.names <= set(names))
        if self.operation not in ("+", "*") or len(known) < 2:
            return self.operands
        return (Expression(self.operation, known), *(o for o in self.operands if o not in known))

    def parts_in(self, names: Collection[str]) -> Iterator["Expression"]:
        """Yield the maximal subexpressions that use some of these names and no others."""
        if self.names and self.names <= set(names):
            yield self
        else:
            for operand in self.operands:
                yield from operand.parts_in(names)

    def temperatures(self) -> Iterator[tuple[str, "Expression"]]:
        """Yield the name and argument of each temperature curve that is not inside a `where`."""
        if self.operation.startswith("mordecai_"):
            yield self.operation, self.operands[0]
        for operand in self.operands if self.operation != "where" else ():
            yield from operand.temperatures()

    @property
    def switches(self) -> Iterator["Expression"]:
        """Switching functions: formulas that change sign wherever this one may jump."""
        for part in self.parts():
            if part.operation in COMPARISONS:
                yield difference(*part.operands)
            elif part.operation in ("floor", "mod"):
                turns = Expression("/", (*part.operands, number(1.0))[:2])
                yield Expression("sin", (Expression("*", (number(math.pi), turns)),))

    @property
    def kinks(self) -> Iterator["Expression"]:
        """Formulas that change sign wherever this one's slope may jump."""
        for part in self.parts():
            if part.operation == "abs":
                yield part.operands[0]
            elif part.operation in ("min", "max"):
                for k in range(1, len(part.operands)):
                    yield difference(
                        Expression(part.operation, part.operands[:k]), part.operands[k]
                    )

    def parts(self) -> Iterator["Expression"]:
        yield self
        for operand in self.operands:
            yield from operand.parts()

    def complex_step(self, *operands: Any) -> Any:
        """Apply its operation to complex operands, for complex-step differentiation.

        The operands' tiny imaginary parts carry derivatives (Squire and Trapp 1998). `abs` is not
        analytic, so it is replaced by z sign(Re z), which keeps them.
        """
        if self.operation == "abs":
            return operands[0] * np.sign(np.real(operands[0]))
        with np.errstate(all="ignore"):
            return _OPERATIONS[self.operation].compute(*map(np.asarray, operands))

    def _compute(self, *operands: Any) -> Any:
        with np.errstate(all="ignore"):
            return _OPERATIONS[self.operation].compute(*map(np.float64, operands))


def number(value: Any) -> Expression:
    return Expression("number", value=value)


def name(text: str) -> Expression:
    return Expression("name", value=text)


def difference(left: Expression, right: Expression) -> Expression:
    return Expression("+", (left, Expression("negative", (right,))))


def _report_floor(degrees: Any, warn: Warn) -> None:
    """Warn if the mosquitoes' survival is raised to `LEAST_SURVIVAL` at these temperatures."""
    with np.errstate(all="ignore"):
        if np.any(temperature.survival(np.float64(degrees)) < temperature.LEAST_SURVIVAL):
            warn(
                "survival-floored",
                "mordecai_death_rate: some temperatures lie outside -11 to 55 °C, where the curve "
                f"leaves no survivors; daily survival is floored at {temperature.LEAST_SURVIVAL}",
            )
