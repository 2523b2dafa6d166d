"""Building a `Model` from the equations that a scenario gives as text."""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace as Names
from typing import Any

from femal.errors import InputError
from femal.model import travel
from femal.model.compartments import Compartment, Model, Parameter, Term, Terms
from femal.model.parameters import PARAMETERS
from femal.scenario.expressions import Expression, name
from femal.scenario.parser import parse

TERMS = ("transmission", "reactions")

_ARITHMETIC = {
    "+": operator.add,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
_IN_UFL = {
    **{same: same for same in ("exp", "sqrt", "sin", "cos", "tan", "tanh")},
    **{"log": "ln", "min": "min_value", "max": "max_value"},
}
_TESTS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_TRAVEL = {travel.VISITED: travel.visited, travel.PRESENT: travel.present}
_SMOOTH = {"number", "name", "negative", "abs", *_ARITHMETIC, *_IN_UFL, *_TRAVEL}


class TermReader:
    """Parses terms in the variables `states`, and substitutes their definitions.

    A subexpression that holds no state, but does hold a named field, the time or a jump, is lifted
    out as a coefficient. It is then sampled like a parameter, so the time stepper can find its
    seasons and jumps in advance. The term refers to it by a new name that starts with `prefix`.
    `coefficients` maps each such name to the subexpression and the scenario's key for it.
    """

    def __init__(
        self,
        states: Iterable[str],
        parameters: Iterable[str],
        definitions: Mapping[str, Any] | None,
        prefix: str,
    ) -> None:
        self._states, self._parameters = set(states), set(parameters)
        self._definitions, self._prefix = definitions or {}, prefix
        self.coefficients: dict[str, tuple[Expression, str]] = {}
        self._defined: dict[str, Expression] = {}
        self._lifted: dict[Expression, Expression] = {}

    def term(self, text: str | float, key: str) -> Expression:
        return self._lift(self._expanded(parse(str(text), key, term=True)), key)

    def _expanded(self, formula: Expression) -> Expression:
        """Return the formula with each definition in place of its name."""
        if formula.operation == "name" and (defined := formula.value) in self._definitions:
            if defined not in self._defined:
                text = str(self._definitions[defined])
                self._defined[defined] = self._expanded(parse(text, term=True))
            return self._defined[defined]
        operands = tuple(map(self._expanded, formula.operands))
        return Expression(formula.operation, operands, formula.value)

    def _lift(self, formula: Expression, key: str) -> Expression:
        """Return the formula with its coefficients replaced by names. The result is memoised."""
        if formula not in self._lifted:
            self._lifted[formula] = self._lift_anew(formula, key)
        return self._lifted[formula]

    def _lift_anew(self, formula: Expression, key: str) -> Expression:
        if not (formula.names & self._states or formula.operations & _TRAVEL.keys()):
            plain = formula.names <= self._parameters and formula.operations <= _SMOOTH
            return formula if plain else self._coefficient(formula, key)
        if formula.operation not in {*_SMOOTH, *_TESTS, "where", "and", "or"}:
            raise InputError(f"{formula.operation} cannot be given a compartment", key)
        operands = tuple(self._lift(operand, key) for operand in formula.operands)
        return Expression(formula.operation, operands, formula.value)

    def _coefficient(self, formula: Expression, key: str) -> Expression:
        """Record the formula as a coefficient, and return the name that stands for it."""
        known = f"{self._prefix}{len(self.coefficients)}"
        self.coefficients[known] = formula, key
        return name(known)


class Equations(TermReader):
    """The `model` that a scenario's tables of equations define. They must already be checked."""

    def __init__(self, options: Any) -> None:
        own = {
            name: Parameter(**value) if isinstance(value, Mapping) else value
            for name, value in (options.parameters or {}).items()
        }
        super().__init__(options.compartments, [*PARAMETERS, *own], options.definitions, "_term_")
        tables = options.compartments.items()
        transmission, reactions = (
            {
                n: self.term(table[kind], f"model.compartments.{n}.{kind}")
                for n, table in tables
                if kind in table
            }
            for kind in TERMS
        )
        outputs = {
            n: self.term(text, f"model.outputs.{n}") for n, text in (options.outputs or {}).items()
        }
        counted = {"": self.term(options.incidence, "model.incidence")} if options.incidence else {}
        self.model = Model(
            [self._compartment(n, table) for n, table in tables],
            transmission=as_terms(transmission) if transmission else None,
            reactions=as_terms(reactions),
            parameters=own,
            outputs=(lambda y, p: {**vars(y), **as_terms(outputs)(y, p)}) if outputs else None,
            incidence=(lambda y, p: as_terms(counted)(y, p)[""]) if counted else None,
        )

    def _compartment(self, name: str, table: Mapping[str, Any]) -> Compartment:
        keys = {key: value for key, value in table.items() if key not in TERMS}
        if "diffusion" in keys and keys["diffusion"] not in self._parameters:
            key = f"model.compartments.{name}.diffusion"
            formula = self._expanded(parse(str(keys["diffusion"]), key))
            if states := formula.names & self._states:
                raise InputError(f'cannot depend on the compartment "{min(states)}"', key)
            keys["diffusion"] = self._coefficient(formula, key).value
        return Compartment(name, **keys)


def as_terms(formulas: Mapping[str, Expression]) -> Terms:
    """Return a function of the compartments and parameters that evaluates these formulas."""

    def terms(y: Names, p: Names) -> dict[str, Term]:
        values = vars(p) | vars(y)

        @functools.cache  # a definition may be used many times over
        def term(formula: Expression) -> Term:
            if formula.operation in ("name", "number"):
                return values[formula.value] if formula.operation == "name" else formula.value
            return _applied(formula.operation, [term(operand) for operand in formula.operands])

        return {name: term(formula) for name, formula in formulas.items()}

    return terms


def _applied(operation: str, operands: list[Term]) -> Term:
    """Apply an operation to operands that are numbers or UFL expressions."""
    if operation in _ARITHMETIC:
        return _paired(_ARITHMETIC[operation], operands)
    if operation in ("negative", "abs"):
        return -operands[0] if operation == "negative" else abs(operands[0])
    if operation in _TRAVEL:
        return _TRAVEL[operation](operands[0])
    import ufl

    if operation in ("min", "max"):
        return _paired(getattr(ufl, _IN_UFL[operation]), operands)
    if operation in _IN_UFL:
        return getattr(ufl, _IN_UFL[operation])(operands[0])
    if operation == "where":
        return ufl.conditional(ufl.ne(operands[0], 0), *operands[1:])
    if operation in _TESTS:
        return ufl.conditional(getattr(ufl, _TESTS[operation])(*operands), 1.0, 0.0)
    both = ufl.And if operation == "and" else ufl.Or
    return ufl.conditional(_paired(both, [ufl.ne(o, 0) for o in operands]), 1.0, 0.0)


def _paired(combine: Callable[[Term, Term], Term], operands: list[Term]) -> Term:
    """Reduce the operands by `combine`, as a balanced tree if there are many.

    UFL recurses once for each level of an expression, so a long chain would overflow the stack.
    """
    if len(operands) <= 8:
        return functools.reduce(combine, operands)
    half = len(operands) // 2
    return combine(_paired(combine, operands[:half]), _paired(combine, operands[half:]))
