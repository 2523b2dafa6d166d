"""A scenario's interventions on the mesh: what they multiply, and whom they cure."""

from typing import NamedTuple

import numpy as np

from femal.coefficients.coefficient import Coefficient, combine
from femal.coefficients.sampler import Sampler
from femal.kernels.pointwise import Values
from femal.model.compartments import Parameter
from femal.model.interventions import Intervention
from femal.scenario.values import SHARE


class Campaign(NamedTuple):
    key: str
    intervention: Intervention
    coverage: Coefficient  # not held to its range, which it may leave after the run's end


class Campaigns:
    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._size = sampler, sampler.quadrature.size
        self.given = [
            self._campaign(intervention, f"intervention.{intervention.name or k}")
            for k, intervention in enumerate(sampler.scenario.interventions)
        ]
        self._covered = [
            (intervention, sampler.check(coverage, SHARE, f"{key}.coverage"))
            for key, intervention, coverage in self.given
        ]

    def apply(self, name: str, field: Coefficient, allowed: Parameter) -> Coefficient:
        """A parameter times 1 + coverage (factor - 1), for each intervention that names it."""
        acting = [(i, coverage) for i, coverage in self._covered if name in i.multiply]
        for intervention, coverage in acting:
            change = intervention.multiply[name] - 1
            field = combine(
                lambda value, share, strength, change=change: (
                    value * (1 + share * strength * change)
                ),
                [field, coverage, _strength(intervention)],
                self._size,
            )
        key = f"parameters.{name}, with its interventions"
        return self._sampler.check(field, allowed, key) if acting else field

    def changes(self, horizon: float) -> list[float]:
        """Every time, up to the horizon, at which a round begins or ends."""
        return [
            float(t) for intervention, _ in self._covered for t in intervention.changes(horizon)
        ]

    def uncured(self, t: float) -> Values:
        """The share of human infections that treatment at time t leaves at each point."""
        left: Values = 1.0
        for intervention, coverage in self._covered:
            if (
                intervention.cure
                and np.isclose(intervention.starts(t + 1), t, rtol=1e-9, atol=1e-9).any()
            ):
                left = left * (1 - coverage.at(t) * intervention.cure)
        return left

    def _campaign(self, intervention: Intervention, key: str) -> Campaign:
        coverage = self._sampler.sample(intervention.coverage, f"{key}.coverage")
        if intervention.regions is not None:
            inside = self._sampler.inside(intervention.regions, f"{key}.regions")
            coverage = combine(lambda on, c: np.where(on, c, 0.0), [inside, coverage], self._size)
        return Campaign(key, intervention, coverage)


def _strength(intervention: Intervention) -> Coefficient:
    return Coefficient(
        lambda t: float(intervention.strength(t)),
        lambda times: intervention.strength(times[None, :]),
        uniform=True,
        varies=True,
    )
