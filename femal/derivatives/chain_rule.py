"""The chain rule between coefficients and the unknowns that they are made of.

These are the forward and reverse modes of automatic differentiation (Griewank and Walther 2008), on
the graph of the coefficients' dependences.
"""

from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter

import numpy as np

from femal.coefficients.coefficient import Coefficient, Dependence
from femal.errors import InputError
from femal.kernels.pointwise import Array

type Directions = Mapping[str, Array]  # a block for each unknown that changes


class TangentChain:
    """Forward mode: the coefficients' derivatives in directions of the unknowns. Collective."""

    def __init__(self, directions: Directions) -> None:
        self._directions = directions
        self._constant: dict[Dependence, Array | None] = {}
        self._now: tuple[float, dict[Dependence, Array | None]] = (np.nan, {})

    def __call__(self, field: Coefficient, t: float) -> Array | None:
        """Return the field's directional derivatives at time t, or None if it does not change."""
        if (dependence := field.dependence) is None:
            return None
        if field.varies and t != self._now[0]:
            self._now = t, {}
        known = self._now[1] if field.varies else self._constant
        if dependence not in known:
            known[dependence] = self._differentiate(dependence, t)
        return known[dependence]

    def _differentiate(self, dependence: Dependence, t: float) -> Array | None:
        if not dependence.parts:
            return self._directions.get(next(iter(dependence.unknowns)))
        pairs = zip(dependence.parts, dependence.slopes(t), strict=True)
        terms = [slope * change for part, slope in pairs if (change := self(part, t)) is not None]
        return sum(terms[1:], terms[0]) if terms else None


class AdjointChain:
    """Reverse mode: turns gradients by coefficients into gradients by the unknowns. Collective.

    Such a gradient is called a weight. Weights on coefficients that are constant in time are
    summed, and `result` propagates them once.
    """

    def __init__(self, fields: Iterable[Coefficient]) -> None:
        nodes: dict[Dependence, Coefficient] = {}
        waiting = list(fields)
        while waiting:
            field = waiting.pop()
            if field.dependence and field.dependence not in nodes:
                nodes[field.dependence] = field
                waiting += field.dependence.parts
        graph = {node: [p.dependence for p in node.parts if p.dependence] for node in nodes}
        self._order = [nodes[node] for node in TopologicalSorter(graph).static_order()][::-1]
        self._varying = [field for field in self._order if field.varies]
        self._weights: dict[Dependence | None, Array] = {}

    def add(self, field: Coefficient, weight: Array) -> None:
        if field.dependence:
            weight = weight.sum(axis=-1, keepdims=True) if field.uniform else weight
            held = self._weights.get(field.dependence)
            self._weights[field.dependence] = weight if held is None else held + weight

    def settle(self, t: float) -> None:
        """Propagate the weights added for time t through the time-varying coefficients."""
        for field in self._varying:
            self._propagate(field, t)

    def result(self) -> dict[str, Array]:
        """Return the gradient by each unknown. For a scalar, it is only this rank's part."""
        for field in self._order:
            if field.dependence and field.dependence.parts:
                self._propagate(field, 0.0)
        return {next(iter(d.unknowns)): weight for d, weight in self._weights.items() if d}

    def _propagate(self, field: Coefficient, t: float) -> None:
        if field.dependence and (weight := self._weights.pop(field.dependence, None)) is not None:
            for part, slope in zip(field.dependence.parts, field.dependence.slopes(t), strict=True):
                self.add(part, slope * weight)


def refuse_obstacles(fields: Iterable[Coefficient]) -> None:
    """Raise an InputError if any of these fields cannot be differentiated by its unknowns."""
    for field in fields:
        if field.dependence and field.dependence.obstacle:
            raise InputError(
                f"{field.dependence.obstacle}; a smooth step, such as tanh, would have one",
                "unknowns",
            )
