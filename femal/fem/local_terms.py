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
    """One use of `visited` or `present` in a formula.

    `symbol` stands for the part of its value that travel brings from elsewhere. It is an extra
    input of the kernel.
    """

    kind: str
    argument: Term
    symbol: Any


class LocalTerms:
    """Formulas in the compartments y and the parameters p, compiled into one kernel.

    A node has several quadrature points where a coefficient jumps. Formula k is then averaged over
    them, weighted by the mass of `species[k]`. The kernel's `inputs` are the compartments, the
    parameters, the shares of travel that stay at home, and a symbol for each of `mixed`. If
    `travel` is false, nobody travels. Every method is collective.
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
        # Go backwards, since the argument of one use may contain an earlier use.
        for (kind, argument), symbol in reversed(met.items()):
            if symbol in used:
                self.mixed.insert(0, Mixed(kind, argument, symbol))
                used |= terminals([argument])
        self.used = {name for name, symbol in p.items() if symbol in used}  # parameter names
        self.inputs = [*y.values(), *p.values(), *home.values(), *(m.symbol for m in self.mixed)]
        self._arguments = [Kernel(self.inputs, [m.argument]) for m in self.mixed]
        self._kernel = Kernel(self.inputs, self.terms)  # compiled now, so that errors come early

    def sibling(self, terms: Sequence[Term], species: Sequence[str] = ()) -> "LocalTerms":
        """Return a copy with other terms of the same inputs, so that both can share `given`."""
        other = copy.copy(self)
        for name in ("_kernel", "_adding"):
            vars(other).pop(name, None)
        other.terms, other._species = list(terms), species
        return other

    def derivatives(
        self, terms: Sequence[Term], columns: Sequence[int]
    ) -> Iterator[tuple[int, int, Term]]:
        """Yield (row, column, ∂terms[row] / ∂inputs[column]) for each nonzero derivative."""
        variables = {self.inputs[column]: ufl.variable(self.inputs[column]) for column in columns}
        for row, term in enumerate(terms):
            held = terminals([term])
            marked = ufl.replace(term, variables) if held & variables.keys() else term
            for column in (column for column in columns if self.inputs[column] in held):
                entry = expand_derivatives(ufl.diff(marked, variables[self.inputs[column]]))
                if not isinstance(entry, ufl.classes.Zero):
                    yield row, column, entry

    def given(self, t: float, values: Array, without: Collection[str] = ()) -> list[Values]:
        """Return the values of the inputs that follow the compartments.

        The kinds of travel that are named in `without` bring nothing from elsewhere.
        """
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
        """Evaluate the formulas, with a row for each and a column for each quadrature point."""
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
        """Evaluate the formulas, with a row for each and a column for each node."""
        result = np.empty((len(self.terms), self._quadrature.nodes)) if result is None else result
        self._add(1.0, values, given or self.given(t, values), [0.0] * len(result), result)
        return result

    def subtract_from(self, result: Array, t: float, values: Array) -> None:
        """Subtract `at_nodes` from `result`, in place."""
        self._add(-1.0, values, self.given(t, values), result, result)

    def _add(
        self, sign: float, values: Array, given: Sequence[Values], start: Any, result: Array
    ) -> None:
        """Set `result` to `start` + `sign` × the mass-weighted mean of the terms at each node."""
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
        """The kernel for start + sign × share × term, with a point's share of its node's mass."""
        starts, (sign, *shares) = symbols(len(self.terms)), symbols(1 + len(self._kinds))
        share = {kind: sign * part for kind, part in zip(self._kinds, shares, strict=True)}
        rows = zip(starts, self._species, self.terms, strict=True)
        sums = [start + share[species] * term for start, species, term in rows]
        return Kernel([*starts, *self.inputs, *shares, sign], sums)


class LocalJacobian:
    """The pointwise Jacobian of some terms by some of their inputs, including through travel.

    With `remote_only`, it keeps only the coupling through travel, and leaves out the derivatives of
    a point's terms by that point's own inputs. Perturbations and adjoint weights may have leading
    axes. Every method is collective.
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
        self._entries = terms.sibling([term for _, _, term in entries])
        self._pattern = [(row, column) for row, column, _ in entries]
        self._by_row: dict[int, list[tuple[int, Array]]] = {}

    def move_to(self, t: float, values: Array, given: Sequence[Values] = ()) -> None:
        """Evaluate the Jacobian at time t and this state."""
        self._by_row = {}
        evaluated = self._entries.at_points(t, values, given)
        for (row, column), derivative in zip(self._pattern, evaluated, strict=True):
            self._by_row.setdefault(row, []).append((column, derivative))

    @property
    def columns(self) -> set[int]:
        """The inputs on which the terms depend."""
        return {column for _, column in self._pattern if column < self._first}

    @property
    def rows(self) -> set[int]:
        """The terms that have a nonzero derivative."""
        return {row for row, _ in self._pattern if row < self._rows}

    def tangent(self, changes: Mapping[int, Values]) -> dict[int, Array]:
        """Return the Jacobian times the inputs' `changes`. Keys are columns in, and rows out."""
        changes, trips = dict(changes), self._terms.problem.trips

        def total(row: int) -> Any:
            parts = [s * changes[j] for j, s in self._by_row.get(row, ()) if j in changes]
            return sum(parts[1:], parts[0]) if parts else None

        for k, mixed in enumerate(self._terms.mixed):
            if trips and (change := total(self._rows + k)) is not None:
                changes[self._first + k] = trips.from_elsewhere(mixed.kind, change)
        return {row: change for row in range(self._rows) if (change := total(row)) is not None}

    def adjoint(self, weights: Mapping[int, Array]) -> dict[int, Array]:
        """Return the transposed Jacobian times `weights`. Keys are rows in, and columns out.

        The column of each mixed symbol holds the adjoint of that symbol's argument.
        """
        adjoints: dict[int, Array] = {}
        trips = self._terms.problem.trips

        def add(row: int, weight: Array) -> None:
            for j, derivative in self._by_row.get(row, ()):
                adjoints[j] = (
                    adjoints[j] + derivative * weight if j in adjoints else derivative * weight
                )

        for row, weight in weights.items():
            add(row, weight)
        for k, mixed in reversed(list(enumerate(self._terms.mixed))):
            if trips and (column := self._first + k) in adjoints:
                adjoints[column] = trips.transposed(mixed.kind, adjoints[column])
                add(self._rows + k, adjoints[column])
        return adjoints


def terminals(terms: Sequence[Term]) -> set[Any]:
    return {node for term in terms for node in traverse_unique_terminals(term)}


def _part(parameters: Sequence[Values], part: slice) -> list[Values]:
    return [p[part] if isinstance(p, np.ndarray) else p for p in parameters]
