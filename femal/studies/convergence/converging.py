"""`femal converge`: estimate a run's errors in space and time, by repeating it more finely."""

from pathlib import Path

from mpi4py import MPI

from femal.errors import InputError, writing
from femal.memory import available_memory
from femal.output import kinds
from femal.parallel import on_root
from femal.scenario import values
from femal.scenario.domains import Outline
from femal.scenario.scenario import TOLERANCE, Scenario, Time
from femal.simulation.meshing import MeshCache
from femal.simulation.recorder import Recorder
from femal.simulation.result import Result
from femal.simulation.run import Run
from femal.simulation.setup import Folder, Setup, all_inputs, check_resume, set_up, with_fit
from femal.studies.convergence.budget import PREFIX, Budget
from femal.studies.convergence.formulas import missed
from femal.studies.convergence.repeats import (
    ESTIMATE,
    Halved,
    Quantities,
    Repeats,
    quantities,
    remove_repeats,
)

TABLE = "convergence"
# Factors on the scenario's tolerance, or on the default if that is smaller. The meshes are compared
# at TIGHTER. One more run on the first mesh, at TIGHTEST, shows the error that the steps still
# make.
TIGHTER, TIGHTEST = 1e-2, 1e-4


def converge(
    scenario: Scenario,
    output: Folder = None,
    *,
    refinements: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = True,
    fitted: Folder = None,
    comm: MPI.Comm | None = None,
) -> Result:
    """Estimate the error that the mesh and the time steps make in a run. Every rank must call it.

    It runs the scenario as it stands, and again with halved cells and tighter steps. The result is
    that of the first run. Its `tables["convergence"]` has a row for each "quantity" of the
    summary, the probes and the regions at `time.end`. The columns are its "value", the estimated
    absolute "error" of that, the "extrapolated" value and the observed "order".

    Args:
        scenario: what to solve, from `load` or built in code.
        output: a folder to write to; by default nothing is written.
        refinements: how many times to halve the cells; by default 4 on a line, and otherwise 2.
        overwrite: whether to replace an earlier result there.
        resume: whether to go on from the runs in that folder, with more refinements too.
        progress: whether to show a progress bar for each run.
        fitted: the folder of a fit, whose values the unknowns take.
        comm: the MPI ranks to use; by default all.
    """
    check_resume(resume, overwrite, output)
    path, meshes = None if output is None else Path(output), MeshCache()
    scenario, coming = with_fit(scenario, fitted), [f"{TABLE}.csv"]
    with set_up(scenario, output, overwrite or resume, comm, meshes, coming) as setup:
        times = _refinements(setup, refinements)
        setup.initial_values()  # refuse a bad start before anything is removed
        if path and not resume:
            on_root(setup.comm, lambda: remove_repeats(path, overwrite, all_inputs(setup.scenario)))
        recorder = Recorder(setup, kinds.CONVERGENCE)
        recorder.record["files"] = coming
        with (
            Run(setup, progress=progress) as run,
            recorder.open(output, run.headers, overwrite, resume) as restored,
        ):
            recorder.take(run, restored)
            recorder.commit()
            _forget_estimates(setup, path)
            repeats = Repeats(setup, meshes, path, resume, progress)
            tolerance = min(setup.scenario.time.tolerance, Time.tolerance)
            tight, tightest = (
                max(float(f"{share * tolerance:.3g}"), TOLERANCE.low)
                for share in (TIGHTER, TIGHTEST)
            )
            exact_steps = repeats.tightest(tightest)
            halved = [repeats.halved(k, tight) for k in range(times + 1)]
            budget = Budget(
                quantities(run.last.summary, [*run.last.probes], [*run.last.regions]),
                exact_steps,
                halved,
                _redrawn(setup, repeats, times, tight, halved[-1].cells),
                setup.scenario.model.degree,
            )
            blind_spots = _blind_spots(setup, halved)
            for warning in (*blind_spots, *budget.warnings()):
                setup.warnings(ESTIMATE, warning)
            if times == 1:
                setup.warnings(
                    ESTIMATE, f"{PREFIX}one refinement shows no order, so that of theory is used"
                )
            recorder.record["findings"] = {
                "refinements": times,
                "finest_cells": halved[-1].cells,
                "finest_tolerance": tight,
            }
            irregular = {"regular": 0} if blind_spots else {}
            recorder.table(TABLE, [row | irregular for row in budget.rows])
        return recorder.result()


def _refinements(setup: Setup, asked: int | None) -> int:
    """Return how often to halve the cells. Refuse if the first and finest meshes exceed memory."""
    dimension, key = setup.domain.mesh.topology.dim, "--refinements"
    usual = 4 if dimension == 1 else 2
    times = usual if asked is None else values.whole(asked, key, 1, 30)
    memory = available_memory(setup.comm)
    cells = [setup.cells * 2.0 ** (dimension * k) for k in range(times + 1)]
    needed = [setup.memory_needed(count + setup.cells) for count in cells]
    if needed[-1] > memory:
        most = sum(size <= memory for size in needed[1:])
        raise InputError(
            f"halving the cells {times} time{'s' * (times > 1)} would give {cells[-1]:.3g} of them "
            f"and need {needed[-1] / 1e9:.3g} GB of memory, but there are {memory / 1e9:.3g} GB; "
            + f"use --refinements {most}, or " * (most > 0)
            + "start from a coarser mesh, or use more machines",
            key,
        )
    return times


def _forget_estimates(setup: Setup, path: Path | None) -> None:
    """Remove the warnings and the table of errors that a resumed study made earlier."""
    # In a folder of release 1.1, whose warnings have no codes, only their first word marks them.
    setup.warnings.replace(
        n
        for n in setup.warnings
        if not (n.code == ESTIMATE if n.code else n.text.startswith(PREFIX))
    )

    def remove() -> None:
        with writing(table := Path(path or "") / f"{TABLE}.csv"):
            table.unlink(missing_ok=True)

    if path:
        on_root(setup.comm, remove)


def _redrawn(
    setup: Setup, repeats: Repeats, times: int, tolerance: float, cells: int
) -> Quantities | None:
    """Return the quantities on a finer mesh made anew from the outline, or None without one.

    Halving the cells leaves a simplified coast as it was, so it cannot show that error.
    """
    if not isinstance(setup.scenario.domain, Outline):
        return None
    cause = "the start, or a fitted field, exists only on this mesh"
    if not repeats.is_tied_to_its_mesh:
        try:
            return repeats.redrawn(times, tolerance, cells)
        except InputError as error:
            cause = f"meshing it more finely failed: {error.key}: {error.cause}"
    setup.warnings(
        ESTIMATE, f"{PREFIX}the errors leave out that of simplifying the outline, since {cause}"
    )
    return None


def _blind_spots(setup: Setup, halved: list[Halved]) -> list[str]:
    """Return warnings of features that even the finest mesh does not resolve.

    Their error may not show in the changes between meshes.
    """
    causes = halved[-1].blurred_fronts + [
        f"{key} has a jump or a narrow feature between the nodes: its mean tends to {limit:.5g}, "
        f"but is {true:.5g}. Put nodes on it, or use finer cells"
        for key, (limit, true) in missed(setup, [repeat.integrals for repeat in halved]).items()
    ]
    return [
        f"{PREFIX}the order is not yet regular, and every error may be far too small. Even on the "
        f"finest mesh, {cause}"
        for cause in causes
    ]
