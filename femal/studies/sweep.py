"""`femal sweep`: many variants of one scenario, dealt to the ranks as they become free."""

import hashlib
import itertools
import json
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from femal.diagnostics.equations import python_model_in_words
from femal.errors import InputError, Interrupted, Notice, Warnings, describe, notices_of, unlogged
from femal.output import files, folder, tables
from femal.output.kinds import kind_of
from femal.output.record import checksums
from femal.output.resuming import changes
from femal.parallel import on_root, on_root_throughout, together
from femal.readers.headers import read_sheet
from femal.scenario.document import parse_toml, setting
from femal.scenario.domains import ExistingMesh
from femal.scenario.reader import load, varied
from femal.scenario.resolved import resolved
from femal.scenario.scenario import Scenario
from femal.scenario.validation import validate
from femal.scenario.values import items
from femal.simulation.analysis import Analysis
from femal.simulation.meshing import MeshCache
from femal.simulation.r0 import ReproductionNumber
from femal.simulation.recorder import recorded
from femal.simulation.run import Run
from femal.simulation.setup import communicator, set_up
from femal.simulation.signals import stop_requests
from femal.simulation.teams import Teams

type Case = dict[str, Any]  # values by dotted key
type Row = dict[str, Any]

TABLE = "sweep.csv"
MOST_CASES = 100_000


def product(lists: Sequence[str]) -> list[Case]:
    """Return every combination of lists such as "time.end=90,180". The last changes fastest."""
    axes = {}
    for text in lists:
        key, _, listed = (part.strip() for part in text.partition("="))
        if not (key and listed) or key in axes:
            raise InputError(f'"{text}" must have the form KEY=A,B,C, with each key once', "--vary")
        try:
            axes[key] = parse_toml(f"values = [{listed}]")["values"]
        except InputError as error:
            if set(listed) & set("\"'[{("):
                raise InputError(f"{error.cause}; expressions go in quotes", key) from None
            axes[key] = [setting(f"{key}={word}")[1] for word in listed.split(",")]
    return _product(axes)


def _product(axes: Mapping[str, Sequence[Any]]) -> list[Case]:
    if math.prod(map(len, axes.values())) > MOST_CASES:
        raise InputError(f"gives more than the limit of {MOST_CASES:,} cases", "--vary")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def listed_cases(path: Path) -> list[Case]:
    """Return a case for each row of a table whose header holds keys. Empty cells set nothing."""
    sheet = read_sheet(path)
    cases: list[Case] = [{} for _ in range(len(sheet))]
    for name in filter(None, sheet.header):
        key = "_".join((name if name[0].islower() else name.lower()).split())
        texts = sheet.texts(name)
        if all(not text.strip("0123456789+-.,eE% \u00a0\u202f\u2212") for text in texts):
            values: Sequence[Any] = sheet.numbers(name).tolist()
        else:
            values = [text and setting(f"{key}={text}")[1] for text in texts]
        for case, text, value in zip(cases, texts, values, strict=True):
            case |= {key: value} if text else {}
    return cases


def sweep(
    scenario: Scenario | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    cases: Iterable[Mapping[str, Any]] | None = None,
    r0: bool = False,
    at: float | None = None,
    overwrite: bool = False,
    comm: MPI.Comm | None = None,
) -> tables.Columns:
    """Run many variants of a scenario, shared between the ranks. Every rank must call it.

    It returns the columns of sweep.csv: each key, the last row of each case's summary, and its
    "status", "folder" and "error". A failed case does not stop the others, and has NaN for results.

    Args:
        scenario: from `load`, built in code, or a TOML file.
        output: a folder to write to. Run again, a sweep then skips the finished cases.
        vary: values by dotted key, such as {"parameters.biting_rate": [0.1, 0.2]}. Several keys
            give their product.
        cases: dicts of such keys and one value each, to run each of them.
        r0: whether to compute each case's R0 instead of running it.
        at: with `r0`, a day at which to freeze the coefficients.
        overwrite: whether to do finished cases again.
        comm: the MPI ranks to use; by default all.
    """
    if not (vary or cases):
        raise InputError("a sweep needs `vary` or `cases`")
    if at is not None and not r0:
        raise InputError("goes with r0=True", "at")
    base = scenario if isinstance(scenario, Scenario) else load(scenario)
    axes = {key: [_plain(v) for v in items(given, key)] for key, given in (vary or {}).items()}
    every = [
        {key: _plain(value) for key, value in case.items()} | varied_values
        for case in cases or [{}]
        for varied_values in _product(axes)
    ]
    checked = validate(base)
    comm = communicator(checked, comm)
    # A user's own DOLFINx mesh is distributed over all the ranks, so they form one team.
    together_only = isinstance(checked.domain, ExistingMesh)
    path = None if output is None else Path(output)
    study = Sweep(partial(varied, base), path, r0, at, overwrite, together_only)
    rows, warn = study.run(every, comm, lambda index, row: None), Warnings(comm.rank)
    for k, row in enumerate(rows):
        for warning in row.get("warnings", ()):
            warn(*warning)
        if row["status"] != "finished":
            warn(
                "case-unfinished",
                f"case {k + 1} of the sweep did not finish: {row.get('error', row['status'])}",
            )
    blank = {"folder": "", "error": ""}
    names = _header(every, rows)
    return {n: np.array([row.get(n, blank.get(n, np.nan)) for row in rows]) for n in names}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


