"""Interventions: rounds of coverage that scale parameters and cure infections."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Intervention:
    """A campaign. `end` closes its first round, `repeat` shifts that window, `until` ends all."""

    start: float
    name: str | None = None
    end: float | None = None
    repeat: float | None = None
    until: float | None = None
    half_life: float | None = None
    regions: Sequence[str | int] | None = None
    coverage: Any = 1.0  # any field
    multiply: Mapping[str, float] = field(default_factory=dict)
    cure: float = 0.0
