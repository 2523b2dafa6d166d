"""`femal steady`: the endemic state, or the endemic yearly cycle, and its stability."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from femal.errors import InputError, Progress
from femal.kernels.pointwise import Array
from femal.output import kinds
from femal.output.checkpoint import Checkpoint
from femal.output.files import ARRIVAL
from femal.output.writer import Snapshot
from femal.scenario.scenario import Scenario
from femal.simulation.analysis import Analysis, Save, discard
from femal.simulation.progress import progress_lines
from femal.simulation.seasons import describe, is_seasonal, last_period, period_times, reaching
from femal.simulation.setup import Setup
from femal.simulation.simulation import Simulation
from femal.simulation.snapshots import Headers, snapshot_of, state_headers
from femal.solvers.cycles import cycle_growth, find_cycle
from femal.solvers.disease_free import DiseaseFreeSolver, Window
from femal.solvers.options import Options, option_sets
from femal.solvers.reproduction import DiseaseFreeLinearisation
from femal.solvers.seasonal import seasonal_growth
from femal.solvers.starts import NONE, infection, saturated
from femal.solvers.steady import Steady, steady_state
from femal.solvers.stepping.period_map import PeriodMap


class SteadyState(Analysis):
    """The endemic state or cycle. With `from_initial` it is the one that the start leads to."""

    kind = kinds.STEADY

    def __init__(
        self,
        setup: Setup,
        start: Array | None = None,
        at: float | None = None,
        progress: bool = False,
        from_initial: bool = False,
    ) -> None:
        super().__init__(setup, start, at, progress)
        self._window, self._from_initial = last_period(setup, at), from_initial

    @classmethod
    def prepared(cls, scenario: Scenario, at: float | None) -> Scenario:
        return reaching(scenario, at)

    @classmethod
    def headers_of(cls, setup: Setup, at: float | None) -> Headers:
        return state_headers(setup, cumulative=is_seasonal(setup, at))

    def snapshots(
        self, save: Save = discard, restored: Checkpoint | None = None
    ) -> Generator[Snapshot]:
        setup, t = self.setup, self._at or 0.0
        with option_sets(setup.scenario.petsc, setup.warnings) as options:
            found = self._solved(options)
            self._record_findings(found)
            if self._window:
                yield from self._through_the_cycle(found.values, self._window, save)
                return
            checkpoint = Checkpoint(0.0, setup.problem.named(found.values), {})
            self.last = replace(snapshot_of(setup, t, t, found.values), checkpoint=checkpoint)
            yield self.last

    def _solved(self, options: Callable[[], Options]) -> Steady:
        setup, problem, t = self.setup, self.setup.problem, self._at or 0.0
        show_progress = progress_lines(self._progress, setup.comm.rank)
        start = self._initial_values() if self._from_initial else None
        if self._window:
            return seasonal_state(setup, self._window, options, start, show_progress)
        start = saturated(problem, problem.conserved(t=t)) if start is None else start
        return steady_state(
            setup.system, setup.breakpoints, t, options, start, self._from_initial, show_progress
        )

    def _record_findings(self, found: Steady) -> None:
        """Record the findings, and warn if there is no stable endemic state."""
        setup, window = self.setup, self._window
        amounts = infection(setup.problem, found.values)
        endemic = bool(amounts.max(initial=0.0) > (0 if window else NONE))
        if len(amounts) and not endemic:
            cause = "[initial] leads to" if self._from_initial else "there is"
            fate = "infection dies out" if found.stable else "it has no infection to grow"
            setup.warnings(
                "no-endemic-state",
                f"{cause} no endemic state: {fate}, and the state written has none",
            )
        if not found.stable:
            setup.warnings(
                "state-unstable",
                "the state is not stable, so a run will not stay in it; `femal run` shows what "
                "happens instead",
            )
        self.facts["solver"] = found.work
        self.facts["findings"] = {
            "endemic": endemic,
            "stable": found.stable,
            "growth_rate": found.growth_rate if math.isfinite(found.growth_rate) else None,
            "frequency": found.frequency or None,
            "method": describe(window, self._at),
            "period": window and list(window),
        }

    def _through_the_cycle(self, values: Array, window: Window, save: Save) -> Iterator[Snapshot]:
        """Integrate over one period from `values`, and yield a snapshot at each output time."""
        setup, problem, (start, end) = self.setup, self.setup.problem, window
        times = period_times(setup, window)
        # A later run that starts from this cycle begins at t = 0. So the checkpoint holds the state
        # at a multiple of the period, which has the same phase.
        new_year = min(end, (end - start) * math.floor(end / (end - start) + 1e-9))
        simulation, state = Simulation(setup, values), values
        with simulation.stepper:
            simulation.restore(Checkpoint(start, problem.named(problem.cured(start, values)), {}))
            for stop in sorted({*times, new_year}):
                for _ in simulation.advance(stop):
                    pass
                if stop == new_year and end - new_year > 1e-9 * end:
                    state = simulation.stepper.values.copy()
                if stop in times:
                    snapshot = simulation.snapshot()
                    fields = {n: field for n, field in snapshot.fields.items() if n != ARRIVAL}
                    self.last = replace(snapshot, fields=fields)
                    yield self.last
        save(Checkpoint(0.0, problem.named(state), {}))


def seasonal_state(
    setup: Setup,
    window: Window,
    options: Callable[[], Options],
    start: Array | None,
    show_progress: Progress,
) -> Steady:
    """Return the periodic solution that `start` leads to. Collective.

    By default the search starts with more infection than any endemic state has.
    """
    problem, system = setup.problem, setup.system
    start = saturated(problem, problem.conserved()) if start is None else start
    extinct = _stable_disease_free(setup, window, options, start, show_progress)
    # A built-in model has no endemic cycle if R0 < 1, but a user's model may be bistable.
    if extinct and problem.scenario.model.custom is None:
        return extinct
    negligible = 1e-5 * infection(problem, start).max(initial=0.0)

    def has_died_out(states: list[Array]) -> bool:
        return bool(extinct) and all(infection(problem, y).max() <= negligible for y in states)

    advance = PeriodMap(system, setup.breakpoints, window)
    with advance.stepper:
        if (cycle := find_cycle(system, advance, start, show_progress, has_died_out)) is not None:
            return Steady(cycle, cycle_growth(system, advance, cycle, start), advance.stepper.work)
    assert extinct
    return extinct


def _stable_disease_free(
    setup: Setup,
    window: Window,
    options: Callable[[], Options],
    start: Array,
    show_progress: Progress,
) -> Steady | None:
    """Return the disease-free cycle if it is stable and nothing imports infection, or else None."""
    problem = setup.problem
    infected = [c.name for c in problem.model.compartments if c.infected]
    outside = any(
        entry.values.get(name, 0) != 0 for entry in setup.scenario.boundaries for name in infected
    )
    if outside or not problem.parameters["importation_rate"].is_zero or not infected:
        return None
    DiseaseFreeSolver(problem, setup.breakpoints, options, start).settle(
        window, window[0], show_progress
    )
    try:
        linearisation = DiseaseFreeLinearisation(problem)
        if linearisation.sources(np.linspace(*window, 13)[:-1].tolist()):
            return None
    except InputError:  # it cannot be linearised, so only simulation can tell
        return None
    rate, work = seasonal_growth(linearisation, setup.breakpoints, window, options, show_progress)
    return Steady(problem.disease_free.at(window[0]), rate, work) if rate <= 0 else None
