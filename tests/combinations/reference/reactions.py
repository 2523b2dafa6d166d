"""The local terms of each model, from the equations in docs/model.md."""

import numpy as np
from combinations.cases import CROWD


class Reactions:
    """`names` has the written field that each row is part of."""

    def __init__(self, case, travel):
        self._stages, self._model, self._travel = case.stages, case.model, travel
        self.names = [*["humans_latent"] * case.stages["humans"], "humans"]
        self.ill = len(self.names)  # rows of infected humans
        self.names += ["immune"] * (case.model in ("immunity", "vaccine"))
        self.names += ["susceptible"] * (case.model == "counts")
        self.people = len(self.names)
        if case.model != "reduced":
            self.names += [*["mosquitoes_latent"] * case.stages["mosquitoes"], "mosquitoes"]
        self.species = ["humans"] * self.people + ["mosquitoes"] * (len(self.names) - self.people)
        self.healthy = np.isin(self.names, ["immune", "susceptible"])[:, None]

    def incidence(self, y, p):
        if self._model == "reduced":
            caught = self._caught(y, p)
            v = caught / (caught + p["mosquito_death_rate"])
        else:
            v = y[-1]
        bites = p["mosquitoes_per_human"] * p["biting_rate"] * p["mosquito_to_human"]
        return (self._travel.visited(bites * v) + p["importation_rate"]) * self._susceptible(y)

    def __call__(self, y, p):
        """In `p`, a latency is held as its reciprocal."""
        loss = p["recovery_rate"] + p["disease_death_rate"] + p["human_birth_rate"]
        rates = _chain(y[: self.ill], self.incidence(y, p), loss, p.get("human_latency"))
        if self._model == "counts":
            rates.append(-sum(rates))
        elif self.people > self.ill:
            gained = p["recovery_rate"] * y[self.ill - 1]
            gained = gained + p.get("vaccination", 0) * self._susceptible(y)
            rates.append(gained - p["waning"] * y[self.ill])
        if len(mosquitoes := y[self.people :]):
            infected = self._caught(y, p) * (1 - mosquitoes.sum(axis=0))
            death = p["mosquito_death_rate"]
            rates += _chain(mosquitoes, infected, death, p.get("mosquito_latency"))
        return np.array(rates)

    def _caught(self, y, p):
        share = y[self.ill - 1] / (CROWD if self._model == "counts" else 1)
        return p["biting_rate"] * p["human_to_mosquito"] * self._travel.present(share)

    def _susceptible(self, y):
        return y[self.ill] if self._model == "counts" else 1 - y[: self.people].sum(axis=0)


def _chain(y, entering, loss, pace):
    rates = []
    for stage in y[:-1]:
        leaving = (len(y) - 1) * pace * stage
        rates.append(entering - leaving - loss * stage)
        entering = leaving
    return [*rates, entering - loss * y[-1]]
