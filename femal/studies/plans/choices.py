"""The coverages that a plan may choose, their costs, and simple policies to compare it with."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from femal.coefficients.coefficient import checked
from femal.errors import InputError, listed
from femal.kernels.pointwise import Array
from femal.model.interventions import Intervention
from femal.scenario import values
from femal.scenario.fields import Chosen
from femal.scenario.scenario import Scenario
from femal.simulation.setup import Setup

# A region counts as empty if its population density is at most this share of the mean.
EMPTY = 1e-5


@dataclass(frozen=True)
class Choices:
    """The costs and the upper bounds of the coverages, by intervention and by region.

    `costs` are those of full coverage. `most` is the highest coverage allowed, which is 0 where an
    intervention cannot act.
    """

    names: list[str]
    costs: Array
    most: Array

    def cost(self, plan: Array) -> float:
        return float((self.costs * plan).sum())

    def within(self, plan: Array, budget: float) -> Array:
        """Return the plan clipped to its bounds, and scaled down if it costs more than the budget.

        A small excess is taken from the partial coverages alone, so that full ones stay full.
        """
        plan = np.where(plan < 1e-9, 0, np.where(plan > self.most - 1e-9, self.most, plan))
        # Rounding must not take it past the budget, however its cost is added up.
        cost, limit = self.cost(plan), budget * (1 - 1e-12)
        if cost > limit and budget < self.cost(self.most):
            partial = plan * (plan < self.most) * (self.costs > 0)
            loose = partial if self.cost(partial) > 10 * (cost - limit) else plan * (self.costs > 0)
            plan = np.maximum(plan - loose * (cost - limit) / self.cost(loose), 0)
        return plan

    def even(self, budget: float) -> Array:
        """Return the plan that gives every region the same share of its highest coverage."""
        return self.within(self.most * min(1.0, budget / (self.cost(self.most) or 1e-300)), budget)

    def in_order(self, order: NDArray[np.int64], budget: float) -> Array:
        """Return the plan that covers each region fully in turn, until the budget is spent."""
        each = (self.costs * self.most).sum(axis=0)[order]
        shares = np.empty(len(order))
        shares[order] = np.clip((budget - np.cumsum(each) + each) / np.maximum(each, 1e-300), 0, 1)
        return self.within(self.most * shares, budget)


def with_chosen_coverage(scenario: Scenario) -> Scenario:
    """Return the scenario with each costed intervention's coverage left for the plan to set."""
    assert scenario.optimise
    interventions = [
        replace(i, coverage=Chosen(chosen(i.name)))
        if i.name and i.name in scenario.optimise.cost
        else i
        for i in scenario.interventions
    ]
    return replace(scenario, interventions=interventions)


def chosen(name: str) -> str:
    """Return the name of the unknown that holds this intervention's coverage."""
    return f"coverage of {name}"


def choices_of(setup: Setup, span: tuple[float, float] | None, at: float) -> Choices:
    """Return the costs and the bounds of a scenario's coverages. Collective.

    The cost is that of all the rounds in the `span` of time, or without a span, of one round at
    `at`.
    """
    problem, regions, settings = setup.problem, setup.domain.regions, setup.scenario.optimise
    assert settings
    if not regions.names:
        raise InputError(
            "needs a domain with regions to choose between; give domain.regions", "optimise"
        )
    costs, most = np.zeros((2, len(settings.cost), len(regions.names)))
    for k, (name, cost) in enumerate(settings.cost.items()):
        key = f"optimise.cost.{name}"
        intervention = next(i for i in setup.scenario.interventions if i.name == name)
        field = checked(
            problem.sampler.sample(cost, key), values.NOT_NEGATIVE, key, problem.quadrature
        )
        for t in _rounds(intervention, span, at):
            costs[k] += regions.totals(
                setup.totals.integrals(np.asarray(problem.density("humans") * field.at(t)))
            )
        allowed = np.ones(len(regions.members))
        if intervention.regions is not None:
            allowed[:] = 0
            where = f"intervention.{name}.regions"
            allowed[regions.patches_named(intervention.regions, where, problem.warn)] = 1
        most[k] = settings.most * (regions.totals(allowed) > 0)
    # An empty region can still set R0, so it may be covered when R0 is the objective.
    if settings.minimise != "r0":
        most[:, _empty(setup)] = 0
    return Choices(list(settings.cost), costs, most)


def _empty(setup: Setup) -> NDArray[np.bool_]:
    """Return which regions are empty, and warn of them.

    They hold only the floor of the population density, so coverage there would be free and
    meaningless.
    """
    regions, everywhere = setup.domain.regions, np.ones(setup.problem.quadrature.size)
    people, areas = (
        regions.totals(setup.totals.integrals(density * everywhere))
        for density in (setup.problem.density("humans"), 1.0)
    )
    empty = people <= EMPTY * areas * people.sum() / areas.sum()
    if empty.any():
        names = listed(np.compress(empty, regions.names).tolist())
        setup.problem.warn(
            "region-without-people",
            f"optimise: nobody lives in {names}, so the plan covers nobody there",
        )
    return np.asarray(empty)


def _rounds(intervention: Intervention, span: tuple[float, float] | None, at: float) -> list[float]:
    """Return the times of the rounds that are paid for."""
    if span is None:
        return [at]
    starts = intervention.starts(span[1])
    # If no round starts within the span, an earlier one may still act. It is paid for once.
    return starts[(starts >= span[0] - 1e-9) & (starts < span[1] - 1e-9)].tolist() or [span[0]]
