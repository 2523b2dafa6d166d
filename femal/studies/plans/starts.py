"""Starting plans for the searches, found as if each region responded only to its own coverage.

Control pays more as a region nears elimination, so a local search can miss the best plan by far. A
few plans with the same coverage everywhere show every region's response at once. Choosing one level
of coverage for each region within the budget is then a multiple-choice knapsack problem, which
dynamic programming solves globally (Kellerer, Pferschy and Pisinger 2004). Treating the regions as
independent, and the choice of runners-up, are femal's own heuristics.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import interpolate

from femal.kernels.pointwise import Array
from femal.studies.plans.choices import Choices

# The knapsack problem rounds costs to whole units. The budget is UNITS_PER_REGION units for each
# region, and at least FEWEST_UNITS in all.
UNITS_PER_REGION, FEWEST_UNITS = 20, 1000
# A runner-up is kept if its predicted gain is within this share of the best plan's.
CLOSE = 0.1
# Each region costs one more knapsack problem, so runners-up are sought only up to this many
# regions.
MOST_VARIED = 12


def even_levels(count: int, cheap: bool) -> Array:
    """Return a grid of coverages to try, as shares of the highest, for `count` interventions.

    The array has one axis for each intervention, and a last axis that holds a point's `count`
    shares. The grid is finer if the solves are `cheap`.
    """
    levels = (9, 3, 2) if not cheap else (21, 7, 3)
    axis = np.linspace(0, 1, levels[min(count, 3) - 1] if count < 5 else 2)
    return np.stack(np.meshgrid(*[axis] * count, indexing="ij"), axis=-1)


class Responses:
    """Each region's outcome as a function of its own coverage, interpolated from uniform plans.

    `parts` has each region's outcome at each of the `levels`. With `by_highest`, the objective is
    the highest of the regions' outcomes, and not their sum. An *option* is one combination of the
    interventions' coverages, and `picks` holds the index of each region's option.
    """

    def __init__(self, choices: Choices, levels: Array, parts: Array, by_highest: bool) -> None:
        self._choices, self._by_highest, count = choices, by_highest, levels.shape[-1]
        axis = np.linspace(0, 1, {1: 201, 2: 13, 3: 5}.get(count, 2))
        self._options = np.array(list(itertools.product(axis, repeat=count)))
        grid = [np.linspace(0, 1, len(levels))] * count
        self._parts = interpolate.interpn(grid, parts, self._options).T  # by region and option
        self._costs = (choices.costs * choices.most).T @ self._options.T

    def plans(self, budget: float) -> list[Array]:
        """Return the best plan that the responses predict, and then its close runners-up."""
        if self._by_highest:
            return [self._plan(self._minimax(budget), budget)]
        best = self._knapsack(self._parts, budget)
        found = {tuple(self._classes(best)): best}
        for parts in self._variants(best):
            other = self._knapsack(parts, budget)
            found.setdefault(tuple(self._classes(other)), other)
        regions = np.arange(len(best))
        gains = [
            (self._parts[:, 0] - self._parts[regions, picks]).sum() for picks in found.values()
        ]
        ranked = sorted(zip(gains, found.values(), strict=True), key=lambda pair: -pair[0])
        return [
            self._plan(picks, budget)
            for gain, picks in ranked
            if gain >= (1 - CLOSE) * ranked[0][0]
        ]

    def _classes(self, picks: Array) -> Array:
        """Classify each region by the share of its uncontrolled outcome that its option leaves.

        The class is 0 below 10% (near elimination), 2 from 97% (no effect), and 1 in between.
        """
        left = self._parts[np.arange(len(picks)), picks] / np.maximum(self._parts[:, 0], 1e-300)
        return np.digitize(left, [0.1, 0.97])

    def _variants(self, best: Array) -> Iterator[Array]:
        """For each region, yield the outcomes with a prohibitive penalty on its class in `best`."""
        left = self._parts / np.maximum(self._parts[:, :1], 1e-300)
        kinds, pattern = np.digitize(left, [0.1, 0.97]), self._classes(best)
        for region in range(len(best) if len(best) <= MOST_VARIED else 0):
            parts = self._parts.copy()
            parts[region, kinds[region] == pattern[region]] += self._parts.sum()
            yield parts

    def _knapsack(self, parts: Array, budget: float) -> Array:
        """Return the picks that minimise the sum of `parts` within the budget.

        Let F_r(b) be the least total outcome of the first r regions for at most b units. Then

            F_r(b) = min over options o of F_{r-1}(b - cost[r, o]) + parts[r, o].
        """
        size = max(FEWEST_UNITS, min(UNITS_PER_REGION * len(parts), 4000))
        needs = np.rint(self._costs * size / max(budget, 1e-300)).clip(max=size + 1).astype(int)
        least, picks = np.zeros(size + 1), np.empty((len(parts), size + 1), np.int16)
        for region, (own, need) in enumerate(zip(parts, needs, strict=True)):
            padded = np.append(np.full(size + 1, np.inf), least)
            totals = (
                np.lib.stride_tricks.sliding_window_view(padded, size + 1)[size + 1 - need]
                + own[:, None]
            )
            picks[region], least = totals.argmin(axis=0), totals.min(axis=0)
        chosen, left = np.empty(len(parts), int), size
        for region in reversed(range(len(parts))):
            chosen[region] = picks[region, left]
            left -= needs[region, chosen[region]]
        return chosen

    def _minimax(self, budget: float) -> Any:
        """Return the picks that minimise the highest outcome of any region within the budget.

        Bisection finds the lowest affordable level. Each region takes its cheapest option that
        reaches the level, or its lowest outcome if none does.
        """
        regions, floor = np.arange(len(self._parts)), self._parts.min(axis=1, keepdims=True)

        def cheapest(level: float) -> Any:
            enough = self._parts <= np.maximum(level, floor)
            return np.where(enough, self._costs, np.inf).argmin(axis=1)

        low, high = 0.0, float(self._parts.max())
        for _ in range(40):
            middle = (low + high) / 2
            affordable = self._costs[regions, cheapest(middle)].sum() <= budget
            low, high = (low, middle) if affordable else (middle, high)
        return cheapest(high)

    def _plan(self, picks: Array, budget: float) -> Array:
        return self._choices.within(self._choices.most * self._options[picks].T, budget)
