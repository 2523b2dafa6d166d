"""The model with constant parameters: R0, equilibria and their stability."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from types import SimpleNamespace as Names
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError, suggestion
from femal.model import ross_macdonald as equations
from femal.model.parameters import PARAMETERS, parameters_of
from femal.theory.linear import jacobian_of, wave_growth

type Array = NDArray[np.float64]

# An R0 within this distance of 1 counts as 1, since the difference is rounding error.
THRESHOLD = 1e-12


@dataclass(frozen=True)
class Equilibrium:
    """A uniform state that does not change.

    Attributes:
        humans, mosquitoes: the infectious shares.
        state: every compartment, in the model's order.
        jacobian: the Jacobian of the reactions there, in that order.
        eigenvalues: the Jacobian's, with the rightmost first.
        stability: "stable", "unstable", or "marginal" where an eigenvalue is 0.
    """

    humans: float
    mosquitoes: float
    state: Array
    jacobian: Array
    eigenvalues: NDArray[Any]
    stability: str


class RossMacdonald:
    """The model with constant parameters, such as `RossMacdonald(mosquitoes_per_human=3)`.

    A state is an array with a row for each compartment, in the order of `model.names`.

    Args:
        kind: "full", or "reduced" with mosquitoes at their balance.
        human_stages, mosquito_stages: how many latent stages, where there is a latency.
        wind: its speed, in km/day.
        parameters: numbers, by the keys of a scenario's `[parameters]`. The others keep their
            defaults.

    Attributes:
        parameters, p: every parameter's value, as a dict and as attributes.
        stages: a dict of "human_stages" and "mosquito_stages".
        model: the equations, as a `femal.Model`.
        diffusion, drift: each compartment's diffusion in km²/day, and its speed in the wind.
    """

    def __init__(
        self,
        kind: str = "full",
        *,
        human_stages: int = 4,
        mosquito_stages: int = 4,
        wind: float = 0.0,
        **parameters: float,
    ) -> None:
        if unknown := parameters.keys() - PARAMETERS.keys():
            name = min(unknown)
            raise InputError(f"unknown parameter; {suggestion(name, PARAMETERS)}", name)
        self.kind, self.wind = kind, float(wind)
        self.stages = {"human_stages": human_stages, "mosquito_stages": mosquito_stages}
        self.parameters = {
            name: float(parameters.get(name, p.default)) for name, p in PARAMETERS.items()
        }
        self.p = p = Names(**self.parameters)
        self._stages = (
            human_stages * (p.human_latency > 0),
            mosquito_stages * (p.mosquito_latency > 0),
        )
        if kind not in ("full", "reduced") or (kind == "reduced" and (wind or p.mosquito_latency)):
            raise InputError(
                'must be "full", or "reduced" without wind or mosquito latency', "kind"
            )
        self.model = (
            equations.full_model(*self._stages)
            if kind == "full"
            else equations.reduced_model(self._stages[0])
        )
        for name, allowed in parameters_of(self.model).items():
            if allowed.refuses(self.parameters[name]):
                raise InputError(allowed.complaint(self.parameters[name]), f"parameters.{name}")
        self.diffusion = np.array(
            [self.parameters[str(c.diffusion)] for c in self.model.compartments]
        )
        self.drift = np.array(
            [self.wind * (c.species == "mosquitoes") for c in self.model.compartments]
        )

    def but(self, **changes: Any) -> "RossMacdonald":
        """The same model with some parameters changed."""
        return RossMacdonald(
            **{"kind": self.kind, "wind": self.wind, **self.stages, **self.parameters, **changes}
        )

    def rates(self, state: Any) -> NDArray[Any]:
        """The reactions, for a state with a row for each compartment."""
        return self._evaluate(self.model.rates, state)

    def shares(self, state: Any) -> Array:
        """The infectious shares (u, v) of a state."""
        written = self.model.written(self._named(state), self.p)
        return np.array([written["humans"], written["mosquitoes"]])

    def jacobian(self, state: Any) -> Array:
        """The Jacobian of the reactions at a state."""
        return self._derivative(self.model.rates, state)

    @cached_property
    def r0(self) -> float:
        """R0 = m a² b r / (γ μ), times the shares that outlive latency.

        It is infinite if infections never end.
        """
        if self.p.importation_rate:
            return self.but(importation_rate=0).r0
        empty = np.zeros(len(self.diffusion))
        # R0 is the leading eigenvalue of the next-generation matrix V⁻¹ F (Diekmann, Heesterbeek
        # and Metz 1990). The tiny shift keeps V invertible when infections never end.
        losses = 1e-40 * np.eye(len(empty)) - self._derivative(self.model.reaction_rates, empty)
        offspring = np.linalg.solve(losses, self._derivative(self.model.transmission_rates, empty))
        # All infections begin in one compartment, so F has rank 1 and that eigenvalue is the trace.
        r0 = float(np.trace(offspring))
        return r0 if r0 < 1e20 else math.inf

    @property
    def persists(self) -> bool:
        """Whether R0 > 1."""
        return self.r0 > 1 + THRESHOLD

    @property
    def critical_density(self) -> float:
        """The mosquitoes per human at which R0 = 1; infinite if no number is enough."""
        each = self.but(mosquitoes_per_human=1).r0
        return 1 / each if each else math.inf

    def elasticities(self) -> dict[str, float]:
        """∂ ln R0 / ∂ ln p for each parameter p: the percent that R0 rises if p rises by 1%."""
        if not 0 < self.r0 < math.inf:
            raise InputError(f"R0 is {self.r0:g}, so it has no elasticities")
        step, found = 1e-5, {}
        for name, value in self.parameters.items():
            # This is a backward difference of second order, since a share of 1 cannot be raised.
            near, far = (
                math.log(self.but(**{name: value * math.exp(-k * step)}).r0 / self.r0)
                for k in (1, 2)
            )
            found[name] = round((far - 4 * near) / (2 * step), 8) + 0.0
        return found

    def growth_at(self, wavenumber: float = 0.0, state: Any = None) -> float:
        """The growth rate of a small wave cos(k x) with k = `wavenumber`, per km.

        The wave disturbs a uniform `state`, which by default is that with no infection.
        """
        jacobian = self.invasion if state is None else self.jacobian(state)
        return wave_growth(jacobian, self.diffusion, self.drift, wavenumber)

    @property
    def growth_rate(self) -> float:
        """The growth rate of a rare, uniform infection, per day."""
        return 0.0 if abs(self.r0 - 1) <= THRESHOLD else self.growth_at(0.0)

    @cached_property
    def invasion(self) -> Array:
        """The Jacobian at no infection, without importation."""
        return self.but(importation_rate=0).jacobian(np.zeros(len(self.diffusion)))

    @property
    def disease_free(self) -> Equilibrium | None:
        """The equilibrium with no infection. With importation there is none, and this is None."""
        return None if self.p.importation_rate else self._equilibrium(np.zeros(len(self.diffusion)))

    @cached_property
    def endemic(self) -> Equilibrium | None:
        """The equilibrium with infection. It is None unless R0 > 1 or there is importation."""
        from scipy.optimize import brentq

        if not (self.persists or self.p.importation_rate):
            return None
        # The infectious share is a fixed point u = g(u). Brent's method (Brent 1973) solves
        # g(u) / u = 1, which excludes the disease-free root u = 0.
        humans = 0.0
        if self._settled(1e-200)[0][-1] > 1e-200:
            humans = brentq(
                lambda u: self._settled(u)[0][-1] / u - 1,
                1e-200,
                1.0,
                xtol=1e-300,
                rtol=1e-15,
                maxiter=2000,
            )
        return self._equilibrium(np.concatenate(self._settled(humans))[: len(self.diffusion)])

    def _settled(self, u: float) -> tuple[list[float], list[float]]:
        """Return the equilibrium compartments of (humans, mosquitoes), given the human share u.

        The mosquitoes are at equilibrium with u, and the humans are at equilibrium with those
        mosquitoes.
        """
        p = self.p
        mosquitoes = _chain(
            equations.force_on_mosquitoes(u, p),
            p.mosquito_death_rate,
            p.mosquito_latency,
            self._stages[1],
        )
        force = equations.force_on_humans(mosquitoes[-1], p) + p.importation_rate
        return _chain(
            force, equations.human_loss_rate(p), p.human_latency, self._stages[0]
        ), mosquitoes

    def _equilibrium(self, state: Array) -> Equilibrium:
        jacobian = self.jacobian(state)
        eigenvalues = np.linalg.eigvals(jacobian)
        eigenvalues = eigenvalues[np.argsort(-eigenvalues.real, kind="stable")]
        lead, rounding = eigenvalues[0].real, THRESHOLD * np.abs(jacobian).max() / 10
        stability = "marginal" if abs(lead) <= rounding else "stable" if lead < 0 else "unstable"
        humans, mosquitoes = self.shares(state).tolist()
        return Equilibrium(humans, mosquitoes, state, jacobian, eigenvalues, stability)

    def _named(self, state: Any) -> Names:
        return Names(**dict(zip(self.model.names, state, strict=True)))

    def _evaluate(self, terms: Callable[[Names, Names], Sequence[Any]], state: Any) -> NDArray[Any]:
        return np.array([term + 0 * state[0] for term in terms(self._named(state), self.p)])

    def _derivative(self, terms: Callable[[Names, Names], Sequence[Any]], state: Any) -> Array:
        return jacobian_of(partial(self._evaluate, terms), np.asarray(state), analytic=True)


def _chain(force: float, loss: float, latency: float, stages: int) -> list[float]:
    """Return the equilibrium shares of a species under a constant force of infection.

    The latent stages come first, and the infectious share last.
    """
    infected = force / (force + loss) if force else 0.0
    onward = stages / latency if stages else 0.0
    passing = onward / (onward + loss) if onward else 0.0
    return [infected * passing**k * (1 - passing) for k in range(stages)] + [
        infected * passing**stages
    ]
