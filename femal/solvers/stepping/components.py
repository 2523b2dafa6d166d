"""The strongly connected components of the graph of which compartment feeds which.

The compartments of one component rise and fall together while infection is rare.
"""

from collections.abc import Iterable

import numpy as np

from femal.fem.system import System

# Compartment j feeds i if, at some node, |J_ij| > FEEDS |J_ii|: it then sustains i at this share of
# its own size. Mutation and rare relapses fall below that. If their units may differ, the test is
# |J_ij| > FEEDS_ACROSS_UNITS |J_jj|.
FEEDS, FEEDS_ACROSS_UNITS = 1e-2, 1e-4


def components(system: System, times: Iterable[float]) -> list[list[int]]:
    """Return the rows of each component. Collective.

    The graph has every link of the reactions' Jacobian J at the disease-free state, at any of these
    times. Uninfected compartments, such as the immune, form components of their own. A built-in
    model is always one component.
    """
    problem, reactions = system.problem, system.reactions
    compartments, count = problem.model.compartments, len(problem.model.compartments)
    if problem.scenario.model.custom is None:
        return [list(range(count))]
    linked = np.eye(count, dtype=int)
    for t in times:
        reactions.linearise(t, problem.uninfected())
        entries = dict(zip(reactions.pattern, np.abs(reactions.jacobian), strict=True))
        for (i, j), entry in entries.items():
            fed, feeder = compartments[i], compartments[j]
            alike = fed.species == feeder.species or (fed.is_share and feeder.is_share)
            least = FEEDS * entries[i, i] if alike else FEEDS_ACROSS_UNITS * entries[j, j]
            linked[i, j] |= not (entry <= least).all()
    infected = np.array([c.infected for c in compartments])
    reached = (problem.comm.allreduce(linked) > 0) & (infected == infected[:, None])
    # Repeated squaring gives the transitive closure.
    for _ in range(count.bit_length()):
        reached = reached @ reached
    together = {tuple(np.flatnonzero(row).tolist()) for row in reached & reached.T}
    return [list(rows) for rows in sorted(together)]
