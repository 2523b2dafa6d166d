"""A normal distribution that stands in for the posterior at any sds, ranges and dispersions.

Given the field, its sd and range can hardly move; given its white noise, nor can they where the
data are strong. So they jump together with the field, in a way that would be exact if the
likelihood were normal (Murray and Adams 2010). Metropolis's test answers for the difference.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import linalg

from femal.inference.hamiltonian import Normal, Point
from femal.inference.hyperparameters import Hyperparameters
from femal.inference.whitening import Whitening
from femal.kernels.pointwise import Array

# A jump is a random walk of this many steps, each of between these shares of the logarithms' sds.
STEPS, STRIDES = 8, (0.3, 1.6)
# Each logarithm's stride varies by itself too, by a factor whose logarithm has this sd.
JITTER = 0.7
# Laplace's sds count for much in this many jumps.
EARLY = 100
# A blind step is this share of a stride.
BLIND = 0.8
LEAST_GAIN = 0.01

# From the logs to how much the data then weigh, and their misfit at the guide's first point.
type Weighing = Callable[[Array], tuple[float, float]]


class Jump(NamedTuple):
    """Metropolis's test adds what is `owed` to the rise in the true misfit."""

    x: Array
    logs: Array
    normal: Normal
    owed: float


class HyperparameterMoves:
    """It starts from a `normal` that suits the chain at `point`, with the logs of the `hyperparameters`.

    Its misfit is quadratic in the field. Its public methods are collective.
    """

    def __init__(
        self,
        standard: Whitening,
        hyperparameters: Hyperparameters,
        normal: Normal,
        point: Point,
        weighing: Weighing,
        comm: MPI.Comm,
    ) -> None:
        self._standard, self._hyperparameters, self._comm = standard, hyperparameters, comm
        self._rows, self._weighing = normal.rows, weighing
        self._roots = np.sqrt(np.maximum(normal.precisions - 1, LEAST_GAIN))
        self._aim = normal.means * normal.precisions / self._roots
        self._amplitudes = standard.amplitudes(hyperparameters.logs)
        self._products = standard.products(normal.rows, hyperparameters.logs)
        self._first_sds = np.where(hyperparameters.sds > 0, hyperparameters.sds, 1.0).clip(max=2)
        self._sums = np.zeros((3, len(hyperparameters.logs)))
        self._first = self._missed(point.x, hyperparameters.logs)

    def normal(self, logs: Array) -> Normal:
        weight = self._weighing(logs)[0]
        spreads, vectors = self._comm.bcast(np.linalg.eigh(self._spread(logs)))
        kept = spreads > 1e-12 * spreads.max(initial=0)
        roots, vectors = np.sqrt(spreads[kept]), vectors[:, kept]
        precisions = 1 + weight * roots**2
        means = weight * roots * (self._aim @ vectors) / precisions
        mixing = (vectors / roots).T * self._roots
        return Normal(self._rows, self._weights(logs), mixing, precisions, means)

    def jump(
        self, x: Array, logs: Array, normal: Normal, random: np.random.Generator, is_led: bool
    ) -> Jump | None:
        """By a walk that the guide leads, or else by one blind step. None if it stays.

        A led jump goes further, but keeps failing where the guide prefers the wrong logs.
        """
        # Laplace's sds miss a long tail, so the strides also learn from where the chain has been.
        self._sums += [logs**0, logs, logs**2]
        count, (_, means, squares) = self._sums[0], self._sums / self._sums[0]
        sds = np.sqrt(squares - means**2 + self._first_sds**2 * EARLY / (EARLY + count))
        jitter, steps = random.standard_normal((2, STEPS, len(sds)))
        steps *= sds * np.exp(random.uniform(*np.log(STRIDES)) + JITTER * jitter)
        there, cost, owed = logs, self._cost(logs), 0.0
        if is_led:
            for step, luck in zip(steps, random.random(STEPS), strict=True):
                if (tried := self._cost(there + step)) < cost - math.log(luck):
                    there, cost = there + step, tried
        else:
            owed = self._cost(there := logs + BLIND * steps[0]) - cost
        there, owed = self._comm.bcast((there, owed))
        if (logs == there).all() or math.isinf(owed):
            return None
        white, other = normal.power(x - normal.composed(normal.means), 0.5), self.normal(there)
        moved = self._comm.bcast(other.composed(other.means) + other.power(white, -0.5))
        return Jump(moved, there, other, owed + self._misfit(x, logs) - self._misfit(moved, there))

    def _misfit(self, x: Array, logs: Array) -> float:
        weight, first = self._weighing(logs)
        return first + weight * (self._missed(x, logs) - self._first)

    def _cost(self, logs: Array) -> float:
        """Minus the logarithm of the guide's marginal density."""
        if math.isinf(prior := self._hyperparameters.prior_cost(logs)):
            return prior
        weight, first = self._weighing(logs)
        root = np.linalg.cholesky(weight * self._spread(logs) + np.eye(len(self._aim)))
        left = linalg.solve_triangular(root, self._aim, lower=True, check_finite=False)
        strain = weight * (left @ left / 2 - self._first)
        return float(prior + first + strain + np.log(np.diag(root)).sum())

    def _missed(self, x: Array, logs: Array) -> float:
        seen = self._rows @ (x * self._weights(logs)) * self._roots
        return float(np.sum((seen - self._aim) ** 2) / 2)

    def _spread(self, logs: Array) -> Array:
        return np.asarray(self._roots[:, None] * self._products(logs) * self._roots)

    def _weights(self, logs: Array) -> Array:
        return self._standard.amplitudes(logs) / self._amplitudes
