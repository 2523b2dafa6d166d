"""Spatially uniform solutions, and the regions of the (u, v) plane that trap every solution."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from femal.errors import InputError
from femal.model import ross_macdonald as equations
from femal.theory.uniform import Array, RossMacdonald


def trajectory(
    model: RossMacdonald, start: Sequence[float], times: Sequence[float] | Array
) -> Array:
    """A solution that is the same in every place. It has the rows u and v, and a column a time.

    Args:
        model: the parameters.
        start: the infectious shares (u, v) at t = 0. Nobody is latent then.
        times: the days at which to give it.
    """
    from scipy.integrate import solve_ivp

    given = dict(zip(("humans", "mosquitoes"), start, strict=False))
    state = [given.get(name, 0.0) for name in model.model.names]
    if not all(0 <= share <= 1 for share in state):
        raise InputError("the shares must lie in [0, 1]", "start")
    least = 1e-14 * (max(state) or 1.0)
    solution = solve_ivp(
        lambda t, y: model.rates(y),
        (0, max(times)),
        state,
        "LSODA",
        dense_output=True,
        rtol=1e-11,
        atol=least,
    )
    return model.shares(solution.sol(times))


def nullclines(model: RossMacdonald, share: Any) -> tuple[Any, Any]:
    """The two curves of the (u, v) plane on which one species does not change.

    It returns the u that is at rest where v = `share`, and the v that is at rest where u = `share`.

    Args:
        model: the parameters, without latency or importation.
        share: a number in [0, 1], or an array of them.
    """
    p = _planar(model)
    force = equations.force_on_humans(np.asarray(share), p)
    return force / (force + equations.human_loss_rate(p)), equations.settled_mosquitoes(
        np.asarray(share), p
    )


def contracting_rectangle(model: RossMacdonald, size: float) -> tuple[Array, Array]:
    """The lower and upper corner (u, v) of a rectangle on whose sides the reactions point inwards.

    Args:
        model: the parameters, without latency or importation.
        size: 1 gives the unit square. Towards 0, the rectangle shrinks onto the stable equilibrium.
    """
    p = _planar(model)
    if not 0 <= size <= 1:
        raise InputError("must lie in [0, 1]", "size")
    if endemic := model.endemic:
        centre = np.array([endemic.humans, endemic.mosquitoes])
        return (1 - size) * centre, centre / np.maximum(1 - size, centre)
    # The upper corner must lie between the two nullclines, where both species decline.
    lowest = equations.settled_mosquitoes(size, p)
    force = equations.force_on_humans(1 - size, p)
    highest = min(1.0, equations.human_loss_rate(p) * size / force) if force else 1.0
    return np.zeros(2), np.array([size, lowest + (1 + size) / 2 * (highest - lowest)])


def lyapunov(model: RossMacdonald, humans: Any, mosquitoes: Any) -> Any:
    """The Lyapunov function L = a r u + γ v of Margiotta et al. Its integral falls if R0 ≤ 1.

    Args:
        model: the parameters, without latency or importation.
        humans, mosquitoes: the infectious shares u and v, as numbers or arrays.
    """
    p = _planar(model)
    return equations.force_on_mosquitoes(humans, p) + equations.human_loss_rate(p) * mosquitoes


def _planar(model: RossMacdonald) -> Any:
    """Return the model's parameters, after checking that it has no latency or importation."""
    if model.p.human_latency or model.p.mosquito_latency or model.p.importation_rate:
        raise InputError("the phase plane is that of the model without latency or importation")
    return model.p
