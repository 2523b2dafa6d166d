"""scripts/slurm.sbatch, with mocks of Slurm's commands that treat signals as those do."""

import json
import signal
import time

import pytest
from support import ROOT, SEARCH_PATH, finish, start, write

MOCKS = {
    "scontrol": 'echo "$@" >> asked',
    # With a signal and without --batch or --full, it signals the job's steps alone.
    "scancel": '[ "$*" = "--signal=TERM $JOB" ] && kill -TERM "$(cat step)"',
    "srun": """shift; "$@" & trap 'kill -KILL $!; exit 137' TERM; wait $!""",
    "mpirun": """shift 2; "$@" & trap 'kill -TERM $!; wait $!; exit 0' TERM; wait $!""",
    "femal": """
        record() { printf '{\\n  "status": "%s"\\n}' "$1" > new && mv new out/run.json; }
        case $DOES in
            finish) record finished; exit 0 ;;
            fail) exit 2 ;;
            run) record running; trap 'record interrupted; exit 1' TERM ;;
            end) record running; trap 'record finished; exit 0' TERM ;;
            stick) record running; trap '' TERM ;;
        esac
        exec > /dev/null 2>&1
        echo $$ > new && mv new step
        while [ ! -s asked ]; do sleep 0.01; done
    """,
}


def job(folder, does, launcher="srun", **env):
    """Extends a finished run. Returns the exit status, the run's, and what scontrol was asked."""
    for name, text in MOCKS.items():
        write(folder, f"#!/bin/bash\n{text}\n", name).chmod(0o755)
    (folder / "out").mkdir()
    write(folder, '{\n  "status": "finished"\n}', "out/run.json")
    asked = write(folder, "", "asked")
    given = {"SLURM_NTASKS": "2", "SLURM_JOB_ID": "7", "JOB": "7", "DOES": does}
    given |= {"FEMAL_LAUNCHER": launcher, "PATH": f"{folder}:{SEARCH_PATH}"}
    words = ["bash", ROOT / "scripts/slurm.sbatch", "scenario.toml", "out"]
    process = start(words, env=given | env, cwd=folder)
    while process.poll() is None and not (folder / "step").exists():
        time.sleep(0.005)
    process.send_signal(signal.SIGUSR1)
    status = finish(process, timeout=20, status=None).returncode
    return status, json.loads((folder / "out/run.json").read_text())["status"], asked.read_text()


@pytest.mark.parametrize("launcher", ["srun", "mpirun"])
@pytest.mark.parametrize(
    ("does", "expected"),
    [
        ("run", (0, "interrupted", "requeue 7\n")),
        ("set up", (0, "finished", "requeue 7\n")),
        ("end", (0, "finished", "")),
        ("finish", (0, "finished", "")),
        ("fail", (2, "finished", "")),
    ],
)
def test_only_a_run_that_was_cut_short_is_requeued(tmp_path, launcher, does, expected):
    assert job(tmp_path, does, launcher) == expected


def test_a_run_that_does_not_stop_in_time_is_requeued(tmp_path):
    assert job(tmp_path, "stick", FEMAL_GRACE="1") == (0, "running", "requeue 7\n")


def test_one_task_of_an_array_leaves_the_others_alone(tmp_path):
    array = {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "3", "JOB": "7_3"}
    assert job(tmp_path, "run", **array) == (0, "interrupted", "requeue 7_3\n")


def test_an_unknown_launcher_is_refused(tmp_path):
    assert job(tmp_path, "run", "ibrun") == (2, "finished", "")
