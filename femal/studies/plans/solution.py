"""The plan's own run, steady state or R0, with the plan beside each region's results."""

from collections.abc import Sequence
from dataclasses import replace

from femal.kernels.pointwise import Array
from femal.output.writer import Snapshot
from femal.scenario.scenario import Scenario
from femal.simulation.equilibrium import solve_steady, steady_headers
from femal.simulation.running import simulate
from femal.simulation.setup import Setup
from femal.simulation.snapshots import run_headers
from femal.simulation.threshold import r0_headers, solve_r0
from femal.studies.plans.choices import chosen
from femal.studies.plans.objective import Objective


def headers_of(objective: Objective, names: Sequence[str]) -> dict[str, list[str]]:
    """`names` are those of the costed interventions."""
    setup, further = objective.setup, [*names, "cost", "averted"]
    if objective.kind == "r0":
        headers, further = r0_headers(setup), further[:-1]
    elif objective.kind == "new_infections":
        headers = run_headers(setup)
    else:
        headers = steady_headers(setup, objective.window)
    return {**headers, "regions": [*headers["regions"], *further]}


def solve(objective: Objective, given: Scenario, at: float | None) -> list[Snapshot]:
    """With the plan that was last assigned. Collective."""
    setup = objective.setup
    snapshots: list[Snapshot] = []
    setup.listener = snapshots.append
    if objective.kind == "r0":
        solve_r0(setup, given, None, at, False, False)
    elif objective.kind == "new_infections":
        simulate(setup, None)
    else:
        solve_steady(setup, None, at, False, False, False)
    setup.listener = lambda snapshot: None
    return snapshots


def with_plan(
    snapshot: Snapshot, setup: Setup, names: Sequence[str], columns: dict[str, Array]
) -> Snapshot:
    """With a map of each coverage, and the plan's `columns` in the regions' rows."""
    further = [name for name in (*names, "cost", "averted") if name in columns]
    coverages, node_mean = setup.problem.unknowns.values, setup.problem.quadrature.node_mean
    maps = {f"coverage_{name}": node_mean(coverages[chosen(name)]) for name in names}
    rows = [
        {**row, **{name: float(columns[name][k]) for name in further}}
        for k, row in enumerate(snapshot.regions)
    ]
    return replace(snapshot, fields={**snapshot.fields, **maps}, regions=rows)
