"""A power cut at any moment leaves a folder that resumes. Only what was forced is sure to last."""

import itertools
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import fits
import numpy as np
import pytest
from support import python, record, table

import femal
from femal.output import backlog
from femal.simulation import run as running

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it finds open files in /proc")

GARBAGE = b'\0,"\xff\n'
# With no mosquitoes, infection decays at the rate of recovery.
RATES = {"mosquitoes_per_human": 0, "recovery_rate": 0.1, "disease_death_rate": 0}


def decay(end, every=1):
    return femal.Scenario(
        femal.Interval([0, 1], 2),
        femal.Time(end),
        parameters=RATES,
        initial={"humans": 0.5},
        output=femal.Output(every=every, probes={"middle": [0.5]}),
    )


class Disk:
    """Records the `cuts`: what could be left under a folder, just before each fsync.

    A file has the bytes that it had when last forced, and garbage in place of any more. A folder
    has the names that it had when last forced, or else those that it has now.
    """

    def __init__(self, top, patch):
        self._top, self._bytes, self._names, self._open = top, {}, {}, {}
        self.cuts, self.forced = [], []
        patch.setattr(os, "fsync", self._fsync)

    def cut(self):
        for renamed in (
            lambda path: False,
            lambda path: True,
            lambda path: path.name != "snapshots",
        ):
            if (left := dict(self._left(self._inode(self._top), Path(), renamed))) not in self.cuts:
                self.cuts.append(left)
        return dict(self._left(self._inode(self._top), Path(), lambda path: False))

    def _inode(self, path):
        """Each is held open, so that its number is not used again."""
        inode = path.stat().st_ino
        if inode not in self._open:
            self._open[inode] = os.open(path, os.O_RDONLY)
        return inode

    def close(self):
        for descriptor in self._open.values():
            os.close(descriptor)

    def _listing(self, folder):
        return {path.name: self._inode(path) for path in folder.iterdir()}

    def _fsync(self, descriptor):
        path = Path(f"/proc/self/fd/{descriptor}").readlink()
        if path.is_relative_to(self._top):
            self.cut()
            self.forced.append(path.name)
            if path.is_dir():
                self._names[self._inode(path)] = self._listing(path)
            else:
                self._bytes[self._inode(path)] = path.read_bytes()

    def _left(self, inode, path, renamed):
        now = Path(f"/proc/self/fd/{self._open[inode]}")
        if now.is_dir():
            names = self._listing(now) if renamed(path) else self._names.get(inode, {})
            for name, child in names.items():
                yield from self._left(child, path / name, renamed)
        elif path.suffix != ".partial":
            kept = self._bytes.get(inode, b"")
            yield str(path), kept + GARBAGE * (now.stat().st_size > len(kept))


@pytest.fixture
def disk(tmp_path):
    (tmp_path / "disk").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        disk = Disk(tmp_path / "disk", patch)
        yield disk
    disk.close()


def restored(cut, folder):
    shutil.rmtree(folder, ignore_errors=True)
    for name, content in cut.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def saved(cut, name):
    return json.loads(cut[name]) if name in cut else {}


def worst(cuts):
    """For each state of the records and checkpoints, the emptiest cut and the most damaged."""
    alike = {}
    for cut in cuts:
        records = [(name, saved(cut, name)) for name in sorted(cut) if name.endswith(".json")]
        state = [(name, r.get("status"), r.get("time"), r.get("scenario")) for name, r in records]
        alike.setdefault(repr(state), []).append(cut)
    found = []
    for own in alike.values():
        least = min(own, key=lambda cut: sum(len(c.removesuffix(GARBAGE)) for c in cut.values()))
        most = max(own, key=lambda cut: sum(c.endswith(GARBAGE) for c in cut.values()))
        found += [least] if least == most else [least, most]
    return found


def assert_decayed(folder, times):
    run = femal.SavedRun(folder)
    exact = 0.5 * np.exp(-0.1 * np.array(times))
    assert run.times.tolist() == times and run.record["status"] == "finished"
    assert [run.field("humans", t).mean() for t in times] == pytest.approx(exact, rel=2e-3)
    assert table(folder / "summary.csv")["humans_mean"] == pytest.approx(exact, rel=2e-3)
    assert table(folder / "probes.csv")["humans"] == pytest.approx(exact, rel=2e-3)
    assert run.field("recovery_rate") == pytest.approx(0.1)


