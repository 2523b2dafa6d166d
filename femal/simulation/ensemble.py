"""Monte Carlo ensembles: one analysis for each of many posterior draws, shared among the ranks."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from femal.derivatives.parameter_derivative import refuse_frozen
from femal.errors import FemalError, Notice, unlogged
from femal.kernels.pointwise import Array
from femal.output.kinds import Kind
from femal.output.quantiles import ends
from femal.output.writer import Snapshot
from femal.parallel import on_root, or_abort, together
from femal.scenario import values
from femal.scenario.scenario import Scenario
from femal.scenario.validation import validate
from femal.simulation.analysis import Analysis
from femal.simulation.draws import FitDraws, draw_count
from femal.simulation.intervals import interval_headers, with_intervals
from femal.simulation.meshing import MeshCache
from femal.simulation.progress import progress_lines
from femal.simulation.recorder import Recorder
from femal.simulation.result import Result
from femal.simulation.setup import Folder, Setup, communicator, set_up
from femal.simulation.teams import Teams
from femal.solvers.states import States

# With fewer draws than this, the sample seldom reaches the ends of a 90% interval.
ENOUGH_DRAWS = 20
FILES = ["draws.csv"]

# Builds the analysis of one draw from the setup and the draw's initial state.
type Analyse = Callable[[Setup, Array | None], Analysis]


@dataclass(frozen=True)
class _Outcome:
    """One draw's result. Its snapshots have no fields, which stay on the rank that solved it."""

    snapshots: list[Snapshot]
    facts: dict[str, Any]
    warnings: list[Notice]


def ensemble(
    scenario: Scenario,
    kind: Kind,
    analyse: Analyse,
    draws: int,
    seed: int,
    output: Folder,
    overwrite: bool,
    progress: bool,
    comm: MPI.Comm | None,
) -> Result:
    """Return the mean of an analysis over posterior draws, with 90% intervals. Collective."""
    scenario = validate(scenario)
    draws, seed = draw_count(scenario, draws), values.seed(seed)
    comm = communicator(scenario, comm)
    show_progress = progress_lines(progress, comm.rank)
    with or_abort(comm), ExitStack() as stack:
        teams = Teams.of(scenario, comm, draws)
        output = None if teams.number else output  # the first team writes
        # If one rank of a team fails alone, abort. Otherwise it would enter the collectives of
        # `together` while the rest of its team was in others.
        with together(comm), or_abort(teams.team), unlogged():
            meshes = MeshCache()
            setup = stack.enter_context(
                set_up(scenario, output, overwrite, teams.team, meshes, FILES)
            )
            refuse_frozen(setup.problem)
            members = _Members(setup, FitDraws(setup, meshes, draws, seed), analyse)
            recorder = Recorder(setup, kind)

        def solve(number: int) -> _Outcome:
            show_progress(f"draw {number + 1} of {draws}")
            return members.solve(number)

        with unlogged():
            outcomes = list(teams.share(draws, solve).values())
        assert setup.fit
        setup.problem.unknowns.set(setup.fit.values())
        recorder.record |= {
            "files": FILES,
            "draws": draws,
            "seed": seed,
            "posterior": setup.fit.digest,
            "findings": _findings([outcome.facts.get("findings", {}) for outcome in outcomes]),
            "solver": _total_work([outcome.facts["solver"] for outcome in outcomes]),
            "ranks": comm.size,
        }
        with unlogged() if teams.number else ExitStack():
            _warn(setup, outcomes)
        with together(comm):
            stack.enter_context(recorder.open(output, interval_headers(members.headers), overwrite))
        for index, drawn in enumerate(zip(*(o.snapshots for o in outcomes), strict=True)):
            snapshot = replace(with_intervals(drawn), fields=members.fields(index, comm))
            with together(comm):
                recorder.add(snapshot)
        with together(comm):
            recorder.table("draws", _last_rows(outcomes))
            stack.close()
        result = recorder.result()
    return replace(result, record=comm.bcast(result.record), folder=comm.bcast(result.folder))


