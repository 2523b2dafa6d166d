"""Solves cases with femal, alone or under mpirun: `-m combinations.worker FOLDER SEED NUMBER...`"""

import functools
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from combinations import cases
from combinations.reference.equations import elements

import femal

# Naming a command loads DOLFINx, with the settings that MPI must start with.
COMMANDS = {
    "run": functools.partial(femal.run, progress=False),
    "r0": functools.partial(femal.r0, progress=False),
    "steady": functools.partial(femal.steady, progress=False),
}

from combinations.scenarios import scenario  # noqa: E402
from mpi4py import MPI  # noqa: E402


def solve(case, folder):
    """What femal finds, under the reference's names and at its nodes. Collective."""
    with tempfile.TemporaryDirectory(dir=folder) as own:
        result = COMMANDS[case.command](scenario(case, Path(own)))
    found = {name: column.tolist() for name, column in result.summary.items()} | result.findings
    if case.command == "r0" and case.regions:
        east = np.asarray(result.regions["region"]) == "east"
        found["elasticity"] = float(result.regions["elasticity"][east][-1])
    space = elements(case, case.degree)
    for name, function in result.functions.items():
        mine = space.numbers(function.function_space.tabulate_dof_coordinates())
        values = np.full(len(space.x), np.nan)
        for nodes, part in MPI.COMM_WORLD.allgather((mine, function.x.array)):
            values[nodes] = part
        found[name] = values.tolist()
    return found | {"warnings": result.warnings}


def main(folder, seed, *numbers):
    for number in numbers:
        started = time.perf_counter()
        try:
            found = solve(cases.make(int(seed), int(number)), folder)
        except femal.FemalError as error:  # on every rank; anything else ends the launch
            found = {"failure": f"{type(error).__name__}: {error}"}
        if MPI.COMM_WORLD.rank == 0:
            partial = Path(folder) / "partial"
            partial.write_text(json.dumps(found | {"seconds": time.perf_counter() - started}))
            partial.replace(Path(folder) / f"{number}.json")


if __name__ == "__main__":
    main(*sys.argv[1:])