@dataclass(frozen=True)
class Sweep:
    """The settings of a sweep. `load` makes a case's scenario.

    With `r0`, each case's R0 is computed, frozen at the time `at` if that is given. With
    `one_team`, all ranks solve each case together.
    """

    load: Callable[[Case], Scenario]
    output: Path | None
    r0: bool = False
    at: float | None = None
    overwrite: bool = False
    one_team: bool = False

    def run(
        self, cases: Sequence[Case], comm: MPI.Comm, show_progress: Callable[[int, Row], None]
    ) -> list[Row]:
        """Run the unfinished cases, write the table, and return its rows. Collective.

        `show_progress` gets each case's index and row, on the first rank of the team that ran it.
        """
        known = on_root(comm, lambda: self._survey(cases))
        with on_root_throughout(comm, self.output and folder.held(self.output)):
            first = {self._folder(case): k for k, case in reversed(list(enumerate(cases)))}
            waiting = sorted(k for k in first.values() if known[k] is None)
            teams, meshes = Teams(comm, 1 if self.one_team else len(waiting)), MeshCache()

            def do(job: int) -> Row:
                if asked_to_stop():
                    return {"status": "waiting"}
                row = self._attempt(cases[waiting[job]], teams.team, meshes)
                with together(teams.team):
                    if teams.team.rank == 0:
                        show_progress(waiting[job], row)
                return row

            def halts(row: Row) -> bool:
                return asked_to_stop() or row["status"] == "interrupted"

            # Idle ranks must survive a signal too, since the table is still to be written.
            with stop_requests(teams.team) as asked_to_stop, unlogged():
                done = teams.share(len(waiting), do, halts=halts)
                every = {waiting[job]: row for job, row in done.items()}
                outcomes = [
                    known[k] or every.get(first[self._folder(case)], {"status": "waiting"})
                    for k, case in enumerate(cases)
                ]
                return on_root(comm, lambda: self._write(cases, outcomes))

    def _folder(self, case: Case) -> Path:
        """Return a case's folder, named by a hash of its values so that a rerun finds it."""
        values = json.dumps(
            {key: float(v) if isinstance(v, int) else v for key, v in case.items()},
            sort_keys=True,
            default=str,
        )
        return (self.output or Path()) / f"case-{hashlib.sha256(values.encode()).hexdigest()[:10]}"

    def _survey(self, cases: Sequence[Case]) -> list[Row | None]:
        """Return the row of each case that is finished or invalid, and None for each one to run."""
        if (
            self.output
            and (self.output / TABLE).exists()
            and not (self.output / files.LOCK).exists()
            and not self.overwrite
        ):
            raise InputError(
                "exists, and is not from a sweep in this folder; move it, or pass --overwrite",
                file=self.output / TABLE,
            )
        known: list[Row | None] = []
        refusals = []
        for case in cases:
            try:
                scenario = self.load(case)
            except InputError as error:
                refusals.append(error)
                known.append({"status": "failed", "error": str(error)})
            else:
                known.append(self._earlier(scenario, self._folder(case)))
        if len(refusals) == len(cases):
            raise refusals[0]
        return known

    def _earlier(self, scenario: Scenario, path: Path) -> Row | None:
        """Return the row of a case that has already finished, or None. Refuse changed inputs."""
        if self.overwrite or not self.output or not (path / files.RECORD).exists():
            return None
        record = files.read_json(path / files.RECORD)
        if record["status"] != "finished":
            return None
        kind = (ReproductionNumber if self.r0 else Run).kind
        now = {"kind": kind.name, "scenario": resolved(scenario), "inputs": checksums(scenario)}
        changed = changes(record, now | {"python_model": python_model_in_words(scenario)})
        if kind_of(record) != kind or record.get("findings", {}).get("at") != self.at:
            changed["--r0"] = "this, or --at, differs"
        if changed:
            key, change = next(iter(changed.items()))
            raise InputError(
                f"{change}, since {path} was finished; pass --overwrite to do every case again", key
            )
        summary = tables.read_table(path / files.TABLES["summary"])[1][-1]
        return summary | {"status": "finished", "warnings": notices_of(record)}

    def _attempt(self, case: Case, team: MPI.Comm, meshes: MeshCache) -> Row:
        """Run one case on a team, and return its row. The row holds any error."""
        path = self._folder(case) if self.output else None
        try:
            given = self.load(case)
            scenario = ReproductionNumber.prepared(given, self.at) if self.r0 else given
            resume = not (self.r0 or self.overwrite) and on_root(team, lambda: _was_cut_off(path))
            with set_up(scenario, path, True, team, meshes) as setup:
                analysis: Analysis = (
                    ReproductionNumber(setup, at=self.at, given=given) if self.r0 else Run(setup)
                )
                result = recorded(analysis, path, not resume, resume)
        except Exception as error:
            return {
                "status": "interrupted" if isinstance(error, Interrupted) else "failed",
                "error": describe(error),
            }
        summary = {name: float(column[-1]) for name, column in result.summary.items()}
        return summary | {"status": "finished", "warnings": notices_of(result.record)}

    def _write(self, cases: Sequence[Case], outcomes: Sequence[Row]) -> list[Row]:
        rows: list[Row] = [
            {
                key: v if isinstance(v, str | int | float) else json.dumps(v, default=str)
                for key, v in case.items()
            }
            | outcome
            | ({"folder": self._folder(case).name} if self.output else {})
            for case, outcome in zip(cases, outcomes, strict=True)
        ]
        for k, key in _idle_keys(cases, outcomes):
            shadowed = ". A value in [parameters] overrides that default" * key.startswith(
                "model.parameters."
            )
            rows[k]["warnings"] = [
                *rows[k]["warnings"],
                Notice("idle-key", f"{key}: varying it changed no result{shadowed}"),
            ]
        if self.output:
            tables.write_table(self.output / TABLE, _header(cases, rows), rows)
        return rows


