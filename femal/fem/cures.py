"""Mass treatment: whom it cures, and where they go."""

from collections.abc import Callable, Collection
from functools import cached_property
from types import SimpleNamespace as Names

import numpy as np
import ufl
from mpi4py import MPI

from femal.coefficients.campaigns import Campaigns
from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.errors import InputError
from femal.fem.disease_free import DiseaseFree
from femal.kernels.pointwise import Array, Values, symbols
from femal.model.compartments import Model


class Cures:
    """The jump in the state that a round of mass treatment makes. Every method is collective.

    `conserved` is a function that returns the totals that the equations conserve.
    """

    def __init__(
        self,
        model: Model,
        campaigns: Campaigns,
        quadrature: NodalQuadrature,
        density: Values,
        disease_free: DiseaseFree,
        conserved: Callable[[], Array],
        parameters: Collection[str],
    ) -> None:
        self._parameters = parameters
        self._model, self._campaigns, self._quadrature = model, campaigns, quadrature
        self._density, self._disease_free, self._conserved = density, disease_free, conserved
        self.any = any(campaign.intervention.cure for campaign in campaigns.given)

    def applied(self, t: float, values: Array, transposed: bool = False) -> Array:
        """Return the values after any treatment that is given at time t.

        The first axis of `values` is the compartment and the last is the node. Others may lie
        between them. The map is linear, and `transposed` applies its transpose.
        """
        if not self.any:
            return values.copy()
        share = 1 - self._quadrature.node_mean(self._campaigns.uncured.at(t), self._density)
        return values + share * self.of_everyone(values, transposed)

    def of_everyone(self, values: Array, transposed: bool = False) -> Array:
        """Return the change in the values that curing everyone would make."""
        change = np.zeros(values.shape)
        for row, targets in self._routes.items():
            change[row] -= values[row]
            for target, part in targets.items():
                if transposed:
                    change[row] += part * values[target]
                else:
                    change[target] += part * values[row]
        return change

    @cached_property
    def _routes(self) -> dict[int, dict[int, Values]]:
        """For each infected human row, the rows that receive the cured, with their shares."""
        compartments, names = self._model.compartments, self._model.names
        humans = [k for k, c in enumerate(compartments) if c.species == "humans"]
        healthy = [k for k in humans if not compartments[k].infected]
        cured_to = {k: compartments[k].cured_to for k in humans if compartments[k].infected}
        return {
            k: {names.index(to): 1.0} if to else self._default_routes(k, healthy)
            for k, to in cured_to.items()
        }

    def _default_routes(self, row: int, healthy: list[int]) -> dict[int, Values]:
        """Return the destinations of the cured, for a compartment that has no `cured_to`.

        The cured are divided among the `healthy` rows as people are in the disease-free state, in a
        way that keeps every conserved total. The result is empty if the model has no uninfected
        compartment of humans.
        """
        if not healthy:
            return {}
        compartments, comm = self._model.compartments, self._quadrature.comm
        start = self._disease_free.start()
        totals = [total for total in self._conserved() if total[row]]
        if not totals and compartments[row].is_share and not self._lists_susceptibles(healthy):
            return {k: start[k] for k in healthy}
        healthy = [k for k in healthy if all(total[k] == total[row] for total in totals)]
        if len(healthy) == 1:
            return {healthy[0]: 1.0}
        peopled = [k for k in healthy if comm.allreduce(start[k].any(), MPI.LOR)]
        if len(peopled) == 1:
            return {peopled[0]: 1.0}
        if peopled and comm.allreduce((start[peopled].sum(axis=0) > 0).all(), MPI.LAND):
            return {k: start[k] / start[peopled].sum(axis=0) for k in peopled}
        raise InputError(
            "is needed, to say which compartment takes the people whom mass treatment cures",
            f"model.compartments.{compartments[row].name}.cured_to",
        )

    def _lists_susceptibles(self, healthy: list[int]) -> bool:
        """Whether emptying these compartments stops all new infection."""
        names = self._model.names
        y, p = (dict(zip(n, symbols(len(n)), strict=True)) for n in (names, self._parameters))
        emptied = y | {names[k]: ufl.zero() for k in healthy}
        try:
            full, empty = (self._model.new_infections(Names(**s), Names(**p)) for s in (y, emptied))
        except (ArithmeticError, ValueError):  # it divides by one of them
            return False
        return [isinstance(ufl.as_ufl(t), ufl.classes.Zero) for t in (full, empty)] == [False, True]
