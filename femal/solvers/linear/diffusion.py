"""Approximate solutions of (K + M P) y = load for one compartment, with a rate P at each node."""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from femal.fem.sparse import Sparse, placed, view
from femal.fem.transport import Transport
from femal.kernels.pointwise import Array, Kernel, Most
from femal.solvers.linear.aggregation import STIFF, Coarsening, coarsenings
from femal.solvers.linear.coarsest import Coarsest, is_small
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
            smoother = Smoother(self.stiffness(), self.transport.matrix.diagonal)
            self._finest = self.transport.version, smoother
        return self._finest[1]

    def stiffness(self) -> Sparse:
        return Sparse.of(self.copy()) if self._any_fixed else self.transport.matrix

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
            if not self.comm.allreduce(stale, MPI.LOR):
                return
            rates = np.minimum(rates, SLOWER * floor)  # rates that fell once may fall again
        rates = np.minimum(rates, USUAL_RATE)
        self.steps = []  # not cleared: other compartments' cycles still use the old ones
        self.steps = coarsenings(self.stiffness(), self.mass * rates)
        self._made_for = (rates / SLOWER, diagonal)


class Multigrid:
    """One V-cycle, with only as many levels as the rates make stiff. Every method is collective."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._hierarchy = hierarchy
        self._steps: list[Coarsening] = []
        self._levels: list[tuple[Smoother, Array]] = []  # those in use, and their inverses
        self._sweeps, self._mass = 1, hierarchy.mass
        self._coarsest: Coarsest | None = None
        self._factorised = False  # whether that is in use
        self.stiffness = 0.0  # the most that diffusion outweighs the mass

    def update(self, rates: Array) -> None:
        hierarchy = self._hierarchy
        level, self._levels = hierarchy.finest, []
        factors: list[Array | float] = [hierarchy.mass, rates]
        while True:
            depth, (mass, inverse) = len(self._levels), (np.empty_like(level.rest) for _ in "mi")
            (most,) = _LEVEL([level.kept_diagonal, *factors], [mass, inverse])
            self._levels.append((level, inverse))
            stiffness = hierarchy.comm.allreduce(max(most, 0.0), MPI.MAX)
            if depth == 0:
                self.stiffness = stiffness
            if stiffness > STIFF and depth == 0:
                hierarchy.prepare(rates)
                self._steps = hierarchy.steps
            if stiffness <= STIFF or depth == len(self._steps):
                self._factorised = stiffness > STIFF and self._factorise(level.shared, mass)
                self._sweeps = 1 + int(min(stiffness, 2 * STIFF) / 1.5)
                self._mass = (
                    mass if stiffness <= STIFF else np.maximum(mass, level.diagonal / STIFF)
                )
                return
            level, factors = self._steps[depth].stiffness, [self._steps[depth].lumped(mass), 1.0]

    def _factorise(self, matrix: Sparse | None, mass: Array) -> bool:
        if matrix is None or not is_small(matrix):
            return False
        if self._coarsest is None or self._coarsest.stiffness is not matrix:
            self._coarsest = Coarsest(matrix)
        self._coarsest.update(mass)
        return True

    def solve(self, load: Array, result: Array) -> int:
        self._cycle(load, result, 0, False)
        return 1

    def residual_after(self, load: Array, result: Array) -> Array:
        """Solve, and return what is left of the load. The next solve overwrites that."""
        self._cycle(load, result, 0, True)
        return self._levels[0][0].rest

    def _cycle(self, load: Array, result: Array, depth: int, residual: bool) -> None:
        level, inverse = self._levels[depth]
        if depth == len(self._levels) - 1 and self._factorised and self._coarsest:
            self._coarsest.solve(load, result)
            if not residual:
                return
        elif depth == len(self._levels) - 1:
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
        level.sweep(inverse, load, result, residual)


class Factorisation:
    """Incomplete LU, which is exact on a line and follows the wind. Every method is collective."""

    def __init__(self, hierarchy: Hierarchy, exact: bool, reduction: float) -> None:
        self._hierarchy, self._version = hierarchy, 0
        self._views = [view(hierarchy.comm, len(hierarchy.mass)) for _ in range(2)]
        self._ksp = PETSc.KSP().create(hierarchy.comm)
        self._ksp.setType("preonly" if exact else "gmres")
        self._ksp.getPC().setType("ilu" if hierarchy.comm.size == 1 else "asm")
        self._ksp.setTolerances(rtol=reduction, atol=1e-145, max_it=300)

    def update(self, rates: Array) -> None:
        transport = self._hierarchy.transport
        if self._version != transport.version:
            self._version, self._matrix = transport.version, self._hierarchy.copy()
            self._diagonal = self._matrix.createVecLeft()
            self._ksp.setOperators(self._matrix)
        self._diagonal.array[:] = transport.matrix.diagonal + self._hierarchy.mass * rates
        self._matrix.setDiagonal(self._diagonal)

    def solve(self, load: Array, result: Array) -> int:
        with placed(self._views, load, result) as vectors:
            self._ksp.solve(*vectors)
        return int(self._ksp.getIterationNumber())
