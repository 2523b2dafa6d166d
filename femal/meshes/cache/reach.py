"""What of a scenario its resolution depends on."""

from dataclasses import dataclass
from typing import Any

from femal.scenario.checks.fields import names_used
from femal.scenario.fields import nested
from femal.scenario.scenario import Scenario


@dataclass(frozen=True)
class Reach:
    """A resolution, and the named fields and unknowns that it uses, however indirectly."""

    resolution: Any
    fields: dict[str, Any]
    unknowns: dict[str, float]  # their means

    @classmethod
    def of(cls, scenario: Scenario) -> "Reach":
        resolution = getattr(scenario.domain, "resolution", None)
        means = {name: unknown.mean for name, unknown in scenario.unknowns.items()}
        used = sorted(names_used([resolution], {**scenario.fields, **means}))
        return cls(
            resolution,
            {name: scenario.fields[name] for name in used if name not in means},
            {name: means[name] for name in used if name in means},
        )

    @property
    def written_out(self) -> bool:
        """Whether numbers and formulas say it all, with no data and no Python function."""
        return all(map(is_written, nested([self.resolution, *self.fields.values()])))


def is_written(field: Any) -> bool:
    return isinstance(field, int | float | str | None)
