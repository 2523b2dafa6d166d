"""The table of a scenario that asks where a budget is best spent, and its checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from femal.errors import InputError, suggestion
from femal.model.interventions import Intervention
from femal.scenario import values
from femal.scenario.checks.fields import FieldChecks
from femal.scenario.fields import Field

OBJECTIVES = ("new_infections", "infected_people", "r0")
# The other columns of a plan's tables.
COLUMNS = ("time", "region", "area", "cost", "averted", "cost_per_averted", *OBJECTIVES)


@dataclass(frozen=True, kw_only=True)
class Optimise:
    """What `optimise` may spend, and on what. It chooses a coverage for each region.

    Args:
        budget: the most that may be spent, in any currency.
        cost: the cost of covering one person for one round, by the intervention's name; any field.
        minimise: "new_infections" over the run; "infected_people" of the steady state, or their
            mean over the cycle; or "r0".
        most: the highest coverage that can be reached.
        starts: how many searches to make, since there may be several local optima.
    """

    budget: float
    cost: Mapping[str, Field]
    minimise: str = "new_infections"
    most: float = 1.0
    starts: int = 4


def checked_optimise(
    given: Any, interventions: Sequence[Intervention], field: FieldChecks
) -> Optimise:
    if not isinstance(given, Optimise):
        raise InputError(f"must be an Optimise, not {values.shown(given)}", "optimise")
    names = [intervention.name for intervention in interventions if intervention.name]
    costs = values.table(given.cost, "optimise.cost")
    if not costs:
        raise InputError("must name at least one intervention", "optimise.cost")
    for name in costs:
        if name not in names:
            cause = f'no intervention has the name "{name}"; {suggestion(str(name), names)}'
            raise InputError(cause, f"optimise.cost.{name}")
        if name in COLUMNS:
            raise InputError("is also a column of the plan; rename it", f"intervention.{name}")
    return Optimise(
        budget=values.real(given.budget, "optimise.budget", values.NOT_NEGATIVE),
        cost={
            n: field(cost, f"optimise.cost.{n}", values.NOT_NEGATIVE) for n, cost in costs.items()
        },
        minimise=values.choice(given.minimise, "optimise.minimise", OBJECTIVES),
        most=values.real(given.most, "optimise.most", replace(values.SHARE, positive=True)),
        starts=values.whole(given.starts, "optimise.starts", 1, 1000),
    )