def _idle_keys(cases: Sequence[Case], outcomes: Sequence[Row]) -> Iterator[tuple[int, str]]:
    """Yield (a finished case's index, key) for each key whose variation changed no result."""
    finished = [k for k, outcome in enumerate(outcomes) if outcome["status"] == "finished"]
    for key in dict.fromkeys(key for case in cases for key in case):
        # Both are grouped by the settings of the other keys.
        values: dict[str, set[str]] = defaultdict(set)
        results: dict[str, set[str]] = defaultdict(set)
        for k in finished:
            others = repr([item for item in cases[k].items() if item[0] != key])
            values[others].add(repr(cases[k].get(key)))
            results[others].add(repr([v for n, v in outcomes[k].items() if n != "warnings"]))
        varied = any(len(tried) > 1 for tried in values.values())
        if varied and all(len(found) == 1 for found in results.values()):
            yield finished[0], key


def _header(cases: Sequence[Case], rows: Sequence[Row]) -> list[str]:
    last = ["status", "folder", "error"]
    names = dict.fromkeys(key for row in (*cases, *rows) for key in row)
    return [name for name in names if name not in (*last, "warnings")] + last


def _was_cut_off(path: Path | None) -> bool:
    """Whether the folder holds a checkpoint of a run that did not fail, and so can be resumed."""
    return (
        path is not None
        and (path / files.CHECKPOINT).exists()
        and files.read_json(path / files.RECORD)["status"] != "failed"
    )
