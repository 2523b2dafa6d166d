"""Approximate solutions of (K + M P) y = load for one compartment, with a rate P at each node."""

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
# They are made again when rates fall, or diffusion changes, by these factors.
SLOWER, CHANGED = 6.0, 1.5

# A level's mass, what its sweeps divide by, and its stiffness.
_LEVEL = Kernel.of(
    lambda diagonal, mass, rate: [
        mass * rate,
        1 / (diagonal + mass * rate),
        Most(diagonal / (mass * rate)),
    ],
    3,
)


class Hierarchy:
    """K without its fixed nodes, and its coarser copies. Compartments that move alike share one."""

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
            self.extended_mass = overlap.extended(self.mass)
            diagonal = overlap.extended(self.transport.matrix.diagonal)
            self._finest = self.transport.version, Smoother(overlap, overlap.rows(matrix), diagonal)
        return self._finest[1]

    def stiffness(self) -> Sparse:
        if not self._any_fixed:
            return self.transport.matrix
        return Sparse.of(self.comm, Rows(*self.copy().getValuesCSR()))

    def copy(self) -> Any:
        """A PETSc matrix that may be changed."""
        matrix = self.transport.matrix.matrix.copy()
        if self._any_fixed:
            first = matrix.getOwnershipRange()[0]
            matrix.zeroRowsColumns((first + self.fixed).astype(PETSc.IntType))
        return matrix

    def prepare(self, rates: Array) -> None:
        """Have coarse levels that suit these rates."""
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
        self.steps = []  # not cleared: other compartments' cycles still use the old ones
        self.steps = coarsenings(self.finest, self.stiffness(), self.mass * rates)
        self._made_for = (rates / SLOWER, diagonal)


class Multigrid:
    """One V-cycle, with only as many levels as the rates make stiff. Every method is collective."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._hierarchy = hierarchy
        self._steps: list[Coarsening] = []
        self._levels: list[tuple[Smoother, Array]] = []  # those in use, and their inverses
        self._sweeps, self._mass = 1, hierarchy.mass
        self.stiffness = 0.0  # the most that diffusion outweighs the mass

    def update(self, rates: Array) -> None:
        hierarchy = self._hierarchy
        level, self._levels = hierarchy.finest, []
        factors: list[Array | float] = [hierarchy.extended_mass, level.overlap.extended(rates)]
        while True:
            depth, (mass, inverse) = len(self._levels), (np.empty_like(level.rest) for _ in "mi")
            (most,) = _LEVEL([level.kept_diagonal, *factors], [mass, inverse])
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
            level, factors = self._steps[depth].stiffness, [self._steps[depth].lumped(mass), 1.0]

    def solve(self, load: Array, result: Array) -> int:
        self._solve(load, result, False)
        return 1

    def residual_after(self, load: Array, result: Array) -> Array:
        """Solve, and return what is left of the load. The next solve overwrites that."""
        self._solve(load, result, True)
        finest = self._levels[0][0]
        return finest.rest[finest.overlap.owned]

    def _solve(self, load: Array, result: Array, residual: bool) -> None:
        overlap = self._levels[0][0].overlap
        x = result if overlap.size == len(result) else np.empty(overlap.size)
        self._cycle(overlap.extended(load), x, 0, residual)
        if x is not result:
            result[:] = x[overlap.owned]

    def _cycle(self, load: Array, result: Array, depth: int, residual: bool) -> None:
        level, inverse = self._levels[depth]
        if depth == len(self._levels) - 1:
            # Mass outweighs diffusion here, so this start is exact for a smooth load.
            np.divide(load, self._mass, out=result)
            for _ in range(self._sweeps - 1):
                level.sweep(inverse, load, result)
        else:
            step = self._steps[depth]
            level.first_sweep(inverse, load, result)
            step.restrict(level.rest, step.load)
            self._cycle(step.load, step.result, depth + 1, False)
            step.add_interpolated(step.result, result)
            level.overlap.share(result)  # P is rough at the rim, which a stiff K would magnify
        level.sweep(inverse, load, result, residual)
