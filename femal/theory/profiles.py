"""The traveling wave y(z), z = x - c t: D y'' + (c - w) y' + rates(y) = 0, from endemic to none."""

from dataclasses import dataclass

import numpy as np

from femal.errors import InputError, SolveError
from femal.theory.speeds import spreading_front
from femal.theory.uniform import Array, RossMacdonald

# Each side reaches this many of its decay lengths.
REACH = 16.0


@dataclass(frozen=True)
class Profile:
    """The shape of a traveling wave, from the endemic state on the left to no infection.

    Attributes:
        speed: c, in km/day.
        z: the places x - c t, in km. At z = 0, `humans` is half its endemic value.
        humans, mosquitoes: the infectious shares there.
    """

    speed: float
    z: Array
    humans: Array
    mosquitoes: Array


def wave_profile(model: RossMacdonald, speed: float | None = None) -> Profile:
    """The shape of the front that travels at a given speed, from a boundary-value problem.

    Args:
        model: the parameters. R0 must be above 1, with no importation.
        speed: in km/day. The default is c*, and no front is slower.
    """
    from scipy.integrate import solve_bvp

    front, endemic = spreading_front(model), model.endemic
    if front is None or endemic is None or model.p.importation_rate:
        raise InputError("there is no traveling wave unless R0 > 1 and nothing is imported")
    speed = front.speed if speed is None else speed
    if not speed >= front.speed * (1 - 1e-9) or speed <= 0:
        raise InputError(
            f"no front travels at {speed:g} km/day: below c* = {front.speed:.6g} its edge would "
            "oscillate about 0"
        )
    wave = _Wave(model, speed)
    behind, ahead = wave.extended(endemic.state), wave.extended(0 * endemic.state)
    (into_behind, left), (out_of_ahead, right) = (
        wave.forbidden(endemic.state, -1),
        wave.forbidden(0 * endemic.state, 1),
    )
    size, humans, scale = len(behind), model.model.names.index("humans"), endemic.humans

    # Both halves run outwards from z = 0, so that the wave can be pinned there.
    def slopes(s: Array, y: Array) -> Array:
        return (
            np.vstack([left * wave.slopes(scale * y[:size]), right * wave.slopes(scale * y[size:])])
            / scale
        )

    def conditions(middle: Array, ends: Array) -> Array:
        far = [into_behind @ (ends[:size] - behind / scale), out_of_ahead @ (ends[size:] - ahead)]
        return np.concatenate([middle[:size] - middle[size:], [middle[humans] - 0.5], *far])

    s = np.linspace(0, 1, 401)
    guess = np.vstack(
        [np.outer(behind / scale, 1 / (1 + np.exp(side * REACH * s))) for side in (-1, 1)]
    )
    solution = solve_bvp(slopes, conditions, s, guess, tol=1e-6, max_nodes=20_000)
    if not solution.success:
        raise SolveError(f"the wave's profile was not found: {solution.message}")
    s = np.linspace(0, 1, 2001)
    y, count = scale * solution.sol(s), len(endemic.state)
    state = np.hstack([y[:count, :0:-1], y[size : size + count]])
    return Profile(speed, np.concatenate([left * s[:0:-1], right * s]), *model.shares(state))


class _Wave:
    """The wave in first order: the compartments, then the slopes of those that diffuse."""

    def __init__(self, model: RossMacdonald, speed: float) -> None:
        self._model, self._count, self._mobile = model, len(model.diffusion), model.diffusion > 0
        self._relative = (speed - model.drift)[:, None]

    def extended(self, state: Array) -> Array:
        return np.concatenate([state, np.zeros(self._mobile.sum())])

    def slopes(self, y: Array) -> Array:
        mobile, rates, slope = self._mobile, self._model.rates(y[: self._count]), y[self._count :]
        first = np.empty_like(rates)
        first[mobile], first[~mobile] = slope, -rates[~mobile] / self._relative[~mobile]
        second = (
            -(self._relative[mobile] * slope + rates[mobile]) / self._model.diffusion[mobile, None]
        )
        return np.vstack([first, second])

    def forbidden(self, state: Array, side: int) -> tuple[Array, float]:
        """Rows that pick out the modes that would grow away on this side, and how far to go."""
        from scipy.linalg import schur

        rest = self.extended(state)
        jacobian = self.slopes(rest[:, None] + 1e-30j * np.eye(len(rest))).imag / 1e-30
        form, vectors, decaying = schur(side * jacobian, sort="lhp")
        return vectors[:, decaying:].T, -side * REACH / np.diag(form)[:decaying].max()
