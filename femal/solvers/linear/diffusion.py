"""Approximate solutions of (K + M P) y = load for one compartment, with a rate P at each node."""

from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from femal.fem.transport import Transport
from femal.kernels.pointwise import Array
from femal.solvers.linear.aggregation import STIFF, Coarsening, coarsenings

# Coarse levels are made for rates down to this, per day: that of a step of about a week.
USUAL_RATE = 0.3
# They are made again when rates fall, or diffusion changes, by these factors.
SLOWER, CHANGED = 6.0, 1.5

_SWEEP = PETSc.Mat.SORType.LOCAL_SYMMETRIC_SWEEP
_FIRST_SWEEP = _SWEEP | PETSc.Mat.SORType.ZERO_INITIAL_GUESS


class Hierarchy:
    """K without its fixed nodes, and its coarser copies. Compartments that move alike share one."""

    def __init__(self, transport: Transport, mass: Array, fixed: NDArray[np.intp]) -> None:
        self.transport, self.mass, self.fixed = transport, mass, fixed
        self.comm = transport.matrix.comm.tompi4py()
        self.steps: list[Coarsening] = []
        self._made_for: tuple[Array, Array] | None = None

    def stiffness(self) -> Any:
        matrix = self.transport.matrix.copy()
        if self.comm.allreduce(len(self.fixed)):
            rows = self.fixed + matrix.getOwnershipRange()[0]
            matrix.zeroRowsColumns(rows.astype(PETSc.IntType))
        return matrix

    def prepare(self, rates: Array) -> None:
        """Have coarse levels that suit these rates."""
        diagonal = self.transport.diagonal
        if self._made_for is not None:
            floor, earlier = self._made_for
            stale = (rates < floor).any() or (
                diagonal is not earlier
                and ((diagonal > CHANGED * earlier) | (earlier > CHANGED * diagonal)).any()
            )
            if not self.comm.allreduce(stale, MPI.LOR):
                return
        rates = np.minimum(rates, USUAL_RATE)
        self.steps = []  # not cleared: other compartments' cycles still use the old ones
        self.steps = coarsenings(self.stiffness(), self.mass * rates)
        self._made_for = (rates / SLOWER, diagonal)


class _Level:
    def __init__(self, matrix: Any) -> None:
        self.matrix, self.scratch = matrix, matrix.getDiagonal()
        self.diffusion = np.array(self.scratch.array)

    @cached_property
    def vectors(self) -> tuple[Any, Any]:
        """A coarse level's load and result."""
        return self.matrix.createVecs()

    def add(self, mass: Array) -> None:
        np.add(self.diffusion, mass, out=self.scratch.array)
        self.matrix.setDiagonal(self.scratch)


class Multigrid:
    """One V-cycle, with only as many levels as the rates make stiff. Every method is collective."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._hierarchy, self._version = hierarchy, 0
        self._steps: list[Coarsening] = []
        self._levels: list[_Level] = []
        self._depth = 0
        self._sweeps, self._mass = 1, hierarchy.mass

    def update(self, rates: Array) -> None:
        hierarchy = self._hierarchy
        if self._version != hierarchy.transport.version:
            self._version = hierarchy.transport.version
            self._levels[:1] = [_Level(hierarchy.stiffness())]
            self._levels[0].diffusion = hierarchy.transport.diagonal
        mass, self._depth = hierarchy.mass * rates, 0
        while True:
            level = self._levels[self._depth]
            level.add(mass)
            stiffness = hierarchy.comm.allreduce((level.diffusion / mass).max(initial=0.0), MPI.MAX)
            if stiffness > STIFF and self._depth == 0:
                hierarchy.prepare(rates)
                if self._steps is not hierarchy.steps:
                    self._steps = hierarchy.steps
                    self._levels[1:] = [_Level(step.stiffness.copy()) for step in self._steps]
            if stiffness <= STIFF or self._depth == len(self._steps):
                self._sweeps = 1 + int(min(stiffness, 2 * STIFF) / 1.5)
                self._mass = (
                    mass if stiffness <= STIFF else np.maximum(mass, level.diffusion / STIFF)
                )
                return
            mass = self._steps[self._depth].lumped(mass)
            self._depth += 1

    def solve(self, load: Any, result: Any, depth: int = 0) -> int:
        level = self._levels[depth]
        if depth == self._depth:
            # Mass outweighs diffusion here, so this start is exact for a smooth load.
            np.divide(load.array_r, self._mass, out=result.array)
            level.matrix.SOR(load, result, sortype=_SWEEP, its=self._sweeps)
            return 1
        step, (coarse_load, coarse_result) = self._steps[depth], self._levels[depth + 1].vectors
        level.matrix.SOR(load, result, sortype=_FIRST_SWEEP)
        level.matrix.mult(result, level.scratch)
        level.scratch.aypx(-1.0, load)
        step.restriction.mult(level.scratch, coarse_load)
        self.solve(coarse_load, coarse_result, depth + 1)
        step.interpolation.multAdd(coarse_result, result, result)
        level.matrix.SOR(load, result, sortype=_SWEEP)
        return 1


class Factorisation:
    """Incomplete LU, which is exact on a line and follows the wind. Every method is collective."""

    def __init__(self, hierarchy: Hierarchy, exact: bool, reduction: float) -> None:
        self._hierarchy, self._version = hierarchy, 0
        self._ksp = PETSc.KSP().create(hierarchy.comm)
        self._ksp.setType("preonly" if exact else "gmres")
        self._ksp.getPC().setType("ilu" if hierarchy.comm.size == 1 else "asm")
        self._ksp.setTolerances(rtol=reduction, atol=1e-145, max_it=300)

    def update(self, rates: Array) -> None:
        transport = self._hierarchy.transport
        if self._version != transport.version:
            self._version, self._level = transport.version, _Level(self._hierarchy.stiffness())
            self._level.diffusion = transport.diagonal
            self._ksp.setOperators(self._level.matrix)
        self._level.add(self._hierarchy.mass * rates)

    def solve(self, load: Any, result: Any) -> int:
        self._ksp.solve(load, result)
        return int(self._ksp.getIterationNumber())
