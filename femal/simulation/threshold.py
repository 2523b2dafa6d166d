"""`femal r0`: whether a rare infection grows, where it takes hold, and where control pays most."""

import math
import time
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from femal.errors import InputError, Warn, ignore, percent
from femal.kernels.pointwise import Array
from femal.output.writer import Snapshot
from femal.scenario.resolved import resolved
from femal.scenario.scenario import Scenario
from femal.scenario.validation import validate
from femal.simulation.meshing import MeshCache
from femal.simulation.progress import progress_lines
from femal.simulation.recorder import Recorder
from femal.simulation.result import Result
from femal.simulation.seasons import describe, last_period, period_times, reaching
from femal.simulation.setup import Folder, Setup, set_up, with_fit
from femal.simulation.snapshots import probe_rows
from femal.solvers.options import option_sets
from femal.solvers.reproduction import RareInfection, Reproduction, frozen_r0
from femal.solvers.seasonal import seasonal_r0
from femal.solvers.spectrum import largest
from femal.solvers.uninfected import Uninfected, Window

HEADERS = {
    "summary": ["time", "r0", "growth_rate"],
    "probes": ["time", "probe", "local_r0", "mode", "sensitivity"],
    "regions": [
        "time",
        "region",
        "area",
        "local_r0_mean",
        "mode_mean",
        "sensitivity",
        "elasticity",
    ],
}


def r0(
    scenario: Scenario,
    output: Folder = None,
    *,
    at: float | None = None,
    overwrite: bool = False,
    progress: bool = True,
    fitted: Folder = None,
    draws: int | None = None,
    seed: int = 0,
    comm: MPI.Comm | None = None,
) -> Result:
    """The whole domain's R0, and where control pays most. Every rank must call it.

    R0 counts a whole cycle, from humans to humans. With `time.period` it is the seasonal R0.
    The result's `findings` hold "r0" and "growth_rate". Its `functions` hold "local_r0", which is
    R0 if nothing moved; "mode", the shape that an outbreak takes; and "sensitivity", ∂R0/∂ln m for
    each km². They also hold the compartments that are not infected, as they settle without it.

    Args:
        scenario: what to solve, from `load` or built in code.
        output: a folder to write to; by default nothing is written.
        at: a day at which to freeze the coefficients.
        overwrite: whether to replace an earlier result in the folder.
        progress: whether a long search shows how it is going.
        fitted: the folder of a fit, whose values the unknowns take.
        draws: with `fitted`, how many draws from its posterior to solve. The result is their mean,
            with `_lower` and `_upper` for an interval of 90%.
        seed: the random seed of the draws. Scenarios with the same seed get the same draws.
        comm: the MPI ranks to use; by default all.
    """
    scenario = with_fit(scenario, fitted)
    if draws is not None:
        from femal.simulation.ensemble import ensemble

        def solve(setup: Setup) -> Result:
            return solve_r0(setup, scenario, None, at, False, False)

        closed = unforced(reaching(scenario, at))
        return ensemble(closed, "r0", solve, draws, seed, output, overwrite, progress, comm)
    return threshold(scenario, output, at, overwrite, comm, progress=progress)


def unforced(scenario: Scenario) -> Scenario:
    """With no infection beyond the boundaries: what comes from outside is no part of R0."""
    custom = scenario.model.custom
    others = {c.name for c in custom.compartments if not c.infected} if custom else set()
    boundaries = [
        replace(entry, values={n: v for n, v in entry.values.items() if n in others})
        for entry in scenario.boundaries
    ]
    return replace(scenario, boundaries=boundaries)


def rare_infection(
    setup: Setup, uninfected: Uninfected, window: Window | None, t: float, show: Warn
) -> RareInfection:
    """Linearised at the state without infection, of this period or else this time. Collective."""
    model = setup.problem.model
    if model.transmission is None:
        raise InputError("R0 needs to know which terms are the `transmission`", "model")
    if not any(c.infected for c in model.compartments):
        raise InputError("R0 needs a compartment that is infected", "model")
    uninfected.settle(window, t, show)
    rare = RareInfection(setup.problem)
    rare.check(np.linspace(*window, 13)[:-1] + 0.3719 if window else [t])
    return rare


def threshold(
    scenario: Scenario,
    output: Folder,
    at: float | None,
    overwrite: bool,
    comm: MPI.Comm | None,
    meshes: MeshCache | None = None,
    progress: bool = False,
) -> Result:
    with set_up(unforced(reaching(scenario, at)), output, overwrite, comm, meshes) as setup:
        return solve_r0(setup, scenario, output, at, overwrite, progress)


