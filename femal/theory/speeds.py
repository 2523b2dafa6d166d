"""How fast infection spreads. The front is pulled, so its leading edge alone sets its speed."""

from dataclasses import dataclass

from femal.theory.linear import edge_speed, pulled_front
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
    drift = -model.drift if upwind else model.drift
    return edge_speed(model.invasion, model.diffusion, drift, decay)


def spreading_front(model: RossMacdonald, upwind: bool = False) -> Front | None:
    """The front that a local outbreak settles to, or None where R0 ≤ 1.

    Its speed c* is the least c(ξ) of `speed_of_tail`.

    Args:
        model: the parameters.
        upwind: whether the front runs against the wind, instead of with it.
    """
    if not model.persists:
        return None
    drift = -model.drift if upwind else model.drift
    return Front(*pulled_front(model.invasion, model.diffusion, drift))
