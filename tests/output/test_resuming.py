"""Nothing is lost to a kill, a signal or a full disk."""

import contextlib
import json
import os
import resource
import shutil
import signal
import time

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import FEMAL, ROOT, SEARCH_PATH, command, finish, frames, record, start, table, write

import femal

TOLERANCE = 1e-4
SCENARIO = f"""
domain.mesh = '{ROOT}/meshes/two-regions.msh'
parameters.mosquitoes_per_human = "2 + sin(t / 20)"
parameters.population = "5 + x"
parameters.human_diffusion = 3
initial.humans = "0.1 * (x < 10)"
time.end = 300
output.every = 2
# No node is within 0.4% of this just before a cure, where a near miss would delay it by days.
output.arrival_threshold = 0.0106
output.probes.east = [70, 20]
intervention = [{{ start = 20, repeat = 50, cure = 0.5 }}]
"""


def snapshots(folder):
    return len(list(folder.glob("snapshots/0*.h5")))


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline, process.communicate()


def kill(process):
    """mpirun gives each rank a session of its own, so the whole tree is listed first."""
    family = [process.pid]
    for pid in family:
        for task in os.listdir(f"/proc/{pid}/task"):  # noqa: PTH208
            with open(f"/proc/{pid}/task/{task}/children") as children:  # noqa: PTH123
                family += map(int, children.read().split())
    for pid in reversed(family):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    finish(process, status=None)


def assert_same_run(folder, expected):
    for name in ("summary", "probes", "regions"):
        written = table(folder / f"{name}.csv")
        assert written["time"].tolist() == getattr(expected, name)["time"].tolist()
        for column, values in getattr(expected, name).items():
            if values.dtype == float:
                assert np.abs(written[column] - values).max() < 100 * TOLERANCE * values.max()


@pytest.mark.parametrize(("kills", "every"), [(3, 6), (20, 2)], ids=["3", "20"])
def test_kills_on_changing_numbers_of_ranks(kills, every, tmp_path):
    scenario = write(tmp_path, SCENARIO.replace("every = 2", f"every = {every}"))
    out, random = tmp_path / "out", np.random.default_rng(7)
    for attempt in range(kills):
        process = start(
            [*FEMAL, "run", scenario, "-o", out, "--resume"],
            ranks=int(random.choice([1, 1, 1, 2, 2, 3])),
        )
        target = snapshots(out) + random.integers(1, 5) if attempt else 0
        wait_for(
            lambda target=target: (out / "run.json").exists() and snapshots(out) >= target, process
        )
        if attempt % 2:
            wait_for(lambda: any(out.glob("snapshots/*.partial")), process)
        else:
            time.sleep(random.uniform(0, 0.03))
        kill(process)
        assert record(out)["status"] == "running"
        if (out / "fields.xdmf").exists():
            saved = femal.SavedRun(out)
            assert len(saved.times) >= max(snapshots(out) - 1, len(saved.summary["time"]))
            assert all(saved.field("humans", t).max() > 0 for t in saved.times[-8:])
    command("run", scenario, "-o", out, "--resume", ranks=2)
    whole = femal.run(femal.load(scenario), tmp_path / "whole", progress=False)
    assert_same_run(out, whole)
    moved = out.rename(tmp_path / "moved: é \\ here")
    resumed, straight = femal.SavedRun(moved), femal.SavedRun(whole.folder)
    assert resumed.times.tolist() == whole.times.tolist()
    assert resumed.field("arrival_time") == pytest.approx(straight.field("arrival_time"), abs=0.1)
    assert all(
        np.abs(resumed.field("humans", t) - straight.field("humans", t)).max() < 1e-3
        for t in whole.times[::10]
    )


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGTERM, 2), (signal.SIGINT, 2)]
)
def test_a_signal_writes_a_checkpoint(tmp_path, number, ranks):
    scenario, out = write(tmp_path, SCENARIO.replace("every = 2", "times = [10]")), tmp_path / "out"
    process = start([*FEMAL, "run", scenario, "-o", out], ranks=ranks)
    wait_for(lambda: snapshots(out) == 2, process)
    time.sleep(0.1)
    process.send_signal(number)
    assert "interrupted at t" in finish(process, status=None).stderr
    assert record(out)["status"] == "interrupted"
    assert 10 <= json.loads((out / "checkpoint.json").read_text())["time"] < 300
    femal.run(femal.load(scenario), out, resume=True, progress=False)
    assert_same_run(out, femal.run(femal.load(scenario), progress=False))
    assert record(out)["status"] == "finished"


def test_the_slurm_script_requeues_until_the_run_is_finished(tmp_path):
    write(tmp_path, f'#!/bin/sh\necho "$@" >> {tmp_path}/asked\n', "scontrol").chmod(0o755)
    env = {"SLURM_NTASKS": "2", "SLURM_JOB_ID": "7", "PATH": f"{tmp_path}:{SEARCH_PATH}"}
    job = [
        "bash",
        ROOT / "scripts/slurm.sbatch",
        write(tmp_path, SCENARIO.replace("every = 2", "every = 100")),
        tmp_path / "out",
    ]
    process = start(job, env=env)
    wait_for(lambda: snapshots(tmp_path / "out"), process)
    process.send_signal(signal.SIGUSR1)
    finish(process)
    assert record(tmp_path / "out")["status"] == "interrupted"
    finish(start(job, env=env))
    assert record(tmp_path / "out")["status"] == "finished"
    assert (tmp_path / "asked").read_text() == "requeue 7\n"


