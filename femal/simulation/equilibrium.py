"""`femal steady`: the endemic state, or the endemic yearly cycle, and its stability."""

import math
from dataclasses import replace

from mpi4py import MPI

from femal.output.checkpoint import Checkpoint
from femal.output.writer import Snapshot
from femal.scenario.scenario import Scenario
from femal.simulation.preparation import Preparation
from femal.simulation.recorder import Folder, Recorder, prepared
from femal.simulation.result import Result
from femal.simulation.seasons import describe, last_period, period_times, reaching
from femal.simulation.simulation import ARRIVAL, Simulation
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
    """The endemic state; with `time.period` the cycle, unless `at` freezes the coefficients.

    Where infection dies out it is the state with none. The result's `findings` say which, and
    whether it is stable. Collective.
    """
    with prepared(reaching(scenario, at), output, overwrite, comm) as ready:
        window, layout = last_period(ready, at), ready.system.layout
        headers = {
            name: [c for c in header if window or c != "new_infections"]
            for name, header in ready.headers().items()
        }
        recorder = Recorder(ready, "steady", headers)
        with (
            recorder.open(output, overwrite),
            option_sets(ready.scenario.petsc, ready.warnings) as options,
        ):
            if window:
                found = _extinction(ready, window) or endemic_cycle(
                    ready.system, ready.timeline, window
                )
            else:
                found = steady_state(ready.system, ready.timeline, at or 0.0, options)
            endemic = largest(layout, layout.free(infected_only=True) * found.values) > (
                0 if window else NONE
            )
            if not endemic:
                ready.warnings(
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
                _write_cycle(ready, recorder, found, window)
                if window
                else _write_state(ready, recorder, found, at or 0.0)
            )
        return recorder.result(last)


def _extinction(ready: Preparation, window: tuple[float, float]) -> Steady | None:
    """The state without infection, if nothing brings any in and a rare one dies out."""
    problem = ready.problem
    outside = any(
        value != 0 for entry in ready.scenario.boundaries for value in entry.values.values()
    )
    if (
        outside
        or not problem.parameters["importation_rate"].is_zero
        or problem.model.transmission is None
    ):
        return None
    multiplier = Multiplier(RareInfection(problem).forward, ready.timeline, window)
    with multiplier.map.stepper as stepper:
        rate = multiplier.log(FINE) / (window[1] - window[0])
    healthy = problem.uninfected()
    return Steady(healthy, rate, stepper.work) if rate <= 0 else None


def _write_state(ready: Preparation, recorder: Recorder, found: Steady, t: float) -> Snapshot:
    snapshot = ready.snapshot(t, t, found.values, None)
    recorder.add(snapshot, Checkpoint(0.0, ready.named(found.values), {}))
    return snapshot


def _write_cycle(
    ready: Preparation, recorder: Recorder, found: Steady, window: tuple[float, float]
) -> Snapshot:
    (start, end), times = window, period_times(ready, window)
    # A run that starts from the cycle begins at t = 0, so it gets the state of that season.
    new_year = min(end, (end - start) * math.floor(end / (end - start) + 1e-9))
    simulation, state = Simulation(ready, found.values), found.values
    with simulation.stepper:
        simulation.restore(
            Checkpoint(start, ready.named(ready.problem.cured(start, found.values)), {})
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
    recorder.save(Checkpoint(0.0, ready.named(state), {}))
    return snapshot
