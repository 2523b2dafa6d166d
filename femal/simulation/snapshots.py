"""Turning a state into what is written of it: the fields, and the rows of the tables."""

from collections.abc import Iterable, Mapping

from femal.diagnostics.totals import Row
from femal.fem.problem import Problem
from femal.kernels.pointwise import Array, Values
from femal.model.parameters import POPULATION, WIND
from femal.model.quantities import ELSEWHERE, INCIDENCE
from femal.output.writer import Snapshot
from femal.simulation.setup import Setup

# The columns of each table.
type Headers = dict[str, list[str]]


def state_headers(setup: Setup, cumulative: bool) -> Headers:
    """Return each table's columns. Only a result that spans some time has `cumulative` counts."""
    names = setup.totals.names
    counts = [count.name for count in setup.totals.counts if cumulative or not count.cumulative]
    return {
        "summary": [
            "time",
            *(f"{n}_{of}" for n in names for of in ("mean", "min", "max")),
            *counts,
        ],
        "probes": ["time", "probe", *names],
        "regions": [
            "time",
            "region",
            "area",
            *(f"{name}_mean" for name in names),
            *counts,
            *([ELSEWHERE.name] if setup.problem.trips else []),
        ],
    }


def snapshot_of(
    setup: Setup,
    t: float,
    coefficient_time: float,
    values: Array,
    so_far: Mapping[str, Array] | None = None,
) -> Snapshot:
    """Return the snapshot of a state. Collective.

    The coefficients are evaluated at `coefficient_time`, which is t moved to one side of any jump.
    `so_far` holds the time integrals of `Totals.rates`, if there are any.
    """
    totals, so_far = setup.totals, so_far or {}
    fields = totals.fields(coefficient_time, values)
    summary, regions = totals.tables(fields, totals.counted(coefficient_time, values, so_far))
    if setup.problem.trips:
        infections = so_far.get(INCIDENCE.name)
        if infections is None or not infections.any():  # the present rate stands in for a total
            infections = totals.rates(coefficient_time, values)[INCIDENCE.name]
        for row, share in zip(regions, totals.caught_elsewhere(infections).tolist(), strict=True):
            row[ELSEWHERE.name] = share
    extra = _coefficients(setup.problem, setup.scenario.output.fields, coefficient_time)
    return Snapshot(t, fields | extra, summary, probe_rows(setup, fields), regions)


def probe_rows(setup: Setup, fields: Mapping[str, Array]) -> list[Row]:
    """Return a row for each probe, with the value of each field there. Collective."""
    columns = {name: setup.probes(field) for name, field in fields.items()}
    return [
        {"probe": probe, **{name: float(column[k]) for name, column in columns.items()}}
        for k, probe in enumerate(setup.scenario.output.probes)
    ]


def given_coefficients(problem: Problem) -> dict[str, Array]:
    """Every parameter that the scenario gives, and each named field in use, at t = 0."""
    scenario = problem.scenario
    used = [name for name in scenario.fields if problem.sampler.has_sampled(name)]
    fields = _coefficients(problem, [*used, *(p for p in scenario.parameters if p != WIND)], 0.0)
    for axis, wind in zip("xyz", problem.wind, strict=False):
        fields[f"{WIND}_{axis}"] = problem.quadrature.node_mean(wind.at(0.0))
    return fields


def _coefficients(problem: Problem, names: Iterable[str], t: float) -> dict[str, Array]:
    """Return the values of these parameters or named fields at the owned nodes, at time t."""
    fields = {}
    for name in names:
        if name == POPULATION and problem.population is not None:
            values: Values = problem.population
        else:
            values = (problem.parameters.get(name) or problem.sampler.named(name, name)).at(t)
        fields[name] = problem.quadrature.node_mean(values)
    return fields
