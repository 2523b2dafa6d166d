"""The local terms of each model, from the equations in docs/model.md."""

import numpy as np


class Reactions:
    """`names` has the written field that each row is part of."""

    def __init__(self, case):
        self._stages, self._model = case.stages, case.model
        self.names = [*["humans_latent"] * case.stages["humans"], "humans"]
        self.ill = len(self.names)  # rows of infected humans
        self.names += ["immune"] * (case.model == "immunity")
        self.people = len(self.names)
        if case.model != "reduced":
            self.names += [*["mosquitoes_latent"] * case.stages["mosquitoes"], "mosquitoes"]
        self.species = ["humans"] * self.people + ["mosquitoes"] * (len(self.names) - self.people)

    def incidence(self, y, p):
        if self._model == "reduced":
            caught = self._caught(y, p)
            v = caught / (caught + p["mosquito_death_rate"])
        else:
            v = y[-1]
        bites = p["mosquitoes_per_human"] * p["biting_rate"] * p["mosquito_to_human"]
        return (bites * v + p["importation_rate"]) * (1 - y[: self.people].sum(axis=0))

    def __call__(self, y, p):
        """In `p`, a latency is held as its reciprocal."""
        loss = p["recovery_rate"] + p["disease_death_rate"] + p["human_birth_rate"]
        rates = _chain(y[: self.ill], self.incidence(y, p), loss, p.get("human_latency"))
        if self._model == "immunity":
            rates.append(p["recovery_rate"] * y[self.ill - 1] - p["waning"] * y[self.ill])
        if len(mosquitoes := y[self.people :]):
            infected = self._caught(y, p) * (1 - mosquitoes.sum(axis=0))
            death = p["mosquito_death_rate"]
            rates += _chain(mosquitoes, infected, death, p.get("mosquito_latency"))
        return np.array(rates)

    def _caught(self, y, p):
        return p["biting_rate"] * p["human_to_mosquito"] * y[self.ill - 1]


def _chain(y, entering, loss, pace):
    rates = []
    for stage in y[:-1]:
        leaving = (len(y) - 1) * pace * stage
        rates.append(entering - leaving - loss * stage)
        entering = leaving
    return [*rates, entering - loss * y[-1]]
