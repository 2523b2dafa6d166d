"""Split Hamiltonian Monte Carlo, for a posterior whose prior is the standard normal.

The method is that of Duane et al. (1987). The flow of a nearby normal distribution is integrated
exactly, and only the rest of the force is stepped (Beskos et al. 2011; Shahbaba et al. 2014). So a
finer mesh needs no shorter steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy import fft

from femal.kernels.pointwise import Array

# The acceptance rate to which the step size is adapted.
ACCEPTED = 0.75
# A path's duration is drawn from the range DURATIONS, around π / 2. For the normal itself, that
# quarter period gives an independent draw. The others bound a path's steps and the step size.
DURATIONS, MOST_STEPS, SHORTEST, LONGEST = (1.2, 2.1), 30, 0.005, 1.2
# A path is rejected as divergent once its energy has risen by this much.
DIVERGED = 50.0


@dataclass(frozen=True)
class Normal:
    """A normal distribution that differs from the standard one only along a few orthonormal axes.

    It has these `precisions` and `means` along them. The axes are `mixing` @ (`rows` * `weights`),
    a product that would be costly to form.
    """

    rows: Array
    weights: Array
    mixing: Array
    precisions: Array
    means: Array

    @classmethod
    def informed(cls, rows: Array, centre: Array, least: float, comm: MPI.Comm) -> "Normal":
        """Return the normal with precision I + rowsᵀ rows, centred at `centre` along its axes.

        Eigenvalues of rowsᵀ rows that are not above `least` are dropped. Collective.
        """
        gains, vectors = np.linalg.eigh(rows @ rows.T)
        # Fix the eigenvectors' signs, so that they do not depend on rounding.
        vectors *= np.sign(np.cos(np.arange(len(gains))) @ vectors)
        gains, vectors = comm.bcast((gains[gains > least], vectors[:, gains > least]))
        axes = (vectors / np.sqrt(gains)).T @ rows
        return cls(axes, np.ones(len(centre)), np.eye(len(axes)), 1 + gains, axes @ centre)

    def along(self, block: Array) -> Array:
        """Return the coordinates of each row of `block` along the axes."""
        return np.asarray(block * self.weights @ self.rows.T @ self.mixing.T)

    def composed(self, parts: Array) -> Array:
        """Return the vector with these coordinates along the axes."""
        return np.asarray(parts @ self.mixing @ self.rows * self.weights)

    def power(self, block: Array, exponent: float) -> Array:
        """Multiply `block` by the precision matrix raised to `exponent`."""
        return block + self.composed(self.along(block) * (self.precisions**exponent - 1))


@dataclass(frozen=True)
class Point:
    """A state x of the chain. `misfit` is minus the log-likelihood, and `slope` its gradient."""

    x: Array
    misfit: float
    slope: Array

    @property
    def energy(self) -> float:
        return float(self.misfit + self.x @ self.x / 2)


class Chain:
    """The Markov chain. Every method is collective.

    `evaluate` returns the Point at x, or None where the posterior's density is 0.
    """

    def __init__(
        self,
        evaluate: Callable[[Array], Point | None],
        start: Point,
        normal: Normal,
        random: np.random.Generator,
        comm: MPI.Comm,
    ) -> None:
        self._evaluate, self._random, self._comm = evaluate, random, comm
        self.point, self.normal, self.step, self._paths = start, normal, 0.4, 0

    def advance(self) -> list[Point]:
        """Propose one path, and apply the Metropolis test.

        Return every third point of the path if it is accepted, and otherwise nothing. The step size
        has diminishing adaptation, which keeps the chain's limit (Roberts and Rosenthal 2007).
        """
        acceptance, points = self._path()
        self._paths += 1
        change = (acceptance - ACCEPTED) * 2.5 / (self._paths + 1) ** 0.75
        self.step = float(np.clip(self.step * math.exp(change), SHORTEST, LONGEST))
        if self._random.random() >= acceptance:
            return []
        self.point = points[-1]
        return points[::-3]

    def refit(self, points: list[Point]) -> None:
        """Refit the normal along each axis, to minimise its Fisher divergence from the posterior.

        The precision is sd(gradient) / sd(position) over the `points`. Unlike a sample variance,
        that needs the chain to have moved only a little (Seyboldt et al. 2025).
        """
        normal, self._paths = self.normal, 0
        positions = normal.along(np.array([point.x for point in points]))
        gradients = positions + normal.along(np.array([point.slope for point in points]))
        if len(points) > 3:
            found = gradients.std(axis=0) / positions.std(axis=0)
            trust = len(points) / (len(points) + 3)
            precisions = found**trust * normal.precisions ** (1 - trust)
            means = positions.mean(axis=0) - gradients.mean(axis=0) / precisions
            precisions, means = self._comm.bcast((precisions, means))
            self.normal = replace(normal, precisions=precisions, means=means)

    def _path(self) -> tuple[float, list[Point]]:
        """Integrate one path, and return its acceptance probability and its points."""
        normal, random, start = self.normal, self._random, self.point
        # A random step size lets the chain enter and leave regions of high curvature.
        step = self.step * random.uniform(0.6, 1.25)
        count = min(math.ceil(random.uniform(*DURATIONS) / step - 0.3), MOST_STEPS)
        velocity = random.standard_normal(len(start.x))
        centre = normal.composed(normal.means)
        y = normal.power(start.x - centre, 0.5)
        points: list[Point] = []
        energy = start.energy + velocity @ velocity / 2
        force = y - normal.power(start.x + start.slope, -0.5)
        cos, sin, error = math.cos(step), math.sin(step), math.inf
        for _ in range(count):
            velocity = velocity + step / 2 * force
            y, velocity = cos * y + sin * velocity, cos * velocity - sin * y
            # Ranks may round differently, but they must all take the same branches.
            point = self._evaluate(self._comm.bcast(centre + normal.power(y, -0.5)))
            if point is None:
                return 0.0, points
            force = y - normal.power(point.x + point.slope, -0.5)
            velocity = velocity + step / 2 * force
            error = self._comm.bcast(point.energy + velocity @ velocity / 2 - energy)
            points.append(point)
            if not error < DIVERGED:
                return 0.0, points
        return math.exp(-max(error, 0.0)), points


def effective_sizes(series: Array) -> Array:
    """Return each column's effective sample size, by Geyer's (1992) initial monotone sequence."""
    count = len(series)
    spectrum = fft.rfft(series - series.mean(axis=0), 2 * count, axis=0)
    covariances = fft.irfft(np.abs(spectrum) ** 2, axis=0)[: count // 2 * 2]
    pairs = (covariances[::2] + covariances[1::2]) / np.maximum(covariances[0], 1e-300)
    times = 2 * np.minimum.accumulate(pairs.clip(0), axis=0).sum(axis=0) - 1
    return np.where(np.ptp(series, axis=0) > 0, count / np.maximum(times, 1.0), 1.0)
