"""One command for many draws from a fit's posterior, which the ranks share out."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from femal.derivatives.forcing import refuse_frozen
from femal.derivatives.trajectory import States
from femal.errors import FemalError, InputError, Warn, unlogged
from femal.kernels.pointwise import Array
from femal.output.folder import refuse_existing
from femal.output.quantiles import ends
from femal.output.writer import Snapshot
from femal.parallel import on_root, or_abort, together
from femal.scenario import values
from femal.scenario.domains import ExistingMesh
from femal.scenario.scenario import Scenario
from femal.scenario.validation import validate
from femal.simulation.fitted_starts import FittedStarts
from femal.simulation.intervals import interval_headers, with_intervals
from femal.simulation.meshing import MeshCache
from femal.simulation.progress import progress_lines
from femal.simulation.recorder import Recorder
from femal.simulation.result import Result
from femal.simulation.setup import Folder, Setup, communicator, set_up

# Fewer draws than the first seldom reach the ends of an interval of 90%.
ENOUGH_DRAWS, MOST_DRAWS = 20, 100_000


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
    draws, seed = (
        values.whole(draws, "--draws", 2, MOST_DRAWS),
        values.seed(seed),
    )
    if scenario.fitted is None:
        raise InputError("needs --fitted, the folder of a fit to draw from", "--draws")
    comm = communicator(scenario, comm)
    show = progress_lines(progress, comm.rank)
    with or_abort(comm), teams(scenario, draws, comm) as (team, mine), ExitStack() as stack:
        first = mine[0] == 0
        if output is not None:
            on_root(comm, lambda: refuse_existing(Path(output), overwrite))
        # A rank that fails alone must not meet its team's collectives with those of `together`.
        with together(comm), or_abort(team), unlogged():
            meshes = MeshCache()
            setup = stack.enter_context(
                set_up(scenario, output if first else None, overwrite, team, meshes)
            )
            kept, outcomes = (
                _Kept(setup),
                _solved(setup, meshes, solve, mine, seed, draws, show, stack),
            )
            for number, snapshots, result, warnings in outcomes:
                kept.add(number, snapshots, result, warnings)
        kept.share(comm)
        recorder = Recorder(setup, kind, interval_headers(kept.headers))
        assert setup.fit
        recorder.record |= {"files": ["draws.csv"], "draws": draws, "seed": seed}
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


@contextmanager
def teams(scenario: Scenario, jobs: int, comm: MPI.Comm) -> Iterator[tuple[MPI.Comm, range]]:
    """This rank's team, and the numbers of its jobs."""
    count = 1 if isinstance(scenario.domain, ExistingMesh) else min(jobs, comm.size)
    alone = count == comm.size > 1
    team = comm if count == 1 else MPI.COMM_SELF if alone else comm.Split(comm.rank % count)
    yield team, range(comm.rank % count, jobs, count)


def _solved(
    setup: Setup,
    meshes: MeshCache,
    solve: Callable[[Setup], Result],
    numbers: range,
    seed: int,
    draws: int,
    show: Warn,
    stack: ExitStack,
) -> Iterator[tuple[int, list[Snapshot], Result, list[str]]]:
    assert setup.fit
    refuse_frozen(setup.problem)
    posterior, starts = setup.fit.posterior(), FittedStarts(setup, meshes, stack)
    general = list(setup.warnings)
    for number in numbers:
        show(f"draw {number + 1} of {draws}")
        drawn = posterior.draws(seed, [number])[0]
        snapshots: list[Snapshot] = []
        setup.listener, setup.warnings[:] = snapshots.append, general
        try:
            setup.problem.unknowns.set(posterior.prior.at_points(drawn))
            setup.start = starts.of(posterior.prior, drawn)
            result = solve(setup)
        except FemalError as error:
            error.cause += f" (in draw {number + 1})"
            raise
        yield number, snapshots, result, [w for w in setup.warnings if w not in general]
    setup.problem.unknowns.set(setup.fit.values())
    setup.listener, setup.warnings[:] = (lambda snapshot: None), general


class _Kept:
    """The draws' tables, in memory on every rank, and their fields, where they were computed."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._fields = setup, States()
        self._found: dict[int, tuple[list[Snapshot], dict[str, Any], list[str]]] = {}
        self._count = 0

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
            self._count += 1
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
        parts = comm.gather([self._fields[k * times + index] for k in range(self._count)])

        def fields() -> dict[str, Array]:
            wholes = [whole for part in parts or () for whole in part]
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
