"""Fixtures that launch the real command, and find other people's data."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from femal import stack

stack.load()

BIN = Path(sys.executable).parent
SEARCH_PATH = f"{BIN}{os.pathsep}{os.environ['PATH']}"
SHARED = Path(__file__).parents[2] / "shared" / "data"


def launch(command, ranks=1, timeout=180, status=0, env=None, **options):
    """Run a command, under mpirun if ranks > 1, and check its exit status unless that is None."""
    if ranks > 1:
        command = [shutil.which("mpirun", path=SEARCH_PATH), "-n", ranks, *command]
    process = subprocess.Popen(
        [str(word) for word in command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # Waiting ranks sleep, so that tests can use more ranks than there are cores.
        env={**os.environ, "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", **(env or {})},
        **options,
    )
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        pytest.fail(f"no end after {timeout} s: {command}\n{process.communicate()[1]}")
    assert status is None or process.returncode == status, stdout + stderr
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)


@pytest.fixture(scope="session")
def command():
    """command("run", scenario, "-o", folder, ranks=2, status=0) runs femal itself."""
    return lambda *words, **options: launch([sys.executable, "-m", "femal", *words], **options)


@pytest.fixture(scope="session")
def python():
    """python(script, ranks=2) runs a script, or "-c" and its text."""
    return lambda *words, **options: launch([sys.executable, *words], **options)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("other people's meshes and maps are not beside this checkout")
    return SHARED
