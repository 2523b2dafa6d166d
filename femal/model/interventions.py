"""Interventions: rounds of coverage that scale parameters and cure infections."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, kw_only=True)
class Intervention:
    """A campaign of control, in one round or many. Times are in days.

    Args:
        start: when the first round begins.
        name: for messages, and for overrides to reach it by.
        end: when the first round ends; by default it lasts.
        repeat: the days from one round's start to the next's.
        until: when the whole series stops.
        half_life: the days in which the coverage halves. Each round restores it.
        regions: where it acts; by default everywhere.
        coverage: the share that is covered; any field.
        multiply: factors by parameter at full coverage, such as {"biting_rate": 0.5}. A parameter
            is multiplied by 1 + coverage (factor - 1).
        cure: the share of covered human infections that each round's start clears.
    """

    start: float
    name: str | None = None
    end: float | None = None
    repeat: float | None = None
    until: float | None = None
    half_life: float | None = None
    regions: Sequence[str | int] | None = None
    coverage: Any = 1.0
    multiply: Mapping[str, float] = field(default_factory=dict)
    cure: float = 0.0

    def starts(self, horizon: float) -> NDArray[np.float64]:
        """When each round begins, up to and including the horizon."""
        rounds = int((horizon - self.start) / self.repeat + 1e-9) + 1 if self.repeat else 1
        starts = self.start + (self.repeat or 0.0) * np.arange(max(rounds, 0), dtype=float)
        return starts[(starts <= horizon + 1e-9) & (starts < self._last - 1e-9)]

    def changes(self, horizon: float) -> NDArray[np.float64]:
        """Every time, up to the horizon, at which a round begins or ends."""
        starts = self.starts(horizon)
        times = np.concatenate([starts, np.minimum(starts + self.duration, self._last)])
        return np.unique(times[times <= horizon + 1e-9])

    def strength(self, t: Any) -> Any:
        """The share of the coverage that is in effect at a time, or at an array of times."""
        since = np.maximum(t - self.start, 0.0)
        if self.repeat:
            since = since % self.repeat
        active = (t >= self.start) & (since < self.duration) & (t < self._last)
        return active * 0.5 ** (since / (self.half_life or math.inf))

    @property
    def is_constant(self) -> bool:
        """Whether it acts alike from t = 0 for ever."""
        return self.start == 0 and not (self.end or self.until or self.half_life or self.cure)

    @property
    def duration(self) -> float:
        """The days that a round lasts, unless the next one or `until` cuts it short."""
        return math.inf if self.end is None else self.end - self.start

    @property
    def _last(self) -> float:
        return math.inf if self.until is None else self.until
