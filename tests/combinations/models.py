"""The custom models. In Python: one with an immune class, and one with an extra UFL term. As text:
one in counts with a conserved total, and one whose vaccinated must be computed for R0."""

import math

import ufl
from combinations.cases import CROWD

import femal


def equations(case, uninfected):
    """The arguments of `ModelOptions` for a model as text. Each latency is a single stage."""
    counts = case.model == "counts"
    humans = ["humans_latent"] * case.human_latency + ["humans"]
    mosquitoes = ["mosquitoes_latent"] * case.mosquito_latency + ["mosquitoes"]
    ill, bites = " + ".join(humans), "mosquitoes_per_human * biting_rate * mosquito_to_human"
    definitions = {
        "open": "susceptible" if counts else f"1 - immune - ({ill})",
        "bitten": f"visited({bites} * mosquitoes) * open",
        "loss": "recovery_rate + disease_death_rate + human_birth_rate",
        "feeding": f"biting_rate * human_to_mosquito * present(humans) / {CROWD if counts else 1}",
    }
    person = {"diffusion": "human_diffusion"} | ({"bounds": (0, math.inf)} if counts else {})
    insect = {"diffusion": "mosquito_diffusion", "species": "mosquitoes"}
    tables = {name: person | {"reactions": f"-loss * {name}"} for name in humans}
    tables |= {n: insect | {"reactions": f"-mosquito_death_rate * {n}"} for n in mosquitoes}
    tables[humans[0]]["transmission"] = "bitten"
    tables[humans[0]]["reactions"] += " + importation_rate * open"
    tables[mosquitoes[0]]["reactions"] += f" + feeding * (1 - {' - '.join(mosquitoes)})"
    for chain, latency in ((humans, "human_latency"), (mosquitoes, "mosquito_latency")):
        for name, sign in zip(chain, "-+", strict=True) if len(chain) == 2 else ():
            tables[name]["reactions"] += f" {sign} {chain[0]} / {latency}"
    other = person | {"infected": False}
    if counts:
        rate = f"loss * ({ill}) - bitten - importation_rate * open"
        tables["susceptible"] = other | {"reactions": rate, "disease_free": uninfected}
    else:
        rate = "recovery_rate * humans + vaccination * open - waning * immune"
        tables["immune"] = other | {"reactions": rate}
        tables["humans"]["cured_to"] = "immune"
    return {
        "compartments": tables,
        "definitions": definitions,
        "parameters": None if counts else {"waning": 0.0, "vaccination": 0.0},
        "incidence": "bitten + importation_rate * open",
    }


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
        return {humans[0]: infections(y, femal.visited(bites * y.mosquitoes))}

    def reactions(y, p):
        loss = p.recovery_rate + p.disease_death_rate + p.human_birth_rate
        rates = {name: -loss * getattr(y, name) for name in humans}
        rates |= {name: -p.mosquito_death_rate * getattr(y, name) for name in mosquitoes}
        rates[humans[0]] += infections(y, p.importation_rate)
        force = p.biting_rate * p.human_to_mosquito * femal.present(y.humans)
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
