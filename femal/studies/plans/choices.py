"""What a plan may choose, what that costs, and the plain policies that it is held against."""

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

# A share of the mean density.
EMPTY = 1e-5


@dataclass(frozen=True)
class Choices:
    """`costs` are those of full coverage, and `most` is 0 where an intervention cannot act."""

    names: list[str]
    costs: Array
    most: Array

    def cost(self, plan: Array) -> float:
        return float((self.costs * plan).sum())

    def within(self, plan: Array, budget: float) -> Array:
        """The same plan, trimmed to what is allowed."""
        plan = np.where(plan < 1e-9, 0, np.where(plan > self.most - 1e-9, self.most, plan))
        # Rounding must not take it past the budget, however its cost is added up.
        cost, limit = self.cost(plan), budget * (1 - 1e-12)
        if cost > limit and budget < self.cost(self.most):
            partial = plan * (plan < self.most) * (self.costs > 0)
            loose = partial if self.cost(partial) > 10 * (cost - limit) else plan * (self.costs > 0)
            plan = np.maximum(plan - loose * (cost - limit) / self.cost(loose), 0)
        return plan

    def even(self, budget: float) -> Array:
        return self.within(self.most * min(1.0, budget / (self.cost(self.most) or 1e-300)), budget)

    def in_order(self, order: NDArray[np.int64], budget: float) -> Array:
        """All that can be had for each region in turn, until the budget is spent."""
        each = (self.costs * self.most).sum(axis=0)[order]
        shares = np.empty(len(order))
        shares[order] = np.clip((budget - np.cumsum(each) + each) / np.maximum(each, 1e-300), 0, 1)
        return self.within(self.most * shares, budget)


def with_chosen_coverage(scenario: Scenario) -> Scenario:
    assert scenario.optimise
    interventions = [
        replace(i, coverage=Chosen(chosen(i.name)))
        if i.name and i.name in scenario.optimise.cost
        else i
        for i in scenario.interventions
    ]
    return replace(scenario, interventions=interventions)


def chosen(name: str) -> str:
    return f"coverage of {name}"


def choices_of(setup: Setup, span: tuple[float, float] | None, at: float) -> Choices:
    """The rounds paid for are those of a span of time, or else the one at `at`. Collective."""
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
    if settings.minimise != "r0":  # which an empty place can set
        most[:, _empty(setup)] = 0
    return Choices(list(settings.cost), costs, most)


def _empty(setup: Setup) -> NDArray[np.bool_]:
    """Regions with only the population's floor, where coverage would be free and mean nothing."""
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
    if span is None:
        return [at]
    starts = intervention.starts(span[1])
    # One that began earlier, and still acts, is paid for once.
    return starts[(starts >= span[0] - 1e-9) & (starts < span[1] - 1e-9)].tolist() or [span[0]]
