"""`femal optimise`: set up the objective, search for a plan, evaluate it and write the result."""

import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from femal.errors import InputError, Progress, unlogged
from femal.model.parameters import POPULATION
from femal.output import kinds
from femal.output.resuming import resumable
from femal.parallel import on_root, or_abort, together
from femal.scenario import values
from femal.scenario.resolved import resolved
from femal.scenario.scenario import Scenario
from femal.scenario.validation import error_context, validate
from femal.simulation.draws import Draw, FitDraws, draw_count
from femal.simulation.forward import for_derivatives
from femal.simulation.meshing import MeshCache
from femal.simulation.progress import progress_lines
from femal.simulation.r0 import ReproductionNumber, without_boundary_infection
from femal.simulation.recorder import Recorder
from femal.simulation.result import Result
from femal.simulation.setup import Folder, Setup, check_resume, communicator, set_up, with_fit
from femal.simulation.teams import Teams
from femal.studies.plans import solution
from femal.studies.plans.choices import choices_of, with_chosen_coverage
from femal.studies.plans.judging import Judge
from femal.studies.plans.objective import Objective, analysis_for
from femal.studies.plans.planner import Planner, saved_search

FILES = ["plan.csv", "policies.csv", "searches.csv", "budgets.csv"]
# The searches loosen `time.tolerance` to this. Their plans are then evaluated at the scenario's own
# tolerance.
SEARCH_TOLERANCE = 1e-3
# Each further budget gets this many searches.
STARTS_ON_THE_CURVE = 2


def optimise(
    scenario: Scenario,
    output: Folder = None,
    *,
    budgets: Iterable[float] = (),
    fitted: Folder = None,
    draws: int | None = None,
    seed: int = 0,
    at: float | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = True,
    comm: MPI.Comm | None = None,
) -> Result:
    """Choose each region's coverage, to get the most from a budget. Every rank must call it.

    The result is the run, steady state or R0 of the best plan found, which may be only a local
    optimum. Its `tables` hold the "plan", the plain "policies" beside it, where the "searches"
    ended, and the curve of "budgets". Its `findings` hold the "objective" and the "cost".

    Args:
        scenario: a scenario with an `Optimise`, regions and a population.
        output: a folder to write to; by default nothing is written.
        budgets: further budgets, for the curve of the objective against the budget.
        fitted: the folder of a fit, whose values the unknowns take.
        draws: with `fitted`, how many draws from its posterior to take the mean over. The plan is
            then judged on as many others.
        seed: the random seed of the draws and of any random starts.
        at: a day at which to freeze the coefficients of a steady state or R0.
        overwrite: whether to replace an earlier result in the folder.
        resume: whether to go on from that folder's searches.
        progress: whether to show how the searches are going.
        comm: the MPI ranks to use; by default all.
    """
    check_resume(resume, overwrite, output)
    scenario = validate(with_fit(scenario, fitted))
    with error_context(scenario.source):
        if scenario.optimise is None:
            raise InputError(
                "is missing; give a budget, and a cost for some interventions", "optimise"
            )
        if POPULATION not in scenario.parameters:
            raise InputError("needs parameters.population, to count the people covered", "optimise")
    draws = None if draws is None else draw_count(scenario, draws)
    further = {values.real(budget, "--budgets", values.NOT_NEGATIVE) for budget in budgets}
    every = sorted({*further, scenario.optimise.budget})
    comm = communicator(scenario, comm)
    with or_abort(comm), ExitStack() as stack, error_context(scenario.source):
        teams = Teams.of(scenario, comm, scenario.optimise.starts)
        folder = None if output is None else Path(output).absolute()
        with together(comm):
            if teams.number:
                stack.enter_context(unlogged())
            own = None if teams.number else folder
            planning = _Planning(scenario, own, overwrite or resume, at, teams.team, stack)
            planning.draw(draws, values.seed(seed))
        result = planning.write(
            every, folder, overwrite, resume, teams, progress_lines(progress, comm.rank)
        )
    return replace(result, record=comm.bcast(result.record), folder=comm.bcast(result.folder))