def test_only_the_end_may_change(tmp_path):
    shutil.copy(ROOT / "meshes/disc.msh", tmp_path)
    scenario = write(
        tmp_path, 'domain.mesh = "disc.msh"\ninitial.humans = 0.1\ntime.end = 10\nmodel.degree = 2'
    )

    def resume(*settings):
        return femal.run(
            femal.load(scenario, settings), tmp_path / "out", resume=True, progress=False
        )

    resume()
    for setting in ("parameters.biting_rate=0.3", "time.end=5", "output.every=1"):
        with pytest.raises(femal.InputError, match=setting.split("=")[0]):
            resume(setting)
    assert (
        resume("time.end=20").times.tolist() == resume("time.end=20").times.tolist() == [0, 10, 20]
    )
    with (tmp_path / "disc.msh").open("a") as file:
        file.write("\n")
    with pytest.raises(femal.InputError, match=r"domain\.mesh: the contents"):
        resume("time.end=30")
    assert record(tmp_path / "out")["status"] == "finished"


def test_format_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "copy")
    assert (
        list(frames(folder / "run")) == femal.SavedRun(folder / "run").times.tolist() == [0, 10, 20]
    )
    command(
        "run", folder / "scenario.toml", "-o", folder / "run", "--resume", "--set", "time.end=40"
    )

    def rates(t, y):
        latent, u, v, _ = y
        new = 0.2 * v * (1 - latent - u)
        return [new - 0.6 * latent, 0.5 * latent - 0.1 * u, 0.1 * u * (1 - v) - 0.1 * v, 60 * new]

    summary = table(folder / "run/summary.csv")
    exact = solve_ivp(
        rates, (0, 40), [0, 0.35, 0.05, 0], t_eval=[0, 10, 20, 30, 40], rtol=1e-10, atol=1e-12
    ).y
    assert summary["humans_mean"] == pytest.approx(exact[1], rel=1e-3)
    assert summary["new_infections"] == pytest.approx(exact[3], rel=1e-3)


@pytest.mark.parametrize("file", ["run.json", "checkpoint.json"])
def test_a_newer_format_is_refused(tmp_path, file):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "copy")
    (folder / "run" / file).write_text(
        (folder / "run" / file).read_text().replace('"format": 1', '"format": 2')
    )
    with pytest.raises(femal.InputError, match="format 2, which is newer"):
        femal.run(femal.load(folder), folder / "run", resume=True)


def test_a_full_disk_leaves_earlier_output_whole(tmp_path):
    """A limit on the size of files stands in for the disk."""
    probes = "\n".join(f"output.probes.{'p' * 200}{k} = [1]" for k in range(200))
    scenario = write(
        tmp_path,
        "domain.interval = [0, 9]\ninitial.humans = 0.1\ntime.end = 50\noutput.every = 1\n"
        f"{probes}",
    )
    words = ("run", scenario, "-o", tmp_path / "out", "--resume")
    process = start([*FEMAL, *words])
    wait_for(lambda: snapshots(tmp_path / "out"), process)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))
    done = finish(process, status=1)
    assert "probes.csv: cannot be written" in done.stderr
    assert record(tmp_path / "out")["status"] == "failed"
    assert len(table(tmp_path / "out/probes.csv")["time"]) % 200 == 0
    command(*words)
    assert table(tmp_path / "out/probes.csv")["time"][::200].tolist() == list(range(51))


def test_an_unwritable_folder(tmp_path):
    scenario = write(tmp_path, "domain.interval = [0, 9]\ntime.end = 1")
    done = command("run", scenario, "-o", scenario / "out", ranks=2, status=1)
    assert done.stderr.count("cannot be written") == done.stderr.count("\n") == 1


def test_two_runs_cannot_share_a_folder(tmp_path):
    scenario = femal.Scenario(femal.Interval([0, 1], 2), femal.Time(1))
    other = write(tmp_path, "domain.interval = [0, 9]\ntime.end = 1")
    refusals = []

    def intrude(t, functions):
        refusals.append(
            command("run", other, "-o", tmp_path / "out", "--overwrite", status=1).stderr
        )

    femal.run(scenario, tmp_path / "out", observer=lambda t, f: t or intrude(t, f), progress=False)
    assert "another run is writing" in refusals[0]
    assert record(tmp_path / "out")["mesh"]["cells"] == 2


def test_a_strangers_file_is_never_replaced(tmp_path):
    write(tmp_path, "mine", "summary.csv")
    with pytest.raises(femal.InputError, match=r"summary\.csv, but no femal run"):
        femal.run(
            femal.Scenario(femal.Interval([0, 1], 2), femal.Time(1)), tmp_path, overwrite=True
        )
    assert (tmp_path / "summary.csv").read_text() == "mine"
