"""One command for many draws from a fit's posterior, which ranks take as they come free."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from femal.derivatives.forcing import refuse_frozen
from femal.errors import FemalError, InputError, unlogged
from femal.kernels.pointwise import Array
from femal.output.quantiles import ends
from femal.output.writer import Snapshot
from femal.parallel import on_root, or_abort, together
from femal.scenario import values
from femal.scenario.scenario import Scenario
from femal.scenario.validation import validate
from femal.simulation.fitted_starts import FittedStarts
from femal.simulation.intervals import interval_headers, with_intervals
from femal.simulation.meshing import MeshCache
from femal.simulation.progress import progress_lines
from femal.simulation.recorder import Recorder
from femal.simulation.result import Result
from femal.simulation.setup import Folder, Setup, communicator, set_up
from femal.simulation.sharing import share_out, teams
from femal.solvers.states import States

# Fewer draws than the first seldom reach the ends of an interval of 90%.
ENOUGH_DRAWS, MOST_DRAWS = 20, 100_000
FILES = ["draws.csv"]


def ensemble(
    scenario: Scenario,
    kind: str,
    solve: Callable[[Setup], Result],
    draws: int,
    seed: int,
    output: Folder,
    overwrite: bool,
    progress: bool,
    comm: MPI.Comm | None,
) -> Result:
    """The mean of what `solve` records, with intervals. Collective."""
    scenario = validate(scenario)
    draws, seed = draw_count(scenario, draws), values.seed(seed)
    comm = communicator(scenario, comm)
    show = progress_lines(progress, comm.rank)
    with or_abort(comm), ExitStack() as stack:
        team, mine = teams(scenario, draws, comm)
        first = mine[0] == 0
        # A rank that fails alone must not meet its team's collectives with those of `together`.
        with together(comm), or_abort(team), unlogged():
            meshes = MeshCache()
            setup = stack.enter_context(
                set_up(scenario, output if first else None, overwrite, team, meshes, FILES)
            )
            kept, solver = _Kept(setup), _Solver(setup, meshes, solve, draws, seed)

        def do(number: int) -> bool:
            with or_abort(team):
                show(f"draw {number + 1} of {draws}")
                kept.add(number, *solver(number))
            return True

        with unlogged():
            share_out(draws, mine.step, team, comm, do)
        assert setup.fit
        setup.problem.unknowns.set(setup.fit.values())
        kept.share(comm)
        recorder = Recorder(setup, kind, interval_headers(kept.headers))
        recorder.record |= {"files": FILES, "draws": draws, "seed": seed}
        recorder.record["posterior"] = setup.fit.digest
        recorder.record |= {"findings": kept.findings(), "solver": kept.work, "ranks": comm.size}
        with unlogged() if not first else ExitStack():
            earlier, setup.warnings[:] = list(setup.warnings), []
            for message in (*earlier, *kept.warnings(draws)):
                setup.warnings(message)
            if draws < ENOUGH_DRAWS:
                setup.warnings(
                    f"--draws: intervals from only {draws} draws are rough, and likely too narrow; "
                    f"take {ENOUGH_DRAWS} or more"
                )
        with together(comm):
            stack.enter_context(recorder.open(output if first else None, overwrite))
        for index in range(len(kept.tables[0])):
            snapshot = kept.summarised(index, comm)
            with together(comm):
                recorder.add(snapshot)
        with together(comm):
            recorder.table("draws", kept.last_rows())
            stack.close()
        result = recorder.result(snapshot)
    return replace(result, record=comm.bcast(result.record), folder=comm.bcast(result.folder))


def draw_count(scenario: Scenario, draws: int) -> int:
    """`--draws`, checked."""
    if scenario.fitted is None:
        raise InputError("needs --fitted, the folder of a fit to draw from", "--draws")
    return values.whole(draws, "--draws", 2, MOST_DRAWS)


class _Solver:
    """Solves draws in any order, each as if it were the only one. Collective, on its team."""

    def __init__(
        self,
        setup: Setup,
        meshes: MeshCache,
        solve: Callable[[Setup], Result],
        draws: int,
        seed: int,
    ) -> None:
        assert setup.fit
        refuse_frozen(setup.problem)
        self._setup, self._solve, self._seed = setup, solve, seed
        self._posterior = setup.fit.posterior(draws, setup.warnings)
        self._starts = FittedStarts(setup, meshes)
        self._general = list(setup.warnings)

    def __call__(self, number: int) -> tuple[list[Snapshot], Result, list[str]]:
        setup, prior = self._setup, self._posterior.prior
        drawn = self._posterior.draws(self._seed, [number])[0]
        snapshots: list[Snapshot] = []
        setup.listener = snapshots.append
        try:
            setup.problem.unknowns.set(prior.at_points(drawn))
            setup.start = self._starts.of(prior, drawn)
            result = self._solve(setup)
        except FemalError as error:
            error.cause += f" (in draw {number + 1})"
            raise
        warnings = [w for w in setup.warnings if w not in self._general]
        setup.listener, setup.warnings[:] = (lambda snapshot: None), self._general
        return snapshots, result, warnings


class _Kept:
    """The draws' tables, in memory on every rank, and their fields, where they were computed."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._fields = setup, States()
        self._found: dict[int, tuple[list[Snapshot], dict[str, Any], list[str]]] = {}

    def add(
        self, number: int, snapshots: Sequence[Snapshot], result: Result, warnings: list[str]
    ) -> None:
        self._names = list(snapshots[0].fields)
        self.headers = {
            name: list(getattr(result, name)) for name in ("summary", "probes", "regions")
        }
        for snapshot in snapshots:
            whole = self._setup.store.whole(np.column_stack(list(snapshot.fields.values())))
            if self._setup.comm.rank == 0:
                self._fields.append(whole)
        if self._setup.comm.rank == 0:
            facts = {"findings": result.findings, "solver": result.record["solver"]}
            self._found[number] = [replace(s, fields={}) for s in snapshots], facts, warnings

    def share(self, comm: MPI.Comm) -> None:
        every = {
            number: found for part in comm.allgather(self._found) for number, found in part.items()
        }
        self.tables, self._facts, self._warnings = zip(
            *(every[k] for k in sorted(every)), strict=True
        )
        self.work = {
            n: sum(facts["solver"][n] for facts in self._facts) for n in self._facts[0]["solver"]
        }

    def summarised(self, index: int, comm: MPI.Comm) -> Snapshot:
        times = len(self.tables[0])
        parts = comm.gather({n: self._fields[k * times + index] for k, n in enumerate(self._found)})

        def fields() -> dict[str, Array]:
            every = {number: whole for part in parts or () for number, whole in part.items()}
            wholes = [every[number] for number in sorted(every)]  # so that sums round alike
            bare = [
                Snapshot(0.0, dict(zip(self._names, w.T, strict=True)), {}, [], []) for w in wholes
            ]
            return dict(with_intervals(bare).fields)

        owned = {
            name: self._setup.store.owned(whole) for name, whole in on_root(comm, fields).items()
        }
        return replace(with_intervals([table[index] for table in self.tables]), fields=owned)

    def findings(self) -> dict[str, Any]:
        """A number's mean and interval; and whether most draws say yes, with their share."""
        found = dict(self._facts[0]["findings"])
        for name in list(found):
            every = [facts["findings"][name] for facts in self._facts]
            if all(isinstance(value, bool) for value in every):
                found |= {
                    name: 2 * sum(every) > len(every),
                    f"{name}_share": sum(every) / len(every),
                }
            elif all(isinstance(value, float) for value in every) and name != "at":
                found[name] = float(np.mean(every))
                found |= {
                    f"{name}_{end}": float(value) for end, value in ends(np.array(every)).items()
                }
            elif any(value != every[0] for value in every):
                found[name] = None  # such as a frequency that only some draws have
        return found

    def warnings(self, draws: int) -> list[str]:
        """One of each kind, whatever its numbers."""
        kinds: dict[tuple[str, int], list[str]] = {}
        for messages in self._warnings:
            seen: Counter[str] = Counter()  # two alike in one draw are about different things
            for message in messages:
                kind = re.sub(r"\(.*\)|[-+\d.,e]{2,}|\d", "", message)[:60]
                seen[kind] += 1
                kinds.setdefault((kind, seen[kind]), []).append(message)
        return [f"{like[0]} (in {len(like)} of {draws} draws)" for like in kinds.values()]

    def last_rows(self) -> list[dict[str, Any]]:
        """Each draw's last row for the whole domain, and for each region."""
        return [
            {"draw": k + 1, "time": last.time, "region": "", **row}
            for k, last in enumerate(table[-1] for table in self.tables)
            for row in (last.summary, *last.regions)
        ]
