"""Everything a run would refuse or warn about, without solving."""

from typing import Any

from mpi4py import MPI

from femal.diagnostics.monotonicity import bounds_condition, positive_couplings
from femal.diagnostics.resolution import cell_sizes
from femal.scenario.resolved import resolved
from femal.scenario.scenario import Scenario
from femal.simulation.records import mesh_facts
from femal.simulation.setup import set_up


def check(scenario: Scenario, *, comm: MPI.Comm | None = None) -> dict[str, Any]:
    """Mesh a scenario and read its data, without solving. Every rank of `comm` must call it.

    It raises what a run would refuse at its start. Otherwise it returns what `femal check --json`
    prints: the "scenario" with its defaults, the "mesh", "unknowns", "memory_bytes" and "warnings".
    """
    with set_up(scenario, None, False, comm) as setup:
        setup.initial_values()
        setup.warn_if_coarse()
        setup.share_warnings()
    problem, scenario, comm = setup.problem, setup.scenario, setup.comm
    if couplings := positive_couplings(problem):
        setup.warnings(bounds_condition(problem, couplings))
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
        "unknowns": unknowns,
        "memory_bytes": int(setup.memory_needed()),
        "warnings": comm.bcast(list(setup.warnings)),
    }
