"""The plan's own run, steady state or R0, with the plan beside each region's results."""

from collections.abc import Sequence
from dataclasses import replace

from femal.kernels.pointwise import Array
from femal.output.writer import Snapshot
from femal.simulation.setup import Setup
from femal.simulation.snapshots import Headers
from femal.studies.plans.choices import chosen
from femal.studies.plans.objective import Objective


def headers_of(objective: Objective, names: Sequence[str], at: float | None) -> Headers:
    """Return the tables' headers, with the plan's columns added to those of the regions.

    `names` are those of the costed interventions.
    """
    headers = objective.analysis.headers_of(objective.setup, at)
    further = [*names, "cost"] if objective.is_r0 else [*names, "cost", "averted"]
    return {**headers, "regions": [*headers["regions"], *further]}


def with_plan(
    snapshot: Snapshot, setup: Setup, names: Sequence[str], columns: dict[str, Array]
) -> Snapshot:
    """Return the snapshot with a map of each coverage, and with `columns` in the regions' rows."""
    further = [name for name in (*names, "cost", "averted") if name in columns]
    coverages, node_mean = setup.problem.unknowns.values, setup.problem.quadrature.node_mean
    maps = {f"coverage_{name}": node_mean(coverages[chosen(name)]) for name in names}
    rows = [
        {**row, **{name: float(columns[name][k]) for name in further}}
        for k, row in enumerate(snapshot.regions)
    ]
    return replace(snapshot, fields={**snapshot.fields, **maps}, regions=rows, checkpoint=None)
