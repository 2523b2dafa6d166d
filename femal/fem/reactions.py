"""The model's local terms, and their derivatives, evaluated node by node."""

from collections.abc import Callable, Sequence
from functools import cached_property
from types import SimpleNamespace as Names
from typing import Any

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives

from femal.fem.problem import Problem
from femal.kernels.pointwise import Array, Kernel, Values, symbols
from femal.model.compartments import Term

type Formula = Callable[[Names, Names], Sequence[Term]]


class LocalTerms:
    """Formulas in the compartments y and the parameters p, compiled into one kernel.

    `species[k]` says whose mass weights formula k where a node is split.
    """

    def __init__(self, problem: Problem, formula: Formula, species: Sequence[str]) -> None:
        self._problem, self._quadrature, self._species = problem, problem.quadrature, species
        y = dict(zip(problem.model.names, symbols(len(problem.model.names)), strict=True))
        p = dict(zip(problem.parameters, symbols(len(problem.parameters)), strict=True))
        self._kernel = Kernel([*y.values(), *p.values()], formula(Names(**y), Names(**p)))

    def at_points(self, t: float, values: Array) -> Array:
        """A row for each formula and a column for each point. Collective."""
        result = np.empty((len(self._species), self._quadrature.size))
        self._kernel([*self._quadrature.spread(values), *self._parameters(t)], result)
        return result

    def at_nodes(self, t: float, values: Array, result: Array | None = None) -> Array:
        """A row for each formula and a column for each node. Collective."""
        nodes, extra = self._quadrature.nodes, self._quadrature.extra_nodes
        result = np.empty((len(self._species), nodes)) if result is None else result
        parameters = self._parameters(t)
        self._kernel([*values, *_part(parameters, np.s_[:nodes])], result)
        if len(extra):
            split, starts, own_share, extra_share = self._split
            others = np.empty((len(result), len(extra)))
            self._kernel([*values.take(extra, axis=1), *_part(parameters, np.s_[nodes:])], others)
            others *= extra_share
            result[:, split] = result[:, split] * own_share + np.add.reduceat(
                others, starts, axis=1
            )
        return result

    def _parameters(self, t: float) -> list[Values]:
        return [parameter.at(t) for parameter in self._problem.parameters.values()]

    @cached_property
    def _split(self) -> tuple[Any, Any, Array, Array]:
        """The split nodes, where each one's extra points start, and the points' shares of mass."""
        problem, quadrature = self._problem, self._quadrature
        split, starts = np.unique(quadrature.extra_nodes, return_index=True)
        share = {}
        for species in set(self._species):
            mass = quadrature.weights * problem.density(species)
            share[species] = mass / quadrature.spread(quadrature.node_sum(mass))
        own = np.array([share[species][split] for species in self._species])
        return split, starts, own, np.array([share[s][quadrature.nodes :] for s in self._species])


class Reactions:
    """The rates of all compartments, and the nonzero entries of their Jacobian."""

    def __init__(self, problem: Problem, rates: Formula) -> None:
        species = [c.species for c in problem.model.compartments]
        self.rates = LocalTerms(problem, rates, species)
        self.pattern: list[tuple[int, int]] = []
        weighted_by: list[str] = []

        def derivatives(y: Names, p: Names) -> list[Term]:
            variables = {name: ufl.variable(symbol) for name, symbol in vars(y).items()}
            entries = []
            for row, rate in enumerate(rates(Names(**variables), p)):
                for column, variable in enumerate(variables.values()):
                    entry = expand_derivatives(ufl.diff(ufl.as_ufl(rate), variable))
                    if row == column or not isinstance(entry, ufl.classes.Zero):
                        self.pattern.append((row, column))
                        weighted_by.append(species[row])
                        entries.append(entry)
            return entries

        self._derivatives = LocalTerms(problem, derivatives, weighted_by)
        self.jacobian = np.zeros((len(self.pattern), problem.quadrature.nodes))

    def linearise(self, t: float, values: Array) -> None:
        """Set `jacobian`, which has a row for each entry of `pattern`. Collective."""
        self._derivatives.at_nodes(t, values, self.jacobian)

    def growth_rates(self) -> Array:
        """Each node's growth rate as last linearised, to 2%; 0 where it is below 1e-6 a day."""
        rates = np.full(self.jacobian.shape[1], 1e-6)
        growing = ~self.slower_than(rates)
        for halving in range(1, 11):
            raised = rates * 1e9 ** (0.5**halving)
            rates = np.where(self.slower_than(raised), rates, raised)
        return np.asarray(rates * growing)

    def slower_than(self, rates: Values) -> NDArray[np.bool_]:
        """Which nodes, as last linearised, amplify no change at these rates."""
        pivots = np.empty(self.jacobian.shape[1])
        self._least_pivot([rates, *self.jacobian], [pivots])
        return pivots > 0

    @cached_property
    def _least_pivot(self) -> Kernel:
        """rate - J is an M-matrix, with positive pivots, just when J grows slower than rate.

        That holds for cooperative J, so inhibition is left out: it does not speed growth.
        """

        def eliminate(rate: Term, *entries: Term) -> list[Term]:
            matrix = {
                (i, j): rate - entry if i == j else -ufl.max_value(0, entry)
                for (i, j), entry in zip(self.pattern, entries, strict=True)
            }
            least = rate
            for k in range(self.pattern[-1][0], -1, -1):  # last first: a chain then barely fills
                least = ufl.min_value(matrix[k, k], least)
                rows = [i for i in range(k) if (i, k) in matrix]
                for j in (j for j in range(k) if (k, j) in matrix):
                    for i in rows:
                        matrix[i, j] = (
                            matrix.get((i, j), 0) - matrix[i, k] * matrix[k, j] / matrix[k, k]
                        )
            return [least]

        return Kernel.of(eliminate, 1 + len(self.pattern))


def _part(parameters: Sequence[Values], part: slice) -> list[Values]:
    return [p[part] if isinstance(p, np.ndarray) else p for p in parameters]
