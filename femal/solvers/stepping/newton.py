"""Newton's method for one implicit stage: its linear solver, its start and when it stops."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI
from petsc4py import PETSc

from femal.fem.system import System
from femal.kernels.pointwise import Array, Kernel
from femal.model.compartments import Term
from femal.solvers.linear.jacobian import Jacobian
from femal.solvers.options import Options
from femal.solvers.stepping.tolerances import Tolerances

MOST_ITERATIONS = 15
# A first residual this far below the tolerances needs no iteration, and might underflow in one.
NEGLIGIBLE = 1e-30
# A weighted solve has stalled if these many iterations leave this share of its residual. Each stall
# of a stage is given five times the patience of the last.
PATIENCE, STALLED = 3, 0.7

_Reason, _Linear = PETSc.SNES.ConvergedReason, PETSc.KSP.ConvergedReason


class Newton:
    """Configures a SNES for a system, and counts its work.

    It stops when its error at every node is within the tolerances' weights, which are at most
    `accuracy` times a compartment's ceiling. Each linear solve cuts the weighted error by
    `reduction`. Set `restarting` before a stage that has no earlier steps to go by.

    Where infection lands far beyond its envelope, as the wind may carry it, a weighted solve is
    ill conditioned. It is then made again with even weights, and the tolerances follow that.
    """

    def __init__(
        self,
        system: System,
        options: Options,
        tolerances: Tolerances,
        accuracy: float,
        reduction: float,
    ) -> None:
        self._layout, self._tolerances, self._accuracy = system.layout, tolerances, accuracy
        self.restarting = True
        self.iterations = 0
        self._outer_iterations = 0
        self._last_norm = self._first_residual = 0.0
        self._patience, self._even = PATIENCE, False
        self._weighted = np.empty(system.layout.shape)
        self._restrain = Kernel.of(_restrained, 3)

        options.default(
            {
                "snes_type": "newtonls",
                "snes_linesearch_type": "basic",
                "snes_max_it": MOST_ITERATIONS,
                "snes_max_linear_solve_fail": MOST_ITERATIONS,
            }
        )
        self.jacobian = Jacobian(system, options, reduction, weights=tolerances.weights)

    @property
    def linear_iterations(self) -> int:
        """Where species are solved for in turn, the iterations of the hardest one each time."""
        by_species = self.jacobian.by_species
        return by_species.iterations if by_species else self._outer_iterations

    def attach(self, snes: Any, estimated: Callable[[Any], None]) -> None:
        """Call it once the SNES has read its options. `estimated` hears each first iterate."""
        self._estimated = estimated
        snes.setConvergenceTest(self._test)
        snes.setInitialGuess(self._start)
        ksp = snes.getKSP()
        self.jacobian.attach(ksp)
        ksp.setPostSolve(_discard_failure)
        if self.jacobian.is_weighted:
            ksp.addConvergenceTest(self._stall_test)

    def _stall_test(self, ksp: Any, iteration: int, residual: float) -> Any:
        if iteration == 0:
            self._first_residual = residual
        stalled = iteration >= self._patience and residual > STALLED * self._first_residual
        return _Linear.DIVERGED_BREAKDOWN if stalled and not self._even else _Linear.ITERATING

    def _start(self, snes: Any, y: Any) -> None:
        guesses, tolerances = self._layout.write(y), self._tolerances
        self._patience, self._even = PATIENCE, False
        if self.restarting:  # PETSc's guess may be left over from before
            guesses[:], self.restarting = tolerances.previous, False
            return
        rows = zip(guesses, tolerances.previous, tolerances.ceilings, strict=True)
        for guess, previous, ceiling in rows:
            self._restrain([guess, previous, 10 * self._accuracy * ceiling], [guess])

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> Any:
        norm = self._norm(snes.getFunction()[0])
        if not np.isfinite(norm):
            return _Reason.DIVERGED_DTOL
        if iteration == 0:
            self._last_norm = norm
            return _Reason.CONVERGED_FNORM_ABS if norm < NEGLIGIBLE else _Reason.ITERATING
        self.iterations += 1
        self._outer_iterations += snes.getKSP().getIterationNumber()
        may_go_on = iteration < snes.getTolerances()[3]
        if snes.getKSP().getConvergedReason() < 0:
            if self._even or not (may_go_on and self.jacobian.is_weighted):
                return _Reason.DIVERGED_LINEAR_SOLVE
            self._tolerances.weigh_evenly()
            self._patience, self._even = 5 * self._patience, True
            return _Reason.ITERATING
        contraction = 1.0 if self._even else min(1.0, norm / (self._last_norm or np.inf))
        reweighed, self._even = iteration == 1 or self._even, False
        if reweighed:
            self._estimated(snes.getSolution())
        change = self._weigh(snes.getSolutionUpdate())
        largest = max(change.max(initial=0.0), -change.min(initial=0.0))
        if self._layout.comm.allreduce(largest, MPI.MAX) * contraction <= 1:
            return _Reason.CONVERGED_SNORM_RELATIVE
        self._last_norm = self._norm(snes.getFunction()[0]) if reweighed else norm
        return _Reason.ITERATING if may_go_on else _Reason.DIVERGED_MAX_IT

    def _weigh(self, vector: Any) -> Array:
        with np.errstate(over="ignore"):
            return np.multiply(self._layout.read(vector), self._tolerances.weights, self._weighted)

    def _norm(self, vector: Any) -> float:
        weighted = self._weigh(vector)
        squares = np.einsum("ij,ij->", weighted, weighted)
        return float(np.sqrt(self._layout.comm.allreduce(squares)))


def _discard_failure(ksp: Any, load: Any, result: Any) -> None:
    if ksp.getConvergedReason() < 0:
        result.set(0.0)


def _restrained(guess: Term, previous: Term, negligible: Term) -> list[Term]:
    """Keep a guess near the previous value, where the two differ too little for Newton to see.

    Extrapolation amplifies whatever a linear solve leaves behind. Far ahead of a front nothing
    else would stop that noise from growing into an outbreak.
    """
    lowest, highest = (
        limit(previous / 3, 3 * previous) for limit in (ufl.min_value, ufl.max_value)
    )
    near = ufl.min_value(highest, ufl.max_value(lowest, guess))
    return [ufl.conditional(ufl.lt(abs(guess - previous), negligible), near, guess)]
