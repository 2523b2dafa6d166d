"""What a run gives back to Python."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dolfinx import fem

from femal.kernels.pointwise import Array
from femal.output.tables import Columns


@dataclass(frozen=True, repr=False)
class Result:
    """What `run`, `fit` and their kin return. All but `functions` are the same on every rank.

    Attributes:
        times: the output times, in days.
        summary, probes, regions: the tables, as dicts of columns. The summary has "time", and each
            field's mean by area and extremes, such as "humans_mean" and "humans_max"; with a
            population, also "infected_people" and "new_infections". The others have a row for each
            time and "probe" or "region".
        functions: the written fields at the last time, as DOLFINx functions by name.
        record: what run.json holds.
        folder: where it was written, if it was.
        tables: its further CSV files by name, such as a fit's "unknowns" and "predictions".
    """

    times: Array
    summary: Columns
    probes: Columns
    regions: Columns
    functions: dict[str, Any]
    record: dict[str, Any]
    folder: Path | None
    tables: dict[str, Columns] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        """Each way in which the answer may mislead."""
        return list(self.record["warnings"])

    @property
    def findings(self) -> dict[str, Any]:
        """What it found, as its command prints it with --json."""
        return dict(self.record.get("findings", {}))

    def __repr__(self) -> str:
        fields = ", ".join(self.functions)
        return (
            f"<femal.Result of {self.record['kind']}: {fields} at {len(self.times)} times, in "
            f"{self.folder or 'memory'}>"
        )


def as_functions(space: Any, fields: Mapping[str, Array]) -> dict[str, Any]:
    """Return DOLFINx functions that have these values at the owned nodes. Collective."""
    functions = {name: fem.Function(space, name=name) for name in fields}
    for name, function in functions.items():
        function.x.array[: len(fields[name])] = fields[name]
        function.x.scatter_forward()
    return functions
