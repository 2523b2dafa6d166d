"""The speed of a front with constant coefficients, measured on a short line that follows it."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial, legendre

from femal.diagnostics.kinetics import Kinetics, Passage
from femal.kernels.pointwise import Array

# The line's length on each side of the front, in front widths; and its least and most nodes.
REACH, FEWEST, MOST = 5, 12, 150
# The front is followed for at most this many laps, until its speed changes by less than this.
LAPS, STEADY = 10, 5e-4


class Unsolved(Exception):
    """The front's equations took more work than a check may."""


class Wave(NamedTuple):
    speed: float  # negative where infection retreats
    x: Array  # from the front
    values: Array
    steepest: float  # the least width of a compartment's front: its rise over its slope
    widest: float


@dataclass(frozen=True)
class Line:
    kinetics: Kinetics
    passage: Passage
    parameters: list[float]
    diffusion: Array
    drift: Array

    def step(self, width: float) -> Wave:
        """A first guess: a smooth step of this width."""
        behind, ahead = self.passage.behind[:, None], self.passage.ahead[:, None]
        x = width * np.linspace(-1, 1, 21)
        values = ahead + (behind - ahead) * (1 - np.tanh(3 * x / width) / np.tanh(3)) / 2
        return Wave(width * self.passage.rate / 4, x, values, width, width)

    def follow(
        self,
        wave: Wave,
        size: float,
        slowest: float,
        degree: int = 1,
        upwinded: float = 0.0,
        laps: int = LAPS,
    ) -> Wave | None:
        """What this wave becomes on cells of this size; None if it dies out.

        Below the speed `slowest` it counts as stopped. Wind is upwinded as on nodes that are
        `upwinded` apart.
        """
        cells = int(np.clip(REACH * wave.widest / size, FEWEST // degree, MOST // degree))
        x = np.linspace(-cells * size, cells * size, 2 * cells * degree + 1)
        ahead = self.passage.ahead
        y = np.array([np.interp(x, wave.x, row) for row in wave.values])
        y[:, x > wave.x[-1]] = ahead[:, None]
        rise = np.abs(self.passage.behind - ahead)
        lead = int(np.argmax(rise * self.kinetics.infected * (1e-9 + (self.diffusion > 0))))
        advance = self._integrator(2 * cells, size, degree, upwinded)
        # On a mesh a front's speed wavers from cell to cell, so it is timed over whole cells.
        stride = size * np.clip(round(wave.widest / size), 1, cells // 4)
        speed, last = wave.speed, math.inf
        duration = 1.3 * stride / max(abs(speed), slowest)
        for _ in range(laps):
            times = np.linspace(0, duration, 201)
            history = advance(y, times)
            heights = np.abs(history[:, lead] - ahead[lead])
            if heights[-1].max() < 0.02 * rise[lead]:
                return None
            places = _places(x, heights)
            # Near an end of the line the front is no longer free.
            outside = np.flatnonzero(np.abs(places) > x[-1] / 2)
            end = max(outside[0], 2) if len(outside) else len(times) - 1
            gone = np.abs(places[end] - places[: end + 1])
            y = _shifted(history[end], degree * round(places[end] / size), ahead)
            if whole := gone.max() >= stride:
                k = np.flatnonzero(gone >= stride)[-1]
                began = np.interp(stride, gone[[k + 1, k]], times[[k + 1, k]])
                speed = math.copysign(stride / (times[end] - began), places[end] - places[k])
                if abs(speed - last) < STEADY * abs(speed):
                    break
            else:
                speed = (places[end] - places[end // 2]) / (times[end] - times[end // 2])
                if duration * slowest > stride and abs(speed) < slowest:
                    speed = 0.0
                    break
            last = speed if whole else math.inf
            duration = 1.3 * stride / max(abs(speed), slowest)
            duration = duration if whole else min(max(duration, 1.5 * times[end]), 8 * times[end])
        return Wave(speed, x, y, *self._widths(x, y, lead))

    def _widths(self, x: Array, y: Array, lead: int) -> tuple[float, float]:
        rises = np.ptp(y, axis=1)
        widths = rises * (x[1] - x[0]) / np.abs(np.diff(y)).max(axis=1)
        counted = self.kinetics.infected & (rises > 1e-6 * rises[lead])
        moving = counted & (self.diffusion > 0)
        return float(widths[counted].min()), float(
            widths[moving if moving.any() else counted].max()
        )

    def _integrator(
        self, cells: int, size: float, degree: int, upwinded: float
    ) -> Callable[[Array, Array], Array]:
        """From a state and times to the states then, by the weak form that a run has."""
        to_points, from_points, curvature, slope = _operators(cells, degree)
        diffusion = np.maximum(self.diffusion, np.abs(self.drift) * upwinded / 2) / size**2
        count, windy = len(diffusion), self.drift.any()
        scale = np.abs(self.passage.behind - self.passage.ahead)
        scale = np.where(scale > 1e-9 * scale.max(), scale, scale.max())

        def change(flat: Array, t: float) -> Array:
            y = flat.reshape(-1, count)
            if degree == 1:
                total = self.kinetics.rates(y.T, self.parameters).T
            else:
                total = from_points @ self.kinetics.rates((to_points @ y).T, self.parameters).T
            total = total + curvature @ y * diffusion
            return (total - slope @ y * (self.drift / size) if windy else total).ravel()

        # The inverse of a consistent mass matrix is full, but falls off fast enough for Newton.
        band = count if degree == 1 and not windy else count * (2 if degree == 1 else 7) - 1

        def advance(y: Array, times: Array) -> Array:
            from scipy.integrate import ODEintWarning, odeint  # slow to load, and seldom needed

            tolerance = np.tile(1e-8 * scale, y.shape[1])
            with warnings.catch_warnings(action="error", category=ODEintWarning):
                try:
                    history = odeint(
                        change, y.T.ravel(), times, ml=band, mu=band, rtol=1e-5, atol=tolerance
                    )
                except ODEintWarning as error:
                    raise Unsolved from error
            if not np.isfinite(history).all():
                raise Unsolved
            return np.asarray(history.reshape(len(times), -1, count).transpose(0, 2, 1))

        return advance


def _operators(cells: int, degree: int) -> tuple[Array, Array, Array, Array]:
    """On cells of size 1: to and from the quadrature points; the second and first derivative."""
    points, weights = legendre.leggauss(5) if degree > 1 else (np.array([-1.0, 1.0]), np.ones(2))
    points, weights, nodes = (points + 1) / 2, weights / 2, np.linspace(0, 1, degree + 1)
    basis = [Polynomial.fit(nodes, unit, degree) for unit in np.eye(degree + 1)]
    values, slopes = np.zeros((2, cells, len(points), degree * cells + 1))
    every = np.arange(cells)
    for k, function in enumerate(basis):
        values[every, :, degree * every + k] = function(points)
        slopes[every, :, degree * every + k] = function.deriv()(points)
    values, slopes = (table.reshape(-1, table.shape[-1]) for table in (values, slopes))
    weighted = np.tile(weights, cells)
    inverse_mass = np.linalg.inv(values.T * weighted @ values)
    project = inverse_mass @ (values.T * weighted)
    slope = project @ slopes
    slope[[0, -1]] = 0  # what blows in is like what is there
    return values, project, -inverse_mass @ (slopes.T * weighted @ slopes), slope


def _places(x: Array, heights: Array) -> Array:
    """Where each row last falls through half its highest value."""
    above = heights - heights.max(axis=1, keepdims=True) / 2
    k = np.minimum(len(x) - 1 - (above[:, ::-1] >= 0).argmax(axis=1), len(x) - 2)
    here, following = (above[np.arange(len(k)), k + n] for n in (0, 1))
    return np.asarray(x[k] + (x[1] - x[0]) * np.clip(here / (here - following + 1e-300), 0, 1))


def _shifted(y: Array, nodes: int, ahead: Array) -> Array:
    index = np.arange(y.shape[1]) + nodes
    return np.where(index < y.shape[1], y.take(index, axis=1, mode="clip"), ahead[:, None])
