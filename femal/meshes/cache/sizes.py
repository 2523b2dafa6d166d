"""The parts of a scenario that decide the cell sizes of its outline."""

from dataclasses import dataclass
from typing import Any

from femal.scenario.checks.fields import names_used
from femal.scenario.fields import nested
from femal.scenario.scenario import Scenario


@dataclass(frozen=True)
class SizeInputs:
    """Two scenarios that have equal inputs, and unchanged files, ask for the same cell sizes."""

    resolution: Any
    named: dict[str, Any]  # the named fields and unknowns' means that it uses, even indirectly
    calendar: tuple[Any, ...] | None  # the run's start, end and period, if a field may be dated

    @classmethod
    def of(cls, scenario: Scenario) -> "SizeInputs":
        resolution, time = getattr(scenario.domain, "resolution", None), scenario.time
        means = {name: unknown.mean for name, unknown in scenario.unknowns.items()}
        known = {**scenario.fields, **means}
        named = {name: known[name] for name in sorted(names_used([resolution], known))}
        # Data that varies in time gives the sizes of the run's first day.
        fields = nested([resolution, *named.values()])
        undated = all(isinstance(field, int | float | str | None) for field in fields)
        return cls(resolution, named, None if undated else (time.start, time.end, time.period))

    @property
    def fields(self) -> list[Any]:
        """The resolution and the named fields, with each `Regions` replaced by the fields in it."""
        return list(nested([self.resolution, *self.named.values()]))
