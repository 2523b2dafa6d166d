"""Plans to start from, found as if each region felt only its own coverage.

Control pays more as a region nears elimination, so a search that only goes downhill can miss the
best plan by far. But a few even plans show every region's own response at once. The best
combination of those is a knapsack problem, which has no local optima.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import interpolate

from femal.kernels.pointwise import Array
from femal.studies.plans.choices import Choices

# The budget is split into this many parts for each region, and at least the second number in all.
PARTS_EACH, PARTS = 20, 1000
# Other plans are tried if they seem to be within this share of the best one's gain.
CLOSE = 0.1
# They are sought by changing one region's lot at a time, for this many regions at most.
MOST_VARIED = 12


def even_levels(count: int, quick: bool) -> Array:
    """Shares of the highest coverage to try, for this many interventions. Its shape is a grid's."""
    levels = (9, 3, 2) if not quick else (21, 7, 3)
    axis = np.linspace(0, 1, levels[min(count, 3) - 1] if count < 5 else 2)
    return np.stack(np.meshgrid(*[axis] * count, indexing="ij"), axis=-1)


class Responses:
    """`parts` has each region's outcome at each of the `levels`.

    With `by_highest`, the whole outcome is the highest of the regions', and not their sum.
    """

    def __init__(self, choices: Choices, levels: Array, parts: Array, by_highest: bool) -> None:
        self._choices, self._by_highest, count = choices, by_highest, levels.shape[-1]
        axis = np.linspace(0, 1, {1: 201, 2: 13, 3: 5}.get(count, 2))
        self._options = np.array(list(itertools.product(axis, repeat=count)))
        grid = [np.linspace(0, 1, len(levels))] * count
        self._parts = interpolate.interpn(grid, parts, self._options).T  # by region and option
        self._costs = (choices.costs * choices.most).T @ self._options.T

    def plans(self, budget: float) -> list[Array]:
        """The best first."""
        if self._by_highest:
            return [self._plan(self._levelled(budget), budget)]
        best = self._packed(self._parts, budget)
        found = {tuple(self._pattern(best)): best}
        for parts in self._variants(best):
            other = self._packed(parts, budget)
            found.setdefault(tuple(self._pattern(other)), other)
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

    def _pattern(self, picks: Array) -> Array:
        """Which regions get nothing, something, or enough for most of their infection to go."""
        left = self._parts[np.arange(len(picks)), picks] / np.maximum(self._parts[:, 0], 1e-300)
        return np.digitize(left, [0.1, 0.97])

    def _variants(self, best: Array) -> Iterator[Array]:
        """The outcomes, with one region denied the kind of lot that it has."""
        left = self._parts / np.maximum(self._parts[:, :1], 1e-300)
        kinds, pattern = np.digitize(left, [0.1, 0.97]), self._pattern(best)
        for region in range(len(best) if len(best) <= MOST_VARIED else 0):
            parts = self._parts.copy()
            parts[region, kinds[region] == pattern[region]] += self._parts.sum()
            yield parts

    def _packed(self, parts: Array, budget: float) -> Array:
        """Each region's option, by dynamic programming over the parts of the budget."""
        size = max(PARTS, min(PARTS_EACH * len(parts), 4000))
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

    def _levelled(self, budget: float) -> Any:
        """The cheapest options that bring every region down to a level, at the lowest level."""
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
