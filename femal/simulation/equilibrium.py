"""`femal steady`: the endemic state, or the endemic yearly cycle, and its stability."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from femal.errors import InputError, Warn
from femal.kernels.pointwise import Array
from femal.output.checkpoint import Checkpoint
from femal.output.files import ARRIVAL
from femal.output.writer import Snapshot
from femal.scenario.scenario import Scenario
from femal.simulation.progress import progress_lines
from femal.simulation.recorder import Recorder
from femal.simulation.result import Result
from femal.simulation.seasons import describe, last_period, period_times, reaching
from femal.simulation.setup import Folder, Setup, set_up, with_fit
from femal.simulation.simulation import Simulation
from femal.simulation.snapshots import run_headers, snapshot_of
from femal.solvers.cycles import cycle_growth, find_cycle
from femal.solvers.options import Options, option_sets
from femal.solvers.reproduction import RareInfection
from femal.solvers.seasonal import seasonal_growth
from femal.solvers.starts import NONE, infection, saturated
from femal.solvers.steady import Steady, steady_state
from femal.solvers.stepping.period_map import PeriodMap
from femal.solvers.uninfected import Uninfected, Window


def steady(
    scenario: Scenario,
    output: Folder = None,
    *,
    at: float | None = None,
    from_initial: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    fitted: Folder = None,
    draws: int | None = None,
    seed: int = 0,
    comm: MPI.Comm | None = None,
) -> Result:
    """The endemic state, or with `time.period` the endemic cycle. Every rank must call it.

    Where infection dies out it is the state with none. The result's `findings` hold "endemic",
    "stable", and a small disturbance's "growth_rate" and "frequency", in radians a day.

    Args:
        scenario: what to solve, from `load` or built in code.
        output: a folder to write to; by default nothing is written.
        at: a day at which to freeze the coefficients.
        from_initial: whether to find the state that the scenario's start leads to, where there are
            several. By default the search starts with nearly everyone infected.
        overwrite: whether to replace an earlier result in the folder.
        progress: whether a long search shows how it is going.
        fitted: the folder of a fit, whose values the unknowns take.
        draws: with `fitted`, how many draws from its posterior to solve. The result is their mean,
            with `_lower` and `_upper` for an interval of 90%.
        seed: the random seed of the draws. Scenarios with the same seed get the same draws.
        comm: the MPI ranks to use; by default all.
    """
    scenario = reaching(with_fit(scenario, fitted), at)
    if draws is not None:
        from femal.simulation.ensemble import ensemble

        def solve(setup: Setup) -> Result:
            return solve_steady(setup, None, at, from_initial, False, False)

        return ensemble(scenario, "steady", solve, draws, seed, output, overwrite, progress, comm)
    with set_up(scenario, output, overwrite, comm) as setup:
        return solve_steady(setup, output, at, from_initial, overwrite, progress)


def steady_headers(setup: Setup, window: Window | None) -> dict[str, list[str]]:
    """A state has no total of new infections."""
    return {
        name: [column for column in header if window or column != "new_infections"]
        for name, header in run_headers(setup).items()
    }


def solve_steady(
    setup: Setup,
    output: Folder,
    at: float | None,
    from_initial: bool,
    overwrite: bool,
    progress: bool,
) -> Result:
    window, problem = last_period(setup, at), setup.problem
    recorder = Recorder(setup, "steady", steady_headers(setup, window))
    with (
        recorder.open(output, overwrite),
        option_sets(setup.scenario.petsc, setup.warnings) as options,
    ):
        show = progress_lines(progress, setup.comm.rank)
        start = setup.initial_values() if from_initial else None
        if window:
            found = seasonal_state(setup, window, options, start, show)
        else:
            start = saturated(problem, problem.conserved(t=at or 0.0)) if start is None else start
            found = steady_state(
                setup.system, setup.timeline, at or 0.0, options, start, from_initial, show
            )
        amounts = infection(problem, found.values)
        endemic = bool(amounts.max(initial=0.0) > (0 if window else NONE))
        if len(amounts) and not endemic:
            cause = "[initial] leads to" if from_initial else "there is"
            fate = "infection dies out" if found.stable else "it has no infection to grow"
            setup.warnings(f"{cause} no endemic state: {fate}, and the state written has none")
        if not found.stable:
            setup.warnings(
                "the state is not stable, so a run will not stay in it; `femal run` shows what "
                "happens instead"
            )
        recorder.record["solver"] = found.work
        recorder.record["findings"] = {
            "endemic": endemic,
            "stable": found.stable,
            "growth_rate": found.growth_rate if math.isfinite(found.growth_rate) else None,
            "frequency": found.frequency or None,
            "method": describe(window, at),
            "period": window and list(window),
        }
        last = (
            _write_cycle(setup, recorder, found, window)
            if window
            else _write_state(setup, recorder, found, at or 0.0)
        )
    return recorder.result(last)


def seasonal_state(
    setup: Setup, window: Window, options: Callable[[], Options], start: Array | None, show: Warn
) -> Steady:
    """The cycle that `start` leads to, or by default that a start from above does. Collective."""
    problem, system = setup.problem, setup.system
    start = saturated(problem, problem.conserved()) if start is None else start
    extinct = _extinction(setup, window, options, start, show)
    # A built-in model has no endemic state below its threshold, but another may.
    if extinct and problem.scenario.model.custom is None:
        return extinct
    least = 1e-5 * infection(problem, start).max(initial=0.0)

    def is_over(states: list[Array]) -> bool:
        return bool(extinct) and all(infection(problem, y).max() <= least for y in states)

    advance = PeriodMap(system, setup.timeline, window)
    with advance.stepper:
        if (cycle := find_cycle(system, advance, start, show, is_over)) is not None:
            return Steady(cycle, cycle_growth(system, advance, cycle, start), advance.stepper.work)
    assert extinct
    return extinct


def _extinction(
    setup: Setup, window: Window, options: Callable[[], Options], start: Array, show: Warn
) -> Steady | None:
    """The state without infection, if nothing brings any in and a rare one dies out."""
    problem = setup.problem
    infected = [c.name for c in problem.model.compartments if c.infected]
    outside = any(
        entry.values.get(name, 0) != 0 for entry in setup.scenario.boundaries for name in infected
    )
    if outside or not problem.parameters["importation_rate"].is_zero or not infected:
        return None
    Uninfected(problem, setup.timeline, options, start).settle(window, window[0], show)
    try:
        rare = RareInfection(problem)
        if rare.sources(np.linspace(*window, 13)[:-1].tolist()):
            return None
    except InputError:  # it has no linear equations, so only repeating the period can tell
        return None
    rate, work = seasonal_growth(rare, setup.timeline, window, options, show)
    return Steady(problem.disease_free.at(window[0]), rate, work) if rate <= 0 else None


def _write_state(setup: Setup, recorder: Recorder, found: Steady, t: float) -> Snapshot:
    snapshot = snapshot_of(setup, t, t, found.values, None)
    recorder.add(snapshot, Checkpoint(0.0, setup.problem.named(found.values), {}))
    return snapshot


def _write_cycle(
    setup: Setup, recorder: Recorder, found: Steady, window: tuple[float, float]
) -> Snapshot:
    (start, end), times = window, period_times(setup, window)
    # A run that starts from the cycle begins at t = 0, so it gets the state of that season.
    new_year = min(end, (end - start) * math.floor(end / (end - start) + 1e-9))
    simulation, state = Simulation(setup, found.values), found.values
    with simulation.stepper:
        simulation.restore(
            Checkpoint(start, setup.problem.named(setup.problem.cured(start, found.values)), {})
        )
        for stop in sorted({*times, new_year}):
            for _ in simulation.advance(stop):
                pass
            if stop == new_year and end - new_year > 1e-9 * end:
                state = simulation.stepper.values.copy()
            if stop in times:
                snapshot = simulation.snapshot()
                snapshot = replace(
                    snapshot, fields={n: f for n, f in snapshot.fields.items() if n != ARRIVAL}
                )
                recorder.add(snapshot)
    recorder.save(Checkpoint(0.0, setup.problem.named(state), {}))
    return snapshot
