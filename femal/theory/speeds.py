"""How fast infection spreads. The front is pulled, so its leading edge alone sets its speed."""

from dataclasses import dataclass

import numpy as np

from femal.theory.uniform import RossMacdonald


@dataclass(frozen=True)
class Front:
    """A spreading front.

    Attributes:
        speed: c*, in km/day; negative where the wind pushes it back.
        decay: ξ₀, per km: its edge falls as exp(-ξ₀ x). None if nothing moves.
    """

    speed: float
    decay: float | None


def speed_of_tail(model: RossMacdonald, decay: float, upwind: bool = False) -> float:
    """The speed, in km/day, of a front whose leading edge falls as exp(-ξ x).

    It is c(ξ) = λ(ξ) / ξ, where λ is the rate at which that edge grows.

    Args:
        model: the parameters.
        decay: ξ, per km.
        upwind: whether the front runs against the wind, instead of with it.
    """
    moving = decay**2 * model.diffusion + decay * model.drift * (-1 if upwind else 1)
    return float(np.linalg.eigvals(model.invasion + np.diag(moving)).real.max() / decay)


def spreading_front(model: RossMacdonald, upwind: bool = False) -> Front | None:
    """The front that a local outbreak settles to, or None where R0 ≤ 1.

    Its speed c* is the least c(ξ) of `speed_of_tail`.

    Args:
        model: the parameters.
        upwind: whether the front runs against the wind, instead of with it.
    """
    from scipy.optimize import minimize_scalar

    if not model.persists:
        return None
    growth = model.growth_rate
    reach = np.sqrt(model.diffusion.max() / growth) + abs(model.wind) / growth
    if reach == 0:
        return Front(0.0, None)
    logs = np.linspace(-6, 20, 105) - np.log(reach)

    def speed(log: float) -> float:
        return speed_of_tail(model, np.exp(log), upwind)

    speeds = [speed(log) for log in logs]
    least = int(np.argmin(speeds))
    if least == len(logs) - 1:
        return Front(speeds[-1], None)
    best = minimize_scalar(
        lambda step: speed(logs[least] + step), bounds=(-0.25, 0.25), options={"xatol": 1e-10}
    )
    return Front(float(best.fun), float(np.exp(logs[least] + best.x)))
