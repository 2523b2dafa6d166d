"""The custom models: one with an immune class, and one with an extra UFL term."""

import ufl

import femal


def custom_model(case):
    """Each latency is a single stage."""
    immunity = case.model == "immunity"
    humans = ["humans_latent"] * case.human_latency + ["humans"]
    mosquitoes = ["mosquitoes_latent"] * case.mosquito_latency + ["mosquitoes"]

    def susceptible(y, names):
        return 1 - sum(getattr(y, name) for name in names)

    def infections(y, force):
        return force * susceptible(y, humans + ["immune"] * immunity)

    def transmission(y, p):
        bites = p.mosquitoes_per_human * p.biting_rate * p.mosquito_to_human
        return {humans[0]: infections(y, bites * y.mosquitoes)}

    def reactions(y, p):
        loss = p.recovery_rate + p.disease_death_rate + p.human_birth_rate
        rates = {name: -loss * getattr(y, name) for name in humans}
        rates |= {name: -p.mosquito_death_rate * getattr(y, name) for name in mosquitoes}
        rates[humans[0]] += infections(y, p.importation_rate)
        force = p.biting_rate * p.human_to_mosquito * y.humans
        rates[mosquitoes[0]] += force * susceptible(y, mosquitoes)
        for chain, latency in ((humans, p.human_latency), (mosquitoes, p.mosquito_latency)):
            if len(chain) == 2:
                rates[chain[0]] -= getattr(y, chain[0]) / latency
                rates[chain[1]] += getattr(y, chain[0]) / latency
        if immunity:
            rates["immune"] = p.recovery_rate * y.humans - p.waning * y.immune
        return rates

    def incidence(y, p):
        return transmission(y, p)[humans[0]] + infections(y, p.importation_rate)

    def march(y, test, p):
        return p.speed * y.humans.dx(0) * test.humans * ufl.dx

    return femal.Model(
        [femal.Compartment(name, diffusion="human_diffusion") for name in humans]
        + [femal.Compartment("immune", diffusion="human_diffusion", infected=False)] * immunity
        + [
            femal.Compartment(name, species="mosquitoes", diffusion="mosquito_diffusion")
            for name in mosquitoes
        ],
        transmission=transmission,
        reactions=reactions,
        incidence=incidence,
        parameters={"waning" if immunity else "speed": 0.0},
        terms=None if immunity else march,
    )
