"""Going downhill from one plan, within the budget, by SciPy's optimisers."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize

from femal.kernels.pointwise import Array
from femal.studies.plans.choices import Choices
from femal.studies.plans.objective import Outcome

# SLSQP needs the fewest solves, but its own work grows as the cube of the number of choices.
FEW = 150


class _Ended(Exception):
    """More solves would not pay."""


class Descent:
    """It ends once `patience` solves have together gained less than `enough` of the objective.

    `callback` gets the best plan so far after each solve.
    """

    def __init__(
        self,
        evaluate: Callable[[Array], Outcome],
        choices: Choices,
        budget: float,
        enough: float,
        patience: int,
        callback: Callable[[Array, Outcome], None],
    ) -> None:
        self._evaluate, self._choices, self._budget = evaluate, choices, budget
        self._enough, self._patience, self._callback = enough, patience, callback
        self._free = choices.most > 0
        costs = choices.costs[self._free]
        # In these units a dear region and a cheap one curve alike.
        self._roots = np.sqrt(np.maximum(costs / (costs.mean() or 1.0), 1e-6))
        self._prices = costs / self._roots / max(budget, 1e-300)
        self._bounds = optimize.Bounds(0, choices.most[self._free] * self._roots)
        self._history: list[float] = []

    def run(self, start: Array) -> tuple[Array, Outcome]:
        self._best = self._latest = start, self._evaluate(start)
        self._history.append(self._best[1].value)
        returns = -self._best[1].gradient[self._free] / self._roots**2
        weights = self._roots**2
        spread = np.sqrt(
            np.average((returns - np.average(returns, weights=weights)) ** 2, weights=weights)
        )
        # So that a first step along the gradient moves coverages by about a quarter.
        self._unit = 4 * max(spread, 0.1 * np.abs(returns).max(initial=0.0))
        if self._unit > 0 and self._budget > 0:
            with suppress(_Ended):
                for _ in range(4):  # a kink stops an optimiser, which then needs a fresh start
                    before = self._best[1].value
                    (self._by_slsqp if len(self._roots) <= FEW else self._by_penalty)()
                    if self._best[1].value >= before * (1 - self._enough):
                        break
        return self._best

    def _by_slsqp(self) -> None:
        within = optimize.LinearConstraint(self._prices, ub=1.0)
        options = {
            "maxiter": 200,
            "ftol": 0.03 * self._enough * abs(self._best[1].value) / self._unit,
        }
        optimize.minimize(
            self._scaled,
            self._point(),
            jac=True,
            method="SLSQP",
            bounds=self._bounds,
            constraints=within,
            options=options,
        )

    def _by_penalty(self) -> None:
        """L-BFGS-B on the augmented Lagrangian, whose work grows only as the choices do."""
        point, weight = self._point(), 3 / (self._prices @ self._prices)
        returns = -self._scaled(point)[1] / np.maximum(self._prices, 1e-300)
        order = np.argsort(-returns)
        spent = np.cumsum((self._prices * self._bounds.ub)[order])
        price = max(returns[order][min(int(np.searchsorted(spent, 1.0)), len(order) - 1)], 0.0)

        def lagrangian(point: Array) -> tuple[float, Array]:
            value, gradient = self._scaled(point)
            force = max(price + weight * (self._prices @ point - 1), 0.0)
            return value + (force**2 - price**2) / (2 * weight), gradient + force * self._prices

        for _ in range(12):
            options = {"maxfun": 12, "ftol": 0, "gtol": 1e-4}
            point = optimize.minimize(
                lagrangian, point, jac=True, method="L-BFGS-B", bounds=self._bounds, options=options
            ).x
            price = max(price + weight * (self._prices @ point - 1), 0.0)
            plan = self._choices.within(self._plan(point), self._budget)
            self._note(plan, self._outcome(plan))

    def _point(self) -> Array:
        return np.asarray(self._best[0][self._free] * self._roots)

    def _plan(self, point: Array) -> Array:
        plan = np.zeros(self._free.shape)
        plan[self._free] = point / self._roots
        return np.clip(plan, 0, self._choices.most)

    def _scaled(self, point: Array) -> tuple[float, Array]:
        plan = self._plan(point)
        if allowed := self._choices.cost(plan) <= self._budget * (1 + 1e-7):
            plan = self._choices.within(plan, self._budget)
        outcome = self._outcome(plan)
        if allowed and len(self._roots) <= FEW:
            self._note(plan, outcome)
        return outcome.value / self._unit, outcome.gradient[self._free] / self._roots / self._unit

    def _outcome(self, plan: Array) -> Outcome:
        for known in (self._latest, self._best):
            if np.abs(known[0] - plan).max() < 1e-10:
                return known[1]
        self._latest = plan, self._evaluate(plan)
        return self._latest[1]

    def _note(self, plan: Array, outcome: Outcome) -> None:
        if outcome is not self._best[1] or len(self._roots) > FEW:
            if outcome.value < self._best[1].value:
                self._best = plan, outcome
            self._history.append(self._best[1].value)
        self._callback(*self._best)
        patience = self._patience if len(self._roots) <= FEW else 2
        if (
            len(self._history) > patience
            and self._history[-1 - patience] - self._history[-1] <= self._enough * self._history[-1]
        ):
            raise _Ended
