"""`femal check`: the errors and warnings of a scenario that can be found without solving."""

from typing import Any

from mpi4py import MPI

from femal.coefficients.readings import finite
from femal.diagnostics.equations import equations_in_words
from femal.diagnostics.fronts import warn_of_fronts_to_come
from femal.diagnostics.monotonicity import bounds_condition, positive_couplings
from femal.diagnostics.resolution import cell_sizes
from femal.errors import InputError
from femal.inference.observed import Observed
from femal.output import kinds
from femal.scenario.resolved import resolved
from femal.scenario.scenario import Scenario
from femal.simulation.observing import checked_observations, table_facts, table_pictures
from femal.simulation.recorder import Recorder
from femal.simulation.records import data_facts, mesh_facts
from femal.simulation.setup import Folder, Setup, set_up
from femal.simulation.snapshots import state_headers


def check(
    scenario: Scenario,
    output: Folder = None,
    *,
    overwrite: bool = False,
    comm: MPI.Comm | None = None,
) -> dict[str, Any]:
    """Mesh a scenario and read its data, without solving. Every rank must call it.

    It raises what a run would refuse at its start, and what a fit would of its observations.
    Otherwise it returns what `femal check --json` prints: the "scenario" with its defaults, the
    "mesh", what was read of each field's "data" and of the "tables" of observations and trips, the
    "population", the "equations", "unknowns", "memory_bytes", "warnings" and "warning_codes".

    Args:
        scenario: what to solve, from `load` or built in code.
        output: a folder to write the data to, as it was read. `write_report` then draws it.
        overwrite: whether to replace a result there. An earlier check is always replaced.
        comm: the MPI ranks to use; by default all.
    """
    with set_up(scenario, output, overwrite, comm) as setup:
        start = setup.initial_values()
        warn_of_fronts_to_come(setup.system, setup.breakpoints, start)
        _read_unused(setup)
        tables = checked_observations(setup)
        read = data_facts(setup) | {"tables": table_facts(setup, tables)}
        setup.share_warnings()
        problem, scenario, comm = setup.problem, setup.scenario, setup.comm
        if couplings := positive_couplings(problem):
            setup.warnings("bounds-not-kept", bounds_condition(problem, couplings))
        if output is not None:
            _write_data(setup, tables, output, overwrite)
    sizes = cell_sizes(problem.quadrature)
    nodes = problem.quadrature.space.dofmap.index_map.size_global
    unknowns = nodes * len(problem.model.compartments)
    return {
        "scenario": resolved(scenario),
        "mesh": mesh_facts(setup)
        | {
            "smallest_cell": float(comm.allreduce(sizes.min(initial=float("inf")), MPI.MIN)),
            "largest_cell": float(comm.allreduce(sizes.max(initial=0.0), MPI.MAX)),
            "positive_off_diagonal": couplings,
        },
        **read,
        "equations": equations_in_words(problem),
        "unknowns": unknowns,
        "memory_bytes": int(setup.memory_needed(setup.cells)),
        **comm.bcast(setup.warnings.as_record()),
    }


def _read_unused(setup: Setup) -> None:
    """Sample the named fields, to find errors in those that nothing uses.

    Such an error is only a warning, since a run never reads the field.
    """
    sampler = setup.problem.sampler
    for name in (
        name for name in setup.scenario.fields if name not in setup.scenario.output.fields
    ):
        try:
            sampler.named(name, f"fields.{name}")
        except InputError as error:
            setup.warnings(
                "unused-field-faulty",
                f"{error}. A run would not mind, since it does not use fields.{name}",
            )


def _write_data(setup: Setup, tables: list[Observed], output: Folder, overwrite: bool) -> None:
    """Write each input's time series, and a map of its time average, for the report to draw."""
    quadrature, readings = setup.problem.quadrature, setup.problem.sampler.readings
    recorder = Recorder(setup, kinds.CHECK)
    for key, reading in readings.items():
        series = {name: [*map(finite, row)] for name, row in reading.series.items()}
        recorder.record["data"][key]["series"] = series
    pictures = table_pictures(setup, tables)
    recorder.record["tables"] = {
        key: facts | {"drawn": pictures.get(key)}
        for key, facts in table_facts(setup, tables).items()
    }
    maps = {key: quadrature.node_mean(read.mean_in_time()) for key, read in readings.items()}
    with recorder.open(output, state_headers(setup, True), overwrite, coefficients=maps):
        pass
