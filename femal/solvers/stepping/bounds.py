"""Checks each compartment's range. A small excess is recorded, and a divergence stops the run."""

import numpy as np
from mpi4py import MPI

from femal.errors import SolveError
from femal.fem.problem import Problem
from femal.kernels.pointwise import Array

# A value this far outside its range means that the solution has diverged.
DIVERGED = 0.5


class Bounds:
    def __init__(self, problem: Problem, enforced: bool) -> None:
        self._comm, self._compartments = problem.comm, problem.model.compartments
        # The rows are -lower and upper, so that an excess is positive on either side.
        self._limits = np.array([c.bounds for c in self._compartments]).T * [[-1], [1]]
        self._limits = self._limits if enforced else np.full(self._limits.shape, 1e150)
        infected = np.array([c.infected for c in self._compartments])
        self._infected = infected if infected.any() else ~infected
        self.sizes = np.zeros(len(infected))  # each compartment's largest magnitude
        self._counts = ~np.array([c.is_share for c in self._compartments])
        self._is_custom_model = enforced and problem.scenario.model.custom is not None
        self._peaks = np.ones(len(infected))
        self.excess = 0.0  # the furthest any value has been outside its range
        self.worst = ""

    def watch(self, t: float, values: Array) -> float:
        """Check the values at time t, and return the size of the infection. Collective."""
        extremes = np.array(
            [-values.min(axis=1, initial=np.inf), values.max(axis=1, initial=-np.inf)]
        )
        extremes[np.isnan(extremes)] = np.inf
        self._comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        excess = np.where(extremes < np.inf, extremes, np.finfo(float).max) - self._limits
        # A count's excess is measured relative to its peak so far.
        excess[:, self._counts] /= np.minimum(self._peaks[self._counts], 1e100)
        excess[extremes == np.inf] = np.inf
        self._peaks = np.maximum(self._peaks, extremes[1])
        if excess.max() > self.excess:
            side, row = np.unravel_index(excess.argmax(), excess.shape)
            value = extremes[side, row] * (2 * side - 1)
            self.excess = float(excess.max())
            self.worst = f"{self._compartments[row].name} reached {value:.6g} at t = {t:.6g}"
            if self.excess > DIVERGED and side and self._is_custom_model and not self._counts[row]:
                raise SolveError(
                    f"the solution diverged: {self.worst}, but is taken as a share. "
                    "If it is a count, give it bounds = [0, inf]. Otherwise check its terms, or "
                    "use shorter steps"
                )
        if self.excess > DIVERGED:
            raise SolveError(
                f"the solution diverged: {self.worst}. Use shorter steps, finer or better shaped "
                "cells, or degree 1; in a model of your own, check the terms and bounds"
            )
        self.sizes = extremes.max(axis=0)
        return float(self.sizes[self._infected].max())
