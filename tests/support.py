"""Launching the real command, and reading what it wrote without femal's own readers."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import femal

ROOT = Path(__file__).parents[1]
EXAMPLES = Path(femal.__file__).parent / "examples"
SEARCH_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
FEMAL = [sys.executable, "-m", "femal"]


def start(command, ranks=1, env=None, **options):
    """Start a command in a process group of its own, under mpirun if ranks > 1."""
    if ranks > 1:
        command = [shutil.which("mpirun", path=SEARCH_PATH), "-n", ranks, *command]
    return subprocess.Popen(
        [str(word) for word in command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # Waiting ranks sleep, so that tests can use more ranks than there are cores.
        env={
            **os.environ,
            "PATH": SEARCH_PATH,
            "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
            **(env or {}),
        },
        **options,
    )


def finish(process, timeout=120, status=0):
    """Wait for a process, and check its exit status unless that is None."""
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        pytest.fail(f"no end after {timeout} s: {process.args}\n{process.communicate()[1]}")
    assert status is None or process.returncode == status, stdout + stderr
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def launch(words, timeout=120, status=0, **options):
    return finish(start(words, **options), timeout, status)


def command(*words, **options):
    """command("run", scenario, "-o", folder, ranks=2, status=0) runs femal itself."""
    return launch([*FEMAL, *words], **options)


def python(*words, **options):
    return launch([sys.executable, *words], **options)


def write(folder, text, name="scenario.toml"):
    (folder / name).write_text(text, "utf-8")
    return folder / name


def run(domain, end, **settings):
    """A quiet run in this process. `end` may be a `Time`; dicts stand for `Output`."""
    time = end if isinstance(end, femal.Time) else femal.Time(end)
    output = femal.Output(**settings.pop("output", {}))
    folder = settings.pop("folder", None)
    return femal.run(
        femal.Scenario(domain, time, output=output, **settings), folder, progress=False
    )


def run_text(folder, text, *overrides, output=None):
    return femal.run(femal.load(write(folder, text), overrides), output, progress=False)


def nodal(result, name="humans"):
    """The nodes' coordinates, shape (3, n), and a field's last values there."""
    function = result.functions[name]
    return function.function_space.tabulate_dof_coordinates().T, function.x.array


def record(folder):
    return json.loads((folder / "run.json").read_text("utf-8"))


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    names = ("probe", "region", "status", "error", "folder")
    return {
        name: np.array([row[name] if name in names else float(row[name] or "nan") for row in rows])
        for name in (rows[0] if rows else ())
    }


def frames(folder, name="fields.xdmf"):
    """Each time's grid, as VTK's own reader sees it."""
    import pyvista

    reader = pyvista.get_reader(folder / name)
    grids = {}
    for time in reader.time_values:
        reader.set_active_time_value(time)
        grids[time] = reader.read().copy()
    return grids
