"""femal beside its release: whole processes on one core, in turn, as the median of three."""

import io
import os
import shutil
import subprocess
import tarfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from cases import COUNTRY, SEASONS, SEASONS_SMALL, SQUARE
from measuring import BIN, HERE, WORK, Cost, femal, heading, measure, show
from prepared import Prepared, saved_mesh

RELEASE = "75fc90d"
LARGE = 1619  # cells along the square

type Program = Callable[..., Cost]  # of an `env`


def beside_release() -> None:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        _table(_archive())
    finally:
        os.sched_setaffinity(0, cores)


def _archive() -> Path:
    folder = WORK / f"release-{RELEASE}"
    if not folder.exists():
        tar = subprocess.check_output(["git", "archive", RELEASE, "femal"], cwd=HERE.parents[1])
        with tarfile.open(fileobj=io.BytesIO(tar)) as files:
            files.extractall(WORK / "unpacking", filter="data")
        (WORK / "unpacking").rename(folder)
    return folder


def _table(release: Path) -> None:
    # Each has its own cache, which begins with no meshes.
    shutil.rmtree(WORK / "caches", ignore_errors=True)
    versions = [
        {"PYTHONPATH": str(code), "XDG_CACHE_HOME": str(WORK / "caches" / name)}
        for name, code in (("release", release), ("now", HERE.parents[1]))
    ]

    def in_turn(program: Program, *warming: str) -> list[float]:
        for env in versions if warming else ():
            program(*warming, env=env)
        rounds = [[program(env=env).seconds for env in versions] for _ in range(3)]
        return [median(seconds) for seconds in zip(*rounds, strict=True)]

    def errors(prepared: Prepared, scenario: Path) -> list[float]:
        found = []
        for env in versions:
            femal("run", scenario, *prepared.settings, env=env)
            found.append(prepared.femal_error())
        return found

    def row(title: str, figures: list[float], errors: list[float] | None = None) -> None:
        show(title, *figures, figures[0] / figures[1], *(errors or ["", ""]))

    heading("measure", RELEASE, "now", "ratio", f"error of {RELEASE}", "error now")
    # The runs that give the errors compile the forms too.
    found = errors(Prepared(SQUARE), SQUARE.scenario)
    row("the square (s)", in_turn(partial(femal, "run", SQUARE.scenario)), found)

    # Both read the release's copy of the example, with its regions and its output.
    example = release / "femal/examples/madagascar-seasons/scenario.toml"
    found = errors(Prepared(SEASONS_SMALL), example)
    mesh = saved_mesh(replace(SEASONS, regions=True))
    seconds = in_turn(partial(femal, "run", example, mesh), "time.end=1e-3")
    row("madagascar-seasons on a saved mesh of 3 km (s); errors at 9 km", seconds, found)

    check = partial(measure, BIN / "femal", "check", COUNTRY.scenario)
    check("--set=domain.resolution=20", env=versions[0])  # it keeps forms, but no meshes
    check(env=versions[1])
    row("a second check of the country's outline (s)", in_turn(check))

    large = partial(femal, "run", SQUARE.scenario, f"domain.cells={LARGE}", "time.end=20")
    memory = [1e6 * large(env=env).gigabytes / (LARGE + 1) ** 2 for env in versions]
    row("kB a vertex at 2.6 million, over 20 days", memory)
