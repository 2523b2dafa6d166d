"""Runs cases in batches, outlives their crashes and hangs, and judges each by the reference."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

from combinations import limits
from combinations.cases import Case
from combinations.reference.answers import answers
from support import ROOT, start

BATCH = 12  # cases to a launch
PATIENCE = 300  # seconds for a case, with its compiling


@dataclass(frozen=True)
class Outcome:
    case: Case
    found: dict
    errors: dict = field(default_factory=dict)

    @property
    def share(self):
        """The worst error, over its limit."""
        return max(self.errors.values(), default=0.0) / limits.limit(self.case)

    @property
    def passed(self):
        return bool(self.errors) and self.share <= 1

    def __str__(self):
        if not self.errors:
            return self.found["failure"]
        name = max(self.errors, key=self.errors.get)
        return f"{name} is off by {self.errors[name]:.1e}, of {limits.limit(self.case):.1e} allowed"

    def report(self):
        case = self.case
        return f"{case}\n  {self}\n  scripts/combinations --seed {case.seed} --only {case.number}"


def outcomes(cases, patience=PATIENCE):
    """One for each of these cases of one seed, grouped by their ranks."""
    for ranks in sorted({case.ranks for case in cases}):
        waiting = [case for case in cases if case.ranks == ranks]
        while waiting:
            for found in _launch(waiting[:BATCH], patience):
                yield judged(waiting.pop(0), found)


def judged(case, found):
    if "failure" in found:
        return Outcome(case, found)
    try:
        return Outcome(case, found, limits.errors(found, answers(case)))
    except ArithmeticError as error:
        return Outcome(case, found | {"failure": str(error)})


def _launch(cases, patience):
    """What femal found for each case, up to the first that crashes or hangs."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{case.number}.json" for case in cases]
        words = [sys.executable, "-m", "combinations.worker", folder, cases[0].seed]
        words += [case.number for case in cases]
        process = start(words, cases[0].ranks, cwd=ROOT / "tests")
        try:
            failure = _wait(process, files, patience)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.communicate()
        found = [json.loads(file.read_text()) for file in files if file.exists()]
    if failure:  # if it came on the way out, the last case takes the blame
        found = [*found[: len(cases) - 1], {"failure": failure}]
    return found


def _wait(process, files, patience):
    """Until the launch ends or stalls. Returns what went wrong, if anything did."""
    done, since = 0, time.monotonic()
    while time.monotonic() - since < patience:
        try:
            stderr = process.communicate(timeout=0.5)[1]
        except subprocess.TimeoutExpired:
            if (count := sum(file.exists() for file in files)) > done:
                done, since = count, time.monotonic()
        else:
            crashed = process.returncode or not files[-1].exists()
            return f"exit status {process.returncode}:\n{stderr[-2000:]}" if crashed else None
    return f"no end after {patience:g} s"
