"""A plan from its scenario to its folder."""

import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from femal.errors import InputError, Warn, percent, unlogged
from femal.kernels.pointwise import Array
from femal.model.parameters import POPULATION
from femal.output import files
from femal.output.record import refuse_changes
from femal.output.writer import Snapshot, rows_of
from femal.parallel import on_root, or_abort, together
from femal.scenario import values
from femal.scenario.resolved import resolved
from femal.scenario.scenario import Scenario
from femal.scenario.validation import blaming, validate
from femal.simulation.ensemble import MOST_DRAWS, teams
from femal.simulation.equilibrium import solve_steady, steady_headers
from femal.simulation.fitted_starts import FittedStarts
from femal.simulation.meshing import MeshCache
from femal.simulation.progress import progress_lines
from femal.simulation.recorder import Recorder
from femal.simulation.repeated import for_derivatives
from femal.simulation.result import Result
from femal.simulation.running import simulate
from femal.simulation.setup import Folder, Setup, check_resume, communicator, set_up, with_fit
from femal.simulation.snapshots import run_headers
from femal.simulation.threshold import r0_headers, solve_r0, unforced
from femal.studies.plans import tables
from femal.studies.plans.choices import choices_of, chosen, with_chosen_coverage
from femal.studies.plans.objective import Draw, Objective
from femal.studies.plans.planner import Found, Planner, saved_search

