"""Running a scenario from its start, or its last checkpoint, to its end."""

import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace

from femal.errors import Interrupted
from femal.kernels.pointwise import Array
from femal.output import kinds
from femal.output.checkpoint import Checkpoint
from femal.output.writer import Snapshot
from femal.simulation.analysis import Analysis, Save, discard
from femal.simulation.setup import Setup
from femal.simulation.signals import stop_requests
from femal.simulation.simulation import Simulation
from femal.simulation.snapshots import Headers, state_headers

# Between snapshots, save a checkpoint once this many seconds have passed since the last.
CHECKPOINT_SECONDS = 300


class Run(Analysis):
    """The initial value problem. SIGINT and SIGTERM stop it at its next checkpoint."""

    kind = kinds.RUN

    def __init__(
        self,
        setup: Setup,
        start: Array | None = None,
        at: float | None = None,
        progress: bool = False,
    ) -> None:
        super().__init__(setup, start, at, progress)
        self._simulation = Simulation(setup, self._initial_values())
        if setup.fit and not (setup.scenario.initial or setup.scenario.initial_from):
            setup.warnings(
                "no-initial-infection",
                "the run starts with no infection; to start from the fitted state, set "
                "initial.from to the fit's folder",
            )
        self._asked_to_stop = self.enter_context(stop_requests(setup.comm))
        self.enter_context(self._simulation.stepper)

    @classmethod
    def headers_of(cls, setup: Setup, at: float | None) -> Headers:
        return state_headers(setup, cumulative=True)

    def snapshots(
        self, save: Save = discard, restored: Checkpoint | None = None
    ) -> Generator[Snapshot]:
        setup, simulation = self.setup, self._simulation
        if restored:
            simulation.restore(restored)
        stops = [t for t in setup.times if not restored or t > restored.time]
        with _progress_bar(setup, self._progress) as show_progress:
            for stop in stops:
                self._advance(stop, save, show_progress)
                self.last = replace(simulation.snapshot(), checkpoint=simulation.checkpoint())
                yield self.last
                if stop < stops[-1] and self._asked_to_stop():
                    self._interrupt(stop, save)
        simulation.report()
        if not stops:
            self.last = simulation.snapshot()
        elif unused := simulation.stepper.unused_options():
            setup.warnings(
                "petsc-option-unused", f"solver.petsc: PETSc never used {', '.join(unused)}"
            )

    def _advance(self, stop: float, save: Save, show_progress: Callable[[float], object]) -> None:
        simulation, saved = self._simulation, time.monotonic()
        for t in simulation.advance(stop):
            show_progress(t)
            self.facts["solver"] = simulation.work
            if t >= stop:
                continue
            if self._asked_to_stop():
                self._interrupt(t, save)
            if self.setup.comm.bcast(time.monotonic() - saved > CHECKPOINT_SECONDS):
                save(simulation.checkpoint())
                saved = time.monotonic()

    def _interrupt(self, t: float, save: Save) -> None:
        save(self._simulation.checkpoint())
        remedy = "" if save is discard else "; --resume continues from there"
        raise Interrupted(f"interrupted at t = {t:.6g}{remedy}")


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

        def show_progress(t: float) -> None:
            bar.n = t
            bar.update(0)

        yield show_progress
