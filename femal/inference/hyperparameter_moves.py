"""Joint Metropolis-Hastings moves of the hyperparameters (sds, ranges, dispersions) and the field.

Given the field, its sd and range can hardly move. Given its white noise, they cannot either where
the data are strong. So they move together with the field, which is whitened by a normal surrogate
of its posterior (after Murray and Adams 2010). The move would be exact if the likelihood were
normal, and the Metropolis test corrects for the difference.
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

# A guided proposal is a random walk of STEPS steps. Their scale is log-uniform in the range
# STRIDES, in units of the sds of the hyperparameters' logarithms.
STEPS, STRIDES = 8, (0.3, 1.6)
# Each component of each step is also scaled by a log-normal factor with this log-sd.
JITTER = 0.7
# The weight of Laplace's variances in the steps' scale halves over this many proposals.
EARLY = 100
# An unguided proposal is a single step, scaled by this.
UNGUIDED = 0.8
# The least precision that the surrogate's data add to the prior's along each axis.
LEAST_GAIN = 0.01

# A function from the hyperparameters' logarithms to (weight, misfit). `weight` is the data's
# precision relative to that at the start, and `misfit` is taken at the surrogate's first point.
type Weighing = Callable[[Array], tuple[float, float]]


class Jump(NamedTuple):
    """A proposal. The Metropolis test adds `correction` to the rise in the true misfit."""

    x: Array
    logs: Array
    normal: Normal
    correction: float


class HyperparameterMoves:
    """Proposals from a surrogate likelihood, whose misfit is quadratic in the field.

    The surrogate is built from a `normal` that fits the chain at `point`, for the current
    logarithms of the `hyperparameters`. The public methods are collective.
    """

    def __init__(
        self,
        whitening: Whitening,
        hyperparameters: Hyperparameters,
        normal: Normal,
        point: Point,
        weighing: Weighing,
        comm: MPI.Comm,
    ) -> None:
        self._whitening, self._hyperparameters, self._comm = whitening, hyperparameters, comm
        self._rows, self._weighing = normal.rows, weighing
        self._roots = np.sqrt(np.maximum(normal.precisions - 1, LEAST_GAIN))
        self._pseudo_data = normal.means * normal.precisions / self._roots
        self._amplitudes = whitening.amplitudes(hyperparameters.logs)
        self._products = whitening.products(normal.rows, hyperparameters.logs)
        self._first_sds = np.where(hyperparameters.sds > 0, hyperparameters.sds, 1.0).clip(max=2)
        self._sums = np.zeros((3, len(hyperparameters.logs)))
        self._first = self._squared_error(point.x, hyperparameters.logs)

    def normal(self, logs: Array) -> Normal:
        """Return the surrogate posterior of the whitened unknowns, given these hyperparameters."""
        weight = self._weighing(logs)[0]
        variances, vectors = self._comm.bcast(np.linalg.eigh(self._covariance(logs)))
        kept = variances > 1e-12 * variances.max(initial=0)
        roots, vectors = np.sqrt(variances[kept]), vectors[:, kept]
        precisions = 1 + weight * roots**2
        means = weight * roots * (self._pseudo_data @ vectors) / precisions
        mixing = (vectors / roots).T * self._roots
        return Normal(self._rows, self._weights(logs), mixing, precisions, means)

    def jump(
        self, x: Array, logs: Array, normal: Normal, random: np.random.Generator, is_guided: bool
    ) -> Jump | None:
        """Propose new hyperparameters and unknowns, or return None to stay.

        A guided proposal runs a short Metropolis chain on the surrogate's marginal density: the
        surrogate transition method (Liu 2001). It goes further than an unguided step, but keeps
        being rejected where the surrogate prefers the wrong hyperparameters.
        """
        # Laplace's sds miss a long tail, so the steps also adapt to the chain's own variance.
        self._sums += [logs**0, logs, logs**2]
        count, (_, means, squares) = self._sums[0], self._sums / self._sums[0]
        sds = np.sqrt(squares - means**2 + self._first_sds**2 * EARLY / (EARLY + count))
        jitter, steps = random.standard_normal((2, STEPS, len(sds)))
        steps *= sds * np.exp(random.uniform(*np.log(STRIDES)) + JITTER * jitter)
        proposed, cost, correction = logs, self._cost(logs), 0.0
        if is_guided:
            for step, uniform_draw in zip(steps, random.random(STEPS), strict=True):
                if (tried := self._cost(proposed + step)) < cost - math.log(uniform_draw):
                    proposed, cost = proposed + step, tried
        else:
            correction = self._cost(proposed := logs + UNGUIDED * steps[0]) - cost
        proposed, correction = self._comm.bcast((proposed, correction))
        if (logs == proposed).all() or math.isinf(correction):
            return None
        white, other = normal.power(x - normal.composed(normal.means), 0.5), self.normal(proposed)
        moved = self._comm.bcast(other.composed(other.means) + other.power(white, -0.5))
        return Jump(
            moved,
            proposed,
            other,
            correction + self._misfit(x, logs) - self._misfit(moved, proposed),
        )

    def _misfit(self, x: Array, logs: Array) -> float:
        """Return the surrogate's misfit."""
        weight, first = self._weighing(logs)
        return first + weight * (self._squared_error(x, logs) - self._first)

    def _cost(self, logs: Array) -> float:
        """Return minus the logarithm of the surrogate's marginal density of the hyperparameters."""
        if math.isinf(prior := self._hyperparameters.prior_cost(logs)):
            return prior
        weight, first = self._weighing(logs)
        root = np.linalg.cholesky(weight * self._covariance(logs) + np.eye(len(self._pseudo_data)))
        left = linalg.solve_triangular(root, self._pseudo_data, lower=True, check_finite=False)
        quadratic = weight * (left @ left / 2 - self._first)
        return float(prior + first + quadratic + np.log(np.diag(root)).sum())

    def _squared_error(self, x: Array, logs: Array) -> float:
        """Return half the squared distance between the surrogate's predictions and its data."""
        predicted = self._rows @ (x * self._weights(logs)) * self._roots
        return float(np.sum((predicted - self._pseudo_data) ** 2) / 2)

    def _covariance(self, logs: Array) -> Array:
        """Return the prior covariance of the surrogate's predictions."""
        return np.asarray(self._roots[:, None] * self._products(logs) * self._roots)

    def _weights(self, logs: Array) -> Array:
        return self._whitening.amplitudes(logs) / self._amplitudes
