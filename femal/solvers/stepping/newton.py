"""Newton's method for one implicit stage: its linear solver, initial guess and stopping test.

It is an inexact Newton method (Dembo, Eisenstat and Steihaug 1982): each linear solve only reduces
the residual by a fixed factor. In a BDF step the first iterations are cheaper still, and use the
preconditioner in place of a Krylov method.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from femal.fem.system import System
from femal.kernels.pointwise import Array, Kernel, Most, Total
from femal.model.compartments import Term
from femal.reductions import largest, totals
from femal.solvers.linear.jacobian import Jacobian
from femal.solvers.options import Options
from femal.solvers.stepping.tolerances import Tolerances

MOST_ITERATIONS = 15
# A first residual this far below the tolerances needs no iteration, and might underflow in one.
NEGLIGIBLE = 1e-30
# A weighted linear solve has stalled if PATIENCE iterations leave the share STALLED of its
# residual. Each stall multiplies the stage's limit by five. If solves are slow with uniform weights
# too, later stages start from a higher limit, up to MOST_PATIENCE.
PATIENCE, MOST_PATIENCE, STALLED = 3, 30, 0.7
# The most iterations without a Krylov method in a stage, and the largest share of the residual that
# each may leave.
INEXACT_ITERATIONS, INEXACT_CONTRACTION = 2, 0.1
# If those iterations repeatedly fail to finish a stage, they are skipped for 1, 2, 4, ... stages,
# up to this many.
MOST_SKIPPED = 32
# A user's option with one of these prefixes leaves every iteration to PETSc.
_OWN_SOLVER = ("snes_", "ksp_", "pc_")

_SQUARES = Kernel.of(lambda x, weight: [Total((x * weight) * (x * weight))], 2)
_LARGEST = Kernel.of(lambda x, weight: [Most(abs(x * weight))], 2)
_Reason, _Linear = PETSc.SNES.ConvergedReason, PETSc.KSP.ConvergedReason


class Newton:
    """Configures a SNES for a system, and counts its work.

    It stops when the estimated error at every node, times `tolerances.weights`, is at most 1. The
    error that this allows is at most `accuracy` times the compartment's ceiling. Each linear solve
    reduces the weighted error by `reduction`. `on_iterate` is called with each stage's first
    successful iterate, and may update the weights.

    Where infection arrives far above its envelope, as it can in a wind, the weighted system is ill
    conditioned. The solve is then repeated with uniform weights, and `on_iterate` is called with
    its result.
    """

    def __init__(
        self,
        system: System,
        options: Options,
        tolerances: Tolerances,
        accuracy: float,
        reduction: float,
        on_iterate: Callable[[Any], None],
    ) -> None:
        self._layout, self._tolerances, self._accuracy = system.layout, tolerances, accuracy
        self._on_iterate = on_iterate
        self.iterations = 0
        self._outer_iterations = 0
        self._last_norm = self._first_residual = 0.0
        self._patience = self._first_patience = PATIENCE
        self._even = False
        self._reduction = reduction
        self._may_be_inexact = not any(name.startswith(_OWN_SOLVER) for name in options.user)
        self._weights_are_stale = False
        # The stages to skip `_inexact_newton` for after its next failure, and those left to skip.
        self._backoff = self._stages_to_skip = 0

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
        """The linear iterations so far. A solve by compartments counts its slowest one's."""
        by_species = self.jacobian.by_species
        return by_species.iterations if by_species else self._outer_iterations

    @property
    def negligible(self) -> list[float]:
        """For each compartment, a change too small for the iterations to see."""
        return list(10 * self._accuracy * self._tolerances.ceilings)

    def attach(self, snes: Any, guess: Callable[[Any, Any], None] | None = None) -> None:
        """Install the callbacks. Call it after the SNES has read its options.

        `guess` adjusts each stage's initial guess. Without it, the guess is assumed to be close,
        and the first iterations use the preconditioner in place of a Krylov method.
        """
        self._guess = guess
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
        slow = residual > STALLED * self._first_residual
        if slow and self._even:  # the weights are not the cause; tiny cells may be
            self._first_patience = max(self._first_patience, min(2 * iteration, MOST_PATIENCE))
        stalled = slow and iteration >= self._patience
        return _Linear.DIVERGED_BREAKDOWN if stalled and not self._even else _Linear.ITERATING

    def _start(self, snes: Any, y: Any) -> None:
        self._patience, self._even, self._weights_are_stale = self._first_patience, False, True
        if self._guess:
            self._guess(snes, y)

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> Any:
        norm = self._norm(snes.getFunction()[0])
        if not np.isfinite(norm):
            return _Reason.DIVERGED_DTOL
        if iteration == 0:
            self._last_norm, self._stages_to_skip = norm, self._stages_to_skip - 1
            if norm < NEGLIGIBLE:
                return _Reason.CONVERGED_FNORM_ABS
            if self._may_be_inexact and self._stages_to_skip < 0 and not self._guess:
                return self._inexact_newton(snes)
            return _Reason.ITERATING
        self.iterations += 1
        self._outer_iterations += snes.getKSP().getIterationNumber()
        self.jacobian.lengthen_restart_if_slow(snes.getKSP())
        may_go_on = iteration < snes.getTolerances()[3]
        if snes.getKSP().getConvergedReason() < 0:
            if self._even or not (may_go_on and self.jacobian.is_weighted):
                return _Reason.DIVERGED_LINEAR_SOLVE
            self._tolerances.weigh_evenly()
            self._patience, self._even = 5 * self._patience, True
            return _Reason.ITERATING
        if self._has_converged(snes, norm):
            return _Reason.CONVERGED_SNORM_RELATIVE
        return _Reason.ITERATING if may_go_on else _Reason.DIVERGED_MAX_IT

    def _inexact_newton(self, snes: Any) -> Any:
        """Iterate without the Krylov method for as long as that converges fast."""
        layout, by_species = self._layout, self.jacobian.by_species
        y, residual, update = snes.getSolution(), snes.getFunction()[0], snes.getSolutionUpdate()
        for _ in range(INEXACT_ITERATIONS if by_species else 0):
            self.iterations += 1
            snes.computeJacobian(y, self.jacobian.matrix)
            wanted = self._tolerances.weights, 2 * self._reduction * self._last_norm
            by_species.solve(layout.read(residual), layout.write(update), *wanted)
            y.axpy(-1.0, update)
            snes.computeFunction(y, residual)
            if not (norm := self._norm(residual)) <= INEXACT_CONTRACTION * self._last_norm:
                self._last_norm = norm
                break
            if self._has_converged(snes, norm):
                self._backoff = 0
                return _Reason.CONVERGED_SNORM_RELATIVE
        self._stages_to_skip, self._backoff = (
            self._backoff,
            min(2 * self._backoff or 1, MOST_SKIPPED),
        )
        return _Reason.ITERATING if np.isfinite(self._last_norm) else _Reason.DIVERGED_DTOL

    def _has_converged(self, snes: Any, norm: float) -> bool:
        """Whether the weighted update, times the residual's contraction, is at most 1."""
        contraction = 1.0 if self._even else min(1.0, norm / (self._last_norm or np.inf))
        reweighted = self._weights_are_stale or self._even
        self._weights_are_stale = self._even = False
        if reweighted:
            self._on_iterate(snes.getSolution())
        (change,) = _LARGEST(self._with_weights(snes.getSolutionUpdate()))
        if largest(self._layout.comm, max(change, 0.0)) * contraction <= 1:
            return True
        self._last_norm = self._norm(snes.getFunction()[0]) if reweighted else norm
        return False

    def _with_weights(self, vector: Any) -> list[Array]:
        return [self._layout.read(vector).ravel(), self._tolerances.weights.ravel()]

    def _norm(self, vector: Any) -> float:
        (squares,) = totals(self._layout.comm, _SQUARES(self._with_weights(vector)))
        return float(np.sqrt(squares))


def _discard_failure(ksp: Any, load: Any, result: Any) -> None:
    """Zero the update of a failed linear solve, so that the iterate stays as it was."""
    if ksp.getConvergedReason() < 0:
        result.set(0.0)


def restrained(guess: Term, previous: Term, negligible: Term) -> Term:
    """Clip a guess to within a factor of 3 of the previous value, if they differ negligibly.

    Newton's method cannot see so small a difference, and extrapolation amplifies whatever error a
    linear solve leaves. Far ahead of a front, that noise would otherwise grow into an outbreak.
    """
    lowest, highest = (
        limit(previous / 3, 3 * previous) for limit in (ufl.min_value, ufl.max_value)
    )
    near = ufl.min_value(highest, ufl.max_value(lowest, guess))
    return ufl.conditional(ufl.lt(abs(guess - previous), negligible), near, guess)
