"""The unknowns as coefficients, and expressions in them as graphs that can be differentiated."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from femal.coefficients.coefficient import (
    Clock,
    Coefficient,
    Dependence,
    combine,
    watched,
)
from femal.kernels.pointwise import Array, Values
from femal.scenario.expressions import Expression
from femal.scenario.functions import COMPARISONS

_JUMPS = {**dict.fromkeys([*COMPARISONS, "and", "or"], "a comparison"), "where": "a test"}
_JUMPS |= {same: same for same in ("floor", "mod", "distance")}


class Unknowns(Clock):
    """The unknowns' values at the quadrature points: a float for a number, an array for a field."""

    def __init__(self, values: Mapping[str, Values]) -> None:
        self.values = dict(values)
        self.coefficients = {name: self._coefficient(name) for name in values}

    def add(self, name: str, values: Values) -> None:
        self.values[name] = values
        self.coefficients[name] = self._coefficient(name)

    def set(self, values: Mapping[str, Values]) -> None:
        """Change these unknowns, and invalidate the cached values of coefficients that use them."""
        self.values |= values
        self.version += 1

    def _coefficient(self, name: str) -> Coefficient:
        def trace(times: Array) -> Array:
            values = np.atleast_1d(self.values[name])
            return values[watched(len(values)), None]

        uniform = np.ndim(self.values[name]) == 0
        dependence = Dependence(self, frozenset([name]))
        return Coefficient(lambda t: self.values[name], trace, uniform, dependence=dependence)


def as_graph(
    formula: Expression,
    parts: Mapping[str, Coefficient],
    known: Callable[[Expression], Coefficient],
    size: int,
    key: str,
) -> Coefficient:
    """Build a formula's computational graph, with a coefficient for each operation.

    The chain rule can then be applied node by node, at a cost that does not grow with the number of
    unknowns. `known` samples the subexpressions that contain no unknown.
    """

    def is_live(formula: Expression) -> bool:
        return any(parts[name].dependence for name in formula.names)

    def built(formula: Expression) -> Coefficient:
        if not is_live(formula):
            return known(formula)
        if formula.operation == "name":
            return parts[formula.value]
        if formula.operation in ("+", "*", "min", "max"):
            # Group the operands that are constant in time, so that they are combined only once.
            operands = [built(operand) for operand in formula.operands]
            groups = [[o for o in operands if o.varies == varies] for varies in (False, True)]
            return folded(formula, [folded(formula, group) for group in groups if group])
        operands = [built(operand) for operand in formula.operands]
        node = combine(formula.complex_step, operands, size)
        tested = operands[:1] if formula.operation == "where" else operands
        names = sorted(name for operand in tested for name in operand.unknowns)
        if formula.operation in _JUMPS and names and node.dependence:
            cause = f'{key} uses "{names[0]}" in {_JUMPS[formula.operation]}'
            obstacle = node.dependence.obstacle or f"{cause}, which has no derivative"
            return replace(node, dependence=replace(node.dependence, obstacle=obstacle))
        return node

    def folded(formula: Expression, operands: Sequence[Coefficient]) -> Coefficient:
        """Combine the operands of an associative operation in a balanced binary tree."""
        if (half := len(operands) // 2) == 0:
            return operands[0]
        pair = folded(formula, operands[:half]), folded(formula, operands[half:])
        return combine(formula.complex_step, pair, size)

    return built(formula)