class _Planning:
    """One team's share of a call of `optimise`.

    The searches minimise `_rough`, which may take looser time steps than `_exact`.
    """

    def __init__(
        self,
        scenario: Scenario,
        output: Path | None,
        replacing: bool,
        at: float | None,
        team: MPI.Comm,
        stack: ExitStack,
    ) -> None:
        assert scenario.optimise
        self._given, self._settings, self._at = scenario, scenario.optimise, at
        self._started = time.perf_counter()
        self._meshes = MeshCache()
        analysis = analysis_for(self._settings.minimise)
        planned = with_chosen_coverage(for_derivatives(scenario, analysis.kind.is_stepped, at))
        planned = without_boundary_infection(planned) if analysis is ReproductionNumber else planned
        self._setup = stack.enter_context(
            set_up(planned, output, replacing, team, self._meshes, FILES)
        )
        self._exact = self._rough = Objective(self._setup, at, stack)
        if self._exact.span and not self._exact.is_r0 and planned.time.tolerance < SEARCH_TOLERANCE:
            with unlogged():
                rough = replace(
                    self._setup.scenario, time=replace(planned.time, tolerance=SEARCH_TOLERANCE)
                )
                self._rough = Objective(Setup(rough, team, self._meshes), at, stack)
        self._choices = choices_of(self._setup, self._exact.span, at or 0.0)

    def draw(self, count: int | None, seed: int) -> None:
        """Take `count` posterior draws to optimise over, and as many others to evaluate on.

        Without draws, both sets hold only the unknowns' present values.
        """
        setup, self._seed, self._count = self._setup, seed, count
        self._point_estimate = Draw(
            {name: setup.problem.unknowns.values[name] for name in setup.scenario.unknowns}
        )
        self._chosen_on = self._judged_on = [self._point_estimate]
        if count and setup.fit:
            is_run = self._exact.analysis.kind.is_stepped
            draws = FitDraws(setup, self._meshes, 2 * count, seed, with_starts=is_run)
            self._chosen_on, self._judged_on = (
                [draws(number, stream) for number in range(count)] for stream in (1, 0)
            )

    def write(
        self,
        budgets: Sequence[float],
        folder: Path | None,
        overwrite: bool,
        resume: bool,
        teams: Teams,
        show_progress: Progress,
    ) -> Result:
        """Search for each budget's plan, and record the tables and the main plan's solution."""
        settings, setup, names = self._settings, self._setup, self._choices.names
        comm, analysis = teams.comm, self._exact.analysis
        counts = [settings.starts if b == settings.budget else STARTS_ON_THE_CURVE for b in budgets]
        searches = [saved_search(k) for k in range(sum(counts))]
        planner = Planner(self._rough, self._choices, self._chosen_on, teams, show_progress)
        planner.survey()
        recorder = Recorder(setup, kinds.PLAN)
        headers = solution.headers_of(self._exact, names, self._at)
        recorder.record |= {
            "scenario": resolved(self._given),
            "draws": self._count,
            "seed": self._seed,
            "at": self._at,
            "files": [*FILES, *searches],
            "ranks": comm.size,
            "solved": analysis.kind.name,
        }
        resumed = resume and on_root(comm, lambda: resumable(folder, recorder.record))
        with ExitStack() as opened:
            with together(comm):
                own = None if teams.number else folder
                opened.enter_context(
                    recorder.open(
                        own, headers, overwrite or resume, kept=searches if resumed else ()
                    )
                )
            planner.folder = folder
            found = dict(zip(budgets, planner.search(budgets, counts, self._seed), strict=True))
            show_progress("judging the plans")
            judge = Judge(planner, self._exact, self._choices, self._chosen_on, self._judged_on)
            plan, columns = judge(found, recorder, comm)
            with together(comm):
                self._exact.assign(plan, self._point_estimate)
                recorder.describe()
                with analysis(setup, at=self._at) as solved:
                    snapshots = list(solved.snapshots())
                for snapshot in snapshots:
                    recorder.add(solution.with_plan(snapshot, setup, names, columns))
                recorder.record["solver"] = {
                    "solves": sum(o.solves for o in {self._exact, self._rough}),
                    "seconds": time.perf_counter() - self._started,
                }
                opened.close()
        return recorder.result()
