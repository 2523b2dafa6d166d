"""Running a program as a whole process, and what that took."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
WORK = HERE.parents[1] / "out" / "benchmarks"
BIN = Path(sys.executable).parent
LIMIT = 1800  # seconds


@dataclass
class Cost:
    seconds: float
    processor_seconds: float
    gigabytes: float
    work: dict[str, float]


def measure(*words: object, env: dict[str, str] | None = None, log_name: str = "log.txt") -> Cost:
    """The memory is that of the largest process."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    env = {**os.environ, **threads, **(env or {})}
    if HERE / "with_pypde.py" not in words:
        env["PYTHONPATH"] = f"{HERE / 'hidden'}:{env.get('PYTHONPATH', '')}".rstrip(":")
    with (WORK / log_name).open("w") as log:
        began = time.perf_counter()
        command = ["timeout", str(LIMIT), *map(str, words)]
        process = subprocess.Popen(command, stdout=log, stderr=log, cwd=WORK, env=env)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
    if status:
        sys.exit(f"{command} failed:\n{(WORK / log_name).read_text()}")
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9, {})


def femal(
    job: str,
    scenario: Path,
    *settings: str,
    ranks: int = 1,
    folder: str = "latest",
    env: dict[str, str] | None = None,
) -> Cost:
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    crowded = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1"} if ranks > (os.cpu_count() or 1) else {}
    cost = measure(
        *launcher,
        BIN / "femal",
        job,
        scenario,
        "-o",
        folder,
        "--overwrite",
        *(f"--set={s}" for s in settings),
        env=crowded | (env or {}),
        log_name=f"{folder}.txt",
    )
    cost.work = json.loads((WORK / folder / "run.json").read_text())["solver"]
    return cost


def show(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def heading(*names: str) -> None:
    print()
    show(*names)
    show(*["---"] * len(names))
