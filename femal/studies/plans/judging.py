"""Choosing each budget's final plan, and comparing it with the simple policies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from mpi4py import MPI

from femal.errors import percent
from femal.kernels.pointwise import Array
from femal.output.writer import rows_of
from femal.parallel import together
from femal.simulation.draws import Draw
from femal.simulation.recorder import Recorder
from femal.studies.plans import tables
from femal.studies.plans.choices import Choices
from femal.studies.plans.objective import Objective
from femal.studies.plans.planner import Found, Planner

# There is a warning of local optima if the searches' objectives differ by more than this share.
LOCAL_OPTIMA_SPREAD = 5e-3

# An array for each budget, and within that for each policy's name.
type ByPolicy = dict[float, dict[str, Array]]


@dataclass(frozen=True)
class Judge:
    """Evaluates the searches' plans with the exact objective. Collective, as `planner` is.

    A plan is chosen on the draws `chosen_on`. Its outcome is reported on `judged_on`, since the
    draws that it was optimised for would flatter it.
    """

    planner: Planner
    objective: Objective
    choices: Choices
    chosen_on: Sequence[Draw]
    judged_on: Sequence[Draw]

    def __call__(
        self, found: Mapping[float, Sequence[Found]], recorder: Recorder, comm: MPI.Comm
    ) -> tuple[Array, dict[str, Array]]:
        """Record the findings and tables. Return the plan for the main budget, and its columns."""
        setup, choices = self.objective.setup, self.choices
        assert setup.scenario.optimise
        budget = setup.scenario.optimise.budget
        best = {b: min(own, key=lambda search: search.value) for b, own in found.items()}
        options, judged = self._compared(best)
        plans, outcomes = options[budget], judged[budget]
        columns = tables.plan_columns(choices, plans["plan"], outcomes, not self.objective.is_r0)
        ended = [search.value for search in found[budget]]
        spread = (max(ended) - min(ended)) / (min(ended) or 1.0)
        recorder.record["findings"] = {
            "minimise": self.objective.name,
            "budget": budget,
            **tables.findings(choices.cost(plans["plan"]), outcomes),
            "averted_per_extra_unit": self.planner.marginal(plans["plan"], best[budget]),
            "had_a_choice": 0 < budget < choices.cost(choices.most),
            "searches": len(ended),
            "spread_of_searches": spread,
        }
        if spread > LOCAL_OPTIMA_SPREAD:
            setup.warnings(
                "local-optima",
                f"the {len(ended)} searches ended up to {percent(spread, 2)} apart, so there are "
                "several local optima. The plan is the best of those found, and there may be a "
                "better one; optimise.starts makes more searches",
            )
        with together(comm):
            recorder.table("plan", rows_of({"region": setup.domain.regions.names, **columns}))
            recorder.table("policies", tables.policy_rows(choices, plans, outcomes))
            recorder.table("searches", tables.search_rows(choices, found))
            recorder.table("budgets", tables.budget_rows(choices, options, judged))
        return plans["plan"], columns

    def _compared(self, best: Mapping[float, Found]) -> tuple[ByPolicy, ByPolicy]:
        """Return each budget's plan and policies, and their outcomes.

        A search's plan is replaced if a policy, or the plan of a smaller budget, does better.
        """
        options = {b: {"plan": found.plan, **self.planner.policies(b)} for b, found in best.items()}
        seen = self._outcomes(options, self.chosen_on)
        earlier: list[Array] = []
        for own in options.values():  # a smaller budget's plan is affordable too
            affordable = [*own.values(), *earlier]
            own["plan"] = min(affordable, key=lambda plan: seen[plan.tobytes()][:, -1].mean())
            earlier = [own["plan"]]
        if self.judged_on is not self.chosen_on:
            seen = self._outcomes(options, self.judged_on)
        return options, {
            budget: {name: seen[plan.tobytes()] for name, plan in own.items()}
            for budget, own in options.items()
        }

    def _outcomes(self, options: ByPolicy, draws: Sequence[Draw]) -> dict[bytes, Array]:
        """Solve each distinct plan for each draw, and return the outcomes by the plan's bytes.

        An outcome has a row for each draw, with the regions' parts and then the objective.
        """
        plans = {plan.tobytes(): plan for own in options.values() for plan in own.values()}
        tasks = [partial(self.objective, plan, [draw]) for plan in plans.values() for draw in draws]
        table = np.array([[*found.parts, found.value] for found in self.planner.shared(tasks)])
        return dict(zip(plans, np.split(table, len(plans)), strict=True))
