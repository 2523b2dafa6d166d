"""Local minimisation from one starting plan, subject to the budget and the bounds on coverage.

Small problems use sequential quadratic programming, by SLSQP (Kraft 1988). Large ones use the
augmented Lagrangian method (Hestenes 1969; Powell 1969; Rockafellar 1973 for inequalities), whose
subproblems are solved by L-BFGS-B (Byrd, Lu, Nocedal and Zhu 1995).
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize

from femal.kernels.pointwise import Array
from femal.studies.plans.choices import Choices
from femal.studies.plans.objective import Outcome

# SLSQP is used for up to this many variables. It needs the fewest solves, but its own work grows as
# the cube of their number.
SLSQP_LIMIT = 150


class _Stalled(Exception):
    """Raised to leave SciPy's optimiser once the objective has stopped falling."""


class Descent:
    """One local search. `callback` gets the best feasible plan so far, and its outcome.

    The search ends once the last `patience` feasible solves have together lowered the objective by
    at most the share `rtol`. The augmented Lagrangian method counts two outer iterations instead.

    The optimisers see a *point*, whose entries are coverage × √(cost / mean cost). The budget's
    constraint is then `_prices` · point ≤ 1.
    """

    def __init__(
        self,
        evaluate: Callable[[Array], Outcome],
        choices: Choices,
        budget: float,
        rtol: float,
        patience: int,
        callback: Callable[[Array, Outcome], None],
    ) -> None:
        self._evaluate, self._choices, self._budget = evaluate, choices, budget
        self._rtol, self._patience, self._callback = rtol, patience, callback
        self._free = choices.most > 0
        costs = choices.costs[self._free]
        # Cost and curvature both grow with a region's population, so this scaling makes the
        # Hessian's diagonal about even.
        self._scales = np.sqrt(np.maximum(costs / (costs.mean() or 1.0), 1e-6))
        self._prices = costs / self._scales / max(budget, 1e-300)
        self._bounds = optimize.Bounds(0, choices.most[self._free] * self._scales)
        self._history: list[float] = []

    def run(self, start: Array) -> tuple[Array, Outcome]:
        """Return the best feasible plan found from `start`, and its outcome."""
        self._best = self._latest = start, self._evaluate(start)
        self._history.append(self._best[1].value)
        returns = -self._best[1].gradient[self._free] / self._scales**2
        weights = self._scales**2
        spread = np.sqrt(
            np.average((returns - np.average(returns, weights=weights)) ** 2, weights=weights)
        )
        # Scale the objective so that a first gradient step moves coverages by about a quarter.
        self._f_scale = 4 * max(spread, 0.1 * np.abs(returns).max(initial=0.0))
        if self._f_scale > 0 and self._budget > 0:
            with suppress(_Stalled):
                # A kink in the objective stops an optimiser early, so restart while that helps.
                for _ in range(4):
                    before = self._best[1].value
                    (self._by_slsqp if len(self._scales) <= SLSQP_LIMIT else self._by_lagrangian)()
                    if self._best[1].value >= before * (1 - self._rtol):
                        break
        return self._best

    def _by_slsqp(self) -> None:
        within = optimize.LinearConstraint(self._prices, ub=1.0)
        options = {
            "maxiter": 200,
            "ftol": 0.03 * self._rtol * abs(self._best[1].value) / self._f_scale,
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

    def _by_lagrangian(self) -> None:
        """Minimise the augmented Lagrangian by L-BFGS-B, whose work is linear in the variables.

        With the objective f, the constraint g ≤ 0, the multiplier λ and the penalty ρ, it is

            f + (max(λ + ρ g, 0)² - λ²) / (2 ρ).

        Each outer iteration ends with the update λ ← max(λ + ρ g, 0).
        """
        point, penalty = self._point(), 3 / (self._prices @ self._prices)
        returns = -self._scaled(point)[1] / np.maximum(self._prices, 1e-300)
        # The first multiplier is the return per unit cost at which the budget runs out, if the
        # variables are filled in order of their returns.
        order = np.argsort(-returns)
        spent = np.cumsum((self._prices * self._bounds.ub)[order])
        multiplier = max(returns[order][min(int(np.searchsorted(spent, 1.0)), len(order) - 1)], 0.0)

        def lagrangian(point: Array) -> tuple[float, Array]:
            value, gradient = self._scaled(point)
            updated = max(multiplier + penalty * (self._prices @ point - 1), 0.0)
            return (
                value + (updated**2 - multiplier**2) / (2 * penalty),
                gradient + updated * self._prices,
            )

        for _ in range(12):
            options = {"maxfun": 12, "ftol": 0, "gtol": 1e-4}
            point = optimize.minimize(
                lagrangian, point, jac=True, method="L-BFGS-B", bounds=self._bounds, options=options
            ).x
            multiplier = max(multiplier + penalty * (self._prices @ point - 1), 0.0)
            plan = self._choices.within(self._plan(point), self._budget)
            self._record(plan, self._outcome(plan))

    def _point(self) -> Array:
        return np.asarray(self._best[0][self._free] * self._scales)

    def _plan(self, point: Array) -> Array:
        plan = np.zeros(self._free.shape)
        plan[self._free] = point / self._scales
        return np.clip(plan, 0, self._choices.most)

    def _scaled(self, point: Array) -> tuple[float, Array]:
        """Return the scaled objective at a point, and its gradient."""
        plan = self._plan(point)
        if feasible := self._choices.cost(plan) <= self._budget * (1 + 1e-7):
            plan = self._choices.within(plan, self._budget)
        outcome = self._outcome(plan)
        if feasible and len(self._scales) <= SLSQP_LIMIT:
            self._record(plan, outcome)
        return (
            outcome.value / self._f_scale,
            outcome.gradient[self._free] / self._scales / self._f_scale,
        )

    def _outcome(self, plan: Array) -> Outcome:
        """Evaluate a plan, unless it is the latest or the best one, whose outcomes are kept."""
        for known in (self._latest, self._best):
            if np.abs(known[0] - plan).max() < 1e-10:
                return known[1]
        self._latest = plan, self._evaluate(plan)
        return self._latest[1]

    def _record(self, plan: Array, outcome: Outcome) -> None:
        """Record a feasible plan, and raise `_Stalled` if the stopping rule is met."""
        if outcome is not self._best[1] or len(self._scales) > SLSQP_LIMIT:
            if outcome.value < self._best[1].value:
                self._best = plan, outcome
            self._history.append(self._best[1].value)
        self._callback(*self._best)
        patience = self._patience if len(self._scales) <= SLSQP_LIMIT else 2
        if (
            len(self._history) > patience
            and self._history[-1 - patience] - self._history[-1] <= self._rtol * self._history[-1]
        ):
            raise _Stalled