class _Members:
    """Solves one team's draws, each independently of the others, and stores their fields."""

    def __init__(self, setup: Setup, draws: FitDraws, analyse: Analyse) -> None:
        self._setup, self._draws, self._analyse = setup, draws, analyse
        self._setup_warnings = list(setup.warnings)
        self._fields, self._numbers = States(), list[int]()  # filled on the team's rank 0

    def solve(self, number: int) -> _Outcome:
        """Solve the draw of this number. Collective on the team."""
        setup, bare = self._setup, []
        try:
            draw = self._draws(number)
            setup.problem.unknowns.set(draw.unknowns)
            with self._analyse(setup, draw.start) as analysis:
                snapshots = list(analysis.snapshots())
        except FemalError as error:
            error.cause += f" (in draw {number + 1})"
            raise
        self.headers = analysis.headers
        self._names, self._times = list(analysis.last.fields), len(snapshots)
        for snapshot in snapshots:
            whole = setup.store.whole(np.column_stack(list(snapshot.fields.values())))
            if setup.comm.rank == 0:
                self._fields.append(whole)
            bare.append(replace(snapshot, fields={}, checkpoint=None))
        self._numbers += [number] * (setup.comm.rank == 0)
        setup.share_warnings()
        warnings = [w for w in setup.warnings if w not in self._setup_warnings]
        setup.warnings.replace(self._setup_warnings)
        return _Outcome(bare, analysis.facts, warnings)

    def fields(self, index: int, comm: MPI.Comm) -> dict[str, Array]:
        """Return the fields' means and intervals at output time `index`. Collective on `comm`."""
        parts = comm.gather(
            {n: self._fields[k * self._times + index] for k, n in enumerate(self._numbers)}
        )

        def summarised() -> dict[str, Array]:
            every = {number: whole for part in parts or () for number, whole in part.items()}
            wholes = [every[number] for number in sorted(every)]  # fixes the rounding of sums
            bare = [
                Snapshot(0.0, dict(zip(self._names, w.T, strict=True)), {}, [], []) for w in wholes
            ]
            return dict(with_intervals(bare).fields)

        store = self._setup.store
        return {name: store.owned(whole) for name, whole in on_root(comm, summarised).items()}


def _findings(draws: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Combine the findings of all draws.

    A number becomes its mean, with an interval. A boolean becomes the majority's value, with the
    share of draws in which it is true. Anything else becomes None if the draws disagree.
    """
    found = dict(draws[0])
    for name in draws[0]:
        every = [findings[name] for findings in draws]
        if all(isinstance(value, bool) for value in every):
            found |= {name: 2 * sum(every) > len(every), f"{name}_share": sum(every) / len(every)}
        elif all(isinstance(value, float) for value in every) and name != "at":
            found[name] = float(np.mean(every))
            found |= {f"{name}_{end}": float(value) for end, value in ends(np.array(every)).items()}
        elif any(value != every[0] for value in every):
            found[name] = None  # such as a frequency that only some draws have
    return found


def _total_work(works: Sequence[dict[str, float]]) -> dict[str, float]:
    return {name: sum(work[name] for work in works) for name in works[0]}


def _warn(setup: Setup, outcomes: Sequence[_Outcome]) -> None:
    """Log the setup's warnings, then each kind that the draws gave, with how many gave it."""
    kinds: dict[tuple[str, int], list[str]] = {}
    for outcome in outcomes:
        seen: Counter[str] = Counter()  # a code that repeats within a draw is a separate warning
        for code, text in outcome.warnings:
            seen[code] += 1
            kinds.setdefault((code, seen[code]), []).append(text)
    setup_warnings = list(setup.warnings)
    setup.warnings.replace([])
    for notice in setup_warnings:
        setup.warnings(*notice)
    for (code, _), texts in kinds.items():
        setup.warnings(code, f"{texts[0]} (in {len(texts)} of {len(outcomes)} draws)")
    if len(outcomes) < ENOUGH_DRAWS:
        setup.warnings(
            "few-draws",
            f"--draws: intervals from only {len(outcomes)} draws are rough, and likely too narrow; "
            f"take {ENOUGH_DRAWS} or more",
        )


def _last_rows(outcomes: Sequence[_Outcome]) -> list[dict[str, Any]]:
    """Return each draw's rows at its last time: for the whole domain, and for each region."""
    return [
        {"draw": k + 1, "time": last.time, "region": "", **row}
        for k, last in enumerate(outcome.snapshots[-1] for outcome in outcomes)
        for row in (last.summary, *last.regions)
    ]
