"""The rows of a plan's tables.

An outcome here has a row for each draw, with each region's part and then the whole objective.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from femal.kernels.pointwise import Array
from femal.output.quantiles import ends
from femal.output.writer import Rows
from femal.studies.plans.choices import Choices
from femal.studies.plans.planner import Found


def plan_columns(
    choices: Choices, plan: Array, outcomes: Mapping[str, Array], adds_up: bool
) -> dict[str, Array]:
    """Return each region's coverages and cost, and if the objective `adds_up`, what is averted.

    A region's infections may be averted by what is spent in another.
    """
    columns = dict(zip(choices.names, plan, strict=True))
    columns["cost"] = (choices.costs * plan).sum(axis=0)
    if adds_up:
        before, change = outcomes["none"][:, :-1], (outcomes["none"] - outcomes["plan"])[:, :-1]
        rounding = np.abs(change) < 1e-9 * before
        columns |= _summarised("averted", np.where(rounding, 0.0, change))
        averted = columns["averted"]
        columns["cost_per_averted"] = columns["cost"] / np.where(averted > 0, averted, np.nan)
    return columns


def findings(cost: float, outcomes: Mapping[str, Array]) -> dict[str, Any]:
    """Return the plan's cost, its objective, and how much it averts compared with no control."""
    plan = outcomes["plan"][:, -1]
    found: dict[str, Any] = {"cost": cost, **_numbers("objective", plan)}
    found |= _numbers("averted", outcomes["none"][:, -1] - plan)
    return found | {"cost_per_averted": cost / found["averted"] if found["averted"] > 0 else None}


def policy_rows(
    choices: Choices, plans: Mapping[str, Array], outcomes: Mapping[str, Array]
) -> Rows:
    """Return a row for each policy. Its "gain" is how much lower the plan's objective is."""
    return [
        {"policy": name, "cost": choices.cost(plan), **_numbers("objective", outcomes[name][:, -1])}
        | _numbers("averted", (outcomes["none"] - outcomes[name])[:, -1])
        | _numbers("gain", (outcomes[name] - outcomes["plan"])[:, -1])
        for name, plan in plans.items()
    ]


def search_rows(choices: Choices, found: Mapping[float, Sequence[Found]]) -> Rows:
    """Return a row for each search.

    "moved" is the share of the budget that its plan spends differently from the best plan.
    """
    return [
        {"budget": budget, "policy": search.start, "objective": search.value}
        | {"moved": choices.cost(np.abs(search.plan - best.plan)) / (2 * budget or 1.0)}
        for budget, own in found.items()
        for best in [min(own, key=lambda search: search.value)]
        for search in own
    ]


def budget_rows(
    choices: Choices,
    plans: Mapping[float, Mapping[str, Array]],
    outcomes: Mapping[float, Mapping[str, Array]],
) -> Rows:
    """Return a row for each budget, with its plan's findings and each policy's mean objective."""
    return [
        {"budget": budget, **findings(choices.cost(plans[budget]["plan"]), own)}
        | {name.replace(" ", "_"): float(own[name][:, -1].mean()) for name in own if name != "plan"}
        for budget, own in outcomes.items()
    ]


def _summarised(name: str, draws: Array) -> dict[str, Any]:
    """Return the mean over the draws, and the ends of its interval if there are several."""
    limits = ends(draws) if len(draws) > 1 else {}
    return {name: draws.mean(axis=0), **{f"{name}_{end}": value for end, value in limits.items()}}


def _numbers(name: str, draws: Array) -> dict[str, float]:
    return {key: float(value) for key, value in _summarised(name, draws).items()}
