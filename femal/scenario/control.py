"""The table of a scenario that asks where a budget is best spent, and its checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

from femal.errors import InputError, suggestion
from femal.model.interventions import Intervention
from femal.model.quantities import COUNTS, INCIDENCE, R0
from femal.scenario import values
from femal.scenario.checks.fields import FieldChecks
from femal.scenario.fields import Field
from femal.scenario.limits import NOT_NEGATIVE, OneOf, Positive, Whole, checked

OBJECTIVES = (*COUNTS, R0.name)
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

    budget: Annotated[float, NOT_NEGATIVE]
    cost: Mapping[str, Field]
    minimise: Annotated[str, OneOf(OBJECTIVES)] = INCIDENCE.name
    most: Annotated[float, Positive(1)] = 1.0
    starts: Annotated[int, Whole(1, 1000)] = 4


def checked_optimise(
    given: Any, interventions: Sequence[Intervention], field: FieldChecks
) -> Optimise:
    optimise = checked(given, Optimise, "optimise")
    names = [intervention.name for intervention in interventions if intervention.name]
    costs = values.table(optimise.cost, "optimise.cost")
    if not costs:
        raise InputError("must name at least one intervention", "optimise.cost")
    for name in costs:
        if name not in names:
            cause = f'no intervention has the name "{name}"; {suggestion(str(name), names)}'
            raise InputError(cause, f"optimise.cost.{name}")
        if name in COLUMNS:
            raise InputError("is also a column of the plan; rename it", f"intervention.{name}")
    costs = {n: field(cost, f"optimise.cost.{n}", values.NOT_NEGATIVE) for n, cost in costs.items()}
    return replace(optimise, cost=costs)
