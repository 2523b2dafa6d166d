"""The searches for each budget, shared between teams of ranks, and the best plan of each."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from femal.errors import InputError, Progress
from femal.kernels.pointwise import Array
from femal.output import files
from femal.parallel import on_root
from femal.simulation.draws import Draw
from femal.simulation.teams import Teams
from femal.studies.plans.choices import Choices
from femal.studies.plans.descent import Descent
from femal.studies.plans.objective import Objective, Outcome
from femal.studies.plans.starts import Responses, even_levels

# A search ends when this many solves gain less than this share: for a steady state, whose solves
# are quick and whose objective has kinks; and for one that takes time steps.
QUICK, SLOW = (1e-4, 12), (1e-3, 3)
# The factors of the smoothed R0, in turn.
SHARPNESS = (30.0, 300.0, 3000.0)
# The regions' own responses are a mean over at most this many draws.
FEW_DRAWS = 4
# A search is forced to the disk no more often than this.
SAVING_SECONDS = 2.0


@dataclass(frozen=True)
class Found:
    """Where one search ended."""

    start: str
    plan: Array
    value: float
    gradient: Array


class Planner:
    """Every method is collective, on all the teams."""

    def __init__(
        self,
        objective: Objective,
        choices: Choices,
        draws: Sequence[Draw],
        teams: Teams,
        show: Progress,
    ) -> None:
        self._objective, self._choices, self._draws = objective, choices, draws
        self._teams, self._team, self._show = teams, teams.team, show
        self._quick = objective.span is None
        self.folder: Path | None = None  # where searches are saved

    def shared[T](self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """Every task's result, on every rank.

        Each solve starts from its team's last one. So tasks go in turn, which makes a plan repeat.
        """
        return list(self._teams.share(len(tasks), lambda k: tasks[k](), in_turn=True).values())

    def survey(self) -> None:
        """Find each region's prevalence and its own response, and refuse what changes nothing."""
        objective, choices, few = self._objective, self._choices, self._draws[:FEW_DRAWS]
        by_highest = objective.is_r0
        levels = even_levels(len(choices.names), self._quick or by_highest)

        def response(k: int, level: Array) -> Outcome:
            self._show(f"even plan {k + 1} of {levels[..., 0].size}")
            plan = choices.most * level[:, None]
            return objective.local_r0(plan, few) if by_highest else objective(plan, few)

        tasks: list[Callable[[], Any]] = [
            partial(response, *pair) for pair in enumerate(levels.reshape(-1, levels.shape[-1]))
        ]
        tasks.insert(0, partial(objective.prevalence, self._draws))
        prevalence, *outcomes = self.shared(tasks)
        self._order = np.argsort(-prevalence, kind="stable")
        parts = np.reshape([outcome.parts for outcome in outcomes], (*levels.shape[:-1], -1))
        self._responses = Responses(choices, levels, parts, by_highest)
        if not parts.max() > 1e-9:
            raise InputError("there is no infection to prevent, even without control", "optimise")
        for k, name in enumerate(choices.names):
            # A cure does not show in a local R0.
            cures = (
                by_highest
                and objective.window
                and any(i.cure for i in objective.setup.scenario.interventions if i.name == name)
            )
            if np.ptp(parts, axis=k).max() <= 1e-9 * parts.max() and not cures:
                raise InputError(
                    f"changes nothing of {objective.name}, at any coverage. Does it multiply a "
                    "parameter that matters, or cure, at a time that counts?",
                    f"intervention.{name}",
                )

    def policies(self, budget: float) -> dict[str, Array]:
        return {
            "none": 0 * self._choices.most,
            "even": self._choices.even(budget),
            "highest prevalence first": self._choices.in_order(self._order, budget),
        }

    def search(
        self, budgets: Sequence[float], counts: Sequence[int], seed: int
    ) -> list[list[Found]]:
        """For each budget, where that many searches ended."""
        starts = [
            self._starts(budget, count, seed) for budget, count in zip(budgets, counts, strict=True)
        ]
        jobs = [
            (budget, *start) for budget, own in zip(budgets, starts, strict=True) for start in own
        ]
        found = iter(
            self.shared([partial(self._descend, k, len(jobs), *job) for k, job in enumerate(jobs)])
        )
        return [[next(found) for _ in own] for own in starts]

    def marginal(self, plan: Array, found: Found) -> float:
        """How much one more unit of budget would lower the objective."""
        choices, returns = self._choices, -found.gradient / np.maximum(self._choices.costs, 1e-300)
        room = (plan < choices.most - 1e-6) & (choices.costs > 0)
        partly = room & (plan > 1e-6)
        if not room.any():
            return 0.0
        by_slope = self._objective.is_r0 or not self._quick
        if by_slope and partly.any():
            # At the optimum all of these pay alike.
            return max(float(np.average(returns[partly], weights=choices.costs[partly])), 0.0)
        if by_slope:
            return max(float(returns[room].max()), 0.0)
        # At a region's threshold the slope on one side says nothing of the other's.
        ranked = np.argsort(np.where(room, -returns, np.inf), axis=None)
        tried = ranked[: min(8, room.sum())].tolist()
        steps = [
            np.eye(1, plan.size, k).reshape(plan.shape) * np.minimum(choices.most - plan, 5e-3)
            for k in tried
        ]
        here, *there = self.shared(
            [partial(self._objective, plan + step, self._draws) for step in (0 * plan, *steps)]
        )
        return max(
            0.0,
            *((here.value - o.value) / choices.cost(s) for o, s in zip(there, steps, strict=True)),
        )

    def _starts(self, budget: float, count: int, seed: int) -> list[tuple[str, Array]]:
        choices, random = self._choices, np.random.default_rng(seed)
        if budget == 0 or budget >= choices.cost(choices.most):
            plan = choices.most * (budget > 0 or choices.costs == 0)
            return [("all that is affordable", choices.within(plan, budget))]
        first, *others = self._responses.plans(budget)
        starts = [("regions on their own", plan) for plan in (first, *others[: max(count - 2, 0)])]
        starts += list(self.policies(budget).items())[1:]
        while len(starts) < count:
            starts.append(
                ("random", choices.in_order(random.permutation(choices.most.shape[1]), budget))
            )
        return starts[:count]

    def _descend(self, number: int, count: int, budget: float, name: str, plan: Array) -> Found:
        path = self.folder and self.folder / saved_search(number)
        saved = on_root(self._team, lambda: files.read_json(path) if path and path.exists() else {})
        if saved.get("budget") == budget and saved.get("start") == name:
            plan = np.array(saved["plan"])
            if saved["ended"]:
                return Found(name, plan, saved["value"], np.array(saved["gradient"]))

        due = 0.0

        def callback(plan: Array, outcome: Outcome, ended: bool = False) -> None:
            nonlocal due
            self._show(
                f"search {number + 1} of {count}: {self._objective.name} {outcome.value:.6g}"
            )
            state = {
                "format": files.FORMAT,
                "budget": budget,
                "start": name,
                "ended": ended,
                "value": outcome.value,
                "plan": plan.tolist(),
                "gradient": outcome.gradient.tolist(),
            }
            if path and self._team.bcast(ended or time.monotonic() >= due):
                on_root(self._team, partial(files.write_json, path, state))
                due = time.monotonic() + SAVING_SECONDS

        enough, patience = QUICK if self._quick else SLOW
        for sharpness in SHARPNESS if self._objective.is_smoothed else (None,):
            evaluate = partial(self._objective, draws=self._draws, slopes=True, sharpness=sharpness)
            descent = Descent(evaluate, self._choices, budget, enough, patience, callback)
            plan, outcome = descent.run(plan)
        if self._objective.is_smoothed:
            outcome = replace(outcome, value=self._objective(plan, self._draws).value)
        callback(plan, outcome, ended=True)
        return Found(name, plan, outcome.value, outcome.gradient)


def saved_search(number: int) -> str:
    return f"{files.DATA}/search-{number + 1}.json"