def test_a_run_and_its_extension_resume_after_a_cut_at_any_moment(tmp_path, disk, monkeypatch):
    due = itertools.cycle([True, False, False])
    monkeypatch.setattr(backlog.Backlog, "is_due", lambda self: next(due))
    femal.run(decay(2), tmp_path / "disk/new/out", progress=False)
    assert_decayed(restored(disk.cut(), tmp_path / "after") / "new/out", [0, 1, 2])
    femal.run(decay(4), tmp_path / "disk/new/out", resume=True, progress=False)
    disk.cut()
    assert {saved(cut, "new/out/checkpoint.json").get("time") for cut in disk.cuts} == {
        *(None, 0, 2, 3, 4)
    }
    for cut in worst(disk.cuts):
        out = restored(cut, tmp_path / "after") / "new/out"
        if (earlier := saved(cut, "new/out/run.json")).get("status") == "finished":
            assert_decayed(out, list(range(int(earlier["scenario"]["time"]["end"]) + 1)))
        femal.run(decay(4), out, resume=True, progress=False)
        assert_decayed(out, [0, 1, 2, 3, 4])


def test_checkpoints_between_snapshots_and_overwriting(tmp_path, disk, monkeypatch):
    monkeypatch.setattr(running, "CHECKPOINT_SECONDS", 0)
    short = femal.Scenario(femal.Interval([0, 1], 2), femal.Time(1, step=0.25))
    for _ in range(2):
        femal.run(short, tmp_path / "disk/out", overwrite=True, progress=False)
    times = set()
    for cut in disk.cuts:
        checkpoint = saved(cut, "out/checkpoint.json")
        assert checkpoint or saved(cut, "out/run.json").get("status") != "finished"
        if checkpoint:
            times.add(checkpoint["time"])
            for name in (checkpoint["file"], "snapshots/mesh.h5", "snapshots/000000.h5"):
                assert cut[f"out/{name}"].startswith(b"\x89HDF")
    assert times == {0, 0.25, 0.5, 0.75, 1}


def test_quick_snapshots_share_a_checkpoint_but_a_signal_forces_one(tmp_path, disk, monkeypatch):
    monkeypatch.setattr(backlog, "PAUSE", 1e9)

    def stop(t, functions):
        if t == 6:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(femal.Interrupted):
        femal.run(decay(9), tmp_path / "disk/out", observer=stop, progress=False)
    assert disk.forced.count("checkpoint.json.partial") == 2
    assert saved(disk.cut(), "out/checkpoint.json")["time"] == 6


def test_a_sweep_keeps_its_finished_cases(tmp_path, disk):
    def sweep(folder):
        return femal.sweep(decay(1), folder, vary={"time.end": [1, 2]})["humans_mean"]

    sweep(tmp_path / "disk/out")
    assert table(restored(disk.cut(), tmp_path / "after") / "out/sweep.csv")["status"].size == 2
    for cut in worst(disk.cuts)[::-3]:
        found = sweep(restored(cut, tmp_path / "after") / "out")
        assert found == pytest.approx(0.5 * np.exp([-0.1, -0.2]), rel=2e-3)


def test_a_fit_keeps_its_search(tmp_path, disk):
    fits.surveyed(tmp_path, sites=4)
    scenario = fits.line(tmp_path)
    whole = fits.fit(scenario, tmp_path / "disk/out")
    written = {str(p.relative_to(tmp_path / "disk")) for p in whole.folder.rglob("*.*")}
    assert disk.cut() == {name: (tmp_path / "disk" / name).read_bytes() for name in written}
    searching = [cut for cut in disk.cuts if "out/search.json" in cut]
    for cut in searching:
        assert saved(cut, "out/search.json") and saved(cut, "out/run.json")
        assert cut["out/snapshots/search.h5"].startswith(b"\x89HDF")
    again = fits.fit(scenario, restored(searching[0], tmp_path / "after") / "out", resume=True)
    assert "starts anew" not in " ".join(again.warnings)
    assert again.tables["unknowns"]["mean"][:2] == pytest.approx(
        whole.tables["unknowns"]["mean"][:2], abs=0.01
    )


def test_every_rank_forces_its_data_before_the_checkpoint_and_a_failure_ends_all(tmp_path):
    script = """
import errno, os, time, femal
from femal import stack
rank = stack.world().rank
def fsync(descriptor):
    name = os.path.basename(os.readlink(f"/proc/self/fd/{descriptor}"))
    if rank and name == "000001.h5":
        raise OSError(errno.EIO, "a bad disk")
    time.sleep(0.05 * rank)
    with open("forced", "a") as log:
        log.write(f"{rank}:{name} ")
os.fsync = fsync
try:
    femal.run(femal.Scenario(femal.Interval([0, 1], 4), femal.Time(1)), "out", progress=False)
except femal.OutputError as error:
    print(error)
"""
    assert python("-c", script, ranks=2, cwd=tmp_path).stdout.count("a bad disk") == 2
    before, after = (tmp_path / "forced").read_text().split("0:checkpoint.json.partial ")
    assert all(f"{r}:{name}.h5" in before for r in "01" for name in ("mesh", "000000"))
    assert after.startswith("0:out ")
    assert record(tmp_path / "out")["status"] == "failed"
