"""Newton's method for one implicit stage: its linear solver, its start and when it stops."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI
from petsc4py import PETSc

from femal.fem.kernels import Array, Kernel
from femal.fem.system import System
from femal.model.compartments import Term
from femal.solvers.linear import Jacobian
from femal.solvers.options import Options

MOST_ITERATIONS = 15
# Changes are judged against the infection's size down to this, where squares near underflow.
LEAST_SIZE = 1e-100
# Infection that a boundary or importation raises from nothing has no size yet to be judged by.
LEAST_SIZE_IF_FORCED = 1e-10

_Reason = PETSc.SNES.ConvergedReason


class Newton:
    """Configures a SNES for a system, and counts its work.

    It stops when its error is below `accuracy` times the size of the infection. Each linear
    solve cuts the error by `reduction`.
    """

    def __init__(self, system: System, options: Options, accuracy: float, reduction: float) -> None:
        self._system, self._accuracy = system, accuracy
        self._infected = [k for k, c in enumerate(system.problem.model.compartments) if c.infected]
        self._least_size = LEAST_SIZE
        self.size = LEAST_SIZE
        self.iterations = 0
        self._outer_iterations = 0
        self._last_norm = 0.0
        self._previous = np.zeros(system.layout.shape)
        self._restrain = Kernel.of(_restrained, 3)

        options.default(
            {
                "snes_type": "newtonls",
                "snes_linesearch_type": "basic",
                "snes_max_it": MOST_ITERATIONS,
            }
        )
        self.jacobian = Jacobian(system, options, reduction)

    @property
    def linear_iterations(self) -> int:
        """Where species are solved for in turn, the iterations of the hardest one each time."""
        by_species = self.jacobian.by_species
        return by_species.iterations if by_species else self._outer_iterations

    def attach(self, snes: Any, resized: Callable[[], None]) -> None:
        """Call it once the SNES has read its options. `resized` hears when `size` jumps."""
        self._resized = resized
        snes.setConvergenceTest(self._test)
        snes.setInitialGuess(self._start)
        self.jacobian.attach(snes.getKSP())

    def follow(self, previous: Array, size: float) -> None:
        """Give the state that the next stages start from, and the size of its infection."""
        self._previous[:] = previous
        self.size = max(size, self._least_size)

    def _start(self, snes: Any, y: Any) -> None:
        guess = self._system.layout.write(y).ravel()
        self._restrain([guess, self._previous.ravel(), 10 * self._accuracy * self.size], [guess])

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> Any:
        norm, last_norm, self._last_norm = norms[2], self._last_norm, norms[2]
        if not np.isfinite(norm):
            return _Reason.DIVERGED_DTOL
        if iteration == 0:
            return _Reason.CONVERGED_FNORM_ABS if norm < LEAST_SIZE**1.3 else _Reason.ITERATING
        self.iterations += 1
        self._outer_iterations += snes.getKSP().getIterationNumber()
        change = snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY)
        if change > self.size and not self._system.is_linear:
            self._grow_to(snes.getSolution())
        if change * min(1.0, norm / last_norm) <= self._accuracy * self.size:
            return _Reason.CONVERGED_SNORM_RELATIVE
        return (
            _Reason.DIVERGED_MAX_IT if iteration >= snes.getTolerances()[3] else _Reason.ITERATING
        )

    def _grow_to(self, y: Any) -> None:
        """Reactions cannot multiply an infection this fast, so something is forcing it."""
        reached = np.abs(self._system.layout.read(y)[self._infected]).max(initial=0.0)
        reached = self._system.problem.comm.allreduce(reached, MPI.MAX)
        if reached > 10 * self.size:
            self._least_size = LEAST_SIZE_IF_FORCED
            self.size = max(self.size, self._least_size, min(reached, 1.0) / 10)
            self._resized()


def _restrained(guess: Term, previous: Term, negligible: Term) -> list[Term]:
    """Keep a guess near the previous value, where the two differ too little for Newton to see.

    Extrapolation amplifies whatever a linear solve leaves behind. Far from the infection nothing
    else would stop that noise from growing into an outbreak.
    """
    lowest, highest = (
        limit(previous / 3, 3 * previous) for limit in (ufl.min_value, ufl.max_value)
    )
    near = ufl.min_value(highest, ufl.max_value(lowest, guess))
    return [ufl.conditional(ufl.lt(abs(guess - previous), negligible), near, guess)]
