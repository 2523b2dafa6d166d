"""`femal r0`: whether a rare infection grows, where it takes hold, and where control pays most."""

import math
import time
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from femal.errors import InputError
from femal.fem.kernels import Array
from femal.output.writer import Snapshot
from femal.scenario.resolved import resolved
from femal.scenario.scenario import Scenario
from femal.scenario.validation import validate
from femal.simulation.meshing import Meshes
from femal.simulation.preparation import Preparation
from femal.simulation.recorder import Folder, Recorder, prepared
from femal.simulation.result import Result
from femal.simulation.seasons import describe, last_period, period_times, reaching
from femal.solvers.options import option_sets
from femal.solvers.reproduction import RareInfection, Reproduction, frozen_r0
from femal.solvers.seasonal import seasonal_r0
from femal.solvers.spectrum import largest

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
    comm: MPI.Comm | None = None,
) -> Result:
    """R0 and the growth rate of the whole domain, in the result's `findings`. Collective.

    With `time.period` it is the seasonal R0, unless `at` freezes the coefficients at one time.
    """
    return threshold(scenario, output, at, overwrite, comm)


def _unforced(scenario: Scenario) -> Scenario:
    """With no infection beyond the boundaries: what comes from outside is no part of R0."""
    return replace(
        scenario, boundaries=[replace(entry, values={}) for entry in scenario.boundaries]
    )


def threshold(
    scenario: Scenario,
    output: Folder,
    at: float | None,
    overwrite: bool,
    comm: MPI.Comm | None,
    meshes: Meshes | None = None,
) -> Result:
    with prepared(_unforced(reaching(scenario, at)), output, overwrite, comm, meshes) as ready:
        return _solve(ready, scenario, output, at, overwrite)


def _solve(
    ready: Preparation, given: Scenario, output: Folder, at: float | None, overwrite: bool
) -> Result:
    problem, window = ready.problem, last_period(ready, at)
    if problem.model.transmission is None:
        raise InputError("R0 needs to know which terms are the `transmission`", "model")
    recorder = Recorder(ready, "r0", HEADERS)
    recorder.record["scenario"] = resolved(validate(given))
    with (
        recorder.open(output, overwrite),
        option_sets(ready.scenario.petsc, ready.warnings) as options,
    ):
        started, rare = time.perf_counter(), RareInfection(problem)
        if window:
            found = seasonal_r0(rare, ready.timeline, window, period_times(ready, window))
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
        _warn_if_set_by_a_speck(ready, found.influence)
        for t, mode in found.modes.items():
            snapshot = _snapshot(ready, found, t, mode, rare.local_r0(t))
            recorder.add(snapshot)
    return recorder.result(snapshot)


def _warn_if_set_by_a_speck(ready: Preparation, influence: Array) -> None:
    sites, peak = ready.problem.sites, largest(ready.system.layout, influence)
    share = (
        ready.comm.allreduce(sites.weights[influence > 1e-3 * peak].sum()) / ready.census.measure
    )
    if peak and share < 0.01:
        place = ready.comm.allreduce(
            [sites.place(k) for k in np.flatnonzero(np.abs(influence) == peak)[:1].tolist()]
        )[0]
        ready.warnings(
            f"R0 is set by {100 * share:.2g}% of the domain, near {place}, such as an island; "
            "local_r0 shows the rest"
        )


def _snapshot(
    ready: Preparation, found: Reproduction, t: float, mode: Array, local_r0: Array
) -> Snapshot:
    sites, census = ready.problem.sites, ready.census
    humans = mode[census.infected_humans or slice(None)].sum(axis=0)
    by_patch = census.integrals(found.influence)
    # R0 is in proportion to m, so the sensitivities add up to R0.
    scale = found.r0 / (by_patch.sum() or 1.0)
    fields = {
        "local_r0": local_r0,
        "mode": humans / (largest(ready.system.layout, humans) or 1.0),
        "sensitivity": scale * sites.node_mean(found.influence),
    }
    regions = census.tables({name: fields[name] for name in ("local_r0", "mode")})[1]
    for row, inside in zip(regions, ready.domain.regions.members.T, strict=True):
        part = float(scale * by_patch[inside].sum())
        row |= {"sensitivity": part, "elasticity": part / (found.r0 or np.nan)}
    return Snapshot(
        t, fields, {"r0": found.r0, "growth_rate": found.growth_rate}, ready.probed(fields), regions
    )
