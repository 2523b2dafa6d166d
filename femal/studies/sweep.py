"""Many variants of one scenario, spread over the ranks."""

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from femal.errors import InputError, Interrupted, describe, unlogged
from femal.output import files, folder, tables
from femal.output.record import checksums, differences
from femal.parallel import on_root, together
from femal.readers.sheets import read_sheet
from femal.scenario.document import parse_toml, setting
from femal.scenario.reader import load
from femal.scenario.resolved import resolved
from femal.scenario.scenario import Scenario
from femal.simulation.meshing import MeshCache
from femal.simulation.running import simulate
from femal.simulation.setup import set_up
from femal.simulation.signals import stop_requests
from femal.simulation.threshold import threshold

type Case = dict[str, Any]  # values by dotted key
type Row = dict[str, Any]

TABLE = "sweep.csv"
MOST_CASES = 100_000


def product(lists: Sequence[str]) -> list[Case]:
    """Every combination of lists such as "time.end=90,180", with the last one changing fastest."""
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
    if math.prod(map(len, axes.values())) > MOST_CASES:
        raise InputError(f"gives more than the limit of {MOST_CASES:,} cases", "--vary")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def listed_cases(path: Path) -> list[Case]:
    """A case for each row of a table whose header holds keys. An empty cell changes nothing."""
    sheet = read_sheet(path)
    cases: list[Case] = [{} for _ in sheet.rows]
    for name in filter(None, sheet.header):
        key, texts = (
            "_".join((name if name[0].islower() else name.lower()).split()),
            sheet.texts(name),
        )
        if all(not text.strip("0123456789+-.,eE% \u00a0\u202f\u2212") for text in texts):
            values: Sequence[Any] = sheet.numbers(name)
        else:
            values = [text and setting(f"{key}={text}")[1] for text in texts]
        for case, text, value in zip(cases, texts, values, strict=True):
            case |= {key: value} if text else {}
    return cases


@dataclass(frozen=True)
class Sweep:
    """With `r0`, each case's R0 is computed, frozen at the time `at` if that is given."""

    scenario: Path
    settings: Sequence[str]
    output: Path
    r0: bool = False
    at: float | None = None
    overwrite: bool = False

    def run(
        self, cases: Sequence[Case], comm: MPI.Comm, show: Callable[[int, Row], None]
    ) -> list[Row]:
        """Do the unfinished cases, and write the table. Collective."""
        known = on_root(comm, lambda: self._survey(cases))
        with together(comm):
            lock = folder.lock(self.output) if comm.rank == 0 else None
        try:
            first = {self._folder(case): k for k, case in reversed(list(enumerate(cases)))}
            waiting = sorted(k for k in first.values() if known[k] is None)
            teams = max(1, min(len(waiting), comm.size))
            team, meshes, done = comm.Split(comm.rank % teams), MeshCache(), {}
            with stop_requests(team) as asked_to_stop, unlogged():
                for k in waiting[comm.rank % teams :: teams]:
                    if asked_to_stop():
                        break
                    done[k] = self._attempt(cases[k], team, meshes)
                    if team.rank == 0:
                        show(k, done[k])
                    if done[k]["status"] == "interrupted":
                        break
            done = {k: row for part in reversed(comm.allgather(done)) for k, row in part.items()}
            outcomes = [
                known[k] or done.get(first[self._folder(case)], {"status": "waiting"})
                for k, case in enumerate(cases)
            ]
            return on_root(comm, lambda: self._write(cases, outcomes))
        finally:
            if lock:
                lock.close()

    def _load(self, case: Case) -> Scenario:
        return load(self.scenario, {**dict(map(setting, self.settings)), **case})

    def _folder(self, case: Case) -> Path:
        """Named by its values, so that it is found again after the lists have changed."""
        values = json.dumps(
            {key: float(v) if isinstance(v, int) else v for key, v in case.items()},
            sort_keys=True,
            default=str,
        )
        return self.output / f"case-{hashlib.sha256(values.encode()).hexdigest()[:10]}"

    def _survey(self, cases: Sequence[Case]) -> list[Row | None]:
        """The outcome of each case that is finished, or that cannot be run."""
        if (
            (self.output / TABLE).exists()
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
                scenario = self._load(case)
            except InputError as error:
                refusals.append(error)
                known.append({"status": "failed", "error": str(error)})
            else:
                known.append(self._earlier(scenario, self._folder(case)))
        if len(refusals) == len(cases):
            raise refusals[0]
        return known

    def _earlier(self, scenario: Scenario, path: Path) -> Row | None:
        if self.overwrite or not (path / files.RECORD).exists():
            return None
        record = files.read_json(path / files.RECORD)
        if record["status"] != "finished":
            return None
        changed = differences(
            record, {"scenario": resolved(scenario), "inputs": checksums(scenario)}
        )
        if (record["kind"] == "r0") != self.r0 or record.get("findings", {}).get("at") != self.at:
            changed["--r0"] = "this, or --at, differs"
        for key, change in changed.items():
            raise InputError(
                f"{change}, since {path} was finished; pass --overwrite to do every case again", key
            )
        summary = tables.read_table(path / files.TABLES["summary"])[1][-1]
        return summary | {"status": "finished", "warnings": record["warnings"]}

    def _attempt(self, case: Case, team: MPI.Comm, meshes: MeshCache) -> Row:
        path = self._folder(case)
        try:
            scenario = self._load(case)
            if self.r0:
                result = threshold(scenario, path, self.at, True, team, meshes)
            else:
                resume = not self.overwrite and on_root(team, lambda: _was_cut_off(path))
                with set_up(scenario, path, True, team, meshes) as setup:
                    result = simulate(setup, path, overwrite=not resume, resume=resume)
        except Exception as error:
            return {
                "status": "interrupted" if isinstance(error, Interrupted) else "failed",
                "error": describe(error),
            }
        summary = {name: float(column[-1]) for name, column in result.summary.items()}
        return summary | {"status": "finished", "warnings": result.warnings}

    def _write(self, cases: Sequence[Case], outcomes: Sequence[Row]) -> list[Row]:
        rows = [
            {
                key: v if isinstance(v, str | int | float) else json.dumps(v, default=str)
                for key, v in case.items()
            }
            | outcome
            | {"folder": self._folder(case).name}
            for case, outcome in zip(cases, outcomes, strict=True)
        ]
        last = ["status", "folder", "error"]
        header = [
            name
            for name in dict.fromkeys(key for row in (*cases, *rows) for key in row)
            if name not in (*last, "warnings")
        ]
        tables.write_table(self.output / TABLE, header + last, rows)
        return rows


def _was_cut_off(path: Path) -> bool:
    return (path / files.CHECKPOINT).exists() and files.read_json(path / files.RECORD)[
        "status"
    ] != "failed"
