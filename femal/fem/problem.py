"""A scenario set on a mesh: its model, coefficients and boundaries, ready for either path."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from femal.coefficients.boundaries import Boundaries
from femal.coefficients.campaigns import Campaigns
from femal.coefficients.coefficient import Coefficient, Role, static
from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.coefficients.sampler import Sampler, quadrature_for
from femal.errors import InputError, Warn, percent
from femal.fem.conservation import conserved_totals
from femal.fem.cures import Cures
from femal.fem.disease_free import DiseaseFree
from femal.kernels.pointwise import Array, Values
from femal.meshes.domain import Domain
from femal.model.compartments import Compartment, Model, Parameter
from femal.model.parameters import POPULATION, WIND, parameters_of
from femal.model.ross_macdonald import full_model, reduced_model
from femal.scenario.scenario import Scenario

if TYPE_CHECKING:
    from femal.coefficients.trips import Trips

# The population density is at least this fraction of its mean, since the equations divide by it.
POPULATION_FLOOR = 1e-6
# The name of the population density divided by its mean, which rates may use like a parameter.
RELATIVE_DENSITY = "relative_population"


class Problem:
    """Everything that defines the discrete equations. Building one is collective."""

    def __init__(
        self,
        scenario: Scenario,
        domain: Domain,
        warn: Warn,
        fitted: Callable[[NodalQuadrature], Mapping[str, Values]] = lambda quadrature: {},
    ) -> None:
        """`fitted` gives values for the unknowns, in place of their means."""
        self.scenario, self.domain, self.warn = scenario, domain, warn
        self.comm = domain.comm
        self.quadrature = quadrature_for(scenario, domain)
        self.sampler = Sampler(scenario, self.quadrature, warn, fitted(self.quadrature))
        self.unknowns = self.sampler.unknowns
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
        # The unknowns in each field that is evaluated only once, by the field's key.
        self.frozen_unknowns: dict[str, frozenset[str]] = {}
        self.population = self._population()
        self.campaigns = Campaigns(self.sampler)
        for name, allowed in parameters_of(self.model).items():
            self.parameters[name] = self.campaigns.apply(name, self.parameters[name], allowed)
        self._sample_own_terms()
        self.wind, self.trips = self._wind(), self._trips()
        self.boundaries = Boundaries(self.model, self.sampler, self.quadrature)
        self.disease_free = DiseaseFree(self.model, self.sampler, self.quadrature, self.parameters)
        self.cures = Cures(
            self.model,
            self.campaigns,
            self.quadrature,
            self.density("humans"),
            self.disease_free,
            self.conserved,
            self.parameters,
        )

    def density(self, species: str) -> Values:
        """Return the weight H of a species' equations: the population for humans, or else 1."""
        return self.population if species == "humans" and self.population is not None else 1.0

    def relative_density(self, species: str) -> Values:
        relative = self.parameters.get(RELATIVE_DENSITY)
        return relative.at(0.0) if relative and species == "humans" else 1.0

    def diffusion(self, compartment: Compartment) -> Coefficient:
        return self.parameters[compartment.diffusion] if compartment.diffusion else static(0.0)

    def is_advected(self, compartment: Compartment) -> bool:
        """Whether the wind advects this compartment."""
        return bool(self.wind) and compartment.species == "mosquitoes"

    def transport_varies(self, compartment: Compartment) -> bool:
        wind = self.wind if self.is_advected(compartment) else []
        return any(field.varies for field in (self.diffusion(compartment), *wind))

    @cached_property
    def masses(self) -> dict[str, Array]:
        """The lumped mass of each node, by species."""
        return {
            c.species: self.quadrature.node_sum(self.quadrature.weights * self.density(c.species))
            for c in self.model.compartments
        }

    @cached_property
    def relative_masses(self) -> list[Array]:
        """Each compartment's lumped masses, with H divided by its mean so that species compare."""
        weights = self.quadrature.weights
        return [
            self.quadrature.node_sum(weights * self.relative_density(c.species))
            for c in self.model.compartments
        ]

    @cached_property
    def mass_shares(self) -> dict[str, Array]:
        """By species, each point's share of its node's mass."""
        return {
            species: self.quadrature.weights * self.density(species) / self.quadrature.spread(mass)
            for species, mass in self.masses.items()
        }

    def conserved(self, rates: Any = None, t: float | None = None) -> Array:
        """Return a row of weights for each total that `rates` conserve. Collective.

        `rates` are by default the model's. They are tested at time t, or at several times of the
        run if t is None.
        """
        if self.scenario.model.custom is None:
            return np.zeros((0, len(self.model.names)))
        times = [t or 0.0]
        if t is None and self.sampler.varying:
            times += (self.scenario.time.end * (np.arange(1, 6) * 2**0.5 % 1)).tolist()
        rates = rates or self.model.rates
        return conserved_totals(self.model, rates, self.parameters, self.quadrature, times)

    def held_in(self, total: Array) -> list[Compartment]:
        """Return the compartments that make up this total."""
        return [c for c, weight in zip(self.model.compartments, total, strict=True) if weight]

    def is_closed(self, total: Array) -> bool:
        """Whether no boundary condition changes this total. The wind still may."""
        species = self.held_in(total)[0].species
        return not (self.boundaries.fixed[species] or self.boundaries.exchange[species])

    def uninfected(self) -> Array:
        """Return a new array of the model's `disease_free`, with a column for each owned node."""
        return self.disease_free.start()

    def named(self, values: Array) -> dict[str, Array]:
        return dict(zip(self.model.names, values, strict=True))

    @cached_property
    def initial_fields(self) -> dict[int, tuple[Coefficient, float]]:
        """For each row that [initial] sets: the field, and the share of it that the row takes."""
        compartments = self.model.compartments
        fields: dict[int, tuple[Coefficient, float]] = {}
        for name, field in self.scenario.initial.items():
            key = f"initial.{name}"
            # A latent share is divided equally between its stages.
            stages = name.removesuffix("latent") + "stage_" if name.endswith("_latent") else "?"
            rows = [k for k, c in enumerate(compartments) if c.name == name]
            rows = rows or [k for k, c in enumerate(compartments) if c.name.startswith(stages)]
            if rows:
                sampled = self.sampler.within(
                    field, compartments[rows[0]].allowed, key, Role.INITIAL
                )
                fields |= dict.fromkeys(rows, (sampled, 1 / len(rows)))
            elif field != 0:
                self.warn(
                    "unused-key",
                    f"{key} is ignored: this {self.model.name} model has no such compartment",
                )
        return fields

    def initial_values(self) -> Array:
        """Return the initial state, with a row for each compartment and a column for each node."""
        values = self.uninfected()
        for row, (field, part) in self.initial_fields.items():
            density = self.density(self.model.compartments[row].species)
            values[row] = part * self.quadrature.node_mean(field.at(0.0), density)
        if not self.scenario.model.custom:
            self._refuse_more_than_everyone(values)
        self.boundaries.impose(0.0, values)
        return values

    def cured(self, t: float, values: Array) -> Array:
        """Return the values after any mass treatment that is given at time t."""
        return self.cures.applied(t, values)

    def _sample_own_terms(self) -> None:
        """Add the coefficients that occur in the scenario's own equations to the parameters."""
        equations, known = self.scenario.model.equations, dict(self.parameters)
        if self.population is not None:
            known[POPULATION] = static(self.population)
        diffusions = {c.diffusion for c in self.model.compartments}
        for name, (formula, key) in equations.coefficients.items() if equations else ():
            if POPULATION in formula.names - known.keys() - self.scenario.fields.keys():
                raise InputError("uses the population, but [parameters] gives none", key)
            allowed = Parameter(0.0, low=-np.inf, may_be_infinite=True)
            self.parameters[name] = self.sampler.check(
                self.sampler.formula(formula, key, known),
                Parameter(0.0) if name in diffusions else allowed,
                key,
            )

    def _trips(self) -> "Trips | None":
        if self.scenario.travel is None or self.population is None:
            return None
        from femal.coefficients.trips import Trips

        return Trips(self.scenario.travel, self.quadrature, self.population, self.warn)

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
        self.frozen_unknowns[key] = field.unknowns
        self.sampler.check_population(self.scenario.parameters[POPULATION], key)  # type: ignore[arg-type]
        weights = self.quadrature.weights
        density = np.broadcast_to(field.at(0.0), weights.shape)
        area = self.comm.allreduce(weights.sum())
        floor = POPULATION_FLOOR * self.comm.allreduce(weights @ density) / area
        if floor == 0:
            raise InputError("is 0 everywhere", key)
        if empty := self.comm.allreduce(weights[density < floor].sum()):
            self.warn(
                "population-floor",
                f"{key}: nobody lives on {percent(empty / area)} of the domain; a floor of "
                f"{floor:.3g} people/km² applies there",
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
