"""A scenario set on a mesh: its model, coefficients and boundaries, ready for either path."""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from femal.coefficients.boundaries import Boundaries
from femal.coefficients.campaigns import Campaigns
from femal.coefficients.coefficient import Coefficient, static
from femal.coefficients.sampler import Sampler, quadrature_for
from femal.errors import InputError, Warn, percent
from femal.kernels.pointwise import Array, Values
from femal.meshes.domain import Domain
from femal.model.compartments import Compartment, Model, Parameter
from femal.model.parameters import POPULATION, WIND, parameters_of
from femal.model.ross_macdonald import full_model, reduced_model
from femal.scenario.scenario import Scenario

# Where nobody lives, the population is this share of its mean: weighted movement divides by it.
POPULATION_FLOOR = 1e-6
# The population over its mean, which rates may use like a parameter.
RELATIVE_DENSITY = "relative_population"


class Problem:
    """Everything that defines the discrete equations. Building one is collective."""

    def __init__(self, scenario: Scenario, domain: Domain, warn: Warn) -> None:
        self.scenario, self.domain, self.warn = scenario, domain, warn
        self.comm = domain.comm
        self.quadrature = quadrature_for(scenario, domain)
        self.sampler = Sampler(scenario, self.quadrature, warn)
        custom = scenario.model.custom
        self.parameters = {
            name: self.sampler.within(
                scenario.parameters.get(name, allowed.default),  # type: ignore[arg-type]
                allowed,
                f"parameters.{name}",
            )
            for name, allowed in parameters_of(custom).items()
        }
        self.model = custom or self._built_in_model()
        self.population = self._population()
        self.campaigns = Campaigns(self.sampler)
        for name, allowed in parameters_of(self.model).items():
            self.parameters[name] = self.campaigns.apply(name, self.parameters[name], allowed)
        self.wind = self._wind()
        self.boundaries = Boundaries(self.model, self.sampler, self.quadrature)

    def density(self, species: str) -> Values:
        """What a species' equations are weighted by: H for humans, where there is a population."""
        return self.population if species == "humans" and self.population is not None else 1.0

    def relative_density(self, species: str) -> Values:
        relative = self.parameters.get(RELATIVE_DENSITY)
        return relative.at(0.0) if relative and species == "humans" else 1.0

    def diffusion(self, compartment: Compartment) -> Coefficient:
        return self.parameters[compartment.diffusion] if compartment.diffusion else static(0.0)

    def drifts(self, compartment: Compartment) -> bool:
        return bool(self.wind) and compartment.species == "mosquitoes"

    def movement_varies(self, compartment: Compartment) -> bool:
        wind = self.wind if self.drifts(compartment) else []
        return any(field.varies for field in (self.diffusion(compartment), *wind))

    @cached_property
    def masses(self) -> dict[str, Array]:
        """The lumped mass of each node, by species."""
        return {
            c.species: self.quadrature.node_sum(self.quadrature.weights * self.density(c.species))
            for c in self.model.compartments
        }

    @cached_property
    def disease_free(self) -> Array:
        """Each compartment's value without infection, as a column."""
        return np.array([[c.disease_free] for c in self.model.compartments], dtype=float)

    def uninfected(self) -> Array:
        """A new array of the state without infection, with a column for each owned node."""
        return np.repeat(self.disease_free, self.quadrature.nodes, axis=1)

    def named(self, values: Array) -> dict[str, Array]:
        return dict(zip(self.model.names, values, strict=True))

    def initial_values(self) -> Array:
        """The start, with a row for each compartment and a column for each owned node."""
        values = self.uninfected()
        compartments = self.model.compartments
        for name, field in self.scenario.initial.items():
            key = f"initial.{name}"
            # A latent share is divided equally between its stages.
            stages = name.removesuffix("latent") + "stage_" if name.endswith("_latent") else "?"
            rows = [k for k, c in enumerate(compartments) if c.name == name]
            rows = rows or [k for k, c in enumerate(compartments) if c.name.startswith(stages)]
            if rows:
                compartment = compartments[rows[0]]
                share = self.sampler.within(field, compartment.allowed, key).at(0.0)
                density = self.density(compartment.species)
                values[rows] = self.quadrature.node_mean(share, density) / len(rows)
            elif field != 0:
                self.warn(f"{key} is ignored: this {self.model.name} model has no such compartment")
        if not self.scenario.model.custom:
            self._refuse_more_than_everyone(values)
        self.boundaries.impose(0.0, values)
        return values

    def cured(self, t: float, values: Array) -> Array:
        """The values after any mass treatment that is given at time t."""
        compartments, values = self.model.compartments, values.copy()
        humans = np.array([c.species == "humans" for c in compartments])
        infected = humans & [c.infected for c in compartments]
        left = self.quadrature.node_mean(self.campaigns.uncured(t), self.density("humans"))
        cleared = (1 - left) * values[infected].sum(axis=0)
        values[infected] *= left
        # Most models leave the susceptible implicit; one that has them takes the cured there.
        values[humans & ~infected] += self.disease_free[humans & ~infected] * cleared
        return values

    def _refuse_more_than_everyone(self, values: Array) -> None:
        for species in self.masses:
            rows = [c.species == species for c in self.model.compartments]
            most = self.comm.allreduce(values[rows].sum(axis=0).max(initial=0.0), MPI.MAX)
            if most > 1 + 1e-12:
                cause = f"the latent and infectious shares add up to {most:g}, more than 1"
                raise InputError(cause, f"initial.{species}_latent")

    def _built_in_model(self) -> Model:
        options = self.scenario.model
        humans = options.human_stages if self._is_latent("human_latency") else 0
        mosquitoes = options.mosquito_stages if self._is_latent("mosquito_latency") else 0
        model = (
            reduced_model(humans) if options.kind == "reduced" else full_model(humans, mosquitoes)
        )
        for name, allowed in parameters_of(model).items():
            if allowed.positive:
                key = f"parameters.{name}"
                self.parameters[name] = self.sampler.check(self.parameters[name], allowed, key)
        return model

    def _is_latent(self, name: str) -> bool:
        latency = self.parameters[name]
        values = np.atleast_1d(latency.at(0.0))
        somewhere = self.comm.allreduce((values > 0).any(), MPI.LOR)
        if somewhere and self.comm.allreduce((values == 0).any(), MPI.LOR):
            raise InputError(
                "is 0 in only part of the domain, but latent stages exist everywhere or nowhere; "
                "give that part a short latency instead",
                f"parameters.{name}",
            )
        return bool(somewhere) or latency.varies

    def _population(self) -> Array | None:
        if POPULATION not in self.scenario.parameters:
            return None
        key = f"parameters.{POPULATION}"
        field = self.sampler.within(self.scenario.parameters[POPULATION], Parameter(0.0), key)  # type: ignore[arg-type]
        if field.varies:
            raise InputError("must be constant in time", key)
        self.sampler.doubt_population(self.scenario.parameters[POPULATION], key)  # type: ignore[arg-type]
        weights = self.quadrature.weights
        density = np.broadcast_to(field.at(0.0), weights.shape)
        area = self.comm.allreduce(weights.sum())
        floor = POPULATION_FLOOR * self.comm.allreduce(weights @ density) / area
        if floor == 0:
            raise InputError("is 0 everywhere", key)
        if empty := self.comm.allreduce(weights[density < floor].sum()):
            self.warn(
                f"{key}: nobody lives on {percent(empty / area)} of the domain; a floor of "
                f"{floor:.3g} people/km² applies there"
            )
        self.parameters[RELATIVE_DENSITY] = static(
            np.maximum(density, floor) * POPULATION_FLOOR / floor
        )
        return np.maximum(density, floor)

    def _wind(self) -> list[Coefficient]:
        fields, key = self.scenario.parameters.get(WIND), f"parameters.{WIND}"
        if not isinstance(fields, list | tuple):
            return []
        axes = self.domain.mesh.geometry.dim
        if len(fields) != axes:
            raise InputError(f"needs one field for each of {axes} axes, not {len(fields)}", key)
        any_speed = Parameter(0.0, low=-np.inf)
        wind = [self.sampler.within(f, any_speed, f"{key}.{k}") for k, f in enumerate(fields)]
        if all(component.is_zero for component in wind):
            return []
        return [self.campaigns.apply(WIND, component, any_speed) for component in wind]
