"""Running a scenario from its start, or its last checkpoint, to its end."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from femal.errors import InputError, Interrupted
from femal.output.writer import Snapshot
from femal.scenario.scenario import Scenario
from femal.simulation.recorder import Recorder
from femal.simulation.result import Result, as_functions
from femal.simulation.setup import Folder, Setup, check_resume, set_up, with_fit
from femal.simulation.signals import stop_requests
from femal.simulation.simulation import Simulation
from femal.simulation.snapshots import run_headers

type Observer = Callable[[float, dict[str, Any]], object]

# However rare the snapshots, a checkpoint follows the first step to end this long after one.
CHECKPOINT_SECONDS = 300


def run(
    scenario: Scenario,
    output: Folder = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = True,
    observer: Observer | None = None,
    fitted: Folder = None,
    draws: int | None = None,
    seed: int = 0,
    comm: MPI.Comm | None = None,
) -> Result:
    """Simulate a scenario from t = 0 to its end. Every rank must call it.

    Args:
        scenario: what to solve, from `load` or built in code.
        output: a folder to write to; by default nothing is written.
        overwrite: whether to replace an earlier run there.
        resume: whether to go on from that folder's last checkpoint.
        progress: whether to show a progress bar.
        observer: observer(t, functions) is called on every rank at each output time, with the
            written fields as DOLFINx functions by name.
        fitted: the folder of a fit, whose values the unknowns take.
        draws: with `fitted`, how many draws from its posterior to solve. The result is their mean,
            with `_lower` and `_upper` for an interval of 90%.
        seed: the random seed of the draws. Scenarios with the same seed get the same draws.
        comm: the MPI ranks to use; by default all.
    """
    check_resume(resume, overwrite, output)
    scenario = with_fit(scenario, fitted)
    if draws is not None:
        from femal.simulation.ensemble import ensemble

        if resume or observer:
            raise InputError(f"cannot go with {'--resume' if resume else 'an observer'}", "--draws")
        return ensemble(
            scenario,
            "run",
            lambda setup: simulate(setup, None),
            draws,
            seed,
            output,
            overwrite,
            progress,
            comm,
        )
    with set_up(scenario, output, overwrite or resume, comm) as setup:
        return simulate(setup, output, overwrite, resume, progress, observer)


def simulate(
    setup: Setup,
    output: Folder,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    observer: Observer | None = None,
) -> Result:
    recorder = Recorder(setup, "run", run_headers(setup))
    with simulated(setup, recorder, output, overwrite, resume, progress, observer) as last:
        pass
    return recorder.result(last)


@contextmanager
def simulated(
    setup: Setup,
    recorder: Recorder,
    output: Folder,
    overwrite: bool,
    resume: bool,
    progress: bool,
    observer: Observer | None = None,
) -> Iterator[Snapshot]:
    """Run to the end, and yield the last snapshot. The folder is finished after the block."""
    simulation = Simulation(setup, setup.initial_values())
    if setup.fit and not (setup.scenario.initial or setup.scenario.initial_from):
        setup.warnings(
            "the run starts with no infection; to start from the fitted state, set initial.from to "
            "the fit's folder"
        )
    with (
        stop_requests(setup.comm) as asked_to_stop,
        simulation.stepper as stepper,
        recorder.open(output, overwrite, resume) as restored,
    ):
        if restored:
            simulation.restore(restored)
        snapshot, saved = None, time.monotonic()
        with _progress_bar(setup, progress) as show:
            for stop in (t for t in setup.times if not restored or t > restored.time):
                for t in simulation.advance(stop):
                    show(t)
                    recorder.record["solver"] = simulation.work
                    stopping = asked_to_stop()
                    if t < stop and (
                        stopping or setup.comm.bcast(time.monotonic() - saved > CHECKPOINT_SECONDS)
                    ):
                        recorder.save(simulation.checkpoint())
                        saved = time.monotonic()
                        _stop_if(stopping, t, output)
                snapshot, saved = simulation.snapshot(), time.monotonic()
                recorder.add(snapshot, simulation.checkpoint())
                if observer:
                    observer(stop, as_functions(setup.problem.quadrature.space, snapshot.fields))
                if stopping := stop < setup.times[-1] and asked_to_stop():
                    recorder.commit()
                _stop_if(stopping, stop, output)
        simulation.report()
        if snapshot and (unused := stepper.unused_options()):
            setup.warnings(f"solver.petsc: PETSc never used {', '.join(unused)}")
        yield snapshot or simulation.snapshot()


def _stop_if(stopping: bool, t: float, output: Folder) -> None:
    if stopping:
        raise Interrupted(
            f"interrupted at t = {t:.6g}" + ("; --resume continues from there" if output else "")
        )


@contextmanager
def _progress_bar(setup: Setup, wanted: bool) -> Iterator[Callable[[float], object]]:
    if not wanted or setup.comm.rank:
        yield lambda t: None
        return
    from tqdm import tqdm

    layout = "{percentage:3.0f}%|{bar}| day {n:.0f} of {total:g} [{elapsed}<{remaining}]"
    pause = 0.2 if sys.stderr.isatty() else 2.0
    with tqdm(
        total=setup.times[-1],
        bar_format=layout,
        mininterval=pause,
        miniters=0,
        ncols=80,
        delay=1e-9,
    ) as bar:

        def show(t: float) -> None:
            bar.n = t
            bar.update(0)

        yield show