def r0_headers(setup: Setup) -> dict[str, list[str]]:
    others = [c.name for c in setup.problem.model.compartments if not c.infected]
    for name in {*others} & {"local_r0", "mode", "sensitivity"}:
        raise InputError("is also the name of a field of `r0`", f"model.compartments.{name}")
    return {
        "summary": HEADERS["summary"] + [f"{name}_mean" for name in others],
        "probes": HEADERS["probes"] + others,
        "regions": HEADERS["regions"] + [f"{name}_mean" for name in others],
    }


def solve_r0(
    setup: Setup, given: Scenario, output: Folder, at: float | None, overwrite: bool, progress: bool
) -> Result:
    problem, window = setup.problem, last_period(setup, at)
    started, show = time.perf_counter(), progress_lines(progress, setup.comm.rank)
    with option_sets(setup.scenario.petsc, ignore) as options:
        uninfected = Uninfected(problem, setup.timeline, options)
        rare = rare_infection(setup, uninfected, window, at or 0.0, show)
    recorder = Recorder(setup, "r0", r0_headers(setup))
    recorder.record["scenario"] = resolved(validate(given))
    with (
        recorder.open(output, overwrite),
        option_sets(setup.scenario.petsc, setup.warnings) as options,
    ):
        if window:
            times = period_times(setup, window)
            found = seasonal_r0(rare, setup.timeline, window, times, options, show)
        else:
            found = frozen_r0(rare, at or 0.0, options)
        recorder.record["solver"] |= {
            "linear_iterations": found.linear_iterations,
            "seconds": time.perf_counter() - started,
        }
        recorder.record["findings"] = {
            "r0": found.r0,
            "growth_rate": found.growth_rate if math.isfinite(found.growth_rate) else None,
            "method": describe(window, at),
            "at": at,
            "period": window and list(window),
        }
        _warn_if_set_by_a_speck(setup, found.influence)
        for t, mode in found.modes.items():
            snapshot = _snapshot(setup, found, t, mode, rare.local_r0(t))
            recorder.add(snapshot)
    return recorder.result(snapshot)


def _warn_if_set_by_a_speck(setup: Setup, influence: Array) -> None:
    quadrature, peak = setup.problem.quadrature, largest(setup.comm, influence)
    share = (
        setup.comm.allreduce(quadrature.weights[influence > 1e-3 * peak].sum())
        / setup.totals.measure
    )
    if peak and share < 0.01:
        place = setup.comm.allreduce(
            [quadrature.place(k) for k in np.flatnonzero(np.abs(influence) == peak)[:1].tolist()]
        )[0]
        setup.warnings(
            f"R0 is set by {percent(share, 2)} of the domain, near {place}, such as an island; "
            "local_r0 shows the rest"
        )


def _snapshot(
    setup: Setup, found: Reproduction, t: float, mode: Array, local_r0: Array
) -> Snapshot:
    quadrature, totals = setup.problem.quadrature, setup.totals
    humans = mode[totals.infected_humans or slice(None)].sum(axis=0)
    by_patch = totals.integrals(found.influence)
    # R0 is in proportion to m, so the sensitivities add up to R0.
    scale = found.r0 / (by_patch.sum() or 1.0)
    fields = {
        "local_r0": local_r0,
        "mode": humans / (largest(setup.comm, humans) or 1.0),
        "sensitivity": scale * quadrature.node_mean(found.influence),
    }
    state = zip(setup.problem.model.compartments, setup.problem.disease_free.at(t), strict=True)
    others = {c.name: values for c, values in state if not c.infected}
    regions = totals.tables({name: fields[name] for name in ("local_r0", "mode")})[1]
    means, other_regions = totals.tables(others) if others else ({}, regions)
    means = {f"{name}_mean": means[f"{name}_mean"] for name in others}
    fields |= others
    parts = scale * setup.domain.regions.totals(by_patch)
    for row, part, other in zip(regions, parts.tolist(), other_regions, strict=True):
        row |= {"sensitivity": part, "elasticity": part / (found.r0 or np.nan)}
        row |= {name: other[name] for name in means}
    return Snapshot(
        t,
        fields,
        {"r0": found.r0, "growth_rate": found.growth_rate} | means,
        probe_rows(setup, fields),
        regions,
    )
