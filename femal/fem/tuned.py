"""The tuned path: degree 1 with lumped mass M, so F = y_t + (K y - load) / M - rates(y).

K is assembled once, and reactions are local to a node. A Newton iteration therefore changes only
the small blocks on the diagonal, and the Jacobian need never be assembled.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from femal.fem.local_terms import Formula
from femal.fem.problem import Problem
from femal.fem.sparse import Sparse
from femal.fem.system import System
from femal.fem.transport import Stiffness, Transport
from femal.kernels.pointwise import Array, Kernel
from femal.model.compartments import Compartment, Term


class TunedSystem(System):
    has_unit_mass = True

    def __init__(
        self,
        problem: Problem,
        rates: Formula | None = None,
        adjoint: bool = False,
        linear: bool = True,
    ) -> None:
        super().__init__(problem, rates, adjoint, linear)
        compartments = problem.model.compartments
        self.stiffness = Stiffness(problem.quadrature)
        ways = [
            (c.species, c.diffusion, problem.is_advected(c) and c.is_share) for c in compartments
        ]
        alike: dict[tuple[str, str | None, bool], list[Compartment]] = {}
        for way, c in zip(ways, compartments, strict=True):
            alike.setdefault(way, []).append(c)
        shared = {
            way: Transport(problem, group, self.stiffness, adjoint) for way, group in alike.items()
        }
        self.transports = [shared[way] for way in ways]
        self.stiffness.release()
        self.masses = [problem.masses[c.species] for c in compartments]
        self.shift = 0.0

        self._distinct = list(shared.values())
        self._versions: list[int] = []
        self._update(0.0)
        self._reacted = Kernel.of(
            self._less_reactions, 2 * len(self.masses) + len(self.reactions.pattern)
        )
        self._matrix: Any = None

    def residual(self, t: float, y: Any, y_t: Any, result: Any, shift: float = 0.0) -> None:
        """Set `result` to F(t, y, y_t + shift × y)."""
        values, change, f = self.values(t, y), self.layout.read(y_t), self.layout.write(result)
        self._update(t)
        self._apply_transport(values, shift, change, f)
        if self.adjoint:  # its rates are linear, so they are the Jacobian times the values
            self.reactions.linearise(t, values)
            self._subtract_reactions(values, f)
        else:
            self.reactions.rates.subtract_from(f, t, values)
        for k, name in enumerate(self.problem.model.names):
            if isinstance(load := self.transports[k].loads[name], np.ndarray):
                f[k] -= load / self.masses[k]
        if len(fixed := self.layout.fixed):
            f.flat[fixed] = change.flat[fixed] + shift * self.layout.read(y).flat[fixed]

    def linearise(self, t: float, y: Any, y_t: Any, shift: float) -> None:
        self._update(t)
        self.reactions.linearise(t, self.values(t, y))
        self.shift = shift

    def difference(self, linearise: Callable[[float], None]) -> Callable[[Array], Array]:
        linearise(0.0)
        shift, change = -self.shift, self.reactions.jacobian.copy()
        before = self.reactions.kept_remote()
        linearise(1.0)
        shift, change = shift + self.shift, change - self.reactions.jacobian
        after = self.reactions.kept_remote()
        entries = [
            (*at, row) for at, row in zip(self.reactions.pattern, change, strict=True) if row.any()
        ]

        def times(x: Array) -> Array:
            product = shift * x
            for i, j, row in entries:
                product[i] += row * x[j]
            for sign, remote in ((1, before), (-1, after)) if not shift else ():
                for i, part in remote(x).items():
                    product[i] += sign * part
            return product

        return times

    def multiply(self, x: Any, result: Any) -> None:
        """Set `result` to the current Jacobian times x, without assembling it."""
        given, product, fixed = self.layout.read(x), self.layout.write(result), self.layout.fixed
        free = given
        if len(fixed):
            free = given.copy()
            free.flat[fixed] = 0
        self._apply_transport(free, self.shift, None, product)
        self._subtract_reactions(free, product)
        product.flat[fixed] = (self.shift or 1.0) * given.flat[fixed]

    def matrix(self) -> Any:
        """Return the assembled Jacobian, without the remote part of travel."""
        layout, pattern = self.layout, self.stiffness.pattern
        owned = np.arange(*self.problem.quadrature.space.dofmap.index_map.local_range)
        if self._matrix is None:
            rows, columns = owned[pattern.rows], pattern.global_columns()
            blocks = [(k, rows, k, columns) for k in range(layout.shape[0])]
            blocks += [(i, owned, j, owned) for i, j in self.reactions.pattern]
            self._matrix = layout.matrix(
                np.concatenate([layout.numbers(i, rows) for i, rows, _, _ in blocks]),
                np.concatenate([layout.numbers(j, columns) for _, _, j, columns in blocks]),
            )
        entries = [
            t.entries() / m[pattern.rows] for t, m in zip(self.transports, self.masses, strict=True)
        ]
        for (i, j), derivative in zip(self.reactions.pattern, self.reactions.jacobian, strict=True):
            entries.append((self.shift if i == j else 0.0) - derivative)
        layout.fill(self._matrix, np.concatenate(entries), self.shift or 1.0)
        return self._matrix

    def transport_matrix(self, row: int, t: float) -> Sparse:
        self._update(t)
        return self.transports[row].matrix

    def _update(self, t: float) -> None:
        for transport in self._distinct:
            transport.update(t)
        if self._versions != (versions := [transport.version for transport in self._distinct]):
            self._versions, self._passes = versions, self._grouped()

    def _grouped(self) -> dict[Transport, tuple[list[int], list[float]]]:
        """Group the compartments by the matrix that transports them, as (rows, factors).

        All multiples of the Laplacian share one matrix, so that one pass over it serves them.
        """
        largest = max(self._distinct, key=lambda transport: transport.multiple)
        passes: dict[Transport, tuple[list[int], list[float]]] = {}
        for k, own in enumerate(self.transports):
            rows, factors = passes.setdefault(largest if own.multiple else own, ([], []))
            rows.append(k)
            factors.append(own.multiple / largest.multiple if own.multiple else 1.0)
        return passes

    def _apply_transport(self, x: Array, shift: float, other: Array | None, result: Array) -> None:
        """Set `result` to K x / M + shift * x + other."""
        for transport, (rows, factors) in self._passes.items():
            xs, results = [x[k] for k in rows], [result[k] for k in rows]
            others = [] if other is None else [other[k] for k in rows]
            transport.matrix.multiply(xs, self.masses[rows[0]], shift, others, results, factors)

    def _subtract_reactions(self, x: Array, result: Array) -> None:
        """Subtract the reactions' Jacobian times x from `result`."""
        self._reacted([*x, *result, *self.reactions.jacobian], result)
        for row, part in self.reactions.remote(x).items():
            result[row] -= part

    def _less_reactions(self, *terms: Term) -> list[Term]:
        n = len(self.masses)
        x, result = terms[:n], list(terms[n : 2 * n])
        for (i, j), derivative in zip(self.reactions.pattern, terms[2 * n :], strict=True):
            result[i] -= derivative * x[j]
        return result
