"""Formulas in the compartments and parameters, and their derivatives, evaluated point by point."""

import copy
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from types import SimpleNamespace as Names
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals

from femal.fem.problem import Problem
from femal.kernels.pointwise import Array, Kernel, Values, symbols
from femal.model.compartments import Term
from femal.model.travel import mixing

type Formula = Callable[[Names, Names], Sequence[Term]]


class Mixed(NamedTuple):
    """A use of `visited` or `present`. Its part from elsewhere is one more input of the terms."""

    kind: str
    argument: Term
    symbol: Any


class LocalTerms:
    """Formulas in the compartments y and the parameters p, compiled into one kernel.

    `species[k]` says whose mass weights formula k where a node is split. The kernel's `inputs` are
    the compartments, the parameters, the shares of travel that stay at home, and one for each of
    `mixed`. Without `travel`, nobody travels. Every method is collective.
    """

    def __init__(
        self, problem: Problem, formula: Formula, species: Sequence[str], travel: bool = True
    ) -> None:
        self.problem, self._quadrature, self._species = problem, problem.quadrature, species
        self.parameters = dict(problem.parameters)
        self._at_home = problem.trips.at_home if travel and problem.trips else {}
        y, p, home = (
            dict(zip(names, symbols(len(names)), strict=True))
            for names in (problem.model.names, self.parameters, self._at_home)
        )
        met: dict[tuple[str, Term], Any] = {}

        def mixer(kind: str, term: Term) -> Term:
            if not home or isinstance(term := ufl.as_ufl(term), ufl.classes.Zero):
                return term
            return home[kind] * term + met.setdefault((kind, term), symbols(1)[0])

        with mixing(mixer):
            self.terms = [ufl.as_ufl(term) for term in formula(Names(**y), Names(**p))]
        self.mixed: list[Mixed] = []
        used = terminals(self.terms)
        for (kind, argument), symbol in reversed(met.items()):  # one may hold an earlier one
            if symbol in used:
                self.mixed.insert(0, Mixed(kind, argument, symbol))
                used |= terminals([argument])
        self.used = {name for name, symbol in p.items() if symbol in used}  # of the parameters
        self.inputs = [*y.values(), *p.values(), *home.values(), *(m.symbol for m in self.mixed)]
        self._arguments = [Kernel(self.inputs, [m.argument]) for m in self.mixed]
        self._kernel = Kernel(self.inputs, self.terms)  # at once, to refuse what cannot compile

    def sibling(self, terms: Sequence[Term], species: Sequence[str] = ()) -> "LocalTerms":
        """Other terms of the same inputs, which can share what is `given`."""
        other = copy.copy(self)
        for name in ("_kernel", "_adding"):
            vars(other).pop(name, None)
        other.terms, other._species = list(terms), species
        return other

    def derivatives(
        self, terms: Sequence[Term], columns: Sequence[int]
    ) -> Iterator[tuple[int, int, Term]]:
        """Those of these terms by these inputs, as row, column and term, but for zeros."""
        variables = {self.inputs[column]: ufl.variable(self.inputs[column]) for column in columns}
        for row, term in enumerate(terms):
            held = terminals([term])
            marked = ufl.replace(term, variables) if held & variables.keys() else term
            for column in (column for column in columns if self.inputs[column] in held):
                entry = expand_derivatives(ufl.diff(marked, variables[self.inputs[column]]))
                if not isinstance(entry, ufl.classes.Zero):
                    yield row, column, entry

    def given(self, t: float, values: Array, without: Collection[str] = ()) -> list[Values]:
        """The inputs after the compartments. The kinds `without` bring nothing from elsewhere."""
        given = [field.at(t) if n in self.used else 0.0 for n, field in self.parameters.items()]
        given += self._at_home.values()
        if self.mixed and (trips := self.problem.trips):
            spread, argument = self._quadrature.spread(values), np.empty(self._quadrature.size)
            for k, (mixed, kernel) in enumerate(zip(self.mixed, self._arguments, strict=True)):
                kernel([*spread, *given, *[0.0] * (len(self.mixed) - k)], [argument])
                absent = mixed.kind in without
                given.append(0.0 if absent else trips.from_elsewhere(mixed.kind, argument))
        return given

    def at_points(self, t: float, values: Array, given: Sequence[Values] = ()) -> Array:
        """A row for each formula and a column for each point."""
        result = np.empty((len(self.terms), self._quadrature.size))
        nodes, extra = self._quadrature.nodes, self._quadrature.extra_nodes
        given = given or self.given(t, values)
        self._kernel([*values, *_part(given, np.s_[:nodes])], result[:, :nodes])
        if len(extra):
            again = values.take(extra, axis=1)
            self._kernel([*again, *_part(given, np.s_[nodes:])], result[:, nodes:])
        return result

    def at_nodes(
        self, t: float, values: Array, result: Array | None = None, given: Sequence[Values] = ()
    ) -> Array:
        """A row for each formula and a column for each node."""
        result = np.empty((len(self.terms), self._quadrature.nodes)) if result is None else result
        self._add(1.0, values, given or self.given(t, values), [0.0] * len(result), result)
        return result

    def subtract_from(self, result: Array, t: float, values: Array) -> None:
        """Take `at_nodes` from `result`, in place."""
        self._add(-1.0, values, self.given(t, values), result, result)

    def _add(
        self, sign: float, values: Array, given: Sequence[Values], start: Any, result: Array
    ) -> None:
        nodes, extra = self._quadrature.nodes, self._quadrature.extra_nodes
        shares = [self.problem.mass_shares[s] if len(extra) else 1.0 for s in self._kinds]
        by_point = [*given, *shares, sign]
        self._adding([*start, *values, *_part(by_point, np.s_[:nodes])], result)
        if len(extra):
            self._adding.at(extra, [*result, *values], _part(by_point, np.s_[nodes:]), result)

    @property
    def _kinds(self) -> list[str]:
        return sorted(set(self._species))

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self.inputs, self.terms)

    @cached_property
    def _adding(self) -> Kernel:
        """Adds a point's terms, by its share of its node's mass."""
        starts, (sign, *shares) = symbols(len(self.terms)), symbols(1 + len(self._kinds))
        share = {kind: sign * part for kind, part in zip(self._kinds, shares, strict=True)}
        rows = zip(starts, self._species, self.terms, strict=True)
        sums = [start + share[species] * term for start, species, term in rows]
        return Kernel([*starts, *self.inputs, *shares, sign], sums)


