"""The folders that releases wrote open whole, and can be built on."""

import shutil

import fits
import pytest
from pages import quick_report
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


@pytest.fixture
def studies(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures/release-1.1", tmp_path / "copy")


def test_a_released_fit_gives_its_state_and_its_draws_again(studies):
    fitted, scenario = studies / "fit", femal.load(studies)
    saved = femal.SavedRun(fitted)
    expected = fits.prevalence(saved.field("mosquitoes_per_human"))
    femal.steady(scenario, studies / "steady", fitted=fitted)
    assert femal.SavedRun(studies / "steady").field("humans") == pytest.approx(expected, rel=1e-5)
    again = femal.run(scenario, fitted=fitted, draws=20, progress=False)
    for name, column in femal.SavedRun(studies / "ensemble").summary.items():
        assert again.summary[name] == pytest.approx(column, rel=1e-3), name


def test_a_released_study_of_convergence_takes_more_refinements(studies):
    study = studies / "converge"
    steps = record(study / "finer/refined-1")["solver"]["steps"]
    result = femal.converge(femal.load(studies), study, refinements=2, resume=True, progress=False)
    assert result.findings["finest_cells"] == 16 and not result.warnings
    assert record(study / "finer/refined-1")["solver"]["steps"] == steps


def test_released_studies_open(studies):
    assert femal.SavedRun(studies / "plan").table("plan")["cost"].sum() == pytest.approx(100)
    names = "fit", "ensemble", "gradient", "plan", "converge"
    page = quick_report(*(studies / name for name in names)).read_text("utf-8")
    assert all(f">{name}</h2>" in page for name in names) and "incomplete" not in page
