"""The Ross-Macdonald model (Ross 1911; Macdonald 1957) with diffusion, in km and days.

    u_t = div(D grad u) + m a b v (1 - u) - γ u          γ = η + δ + λ
    v_t = div(d grad v) + a r u (1 - v)   - μ v

u and v are the infectious shares of humans and mosquitoes. Both solver paths and the theory
evaluate and differentiate the terms below. `settled_mosquitoes` solves the second equation for the
reduced model, so a change to that equation must be made there too.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace as Names

from femal.model.compartments import Compartment, Model, Term
from femal.model.parameters import PARAMETERS
from femal.model.travel import present, visited


def force_on_humans(v: Term, p: Names) -> Term:
    """Return the force of infection on humans, m a b v per day, averaged over where they travel."""
    return visited(p.mosquitoes_per_human * p.biting_rate * p.mosquito_to_human * v)


def force_on_mosquitoes(u: Term, p: Names) -> Term:
    """Return the force of infection on mosquitoes, a r u per day, from the people present."""
    return p.biting_rate * p.human_to_mosquito * present(u)


def human_loss_rate(p: Names) -> Term:
    """Return γ = η + δ + λ, per day: recovery, death from the disease, and dilution by births."""
    return p.recovery_rate + p.disease_death_rate + p.human_birth_rate


def settled_mosquitoes(u: Term, p: Names) -> Term:
    """Return the mosquitoes' quasi-steady infectious share, v = a r u / (a r u + μ)."""
    force = force_on_mosquitoes(u, p)
    return force / (force + p.mosquito_death_rate)


def full_model(human_stages: int = 0, mosquito_stages: int = 0) -> Model:
    """Return the model of humans and mosquitoes, with these numbers of latent stages.

    Each of n stages is left at the rate n / latency, so the latent period has an Erlang
    distribution. This is the linear chain trick.
    """
    humans = _chain("humans", human_stages)
    mosquitoes = _chain("mosquitoes", mosquito_stages)

    def transmission(y: Names, p: Names) -> dict[str, Term]:
        return {humans[0]: force_on_humans(y.mosquitoes, p) * _susceptible(y, humans)}

    def imported(y: Names, p: Names) -> Term:
        return p.importation_rate * _susceptible(y, humans)

    def reactions(y: Names, p: Names) -> dict[str, Term]:
        rates = {name: -human_loss_rate(p) * getattr(y, name) for name in humans}
        rates |= {name: -p.mosquito_death_rate * getattr(y, name) for name in mosquitoes}
        rates[humans[0]] += imported(y, p)
        rates[mosquitoes[0]] += force_on_mosquitoes(y.humans, p) * _susceptible(y, mosquitoes)
        for chain, latency in ((humans, p.human_latency), (mosquitoes, p.mosquito_latency)):
            for stage, following in pairwise(chain):
                progress = (len(chain) - 1) / latency * getattr(y, stage)
                rates[stage] -= progress
                rates[following] += progress
        return rates

    def outputs(y: Names, p: Names) -> dict[str, Term]:
        fields = {"humans": y.humans, "mosquitoes": y.mosquitoes}
        for *stages, species in (humans, mosquitoes):
            if stages:
                fields[f"{species}_latent"] = sum(getattr(y, stage) for stage in stages)
        return fields

    stages = {"human_latency": human_stages, "mosquito_latency": mosquito_stages}
    return Model(
        [Compartment(n, species="humans", diffusion="human_diffusion") for n in humans]
        + [
            Compartment(n, species="mosquitoes", diffusion="mosquito_diffusion") for n in mosquitoes
        ],
        transmission=transmission,
        reactions=reactions,
        parameters={k: replace(PARAMETERS[k], positive=True) for k, n in stages.items() if n},
        outputs=outputs,
        incidence=lambda y, p: transmission(y, p)[humans[0]] + imported(y, p),
        name="full",
    )


def reduced_model(human_stages: int = 0) -> Model:
    """Return the model of humans alone, by a quasi-steady-state approximation for mosquitoes."""
    full = full_model(human_stages)

    def settled(y: Names, p: Names) -> Names:
        return Names(**vars(y), mosquitoes=settled_mosquitoes(y.humans, p))

    def reactions(y: Names, p: Names) -> dict[str, Term]:
        rates = full.reactions(settled(y, p), p)
        return {name: rate for name, rate in rates.items() if name != "mosquitoes"}

    # With μ = 0, the quasi-steady share would be 0 / 0 where u = 0.
    death_rate = replace(PARAMETERS["mosquito_death_rate"], positive=True)
    return Model(
        full.compartments[:-1],
        transmission=lambda y, p: {full.names[0]: full.transmission_rates(settled(y, p), p)[0]},
        reactions=reactions,
        parameters={**full.parameters, "mosquito_death_rate": death_rate},
        outputs=lambda y, p: full.written(settled(y, p), p),
        incidence=lambda y, p: full.new_infections(settled(y, p), p),
        name="reduced",
    )


def _chain(species: str, stages: int) -> list[str]:
    """Return the names of a species' latent stages, and then of its infectious compartment."""
    return [*(f"{species}_stage_{k + 1}" for k in range(stages)), species]


def _susceptible(y: Names, chain: Sequence[str]) -> Term:
    return 1 - sum(getattr(y, name) for name in chain)
