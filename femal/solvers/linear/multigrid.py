"""Algebraic multigrid for one compartment's equation (K + M P) y = load.

K is the stiffness, M the lumped mass, and P a rate at each node. The levels come from smoothed
aggregation, and the smoother is symmetric Gauss-Seidel. The coarsest level is dominated by its
mass, so it is only smoothed.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from femal.fem.sparse import Rows, Sparse
from femal.fem.transport import Transport
from femal.kernels.pointwise import Array, Kernel, Most
from femal.reductions import anywhere, largest
from femal.solvers.linear.aggregation import STIFF, Coarsening, coarsenings
from femal.solvers.linear.overlap import Overlap
from femal.solvers.linear.smoothing import Smoother

# Coarse levels are made for rates down to this, per day: that of a step of about a week.
USUAL_RATE = 0.3
# The levels are rebuilt if a rate falls by the factor SLOWER, or diffusion changes by CHANGED.
SLOWER, CHANGED = 6.0, 1.5

# Computes M P, the inverse diagonal 1 / (K_ii + M P), and the stiffness max K_ii / (M P).
_LEVEL = Kernel.of(
    lambda diagonal, mass, rate: [
        mass * rate,
        1 / (diagonal + mass * rate),
        Most(diagonal / (mass * rate)),
    ],
    3,
)


class Hierarchy:
    """K with its fixed nodes decoupled, and its coarse levels.

    Compartments with the same transport share one.
    """

    def __init__(self, transport: Transport, mass: Array, fixed: NDArray[np.intp]) -> None:
        self.transport, self.mass, self.fixed = transport, mass, fixed
        self.comm = transport.matrix.comm
        self._any_fixed = bool(self.comm.allreduce(len(fixed)))
        self.steps: list[Coarsening] = []
        self._made_for: tuple[Array, Array] | None = None
        self._finest: tuple[int, Smoother] | None = None

    @property
    def finest(self) -> Smoother:
        if self._finest is None or self._finest[0] != self.transport.version:
            overlap = Overlap(matrix := self.stiffness())
            diagonal = overlap.extended(self.transport.matrix.diagonal)
            self._finest = self.transport.version, Smoother(overlap, overlap.rows(matrix), diagonal)
        return self._finest[1]

    def stiffness(self) -> Sparse:
        if not self._any_fixed:
            return self.transport.matrix
        return Sparse.of(self.comm, Rows(*self.copy().getValuesCSR()))

    def copy(self) -> Any:
        """Return a copy of K as a PETSc matrix, with its fixed nodes decoupled."""
        matrix = self.transport.matrix.matrix.copy()
        if self._any_fixed:
            first = matrix.getOwnershipRange()[0]
            matrix.zeroRowsColumns((first + self.fixed).astype(PETSc.IntType))
        return matrix

    def prepare(self, rates: Array) -> None:
        """Build coarse levels for these rates, unless the present ones still suit them."""
        diagonal = self.transport.matrix.diagonal
        if self._made_for is not None:
            floor, earlier = self._made_for
            stale = (rates < floor).any() or (
                diagonal is not earlier
                and ((diagonal > CHANGED * earlier) | (earlier > CHANGED * diagonal)).any()
            )
            if not anywhere(self.comm, stale):
                return
            rates = np.minimum(rates, SLOWER * floor)  # rates that fell once may fall again
        rates = np.minimum(rates, USUAL_RATE)
        self.steps = []  # a new list, since other compartments' cycles still use the old one
        self.steps = coarsenings(self.finest, self.stiffness(), self.mass * rates)
        self._made_for = (rates / SLOWER, diagonal)


class Multigrid:
    """One V-cycle, with only as many levels as the rates make stiff. Every method is collective."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._hierarchy = hierarchy
        self._steps: list[Coarsening] = []
        self._levels: list[tuple[Smoother, Array]] = []  # those in use, with inverse diagonals
        self._sweeps, self._mass = 1, hierarchy.mass
        self.stiffness = 0.0  # max K_ii / (M_i P_i) on the finest level

    @property
    def load(self) -> Array:
        """The right-hand side of the next cycle at the owned nodes, to be filled in place."""
        finest = self._levels[0][0]
        return finest.load[finest.overlap.owned]

    def update(self, rates: Array) -> None:
        """Set the rates P, and choose the levels and the number of sweeps on the coarsest."""
        hierarchy = self._hierarchy
        level, self._levels = hierarchy.finest, []
        mass, inverse, most = _finest(level, hierarchy.mass, rates)
        while True:
            depth = len(self._levels)
            inverse[level.overlap.rim] = 0
            self._levels.append((level, inverse))
            stiffness = largest(hierarchy.comm, max(most, 0.0))
            if depth == 0:
                self.stiffness = stiffness
            if stiffness > STIFF and depth == 0:
                hierarchy.prepare(rates)
                self._steps = hierarchy.steps
            if stiffness <= STIFF or depth == len(self._steps):
                self._sweeps = 1 + int(min(stiffness, 2 * STIFF) / 1.5)
                self._mass = (
                    mass if stiffness <= STIFF else np.maximum(mass, level.diagonal / STIFF)
                )
                return
            level, mass = self._steps[depth].stiffness, self._steps[depth].lumped(mass)
            inverse = np.empty_like(mass)
            (most,) = _LEVEL([level.kept_diagonal, mass, 1.0], [mass, inverse])

    def solve(self, result: Array) -> int:
        x = result if self._hierarchy.comm.size == 1 else np.empty_like(self._levels[0][1])
        found = self._cycled(x, False)
        if x is not result:
            result[:] = found
        return 1

    def with_residual(self) -> tuple[Array, Array]:
        """Take one cycle, and return (solution, residual).

        The solution is a new array, but the next cycle overwrites the residual.
        """
        finest = self._levels[0][0]
        return self._cycled(np.empty_like(finest.load), True), finest.rest[finest.overlap.owned]

    def _cycled(self, result: Array, residual: bool) -> Array:
        finest = self._levels[0][0]
        finest.overlap.share(finest.load)
        self._cycle(result, 0, residual)
        return result[finest.overlap.owned]

    def _cycle(self, result: Array, depth: int, residual: bool) -> None:
        level, inverse = self._levels[depth]
        load = level.load
        if depth == len(self._levels) - 1:
            # Mass outweighs diffusion here, so this start is exact for a smooth load.
            np.divide(load, self._mass, out=result)
            for _ in range(self._sweeps - 1):
                level.sweep(inverse, load, result)
        else:
            step = self._steps[depth]
            level.first_sweep(inverse, load, result)
            step.restrict(level.rest, step.stiffness.load)
            self._cycle(step.result, depth + 1, False)
            step.add_interpolated(step.result, result)
            # The interpolation is inexact at the rim, and a stiff K would magnify that error.
            level.overlap.share(result)
        level.sweep(inverse, load, result, residual)


def _finest(level: Smoother, masses: Array, rates: Array) -> tuple[Array, Array, float]:
    """Return the results of `_LEVEL` on the overlap, from values at the owned nodes. Collective."""
    overlap, diagonal = level.overlap, level.kept_diagonal
    mass, inverse, owned = np.empty(overlap.size), np.empty(overlap.size), overlap.owned
    (most,) = _LEVEL([diagonal[owned], masses, rates], [mass[owned], inverse[owned]])
    overlap.share(mass)
    for ghosts in (np.s_[: owned.start], np.s_[owned.stop :]):
        inverse[ghosts] = 1 / (diagonal[ghosts] + mass[ghosts])
    return mass, inverse, most
