"""The rates of all compartments, and their Jacobian."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl
from numpy.typing import NDArray

from femal.fem.local_terms import Formula, LocalJacobian, LocalTerms
from femal.fem.problem import Problem
from femal.kernels.pointwise import Array, Kernel, Values
from femal.model.compartments import Term

type Nodes = NDArray[np.intp]

PART = 10_000


class Reactions:
    """`jacobian` has a row for each entry of `pattern`: how a node's rates change with its values.

    Travel adds a `remote` part, whose rank is the number of regions. With `adjoint`, both are
    transposed in the inner product of the masses. Every method is collective.
    """

    def __init__(
        self, problem: Problem, rates: Formula, adjoint: bool = False, travel: bool = True
    ) -> None:
        self._problem, self._formula, self._adjoint = problem, rates, adjoint
        self._species = species = [c.species for c in problem.model.compartments]
        self.rates = LocalTerms(problem, rates, species, travel)
        rows = range(len(species))
        entries = {(k, k): ufl.zero() for k in rows}
        entries |= {(i, j): term for i, j, term in self.rates.derivatives(self.rates.terms, rows)}
        order = sorted(entries, key=lambda at: at[::-1] if adjoint else at)
        self.pattern = [(j, i) if adjoint else (i, j) for i, j in order]
        self._derivatives = self.rates.sibling(
            [entries[at] for at in order], [species[i] for i, _ in order]
        )
        self.jacobian = np.zeros((len(self.pattern), problem.quadrature.nodes))
        self._remote = (
            LocalJacobian(self.rates, rows, remote_only=True) if self.rates.mixed else None
        )

    @property
    def travels(self) -> bool:
        return self._remote is not None

    @cached_property
    def at_home(self) -> "Reactions":
        """Those of the same places if nobody travelled. They are linearised separately."""
        return Reactions(self._problem, self._formula, travel=False) if self.travels else self

    def linearise(self, t: float, values: Array) -> None:
        given = self.rates.given(t, values)
        self._derivatives.at_nodes(t, values, self.jacobian, given)
        if self._remote:
            self._remote.move_to(t, values, given)
        if self._adjoint and self._problem.population is not None:
            masses = self._problem.relative_masses
            for entry, (i, j) in zip(self.jacobian, self.pattern, strict=True):
                if self._species[i] != self._species[j]:
                    entry *= masses[j] / masses[i]

    def remote(self, x: Array) -> dict[int, Array]:
        """By row, the remote part of the Jacobian times x, which may have middle axes."""
        return self._remote_times(self._remote, x, self._adjoint) if self._remote else {}

    def kept_remote(self) -> Callable[[Array], dict[int, Array]]:
        """`remote` as it is now, whatever is linearised later."""
        slopes = copy.copy(self._remote)
        return lambda x: self._remote_times(slopes, x, self._adjoint) if slopes else {}

    def _remote_times(self, slopes: LocalJacobian, x: Array, adjoint: bool) -> dict[int, Array]:
        problem, quadrature = self._problem, self._problem.quadrature
        shares = [problem.mass_shares[species] for species in self._species]
        if not adjoint:
            changes = slopes.tangent({j: quadrature.spread(x[j]) for j in slopes.columns})
            return {i: quadrature.node_sum(shares[i] * part) for i, part in changes.items()}
        masses = problem.relative_masses
        pulled = slopes.adjoint(
            {i: shares[i] * quadrature.spread(masses[i] * x[i]) for i in slopes.rows}
        )
        return {
            j: quadrature.node_sum(pulled[j]) / masses[j] for j in slopes.columns if j in pulled
        }

    def growth_rates(self, nodes: slice | Nodes = np.s_[:]) -> Array:
        """At these nodes, as last linearised, to 2%; 0 where it is below 1e-6 a day."""
        jacobian = self._jacobian_at(nodes)
        found = np.empty(jacobian.shape[1])
        for part in _parts(len(found)):
            rates = np.full(len(found[part]), 1e-6)
            growing = ~self._slower_than(rates, jacobian[:, part])
            for halving in range(1, 11):
                raised = rates * 1e9 ** (0.5**halving)
                rates = np.where(self._slower_than(raised, jacobian[:, part]), rates, raised)
            found[part] = rates * growing
        return found

    @property
    def parts(self) -> list[slice]:
        return _parts(self.jacobian.shape[1])

    def slower_than(self, rates: Values, nodes: slice | Nodes = np.s_[:]) -> NDArray[np.bool_]:
        """Which of these nodes, as last linearised, amplify no change at these rates."""
        return self._slower_than(rates, self._jacobian_at(nodes))

    def _jacobian_at(self, nodes: slice | Nodes) -> Array:
        return self.jacobian[:, nodes] if isinstance(nodes, slice) else self.jacobian.take(nodes, 1)

    def _slower_than(self, rates: Values, jacobian: Array) -> NDArray[np.bool_]:
        pivots = np.empty(jacobian.shape[1])
        self._least_pivot([rates, *jacobian], [pivots])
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


def _parts(count: int) -> list[slice]:
    """So many nodes, in runs that fit in the processor's cache."""
    return [slice(k, k + PART) for k in range(0, count, PART)]
