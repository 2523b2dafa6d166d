"""The model in other authors' letters."""

from femal.errors import InputError
from femal.theory.uniform import RossMacdonald


def from_qing(
    *,
    hosts: float,
    vectors: float,
    a: float,
    b: float,
    c: float,
    r: float,
    mu: float,
    d1: float,
    d2: float,
) -> RossMacdonald:
    """The model in the letters of Qing (2010), who counts the infected.

    The result works in shares. The infected numbers are `hosts` × u and `vectors` × v.

    Args:
        hosts, vectors: their total numbers.
        a: the biting rate, per day.
        b, c: the chances that a bite infects a host, and a vector.
        r: the hosts' recovery rate, per day.
        mu: the vectors' death rate, per day.
        d1, d2: the diffusion of hosts, and of vectors, in km²/day.
    """
    return RossMacdonald(
        mosquitoes_per_human=_ratio(vectors, hosts),
        biting_rate=a,
        mosquito_to_human=b,
        human_to_mosquito=c,
        recovery_rate=r,
        disease_death_rate=0,
        mosquito_death_rate=mu,
        human_diffusion=d1,
        mosquito_diffusion=d2,
    )


def from_margiotta(
    *,
    humans: float,
    mosquitoes: float,
    alpha: float,
    gamma: float,
    alpha_h: float,
    lambda_h: float,
    lambda_m: float,
    d_h: float = 0.0,
    d_m: float = 0.0,
) -> RossMacdonald:
    """The model in the letters of Margiotta et al., with births that balance deaths.

    They have no separate biting rate, so the result takes the larger of `alpha` and `gamma` for it.

    Args:
        humans, mosquitoes: their total numbers.
        alpha, gamma: the rates of transmission to humans, and to mosquitoes, per day.
        alpha_h: the recovery rate, per day.
        lambda_h, lambda_m: the birth rates of humans, and of mosquitoes, per day.
        d_h, d_m: the diffusion of humans, and of mosquitoes, in km²/day.
    """
    bites = max(alpha, gamma) or 1.0
    return RossMacdonald(
        mosquitoes_per_human=_ratio(mosquitoes, humans),
        biting_rate=bites,
        mosquito_to_human=alpha / bites,
        human_to_mosquito=gamma / bites,
        recovery_rate=alpha_h,
        disease_death_rate=0,
        human_birth_rate=lambda_h,
        mosquito_death_rate=lambda_m,
        human_diffusion=d_h,
        mosquito_diffusion=d_m,
    )


def _ratio(mosquitoes: float, humans: float) -> float:
    if not humans > 0:
        raise InputError("the number of humans must be above 0")
    return mosquitoes / humans
