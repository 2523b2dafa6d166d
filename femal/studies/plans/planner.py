"""Multistart optimisation: several local searches for each budget, shared between teams."""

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

# The stopping rules of `Descent`, as (rtol, patience). Without time steps the solves are cheap and
# the objective has kinks, so the rule is stricter.
STEADY_STOP, STEPPED_STOP = (1e-4, 12), (1e-3, 3)
# The amplification factors of the smoothed R0. Each search goes through them in turn, as a
# continuation towards the true R0.
SHARPNESS = (30.0, 300.0, 3000.0)
# The regions' own responses are a mean over at most this many draws.
FEW_DRAWS = 4
# A search in progress is saved at most once in this many seconds.
SAVING_SECONDS = 2.0


@dataclass(frozen=True)
class Found:
    """The result of one search. `start` names the plan that it started from."""

    start: str
    plan: Array
    value: float
    gradient: Array


class Planner:
    """Chooses the starts and runs the searches. Every method is collective, on all the teams."""

    def __init__(
        self,
        objective: Objective,
        choices: Choices,
        draws: Sequence[Draw],
        teams: Teams,
        show_progress: Progress,
    ) -> None:
        self._objective, self._choices, self._draws = objective, choices, draws
        self._teams, self._team, self._show_progress = teams, teams.team, show_progress
        self._is_steady = objective.span is None
        self.folder: Path | None = None  # where searches are saved

    def shared[T](self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """Share the tasks between the teams, and return all their results on every rank.

        Each solve starts from its team's previous solution. The tasks are therefore dealt in a
        fixed order, so that the plan is reproducible.
        """
        return list(self._teams.share(len(tasks), lambda k: tasks[k](), in_turn=True).values())

    def survey(self) -> None:
        """Solve a grid of uniform plans, to find each region's prevalence and its response.

        Raise an InputError if there is no infection, or if an intervention has no effect.
        """
        objective, choices, few = self._objective, self._choices, self._draws[:FEW_DRAWS]
        by_highest = objective.is_r0
        levels = even_levels(len(choices.names), self._is_steady or by_highest)

        def response(k: int, level: Array) -> Outcome:
            self._show_progress(f"even plan {k + 1} of {levels[..., 0].size}")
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
        """Return the simple policies that a plan is compared with, by name."""
        return {
            "none": 0 * self._choices.most,
            "even": self._choices.even(budget),
            "highest prevalence first": self._choices.in_order(self._order, budget),
        }

    def search(
        self, budgets: Sequence[float], counts: Sequence[int], seed: int
    ) -> list[list[Found]]:
        """Run `counts[k]` searches for `budgets[k]`, and return their results by budget."""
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
        """Return the budget's shadow price: how much one more unit would lower the objective."""
        choices, returns = self._choices, -found.gradient / np.maximum(self._choices.costs, 1e-300)
        room = (plan < choices.most - 1e-6) & (choices.costs > 0)
        partly = room & (plan > 1e-6)
        if not room.any():
            return 0.0
        by_gradient = self._objective.is_r0 or not self._is_steady
        if by_gradient and partly.any():
            # By the KKT conditions, every coverage strictly between its bounds has the same return
            # per unit cost, which is the Lagrange multiplier.
            return max(float(np.average(returns[partly], weights=choices.costs[partly])), 0.0)
        if by_gradient:
            return max(float(returns[room].max()), 0.0)
        # A steady state has a kink where a region reaches elimination, so the gradient may not hold
        # on the side of more coverage. Take forward differences in the most promising coverages.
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
        """Return up to `count` starting plans with their names, the most promising first."""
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
        """Run one search. If it was saved, resume it, or return its result if it had ended."""
        path = self.folder and self.folder / saved_search(number)
        saved = on_root(self._team, lambda: files.read_json(path) if path and path.exists() else {})
        if saved.get("budget") == budget and saved.get("start") == name:
            plan = np.array(saved["plan"])
            if saved["ended"]:
                return Found(name, plan, saved["value"], np.array(saved["gradient"]))

        due = 0.0

        def callback(plan: Array, outcome: Outcome, ended: bool = False) -> None:
            nonlocal due
            self._show_progress(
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

        rtol, patience = STEADY_STOP if self._is_steady else STEPPED_STOP
        for sharpness in SHARPNESS if self._objective.is_smoothed else (None,):
            evaluate = partial(
                self._objective, draws=self._draws, with_gradient=True, sharpness=sharpness
            )
            descent = Descent(evaluate, self._choices, budget, rtol, patience, callback)
            plan, outcome = descent.run(plan)
        if self._objective.is_smoothed:
            outcome = replace(outcome, value=self._objective(plan, self._draws).value)
        callback(plan, outcome, ended=True)
        return Found(name, plan, outcome.value, outcome.gradient)


def saved_search(number: int) -> str:
    """Return the path, within the result's folder, at which this search is saved."""
    return f"{files.DATA}/search-{number + 1}.json"
