"""The derivatives of the residual, the initial state and mass treatment by the unknowns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import unique_pre_traversal

from femal.coefficients.coefficient import Coefficient, unknowns_of
from femal.derivatives.chain_rule import AdjointChain, TangentChain, refuse_obstacles
from femal.errors import InputError
from femal.fem import weak_form
from femal.fem.local_terms import LocalJacobian, LocalTerms, terminals
from femal.fem.matrices import assemble_owned
from femal.fem.paths import is_tuned
from femal.fem.problem import Problem
from femal.fem.system import System
from femal.kernels.compiler import compile_form
from femal.kernels.pointwise import Array

# Each entry is (row, source, factor): that row of the disease-free start takes `factor` times the
# row `source` of [initial].
type Borrowed = Sequence[tuple[int, int, float]]


def refuse_underivable(problem: Problem) -> None:
    """Raise an InputError if the settings or the uses of the unknowns rule out derivatives."""
    if not is_tuned(problem):
        other = "model.degree = 2" if problem.quadrature.degree > 1 else "a model's extra `terms`"
        raise InputError(f"derivatives cannot go with {other}", "model")
    refuse_frozen(problem)


def refuse_frozen(problem: Problem) -> None:
    """Raise an InputError if an unknown is used where femal takes no derivative by it."""
    uses = dict(problem.frozen_unknowns)
    windy = [problem.diffusion(c) for c in problem.model.compartments if problem.is_advected(c)]
    uses["parameters.wind"] = unknowns_of(problem.wind)
    uses["the diffusion of what the wind carries"] = unknowns_of(windy)
    boundaries = problem.boundaries
    edges = [
        e for kind in (boundaries.fixed, boundaries.exchange) for es in kind.values() for e in es
    ]
    fields = [f for e in edges for f in (*e.values.values(), getattr(e, "rate", None)) if f]
    uses["a boundary"] = unknowns_of(fields)
    for where, names in uses.items():
        if names:
            raise InputError(
                f"has no derivative here, and cannot be fitted, since {where} uses it",
                f"unknowns.{min(names)}",
            )


def live_columns(terms: LocalTerms) -> dict[int, Coefficient]:
    """Return the parameters of these terms that depend on unknowns, by their index in `inputs`."""
    first = len(terms.problem.model.names)
    live = {
        first + k: field
        for k, (name, field) in enumerate(terms.parameters.items())
        if field.dependence and name in terms.used
    }
    refuse_obstacles(live.values())
    every = [*terms.terms, *(mixed.argument for mixed in terms.mixed)]
    tests = [
        n for t in every for n in unique_pre_traversal(t) if isinstance(n, ufl.classes.Condition)
    ]
    tested = terminals(tests) if terms.problem.scenario.model.custom else set()
    compared = [field for column, field in live.items() if terms.inputs[column] in tested]
    if compared:
        cause = "the equations use it in a comparison, which has no derivative"
        raise InputError(cause, f"unknowns.{min(compared[0].unknowns)}")
    return live


class ParameterDerivative:
    """-∂F/∂θ, for a system's residual F and unknowns θ, at a fixed state.

    `others` are the indices of further inputs of the rates, whose adjoints `adjoint` returns. Every
    method is collective.
    """

    def __init__(self, system: System, others: Sequence[int] = ()) -> None:
        self._problem = problem = system.problem
        self._quadrature, compartments = problem.quadrature, problem.model.compartments
        self._live, self._others = live_columns(system.reactions.rates), others
        self._jacobian = LocalJacobian(system.reactions.rates, [*self._live, *others])
        self._shares = [problem.mass_shares[c.species] for c in compartments]
        diffusions = {k: problem.diffusion(c) for k, c in enumerate(compartments)}
        self._diffusions = {k: field for k, field in diffusions.items() if field.dependence}
        self._by_diffusion = _DiffusionDerivative(problem) if self._diffusions else None
        self.fields = [*self._live.values(), *self._diffusions.values()]
        refuse_obstacles(self.fields)

    def tangent(self, t: float, values: Array, changes: TangentChain, load: Array) -> None:
        """Add -∂F/∂θ times the directions in `changes` to the block `load`."""
        tangents = {j: c for j, field in self._live.items() if (c := changes(field, t)) is not None}
        if tangents:
            self._jacobian.move_to(t, values)
            for row, rate in self._jacobian.tangent(tangents).items():
                load[row] += self._quadrature.node_sum(self._shares[row] * rate)
        for row, field in self._diffusions.items():
            if self._by_diffusion and (change := changes(field, t)) is not None:
                load[row] -= self._by_diffusion.tangent(row, values[row], change)

    def adjoint(
        self, t: float, values: Array, adjoint: Array, weights: AdjointChain
    ) -> dict[int, Array]:
        """Add the transpose of `tangent` to `weights`, and return the adjoints of `others`."""
        self._jacobian.move_to(t, values)
        spread = self._quadrature.spread
        adjoints = self._jacobian.adjoint(
            {i: self._shares[i] * spread(adjoint[i]) for i in self._jacobian.rows}
        )
        for column, field in self._live.items():
            if column in adjoints:
                weights.add(field, adjoints[column])
        for row, field in self._diffusions.items():
            assert self._by_diffusion
            weights.add(
                field, -self._by_diffusion.adjoint(row, values[row], adjoint[row], field.uniform)
            )
        return {column: adjoints[column] for column in self._others if column in adjoints}


class Jumps:
    """The derivatives of the initial state and of cures by the unknowns.

    If `healthy` is given, the start is the model's `disease_free`, except for the rows that
    `healthy` takes from [initial]. Every method is collective.
    """

    def __init__(self, problem: Problem, healthy: Borrowed | None = None) -> None:
        self._problem, self._quadrature = problem, problem.quadrature
        free = {k: (field, 1.0) for k, field in enumerate(problem.disease_free.given.values())}
        initial = free | problem.initial_fields
        if healthy is None:
            starts = [] if problem.scenario.initial_from else [(k, *s) for k, s in initial.items()]
        else:
            starts = [(row, initial[k][0], factor * initial[k][1]) for row, k, factor in healthy]
            starts += [(k, *s) for k, s in free.items() if k not in {row for row, _, _ in healthy}]
        self._starts = [(row, field, part) for row, field, part in starts if field.dependence]
        self._uncured = problem.campaigns.uncured
        self.start_fields = [field for _, field, _ in self._starts]
        self.cure_fields = [self._uncured] if self._uncured.dependence else []
        refuse_obstacles([*self.start_fields, *self.cure_fields])

    def start_tangent(self, changes: TangentChain, block: Array) -> None:
        for row, field, part in self._starts:
            if (change := changes(field, 0.0)) is not None:
                block[row] += part * self._quadrature.node_sum(self._shares(row) * change)

    def start_adjoint(self, adjoint: Array, weights: AdjointChain) -> None:
        for row, field, part in self._starts:
            weights.add(field, part * self._shares(row) * self._quadrature.spread(adjoint[row]))

    def cure_tangent(self, t: float, before: Array, changes: TangentChain, block: Array) -> None:
        if (change := changes(self._uncured, t)) is not None:
            left = self._quadrature.node_sum(self._problem.mass_shares["humans"] * change)
            block -= self._problem.cures.of_everyone(before)[:, None] * left

    def cure_adjoint(self, t: float, before: Array, adjoint: Array, weights: AdjointChain) -> None:
        if self._uncured.dependence:
            left_vector = (self._problem.cures.of_everyone(before)[:, None] * adjoint).sum(axis=0)
            shares = self._problem.mass_shares["humans"]
            weights.add(self._uncured, -shares * self._quadrature.spread(left_vector))

    def _shares(self, row: int) -> Array:
        return self._problem.mass_shares[self._problem.model.compartments[row].species]


class _DiffusionDerivative:
    """The derivative of K y / M by the diffusion coefficient, from the weak form's own term."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._quadrature = problem, problem.quadrature
        space = problem.quadrature.space
        self._discontinuous = fem.functionspace(space.mesh, ("Discontinuous Lagrange", 1))
        self._cells = self._discontinuous.dofmap.list[: len(problem.domain.corners)]
        self._y, self._left_vector = fem.Function(space), fem.Function(space)
        self._conductance = fem.Function(self._discontinuous)
        forward = weak_form.diffusion(self._y, ufl.TestFunction(space), self._conductance)
        backward = weak_form.diffusion(
            self._y, self._left_vector, ufl.TestFunction(self._discontinuous)
        )
        self._forward, self._backward = (compile_form(f, problem.comm) for f in (forward, backward))

    def tangent(self, row: int, y: Array, change: Array) -> Array:
        if change.shape[1] == 1:
            return change * self._diffusion_term(row, y, np.ones(self._quadrature.size))
        return np.array([self._diffusion_term(row, y, direction) for direction in change])

    def adjoint(self, row: int, y: Array, adjoint: Array, uniform: bool) -> Array:
        if uniform:
            return adjoint @ self._diffusion_term(row, y, np.ones(self._quadrature.size))[:, None]
        species, adjoints = self._problem.model.compartments[row].species, []
        _assign(self._y, y)
        for direction in adjoint:
            _assign(self._left_vector, direction / self._problem.masses[species])
            by_cell = fem.assemble_vector(self._backward).array[self._cells]
            adjoints.append(self._quadrature.gather_sum(by_cell) * self._problem.density(species))
        return np.array(adjoints)

    def _diffusion_term(self, row: int, y: Array, diffusion: Array) -> Array:
        """Return K y / M for this diffusion coefficient, in which it is linear."""
        species = self._problem.model.compartments[row].species
        _assign(self._y, y)
        conductance = self._quadrature.to_cells(diffusion * self._problem.density(species))
        self._conductance.x.array[self._cells] = conductance
        return assemble_owned(self._forward) / self._problem.masses[species]


def _assign(function: Any, values: Array) -> None:
    function.x.array[: len(values)] = values
    function.x.scatter_forward()
