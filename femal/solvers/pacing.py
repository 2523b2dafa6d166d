"""What limits a step besides its error: the infection's growth, and BDF's order after a restart."""

import numpy as np
from mpi4py import MPI

from femal.fem.kernels import Array
from femal.fem.system import System
from femal.solvers.newton import LEAST_SIZE
from femal.solvers.schemes import Scheme

# BDF is stable only while steps lengthen slowly, and the more slowly the higher its order. So after
# a restart each order is kept until the steps' growth falls below this.
GROWTH_AT_ORDER = {2: 1.45, 3: 1.22, 4: 1.12}


class Pacing:
    """From one restart to the next. `order` is the one to step with now."""

    def __init__(self, system: System, scheme: Scheme) -> None:
        self._system, self._scheme, self._time = system, scheme, system.problem.scenario.time
        ramps = scheme.options["ts_type"] == "bdf" and self._time.step is None
        self.order = 2 if ramps else scheme.order
        self._taken: list[float] = []  # the steps so far at this order

    @property
    def tolerance(self) -> float:
        """Tighter at a low order, whose errors add up faster."""
        return self._time.tolerance / 3 ** max(self._scheme.order - 1 - self.order, 0)

    @property
    def first_step(self) -> float:
        # PETSc cannot estimate the error of a theta scheme's first step, so that must be tiny.
        return self._time.step or self._time.tolerance ** (0.5 if self._scheme.order > 2 else 1)

    def raises_order(self, taken: float, proposed: float) -> bool:
        """Hear of a step, and of the next that its error allows."""
        if self.order == self._scheme.order:
            return False
        self._taken.append(taken)
        if (
            len(self._taken) < 2
            or min(proposed, 2 * taken) / self._taken[-2] >= GROWTH_AT_ORDER[self.order] ** 2
        ):
            return False
        self.order, self._taken = self.order + 1, []
        return True

    def resolving_growth(self, step: float, values: Array) -> float:
        """Shorten a step until it follows the fastest growth anywhere, however faint."""
        problem = self._system.problem
        unreached = (np.abs(values) < LEAST_SIZE).all(axis=0)

        def resolves(rate: float) -> bool:
            return bool((self._system.reactions.slower_than(rate) | unreached).all())

        if self._time.step:
            if not problem.comm.allreduce(resolves(0.5 / step), MPI.LAND):
                problem.warn(
                    f"time.step: infection grows by more than 65% in a step of {step:g} days, so "
                    "the results are inaccurate; shorten it, or remove it for error control"
                )
            return step
        # The growth of a rare infection then errs by about ten tolerances for each factor of e.
        e_folds = (10 * self._time.tolerance / self._scheme.error_constant) ** (1 / self.order)
        e_folds = min(max(e_folds, 0.01), 0.5)
        while step > 1e-9 and not resolves(e_folds / step):
            step *= 0.9
        return float(problem.comm.allreduce(step, MPI.MIN))
