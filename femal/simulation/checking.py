"""Everything a run would refuse or warn about, without solving."""

from typing import Any

from mpi4py import MPI

from femal.fem.monotonicity import bounds_condition, positive_couplings
from femal.fem.resolution import cell_sizes
from femal.scenario.resolved import resolved
from femal.scenario.scenario import Scenario
from femal.simulation.recorder import prepared


def check(scenario: Scenario, *, comm: MPI.Comm | None = None) -> dict[str, Any]:
    """Validate a scenario on its mesh, and describe it. Collective."""
    with prepared(scenario, None, False, comm) as ready:
        ready.initial_values()
        ready.warn_if_coarse()
        ready.share_warnings()
    problem, scenario, comm = ready.problem, ready.scenario, ready.comm
    if couplings := positive_couplings(problem):
        ready.warnings(bounds_condition(problem, couplings))
    sizes = cell_sizes(problem.sites)
    nodes = problem.sites.space.dofmap.index_map.size_global
    unknowns = nodes * len(problem.model.compartments)
    return {
        "scenario": resolved(scenario),
        "mesh": ready.mesh_facts()
        | {
            "smallest_cell": float(comm.allreduce(sizes.min(initial=float("inf")), MPI.MIN)),
            "largest_cell": float(comm.allreduce(sizes.max(initial=0.0), MPI.MAX)),
            "positive_off_diagonal": couplings,
        },
        "unknowns": unknowns,
        "memory_bytes": int(ready.memory_needed()),
        "warnings": comm.bcast(list(ready.warnings)),
    }
