"""The folders that releases wrote open whole, and can be built on."""

import shutil

import pytest
from support import ROOT, command, frames, record, table

import femal

NO_LATENCY = {"parameters.human_latency": 0}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "copy")


def test_format_1_of_r0(folder):
    saved = femal.SavedRun(folder / "r0")
    assert saved.record["findings"]["r0"] == pytest.approx(2) == saved.summary["r0"][0]
    assert saved.field("local_r0") == pytest.approx(2) == frames(folder / "r0")[0]["local_r0"]
    assert saved.field("sensitivity") == pytest.approx(2 / 6, rel=1e-5)  # over 6 km²
    assert saved.probes["mode"] == pytest.approx(1, rel=1e-5)
    assert "R0" in femal.write_report(folder / "r0").read_text("utf-8")


def test_format_1_of_steady(folder):
    saved = femal.SavedRun(folder / "steady")
    assert saved.field("humans") == pytest.approx(1 / 3)
    assert saved.summary["infected_people"] == pytest.approx(60 / 3)
    assert femal.write_report(folder / "steady").exists()
    scenario = femal.load(folder, NO_LATENCY | {"initial": {"from": "steady"}})
    assert femal.run(scenario).summary["mosquitoes_mean"] == pytest.approx(1 / 4, rel=1e-5)


def test_format_1_of_sweep(folder):
    """Its finished cases are kept as they are when it is widened."""
    before = table(folder / "sweep/sweep.csv")
    records = [record(folder / "sweep" / case) for case in before["folder"]]
    densities = "parameters.mosquitoes_per_human=2,4,6"
    command("sweep", folder / "scenario.toml", "--vary", densities, "-o", folder / "sweep")
    after = table(folder / "sweep/sweep.csv")
    assert after["status"].tolist() == ["finished"] * 3
    assert after["folder"][:2].tolist() == before["folder"].tolist()
    assert after["humans_mean"][:2].tolist() == before["humans_mean"].tolist()
    assert [record(folder / "sweep" / case) for case in before["folder"]] == records
    assert femal.write_report(*(folder / "sweep" / case for case in after["folder"])).exists()
