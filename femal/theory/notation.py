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
    """Qing's counts of hosts and vectors, whose infected numbers are `hosts` u and `vectors` v.

    a is the biting rate, b and c the chances that a bite infects a host and a vector, r the
    recovery rate, mu the vectors' death rate, and d1 and d2 the hosts' and vectors' diffusion.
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
    """Margiotta et al.'s constant populations, in which births balance deaths.

    alpha and gamma are the rates of transmission to humans and to mosquitoes, alpha_h the recovery
    rate, and lambda_h and lambda_m the birth rates. d_h and d_m are the diffusion of
    humans and mosquitoes. They have no separate biting rate.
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
