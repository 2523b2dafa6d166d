"""`femal r0`: whether a rare infection grows, where it takes hold, and where control pays most."""

import math
import time
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from femal.errors import InputError, Progress, ignore, percent
from femal.kernels.pointwise import Array
from femal.output import kinds
from femal.output.checkpoint import Checkpoint
from femal.output.writer import Snapshot
from femal.scenario.resolved import resolved
from femal.scenario.scenario import Scenario
from femal.scenario.validation import validate
from femal.simulation.analysis import Analysis, Save, discard
from femal.simulation.progress import progress_lines
from femal.simulation.seasons import describe, last_period, period_times, reaching
from femal.simulation.setup import Setup
from femal.simulation.snapshots import Headers, probe_rows
from femal.solvers.disease_free import DiseaseFreeSolver, Window
from femal.solvers.options import option_sets
from femal.solvers.reproduction import DiseaseFreeLinearisation, Reproduction, frozen_r0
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


class ReproductionNumber(Analysis):
    """R0 and its maps. `given` is the scenario as it was before it was `prepared`."""

    kind = kinds.R0

    def __init__(
        self,
        setup: Setup,
        start: Array | None = None,
        at: float | None = None,
        progress: bool = False,
        given: Scenario | None = None,
    ) -> None:
        super().__init__(setup, start, at, progress)
        self._window, self._started = last_period(setup, at), time.perf_counter()
        self._show_progress = progress_lines(progress, setup.comm.rank)
        with option_sets(setup.scenario.petsc, ignore) as options:
            solver = DiseaseFreeSolver(setup.problem, setup.breakpoints, options)
            self._linearisation = linearised_at_disease_free(
                setup, solver, self._window, at or 0.0, self._show_progress
            )
        if given:
            self.facts["scenario"] = resolved(validate(given))

    @classmethod
    def prepared(cls, scenario: Scenario, at: float | None) -> Scenario:
        return without_boundary_infection(reaching(scenario, at))

    @classmethod
    def headers_of(cls, setup: Setup, at: float | None) -> Headers:
        others = [c.name for c in setup.problem.model.compartments if not c.infected]
        if clashes := {*others} & {"local_r0", "mode", "sensitivity"}:
            name = min(clashes)
            raise InputError("is also the name of a field of `r0`", f"model.compartments.{name}")
        return {
            "summary": HEADERS["summary"] + [f"{name}_mean" for name in others],
            "probes": HEADERS["probes"] + others,
            "regions": HEADERS["regions"] + [f"{name}_mean" for name in others],
        }

    def snapshots(
        self, save: Save = discard, restored: Checkpoint | None = None
    ) -> Generator[Snapshot]:
        setup, linearisation, window, at = self.setup, self._linearisation, self._window, self._at
        with option_sets(setup.scenario.petsc, setup.warnings) as options:
            if window:
                times = period_times(setup, window)
                found = seasonal_r0(
                    linearisation, setup.breakpoints, window, times, options, self._show_progress
                )
            else:
                found = frozen_r0(linearisation, at or 0.0, options)
            self.facts["solver"] = {
                "steps": 0,
                "newton_iterations": 0,
                "linear_iterations": found.linear_iterations,
                "seconds": time.perf_counter() - self._started,
            }
            self.facts["findings"] = {
                "r0": found.r0,
                "growth_rate": found.growth_rate if math.isfinite(found.growth_rate) else None,
                "method": describe(window, at),
                "at": at,
                "period": window and list(window),
            }
            _warn_if_localised(setup, found.influence)
            for t, mode in found.modes.items():
                self.last = _snapshot(setup, found, t, mode, linearisation.local_r0(t))
                yield self.last


def without_boundary_infection(scenario: Scenario) -> Scenario:
    """Return the scenario with no infection outside its boundaries, since R0 excludes sources."""
    custom = scenario.model.custom
    others = {c.name for c in custom.compartments if not c.infected} if custom else set()
    boundaries = [
        replace(entry, values={n: v for n, v in entry.values.items() if n in others})
        for entry in scenario.boundaries
    ]
    return replace(scenario, boundaries=boundaries)


def linearised_at_disease_free(
    setup: Setup,
    solver: DiseaseFreeSolver,
    window: Window | None,
    t: float,
    show_progress: Progress,
) -> DiseaseFreeLinearisation:
    """Solve for the disease-free state, and return the linearisation about it. Collective.

    With a `window` that state is a cycle. Otherwise the coefficients are frozen at time t.
    """
    model = setup.problem.model
    if model.transmission is None:
        raise InputError("R0 needs to know which terms are the `transmission`", "model")
    if not any(c.infected for c in model.compartments):
        raise InputError("R0 needs a compartment that is infected", "model")
    solver.settle(window, t, show_progress)
    linearisation = DiseaseFreeLinearisation(setup.problem)
    linearisation.check(np.linspace(*window, 13)[:-1] + 0.3719 if window else [t])
    return linearisation


def _warn_if_localised(setup: Setup, influence: Array) -> None:
    """Warn if the sensitivity of R0 exceeds 0.1% of its peak on less than 1% of the domain."""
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
            "r0-set-by-a-speck",
            f"R0 is set by {percent(share, 2)} of the domain, near {place}, such as an island; "
            "local_r0 shows the rest",
        )


def _snapshot(
    setup: Setup, found: Reproduction, t: float, mode: Array, local_r0: Array
) -> Snapshot:
    quadrature, totals = setup.problem.quadrature, setup.totals
    humans = mode[totals.infected_humans or slice(None)].sum(axis=0)
    by_patch = totals.integrals(found.influence)
    # R0 is proportional to the mosquito density m, so ∂R0/∂ln m integrates to R0.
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
