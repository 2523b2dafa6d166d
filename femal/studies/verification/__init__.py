"""Reproducing the published results with the solver that users run."""

import math
from collections.abc import Callable, Sequence

from mpi4py import MPI

from femal.errors import FemalError, InputError, suggestion, unlogged
from femal.simulation.teams import Teams
from femal.studies.verification import (
    figures,
    models,
    patches,
    resurgence,
    stability,
    thresholds,
    waves,
)
from femal.studies.verification.evidence import Evidence

# Each group of rows, and about how many seconds it takes.
GROUPS: dict[str, tuple[Callable[[Evidence], None], float]] = {
    "table-1": (waves.table_1, 25),
    "reduced": (waves.reduced, 7),
    "shapes": (waves.shapes, 4),
    "qing": (waves.qing, 9),
    "figures": (figures.figures, 1),
    "stability": (stability.perturbations, 3),
    "comparison": (stability.comparison, 1),
    "margiotta": (stability.margiotta, 1),
    "plane": (waves.plane, 5),
    "extensions": (waves.extensions, 15),
    "thresholds": (thresholds.thresholds, 10),
    "limits": (thresholds.limits, 2),
    "resurgence": (resurgence.resurgence, 4),
    "models": (models.models, 10),
    "patches": (patches.patches, 1),
}


def verify(
    comm: MPI.Comm, only: Sequence[str] = (), begin: Callable[[str], None] = lambda name: None
) -> dict[str, Evidence]:
    """Run the groups named in `only`, or all, shared among the ranks. Collective.

    `begin` is called with each group's name as it starts.
    """
    if unknown := set(only) - GROUPS.keys():
        name = min(unknown)
        raise InputError(f'unknown group "{name}"; {suggestion(name, GROUPS)}', "--only")
    names = [name for name in GROUPS if name in only or not only]
    longest_first = sorted(names, key=lambda name: -GROUPS[name][1])
    teams = Teams(comm, len(names))

    def measured(job: int) -> Evidence:
        name, evidence = longest_first[job], Evidence()
        if teams.team.rank == 0:  # each group runs on one rank
            begin(name)
            try:
                GROUPS[name][0](evidence)
            except (FemalError, ValueError) as error:
                evidence.check(f"The rest of {name} could not be measured: {error}", 0, math.nan, 0)
        return evidence

    with unlogged():
        found = teams.share(len(names), measured)
    return {name: found[longest_first.index(name)] for name in names}
