"""Functionals of a solution: a term, summed over a place and integrated over a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace as Names
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import sparse

from femal.coefficients.coefficient import Coefficient
from femal.derivatives.chain_rule import AdjointChain, TangentChain
from femal.derivatives.parameter_derivative import live_columns
from femal.derivatives.trajectory import Trajectory
from femal.fem.local_terms import LocalJacobian, LocalTerms
from femal.fem.problem import Problem
from femal.kernels.pointwise import Array
from femal.model.compartments import Term


class Observable:
    """A set of functionals of one term. Every method is collective.

    Value k is the sum of the term with the weights `places[place[k]]`, integrated between the two
    times `spans[k]`, or taken at that instant if they are equal. `places` is sparse, with a column
    for each of this rank's points. With `means`, each integral is divided by its span's length.
    """

    def __init__(
        self,
        problem: Problem,
        term: Callable[[Names, Names], Term],
        places: Any,
        place: NDArray[np.intp],
        spans: Array,
        means: bool = False,
    ) -> None:
        self.problem, self.count = problem, len(place)
        self.terms = LocalTerms(problem, lambda y, p: [term(y, p)], ["humans"])
        self.places, self.place, self.is_mean = sparse.csr_array(places), place, means
        self.spans, self.span = np.unique(spans, axis=0, return_inverse=True)
        self.live = live_columns(self.terms)
        self.fields: list[Coefficient] = list(self.live.values())

    def along(self, trajectory: Trajectory) -> "Traced":
        weights = np.array([trajectory.time_weights(*span) for span in self.spans.tolist()])
        if self.is_mean:
            weights /= np.where(lengths := np.diff(self.spans), lengths, 1.0)
        return Traced(self, trajectory, weights)

    @cached_property
    def jacobian(self) -> LocalJacobian:
        return LocalJacobian(self.terms, [*range(len(self.problem.model.names)), *self.live])


@dataclass(frozen=True)
class Traced:
    """An observable along one trajectory.

    `weights[s, k]` is the weight of stage k in the time integral over distinct span s.
    """

    of: Observable
    trajectory: Trajectory
    weights: Array

    def values(self) -> Array:
        of, stages, states = self.of, self.trajectory.stages, self.trajectory.states
        found = np.zeros(of.count)
        for k in np.flatnonzero(self.weights.any(axis=0)).tolist():
            term = of.terms.at_points(stages[k].t, states[k])[0]
            found += self.weights[of.span, k] * (of.places @ term)[of.place]
        of.problem.comm.Allreduce(MPI.IN_PLACE, found)
        return found

    def tangent(
        self, k: int, values: Array, block: Array, changes: TangentChain, result: Array
    ) -> None:
        """Add this rank's part of stage k to `result`, the values' derivatives by direction.

        `values` is the stage's state, and `block` holds its tangents.
        """
        of, t = self.of, self.trajectory.stages[k].t
        if (matrix := self._matrix(k)) is None:
            return
        of.jacobian.move_to(t, values)
        spread = of.problem.quadrature.spread
        tangents = {j: spread(block[j]) for j in of.jacobian.columns if j < len(block)}
        tangents |= {j: c for j, field in of.live.items() if (c := changes(field, t)) is not None}
        for change in of.jacobian.tangent(tangents).values():
            result += (matrix @ (of.places @ change.T)).T

    def adjoint(
        self, k: int, values: Array, seeds: Array, adjoint: Array, weights: AdjointChain | None
    ) -> None:
        """Apply the transpose of `tangent` to `seeds`, and add it to `adjoint` and `weights`."""
        of, t = self.of, self.trajectory.stages[k].t
        if (matrix := self._matrix(k)) is None:
            return
        of.jacobian.move_to(t, values)
        at_points = np.ascontiguousarray((of.places.T @ (matrix.T @ seeds.T)).T)
        for column, weight in of.jacobian.adjoint({0: at_points}).items():
            if column < len(adjoint):
                adjoint[column] += of.problem.quadrature.node_sum(weight)
            elif weights and column in of.live:
                weights.add(of.live[column], weight)

    def _matrix(self, k: int) -> Any:
        """Return the sparse map from places' sums to values at stage k, or None if it is 0."""
        if not self.weights[:, k].any():
            return None
        of, weights = self.of, self.weights[self.of.span, k]
        rows = np.flatnonzero(weights)
        shape = of.count, of.places.shape[0]
        return sparse.csr_array((weights[rows], (rows, of.place[rows])), shape)


def by_patches(problem: Problem, weights: Array, groups: list[Any] | None = None) -> Any:
    """Return an Observable's `places`, with these weights on the points.

    There is one place for each list of patches in `groups`, or else one for the whole domain.
    """
    if groups is None:
        return sparse.csr_array(weights[None])
    patches, count = problem.quadrature.patches, len(problem.domain.regions.members)
    points = sparse.csr_array((weights, (patches, np.arange(len(weights)))), (count, len(weights)))
    rows = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    held = sparse.csr_array(
        (np.ones(len(rows)), (rows, np.concatenate(groups))), (len(groups), count)
    )
    return held @ points
