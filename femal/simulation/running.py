"""Running a scenario from its start, or its last checkpoint, to its end."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from tqdm import tqdm

from femal.errors import InputError, Interrupted, SolveError
from femal.output.folder import refuse_existing
from femal.output.record import new_record
from femal.output.writer import RunWriter, Snapshot
from femal.parallel import together
from femal.scenario.resolved import input_files, resolved
from femal.scenario.scenario import Scenario
from femal.scenario.validation import blaming, validate
from femal.simulation.preparation import Preparation, communicator
from femal.simulation.result import Result, as_columns, as_functions
from femal.simulation.signals import stop_requests
from femal.simulation.simulation import Simulation

type Observer = Callable[[float, dict[str, Any]], object]


def run(
    scenario: Scenario,
    output: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = True,
    observer: Observer | None = None,
    comm: MPI.Comm | None = None,
) -> Result:
    """Simulate a scenario, writing to the folder `output` if one is given. Collective.

    `observer(t, functions)` is called on every rank at each output time, with the written fields
    as DOLFINx functions by name. `comm` defaults to all ranks.
    """
    scenario = validate(scenario)
    comm = communicator(scenario, comm)
    if output is not None:
        refuse_existing(output, comm, overwrite, resume)
    elif resume:
        raise InputError("there is nothing to resume without an output folder")
    with blaming(scenario.source):
        ready = Preparation(scenario, comm)
        start = None if resume else ready.initial_values()
        ready.warn_if_coarse()
        record = new_record(resolved(scenario), input_files(scenario), ready.mesh_facts(), comm)
        with ExitStack() as stack:
            writer = None
            if output is not None:
                space = ready.problem.sites.space
                writer = RunWriter(output, space, record, overwrite=overwrite, resume=resume)
                start = stack.enter_context(writer).restored or start
            simulation = Simulation(ready, ready.initial_values() if start is None else start)
            stack.enter_context(simulation.stepper)
