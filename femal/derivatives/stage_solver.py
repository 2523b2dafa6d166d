"""Solving with the Jacobian of one stage, or its transpose, for a block of loads."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from femal.derivatives.block_solver import BlockSolver
from femal.errors import SolveError
from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.solvers.linear.jacobian import LinearSolver
from femal.solvers.options import Options
from femal.solvers.spectrum import largest

# With at least this many loads, factorising the Jacobian is quicker than iterating for each.
WIDE = 8
# The factors leave out travel. At most this many steps of defect correction bring it in.
MOST_CORRECTIONS = 60
# An adjoint solve may need a correction if its load, weighted by the relative amount of infection,
# is nowhere above this fraction of the largest load.
FAINT = 1e-3


class StageSolver:
    """Solves with ∂F/∂y + shift ∂F/∂y_t. Every method is collective.

    For an `adjoint` system, it solves with the Euclidean transpose, not the mass-weighted one.
    """

    def __init__(self, system: System, options: Callable[[], Options], tolerance: float) -> None:
        self._system, self._layout, self._options = system, system.layout, options
        self._tolerance, self._free = tolerance, system.layout.free()[:, None]
        self._y, self._zero, self._product = (system.layout.vector() for _ in range(3))
        self._weights = np.ones(system.layout.shape)
        masses = system.problem.relative_masses if system.adjoint else [[1.0]]
        self._masses = np.array(masses)[:, None]
        self._factorised: Any = None

    def solve(
        self, t: float, values: Array, shift: float, loads: Array, again: Any = None
    ) -> Array:
        """Solve for a block of loads, with the Jacobian at time t and these values.

        `again` is a token for this Jacobian. Its factors are reused while the same object is
        passed.
        """
        self._layout.write(self._y)[:] = values
        loads, shift = self._free * loads / self._masses, shift or 1e-14
        self._iterative.jacobian.linearise(t, self._y, self._zero, shift)
        found = self._solve_directly(loads, again) if loads.shape[1] >= WIDE else None
        if found is None:
            columns = [self._solve_iteratively(loads[:, k], values) for k in range(loads.shape[1])]
            found = np.stack(columns, axis=1)
        return found * self._masses

    @cached_property
    def _iterative(self) -> LinearSolver:
        return LinearSolver(self._system, self._options(), self._tolerance, self._weights)

    def _solve_iteratively(self, load: Array, values: Array) -> Array:
        comm = self._layout.comm
        if not (size := largest(comm, load)):
            return np.zeros(load.shape)
        if (solution := self._iterative.solve(load / size)) is None:
            raise SolveError("the linear solver did not converge in taking a derivative")
        if self._system.adjoint and self._iterative.jacobian.by_species:
            solution += self._refinement(load / size, solution, values)
        return size * solution

    def _refinement(self, load: Array, solution: Array, values: Array) -> Array | float:
        """Return a correction that makes the adjoint accurate where the infection is.

        A faint remnant's adjoint can be so large that it dominates the residual's norm. This takes
        one step of iterative refinement, in a norm that is weighted by the amount of infection.
        """
        layout, comm = self._layout, self._layout.comm
        infected = [c.infected for c in self._system.problem.model.compartments]
        amount = np.abs(values[infected]).sum(axis=0)
        amount = np.maximum(amount / (largest(comm, amount) or np.inf), 1e-100)
        if (counted := largest(comm, amount * load)) > FAINT or not counted:
            return 0.0
        layout.write(self._y)[:] = solution
        self._iterative.jacobian.matrix.mult(self._y, self._product)
        residual = load - layout.read(self._product)
        if largest(comm, amount * residual) < 10 * self._tolerance * counted:
            return 0.0
        self._weights[:] = amount / counted
        correction = self._iterative.solve(residual, most=40)
        self._weights[:] = 1
        return 0.0 if correction is None else correction

    @cached_property
    def _direct(self) -> BlockSolver:
        return BlockSolver(self._layout, self._options())

    def _solve_directly(self, loads: Array, again: Any) -> Array | None:
        """Solve by LU factors, or return None if that fails."""
        if again is None or again is not self._factorised:
            self._direct.use(self._system.matrix())
        self._factorised, reactions = again, self._system.reactions
        solution = change = self._direct.solve(loads)
        size = self._sizes(solution)
        if not np.isfinite(size).all():
            return None
        for _ in range(MOST_CORRECTIONS if reactions.travels else 0):
            remote = np.zeros(loads.shape)
            for row, part in reactions.remote(change).items():
                remote[row] = part
            solution = solution + (change := self._direct.solve(self._free * remote))
            if (self._sizes(change) <= 1e-5 * size).all():
                return solution
        return None if reactions.travels else solution

    def _sizes(self, block: Array) -> Array:
        return np.asarray(self._layout.comm.allreduce(np.einsum("ijk,ijk->j", block, block)) ** 0.5)
