"""What more ranks do to the solver's counts, and what a second one does to the time."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import mean

import numpy as np
from cases import COUNTRY, EXAMPLES, SEASONS, SQUARE, STIFF
from measuring import BIN, HERE, WORK, Cost, femal, heading, measure, show
from prepared import saved_mesh, settings_of

CASES = SQUARE, STIFF, COUNTRY, SEASONS
COUNTS = "steps", "newton_iterations", "linear_iterations"
ROUNDS = 5


def iterations(ranks: tuple[int, ...] = (1, 2, 3, 4, 8, 16)) -> None:
    """The ranks need not have a core each."""
    heading("ranks", *(case.name for case in CASES))
    for count in ranks:
        works = [femal("run", c.scenario, *settings_of(c), ranks=count).work for c in CASES]
        show(count, *(" / ".join(str(work[name]) for name in COUNTS) for work in works))


def times() -> None:
    """One rank's time is that of two copies at once, so that both have the same cores to share."""
    figures = "1 rank (s)", "2 ranks (s)", "ratio", "ratio to the slower copy"
    columns = [f"{part}: {figure}" for part in ("whole", "stepping") for figure in figures]
    heading("command", "case", *columns, "the host's best ratio")
    for case in CASES:
        _compare("run", case.name, case.scenario, *settings_of(case))
    frozen = saved_mesh(COUNTRY), "parameters.mosquitoes_per_human=density"
    for job in ("r0", "steady"):
        _compare(job, "country, without seasons", COUNTRY.scenario, *frozen)
    normal = "domain.resolution=6", "fit.method=normal"
    _compare("fit", "the example at 6 km, without a chain", EXAMPLES / "fit/scenario.toml", *normal)


def _compare(job: str, title: str, scenario: Path, *settings: str) -> None:
    command = partial(femal, job, scenario, *settings)
    command(ranks=2)  # compiles and meshes
    rounds, best = [], []
    for _ in range(ROUNDS):
        with ThreadPoolExecutor() as pool:
            copies = list(pool.map(lambda folder: command(folder=folder), ("latest", "copy")))
        rounds.append((copies, command(ranks=2)))
        measure(BIN / "mpirun", "-n", 2, sys.executable, HERE / "lockstep.py")
        best.append(float((WORK / "log.txt").read_text()))

    def figures(seconds: Callable[[Cost], float]) -> list[float]:
        mean_copy, slower_copy, both = np.array(
            [(mean(map(seconds, one)), max(map(seconds, one)), seconds(two)) for one, two in rounds]
        ).T
        return np.median([mean_copy, both, mean_copy / both, slower_copy / both], axis=1).tolist()

    stepping = figures(lambda cost: cost.work["seconds"]) if job == "run" else [""] * 4
    show(job, title, *figures(lambda cost: cost.seconds), *stepping, float(np.median(best)))
