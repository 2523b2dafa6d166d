"""Numbers that are read off a solution: a term, summed over a place and over a time."""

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
    """Number k is the sum of a term over `places[place[k]]`, at or between the times `spans[k]`.

    `places` is sparse, with a column for each of this rank's points. `means` marks the numbers that
    are divided by the length of their span. Every method is collective.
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
    def slopes(self) -> LocalJacobian:
        return LocalJacobian(self.terms, [*range(len(self.problem.model.names)), *self.live])


@dataclass(frozen=True)
class Traced:
    """An observable along one trajectory. `weights` is by distinct span and by stage."""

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
        """Add this rank's part of stage k to the changes of the numbers, by direction."""
        of, t = self.of, self.trajectory.stages[k].t
        if (matrix := self._matrix(k)) is None:
            return
        of.slopes.move_to(t, values)
        spread = of.problem.quadrature.spread
        moved = {j: spread(block[j]) for j in of.slopes.columns if j < len(block)}
        moved |= {j: c for j, field in of.live.items() if (c := changes(field, t)) is not None}
        for change in of.slopes.tangent(moved).values():
            result += (matrix @ (of.places @ change.T)).T

    def adjoint(
        self, k: int, values: Array, seeds: Array, adjoint: Array, weights: AdjointChain | None
    ) -> None:
        """The transpose of `tangent`."""
        of, t = self.of, self.trajectory.stages[k].t
        if (matrix := self._matrix(k)) is None:
            return
        of.slopes.move_to(t, values)
        at_points = np.ascontiguousarray((of.places.T @ (matrix.T @ seeds.T)).T)
        for column, weight in of.slopes.adjoint({0: at_points}).items():
            if column < len(adjoint):
                adjoint[column] += of.problem.quadrature.node_sum(weight)
            elif weights and column in of.live:
                weights.add(of.live[column], weight)

    def _matrix(self, k: int) -> Any:
        """From the places to the numbers, at stage k."""
        if not self.weights[:, k].any():
            return None
        of, weights = self.of, self.weights[self.of.span, k]
        rows = np.flatnonzero(weights)
        shape = of.count, of.places.shape[0]
        return sparse.csr_array((weights[rows], (rows, of.place[rows])), shape)


def by_patches(problem: Problem, weights: Array, groups: list[Any] | None = None) -> Any:
    """Places that weigh each point so: the whole domain, or each of these lists of patches."""
    if groups is None:
        return sparse.csr_array(weights[None])
    patches, count = problem.quadrature.patches, len(problem.domain.regions.members)
    points = sparse.csr_array((weights, (patches, np.arange(len(weights)))), (count, len(weights)))
    rows = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    held = sparse.csr_array(
        (np.ones(len(rows)), (rows, np.concatenate(groups))), (len(groups), count)
    )
    return held @ points
