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

# The number of nodes in a chunk, chosen so that its arrays fit in the processor's cache.
PART = 10_000


class Reactions:
    """The reaction rates and their Jacobian. Every method is collective.

    `jacobian[k]` holds ∂rate_i/∂y_j at every node, where (i, j) is `pattern[k]`. Travel adds a
    `remote` part, whose rank is the number of regions. With `adjoint`, both parts are transposed in
    the mass-weighted inner product.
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
        """The same reactions without travel. They must be linearised separately."""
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
        """Return the remote part of the Jacobian times x, by row. x may have middle axes."""
        return self._remote_times(self._remote, x, self._adjoint) if self._remote else {}

    def kept_remote(self) -> Callable[[Array], dict[int, Array]]:
        """Return `remote` for the current linearisation, unaffected by later ones."""
        local_jacobian = copy.copy(self._remote)
        return lambda x: (
            self._remote_times(local_jacobian, x, self._adjoint) if local_jacobian else {}
        )

    def _remote_times(
        self, local_jacobian: LocalJacobian, x: Array, adjoint: bool
    ) -> dict[int, Array]:
        problem, quadrature = self._problem, self._problem.quadrature
        shares = [problem.mass_shares[species] for species in self._species]
        if not adjoint:
            changes = local_jacobian.tangent(
                {j: quadrature.spread(x[j]) for j in local_jacobian.columns}
            )
            return {i: quadrature.node_sum(shares[i] * part) for i, part in changes.items()}
        masses = problem.relative_masses
        adjoints = local_jacobian.adjoint(
            {i: shares[i] * quadrature.spread(masses[i] * x[i]) for i in local_jacobian.rows}
        )
        return {
            j: quadrature.node_sum(adjoints[j]) / masses[j]
            for j in local_jacobian.columns
            if j in adjoints
        }

    def growth_rates(self, nodes: slice | Nodes = np.s_[:]) -> Array:
        """Return the local growth rate at these nodes, for the last linearisation.

        It is found to 2% by bisection of its logarithm, between 1e-6 and 1e3 a day. A rate below
        1e-6 is returned as 0.
        """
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
        """Return whether each node's growth rate, as last linearised, is below `rates`."""
        return self._slower_than(rates, self._jacobian_at(nodes))

    def _jacobian_at(self, nodes: slice | Nodes) -> Array:
        return self.jacobian[:, nodes] if isinstance(nodes, slice) else self.jacobian.take(nodes, 1)

    def _slower_than(self, rates: Values, jacobian: Array) -> NDArray[np.bool_]:
        pivots = np.empty(jacobian.shape[1])
        self._least_pivot([rates, *jacobian], [pivots])
        return pivots > 0

    @cached_property
    def _least_pivot(self) -> Kernel:
        """The kernel for the least pivot in the Gaussian elimination of rate × I - J.

        For a cooperative J, all pivots are positive exactly when this is a nonsingular M-matrix,
        which is when J's spectral abscissa is below `rate` (Berman and Plemmons 1979). Negative
        entries off J's diagonal are dropped to make it cooperative.
        """

        def eliminate(rate: Term, *entries: Term) -> list[Term]:
            matrix = {
                (i, j): rate - entry if i == j else -ufl.max_value(0, entry)
                for (i, j), entry in zip(self.pattern, entries, strict=True)
            }
            least = rate
            # Eliminating the last row first makes little fill-in in a chain of stages.
            for k in range(self.pattern[-1][0], -1, -1):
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
    """Split this many nodes into chunks that fit in the processor's cache."""
    return [slice(k, k + PART) for k in range(0, count, PART)]
