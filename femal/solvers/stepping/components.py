"""Strains: the sets of compartments that feed one another, and so rise and fall together."""

from collections.abc import Iterable

import numpy as np

from femal.fem.system import System

# A compartment feeds another if it keeps that at this share of its own size or more. Mutation does
# not, nor does a rare relapse. Where units may differ, this share of its losses must go there.
FEEDS, FEEDS_ACROSS_UNITS = 1e-2, 1e-4


def components(system: System, times: Iterable[float]) -> list[list[int]]:
    """The rows of each, as they are linked without infection at any of these times. Collective.

    Compartments that are not infected, such as the immune, form sets of their own.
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
    for _ in range(count.bit_length()):
        reached = reached @ reached
    together = {tuple(np.flatnonzero(row).tolist()) for row in reached & reached.T}
    return [list(rows) for rows in sorted(together)]
