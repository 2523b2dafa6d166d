"""`femal steady`: the endemic state, or the endemic yearly cycle, and its stability."""

import math
from dataclasses import replace

from mpi4py import MPI

from femal.output.checkpoint import Checkpoint
from femal.output.writer import Snapshot
from femal.scenario.scenario import Scenario
from femal.simulation.recorder import Recorder
from femal.simulation.result import Result
from femal.simulation.seasons import describe, last_period, period_times, reaching
from femal.simulation.setup import Folder, Setup, set_up
from femal.simulation.simulation import ARRIVAL, Simulation
from femal.simulation.snapshots import run_headers, snapshot_of
from femal.solvers.options import option_sets
from femal.solvers.reproduction import RareInfection
from femal.solvers.seasonal import FINE, Multiplier
from femal.solvers.spectrum import largest
from femal.solvers.steady import NONE, Steady, endemic_cycle, steady_state


def steady(
    scenario: Scenario,
    output: Folder = None,
    *,
    at: float | None = None,
    overwrite: bool = False,
    comm: MPI.Comm | None = None,
) -> Result:
    """The endemic state, or with `time.period` the endemic cycle. Every rank must call it.

    Where infection dies out it is the state with none. The result's `findings` hold "endemic",
    "stable" and a small disturbance's "growth_rate".

    Args:
        scenario: from `load`, or built in code.
        output: a folder to write to; by default nothing is written.
        at: a day at which to freeze the coefficients.
        overwrite: whether to replace an earlier result in the folder.
        comm: the MPI ranks to use; by default all.
    """
    with set_up(reaching(scenario, at), output, overwrite, comm) as setup:
        window, layout = last_period(setup, at), setup.system.layout
        headers = {
            name: [c for c in header if window or c != "new_infections"]
            for name, header in run_headers(setup).items()
        }
        recorder = Recorder(setup, "steady", headers)
        with (
            recorder.open(output, overwrite),
            option_sets(setup.scenario.petsc, setup.warnings) as options,
        ):
            if window:
                found = _extinction(setup, window) or endemic_cycle(
                    setup.system, setup.timeline, window
                )
            else:
                found = steady_state(setup.system, setup.timeline, at or 0.0, options)
            endemic = largest(layout.comm, layout.free(infected_only=True) * found.values) > (
                0 if window else NONE
            )
            if not endemic:
                setup.warnings(
                    "there is no endemic state: infection dies out, and the state written has none"
                )
            recorder.record["solver"] = found.work
            recorder.record["findings"] = {
                "endemic": endemic,
                "stable": bool(found.growth_rate < 0),
                "growth_rate": found.growth_rate if math.isfinite(found.growth_rate) else None,
                "method": describe(window, at),
                "period": window and list(window),
            }
            last = (
                _write_cycle(setup, recorder, found, window)
                if window
                else _write_state(setup, recorder, found, at or 0.0)
            )
        return recorder.result(last)


def _extinction(setup: Setup, window: tuple[float, float]) -> Steady | None:
    """The state without infection, if nothing brings any in and a rare one dies out."""
    problem = setup.problem
    outside = any(
        value != 0 for entry in setup.scenario.boundaries for value in entry.values.values()
    )
    if (
        outside
        or not problem.parameters["importation_rate"].is_zero
        or problem.model.transmission is None
    ):
        return None
    multiplier = Multiplier(RareInfection(problem).forward, setup.timeline, window)
    with multiplier.map.stepper as stepper:
        rate = multiplier.log(FINE) / (window[1] - window[0])
    healthy = problem.uninfected()
    return Steady(healthy, rate, stepper.work) if rate <= 0 else None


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
