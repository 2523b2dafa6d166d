"""The profile of a traveling wave, as a boundary-value problem solved by collocation.

With z = x - c t, the wave y(z) runs from the endemic state to no infection, and satisfies

    D y'' + (c - w) y' + rates(y) = 0

The line is truncated at both ends, with projection boundary conditions (Beyn 1990).
"""

from dataclasses import dataclass

import numpy as np

from femal.errors import InputError, SolveError
from femal.theory.speeds import spreading_front
from femal.theory.uniform import Array, RossMacdonald

# The interval extends this many decay lengths to each side of z = 0.
Z_95 = 16.0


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
    (left_rows, left), (right_rows, right) = (
        wave.end_condition(endemic.state, -1),
        wave.end_condition(0 * endemic.state, 1),
    )
    size, humans, scale = len(behind), model.model.names.index("humans"), endemic.humans

    # Each half of the interval is mapped to s in [0, 1], outwards from z = 0. The phase condition,
    # that humans are at half their endemic share there, is then a boundary condition.
    def derivative(s: Array, y: Array) -> Array:
        return (
            np.vstack(
                [
                    left * wave.derivative(scale * y[:size]),
                    right * wave.derivative(scale * y[size:]),
                ]
            )
            / scale
        )

    def conditions(middle: Array, ends: Array) -> Array:
        far = [left_rows @ (ends[:size] - behind / scale), right_rows @ (ends[size:] - ahead)]
        return np.concatenate([middle[:size] - middle[size:], [middle[humans] - 0.5], *far])

    s = np.linspace(0, 1, 401)
    guess = np.vstack(
        [np.outer(behind / scale, 1 / (1 + np.exp(side * Z_95 * s))) for side in (-1, 1)]
    )
    solution = solve_bvp(derivative, conditions, s, guess, tol=1e-6, max_nodes=20_000)
    if not solution.success:
        raise SolveError(f"the wave's profile was not found: {solution.message}")
    s = np.linspace(0, 1, 2001)
    y, count = scale * solution.sol(s), len(endemic.state)
    state = np.hstack([y[:count, :0:-1], y[size : size + count]])
    return Profile(speed, np.concatenate([left * s[:0:-1], right * s]), *model.shares(state))


class _Wave:
    """The wave's equation as a first-order system.

    Its unknowns are the compartments, and then the derivatives by z of those that diffuse.
    """

    def __init__(self, model: RossMacdonald, speed: float) -> None:
        self._model, self._count, self._mobile = model, len(model.diffusion), model.diffusion > 0
        self._relative = (speed - model.drift)[:, None]

    def extended(self, state: Array) -> Array:
        """Return a uniform state as the system's unknowns, with zero derivatives."""
        return np.concatenate([state, np.zeros(self._mobile.sum())])

    def derivative(self, y: Array) -> Array:
        """Return the system's right-hand side dy/dz, for `y` with a column for each point."""
        mobile, rates, slope = self._mobile, self._model.rates(y[: self._count]), y[self._count :]
        first = np.empty_like(rates)
        first[mobile], first[~mobile] = slope, -rates[~mobile] / self._relative[~mobile]
        second = (
            -(self._relative[mobile] * slope + rates[mobile]) / self._model.diffusion[mobile, None]
        )
        return np.vstack([first, second])

    def end_condition(self, state: Array, side: int) -> tuple[Array, float]:
        """Return the projection boundary condition at an equilibrium, and the z to impose it at.

        `side` is -1 for the left end and 1 for the right. The condition is a matrix whose rows are
        orthogonal to the modes that decay towards that end, from an ordered Schur decomposition.
        The z lies `Z_95` decay lengths of the slowest such mode from 0.
        """
        from scipy.linalg import schur

        rest = self.extended(state)
        jacobian = self.derivative(rest[:, None] + 1e-30j * np.eye(len(rest))).imag / 1e-30
        form, vectors, decaying = schur(side * jacobian, sort="lhp")
        return vectors[:, decaying:].T, -side * Z_95 / np.diag(form)[:decaying].max()