class LocalJacobian:
    """The derivatives of some terms by some of their inputs, at the points, through travel too.

    With `remote_only` it leaves out how a point's terms change with that point's own inputs.
    Changes and weights may have leading axes. Every method is collective.
    """

    def __init__(
        self, terms: LocalTerms, columns: Sequence[int], remote_only: bool = False
    ) -> None:
        self._terms, self._rows = terms, len(terms.terms)
        self._first = first = len(terms.inputs) - len(terms.mixed)
        remote = range(first, len(terms.inputs))
        entries = list(terms.derivatives(terms.terms, [*([] if remote_only else columns), *remote]))
        arguments = terms.derivatives([m.argument for m in terms.mixed], [*columns, *remote])
        entries += [(self._rows + row, column, term) for row, column, term in arguments]
        self._slopes = terms.sibling([term for _, _, term in entries])
        self._pattern = [(row, column) for row, column, _ in entries]
        self._by_row: dict[int, list[tuple[int, Array]]] = {}

    def move_to(self, t: float, values: Array, given: Sequence[Values] = ()) -> None:
        self._by_row = {}
        slopes = self._slopes.at_points(t, values, given)
        for (row, column), slope in zip(self._pattern, slopes, strict=True):
            self._by_row.setdefault(row, []).append((column, slope))

    @property
    def columns(self) -> set[int]:
        """The inputs that matter."""
        return {column for _, column in self._pattern if column < self._first}

    @property
    def rows(self) -> set[int]:
        """The terms that change."""
        return {row for row, _ in self._pattern if row < self._rows}

    def tangent(self, changes: Mapping[int, Values]) -> dict[int, Array]:
        """The terms' changes by row, given those of inputs by column."""
        changes, trips = dict(changes), self._terms.problem.trips

        def total(row: int) -> Any:
            parts = [s * changes[j] for j, s in self._by_row.get(row, ()) if j in changes]
            return sum(parts[1:], parts[0]) if parts else None

        for k, mixed in enumerate(self._terms.mixed):
            if trips and (change := total(self._rows + k)) is not None:
                changes[self._first + k] = trips.from_elsewhere(mixed.kind, change)
        return {row: change for row in range(self._rows) if (change := total(row)) is not None}

    def adjoint(self, weights: Mapping[int, Array]) -> dict[int, Array]:
        """The transpose of `tangent`. It also gives the weight of each mixed argument, by column."""
        pulled: dict[int, Array] = {}
        trips = self._terms.problem.trips

        def add(row: int, weight: Array) -> None:
            for j, slope in self._by_row.get(row, ()):
                pulled[j] = pulled[j] + slope * weight if j in pulled else slope * weight

        for row, weight in weights.items():
            add(row, weight)
        for k, mixed in reversed(list(enumerate(self._terms.mixed))):
            if trips and (column := self._first + k) in pulled:
                pulled[column] = trips.transposed(mixed.kind, pulled[column])
                add(self._rows + k, pulled[column])
        return pulled


def terminals(terms: Sequence[Term]) -> set[Any]:
    return {node for term in terms for node in traverse_unique_terminals(term)}


def _part(parameters: Sequence[Values], part: slice) -> list[Values]:
    return [p[part] if isinstance(p, np.ndarray) else p for p in parameters]