TABLES = ("plan", "policies", "searches", "budgets")
# Searches take steps at this tolerance. Their plans are then judged at the scenario's own.
SEARCHING = 1e-3
# Each further budget gets this many searches.
STARTS_ON_THE_CURVE = 2
# Searches ended apart if their objectives differ by this share.
APART = 5e-3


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
        scenario: one with an `Optimise`, regions and a population.
        output: a folder to write to; by default nothing is written.
        budgets: further ones, for the curve of the objective against the budget.
        fitted: the folder of a fit, whose values the unknowns take.
        draws: with `fitted`, how many draws from its posterior to take the mean over. The plan is
            then judged on as many others.
        seed: of the draws and of any random starts.
        at: a day at which to freeze the coefficients of a steady state or R0.
        overwrite: whether to replace an earlier result in the folder.
        resume: whether to go on from that folder's searches.
        progress: whether to show how the searches are going.
        comm: the MPI ranks to use; by default all.
    """
    check_resume(resume, overwrite, output)
    scenario = validate(with_fit(scenario, fitted))
    with blaming(scenario.source):
        if scenario.optimise is None:
            raise InputError(
                "is missing; give a budget, and a cost for some interventions", "optimise"
            )
        if POPULATION not in scenario.parameters:
            raise InputError("needs parameters.population, to count the people covered", "optimise")
    if draws is not None and scenario.fitted is None:
        raise InputError("needs --fitted, the folder of a fit to draw from", "--draws")
    draws = None if draws is None else values.whole(draws, "--draws", 2, MOST_DRAWS)
    further = {values.real(budget, "--budgets", values.NOT_NEGATIVE) for budget in budgets}
    every = sorted({*further, scenario.optimise.budget})
    comm = communicator(scenario, comm)
    with (
        or_abort(comm),
        teams(scenario, scenario.optimise.starts, comm) as (team, jobs),
        ExitStack() as stack,
        blaming(scenario.source),
    ):
        folder = None if output is None else Path(output).absolute()
        with together(comm):
            if jobs.start:
                stack.enter_context(unlogged())
            own = folder if jobs.start == 0 else None
            planning = _Planning(scenario, own, overwrite or resume, at, team, stack)
            planning.draw(draws, values.seed(seed))
        result = planning.write(
            every, folder, overwrite, resume, comm, jobs, progress_lines(progress, comm.rank)
        )
    return replace(result, record=comm.bcast(result.record), folder=comm.bcast(result.folder))


class _Planning:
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
        kind = self._settings.minimise
        planned = with_chosen_coverage(for_derivatives(scenario, kind == "new_infections", at))
        planned = unforced(planned) if kind == "r0" else planned
        self._setup = stack.enter_context(set_up(planned, output, replacing, team, self._meshes))
        self._exact = self._rough = Objective(self._setup, at, stack)
        if self._exact.span and kind != "r0" and planned.time.tolerance < SEARCHING:
            with unlogged():
                rough = replace(
                    self._setup.scenario, time=replace(planned.time, tolerance=SEARCHING)
                )
                self._rough = Objective(Setup(rough, team, self._meshes), at, stack)
        self._choices = choices_of(self._setup, self._exact.span, at or 0.0)

    def draw(self, count: int | None, seed: int) -> None:
        """The draws to choose on, and others to judge by."""
        setup, self._seed, self._count = self._setup, seed, count
        self._mode = Draw(
            {name: setup.problem.unknowns.values[name] for name in setup.scenario.unknowns}
        )
        self._chosen_on = self._judged_on = [self._mode]
        if count and setup.fit:
            posterior = setup.fit.posterior()
            prior = posterior.prior
            starts = (
                FittedStarts(setup, self._meshes) if self._exact.kind == "new_infections" else None
            )
            self._chosen_on, self._judged_on = (
                [
                    Draw(prior.at_points(drawn), starts.of(prior, drawn) if starts else None)
                    for drawn in posterior.draws(seed, range(count), stream)
                ]
                for stream in (1, 0)
            )

    def write(
        self,
        budgets: Sequence[float],
        folder: Path | None,
        overwrite: bool,
        resume: bool,
        comm: MPI.Comm,
        jobs: range,
        show: Warn,
    ) -> Result:
        settings, setup = self._settings, self._setup
        counts = [settings.starts if b == settings.budget else STARTS_ON_THE_CURVE for b in budgets]
        searches = [saved_search(k) for k in range(sum(counts))]
        planner = Planner(self._rough, self._choices, self._chosen_on, comm, jobs, show)
        planner.survey()
        recorder = Recorder(setup, "optimise", self._headers())
        recorder.record |= {
            "scenario": resolved(self._given),
            "draws": self._count,
            "seed": self._seed,
            "at": self._at,
        }
        recorder.record |= {
            "files": [*(f"{name}.csv" for name in TABLES), *searches],
            "ranks": comm.size,
        }
        recorder.record["solved"] = {"new_infections": "run", "r0": "r0"}.get(
            settings.minimise, "steady"
        )
        resumed = resume and on_root(comm, lambda: _can_resume(folder, recorder.record))
        with ExitStack() as opened:
            with together(comm):
                own = folder if jobs.start == 0 else None
                opened.enter_context(
                    recorder.open(own, overwrite or resume, kept=searches if resumed else ())
                )
            planner.folder = folder
            found = dict(zip(budgets, planner.search(budgets, counts, self._seed), strict=True))
            show("judging the plans")
            plan, columns = self._judge(planner, found, recorder, comm)
            with together(comm):
                last = self._solve(plan, columns, recorder)
                recorder.record["solver"] = {
                    "solves": sum(o.solves for o in {self._exact, self._rough}),
                    "seconds": time.perf_counter() - self._started,
                }
                opened.close()
        return recorder.result(last)

    def _judge(
        self, planner: Planner, found: dict[float, list[Found]], recorder: Recorder, comm: MPI.Comm
    ) -> tuple[Array, dict[str, Array]]:
        """Choose each budget's plan, and write the tables. Returns the scenario's own."""
        choices, settings = self._choices, self._settings
        best = {budget: min(own, key=lambda search: search.value) for budget, own in found.items()}
        options = {
            budget: {"plan": best[budget].plan, **planner.policies(budget)} for budget in found
        }
        every = [plan for own in options.values() for plan in own.values()]
        seen = self._outcomes(planner, every, self._chosen_on)
        earlier: list[Array] = []
        for own in options.values():  # a smaller budget's plan is affordable too
            own["plan"] = min(
                [*own.values(), *earlier], key=lambda plan: seen[plan.tobytes()][:, -1].mean()
            )
            earlier = [own["plan"]]
        if self._count:
            seen = self._outcomes(
                planner, [p for own in options.values() for p in own.values()], self._judged_on
            )
        judged = {
            b: {name: seen[plan.tobytes()] for name, plan in own.items()}
            for b, own in options.items()
        }
        plans, outcomes = options[settings.budget], judged[settings.budget]
        marginal = planner.marginal(plans["plan"], best[settings.budget])
        columns = tables.plan_columns(choices, plans["plan"], outcomes, settings.minimise != "r0")
        ended = [search.value for search in found[settings.budget]]
        spread = (max(ended) - min(ended)) / (min(ended) or 1.0)
        findings: dict[str, Any] = {"minimise": settings.minimise, "budget": settings.budget}
        findings |= tables.findings(choices.cost(plans["plan"]), outcomes)
        findings |= {
            "averted_per_extra_unit": marginal,
            "had_a_choice": 0 < settings.budget < choices.cost(choices.most),
            "searches": len(ended),
            "spread_of_searches": spread,
        }
        recorder.record["findings"] = findings
        if spread > APART:
            self._setup.warnings(
                f"the {len(ended)} searches ended up to {percent(spread, 2)} apart, so there are "
                "several local optima. The plan is the best of those found, and there may be a "
                "better one; optimise.starts makes more searches"
            )
        with together(comm):
            recorder.table("plan", rows_of({"region": self._setup.domain.regions.names, **columns}))
            recorder.table("policies", tables.policy_rows(choices, plans, outcomes))
            recorder.table("searches", tables.search_rows(choices, found))
            recorder.table("budgets", tables.budget_rows(choices, options, judged))
        return plans["plan"], columns

    def _outcomes(
        self, planner: Planner, plans: Sequence[Array], draws: Sequence[Draw]
    ) -> dict[bytes, Array]:
        """By each plan's bytes: for each draw, the regions' parts and then the objective."""
        distinct = {plan.tobytes(): plan for plan in plans}
        tasks = [partial(self._exact, plan, [draw]) for plan in distinct.values() for draw in draws]
        table = np.array([[*outcome.parts, outcome.value] for outcome in planner.shared(tasks)])
        return dict(zip(distinct, np.split(table, len(distinct)), strict=True))

    def _headers(self) -> dict[str, list[str]]:
        kind, setup = self._settings.minimise, self._setup
        headers = (
            run_headers(setup)
            if kind == "new_infections"
            else r0_headers(setup)
            if kind == "r0"
            else steady_headers(setup, self._exact.window)
        )
        further = [*self._choices.names, "cost", *(["averted"] if kind != "r0" else [])]
        return {**headers, "regions": [*headers["regions"], *further]}

    def _solve(self, plan: Array, columns: dict[str, Array], recorder: Recorder) -> Snapshot:
        """The plan's own run, steady state or R0, with the plan beside each region's results."""
        setup, kind, names = self._setup, self._settings.minimise, self._choices.names
        snapshots: list[Snapshot] = []
        self._exact.assign(plan, self._mode)
        recorder.describe()
        setup.listener = snapshots.append
        if kind == "new_infections":
            simulate(setup, None)
        elif kind == "r0":
            solve_r0(setup, self._given, None, self._at, False, False)
        else:
            solve_steady(setup, None, self._at, False, False, False)
        setup.listener = lambda snapshot: None
        further = [name for name in (*names, "cost", "averted") if name in columns]
        coverages = setup.problem.unknowns.values
        maps = {
            f"coverage_{name}": setup.problem.quadrature.node_mean(coverages[chosen(name)])
            for name in names
        }
        for snapshot in snapshots:
            rows = [
                {**row, **{n: float(columns[n][k]) for n in further}}
                for k, row in enumerate(snapshot.regions)
            ]
            recorder.add(
                last := replace(snapshot, fields={**snapshot.fields, **maps}, regions=rows)
            )
        return last


def _can_resume(folder: Path | None, record: dict[str, Any]) -> bool:
    if not (folder and (folder / files.RECORD).exists()):
        return False
    earlier = files.read_json(folder / files.RECORD)
    refuse_changes(earlier, record)
    for key in ("draws", "seed", "at"):
        if earlier[key] != record[key]:
            raise InputError(f"was {earlier[key]}, but is now {record[key]}", f"--{key}")
    if earlier["scenario"]["time"]["end"] != record["scenario"]["time"]["end"]:
        raise InputError("has changed, so the searches must start anew", "time.end")
    return True
