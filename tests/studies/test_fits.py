"""`femal fit` as its users meet it: bad input, doubts, predictions, folds, kills and ranks."""

import datetime
import json
import os
import signal
import time

import fits
import islands
import numpy as np
import pytest
from fits import along, csv, fit, line, on_the_line
from scipy import special, stats
from support import FEMAL, command, finish, record, start

import femal
from femal import examples, stack
from femal.cli import main

HEADER = "x,examined,positive\n10,50,20\n"
SITES = [80.0, 3.3, 500.0, 41.0, 80.0]


def surveys(folder, text, **how):
    (folder / "surveys.csv").write_text(text)
    entry = femal.Surveys(folder / "surveys.csv", dispersion=0, **how)
    return {"field": False, "observations": [entry]}


def cases(folder, text, **changes):
    (folder / "cases.csv").write_text("island,month,cases\n" + text)
    entry = femal.Cases(
        folder / "cases.csv", key="island", column="cases", time="month", dispersion=0
    )
    return line(
        folder,
        field=False,
        domain=islands.mesh(folder, cells=1),
        time=femal.Time(90, start=datetime.date(2022, 1, 1)),
        parameters={"population": 100},
        observations=[entry],
        **changes,
    )


def warned(result, *parts):
    return any(all(part in warning for part in parts) for warning in result.warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "20,30,31\n", "line 3: 31 positive, but only 30 examined"),
        (HEADER + "20,30,-1\n", 'line 3: -1 in column "positive" is not a count'),
        (HEADER + "20,-30,0\n", 'line 3: -30 in column "examined" is not a count'),
        ("x,examined,positive\n20,30,10%\n", "line 2: .*not percentages"),
        (HEADER + "20,30,many\n", "line 3: .*many"),
        ("x,examined,positive\n10,50,0.4\n", "shares, not counts"),
        ("x,examined,Pf\n10,50,4\n", 'no column "positive"'),
        ("x,examined,positive\n900,50,4\n", "no site is in the domain"),
        ("x,examined,positive\n10,0,0\n", "nobody was examined at any site"),
    ],
)
def test_bad_surveys_are_refused(tmp_path, text, message):
    with pytest.raises(femal.InputError, match=message):
        fit(line(tmp_path, **surveys(tmp_path, text)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2022-01,5\n2,2022-01,-2\n", "line 3: -2 .* not a count"),
        ("1,2022-01,5\n1,2022-04,2\n", 'line 3: "2022-04" is outside the run'),
        ("1,2021-12,5\n1,2022-01,2\n", 'line 2: "2021-12" is outside the run'),
        ("1,2022-01,5\n1,2022-01,2\n", "line 3: another row has the same region"),
        ("1,2022-01,5\n1,2022W03,2\n", "line 3: another row .* an overlapping period"),
        ("1,2022-01,5\nAtlantis,2022-01,2\n", "line 3.*Atlantis"),
    ],
)
def test_bad_cases_are_refused(tmp_path, text, message):
    with pytest.raises(femal.InputError, match=message):
        fit(cases(tmp_path, text, fit=femal.Fit(state="run")))


def test_a_survey_outside_the_run_is_refused(tmp_path):
    how = surveys(tmp_path, "x,day,examined,positive\n10,5,50,20\n10,31,50,20\n", time="day")
    with pytest.raises(femal.InputError, match='line 3: "31" is outside the run'):
        fit(line(tmp_path, fit=femal.Fit(state="run"), **how))


def test_cases_need_not_be_whole_and_missing_months_are_skipped(tmp_path):
    result = fit(cases(tmp_path, "1,2022-01,120.5\n1,2022-02,\n1,2022-04,110.25\n"))
    rows = result.tables["observations"]
    assert rows["observed"].tolist() == [120.5, 110.25]
    assert (rows["until"] - rows["time"]).tolist() == [31, 30]
    assert warned(result, "not read as 0", "line 3")
    # In a steady state, the 200 people are infected as fast as they recover.
    assert result.regions["humans_mean"][0] == pytest.approx(230.75 / 61 / 200 / 0.05, rel=0.03)


def test_sites_off_the_coast_move_or_are_left_out(tmp_path):
    def fitted(rows):
        how = surveys(tmp_path, "x,y,examined,positive\n10,10,50,20\n" + rows)
        return fit(line(tmp_path, domain=femal.Rectangle([[0, 0], [100, 50]], [10, 5]), **how))

    off, on = fitted("103,25,50,30\n160,25,50,0\n20,20,0,0\n"), fitted("100,25,50,30\n")
    assert warned(off, "3 km outside", "moved to the shore", "line 3")
    assert warned(off, "60 km outside", "left out", "line 4")
    assert warned(off, "nobody was examined", "line 5")
    assert off.tables["unknowns"]["mean"] == pytest.approx(on.tables["unknowns"]["mean"], abs=1e-6)
    assert not warned(on, "outside")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"mosquitoes_per_human": "exp(level)"}}, "unknowns.tilt: nothing"),
        (
            {"parameters": {"mosquitoes_per_human": "exp(level)"}, "initial": {"humans": "tilt^2"}},
            "unknowns.tilt: nothing that the steady state",
        ),
        ({"parameters": {"biting_rate": "where(tilt > 0, 0.2, 0.3)"}}, '"tilt" in a comparison'),
        ({"parameters": {"population": "exp(tilt)"}}, "unknowns.tilt: .*population"),
        ({"model": femal.ModelOptions(degree=2)}, "model.degree"),
    ],
)
def test_an_unknown_that_cannot_be_fitted_is_refused(tmp_path, changes, message):
    with pytest.raises(femal.InputError, match=message):
        fit(line(tmp_path, **surveys(tmp_path, HEADER), **changes))


def test_without_importation(tmp_path):
    none, how = {"importation_rate": 0}, surveys(tmp_path, HEADER + "90,50,25\n")
    low = {"level": femal.Unknown(mean=-2.5, sd=2), "tilt": fits.TILT}
    found = fit(line(tmp_path, parameters=none, unknowns=low, **how))  # from R0 = 0.37
    assert found.summary["humans_mean"][0] == pytest.approx(0.45, abs=0.02)

    none["biting_rate"] = "0.3 * (x < 50)"
    with pytest.raises(femal.SolveError, match=r"line 3.*importation_rate"):
        fit(line(tmp_path, parameters=none, **how), tmp_path / "out")
    assert np.isfinite(femal.SavedRun(tmp_path / "out").field("humans_upper")).all()


def test_what_the_data_cannot_tell_is_said(tmp_path):
    fits.surveyed(tmp_path)
    unknowns = {"level": fits.LEVEL, "bites": femal.Unknown(sd=0.3), "faint": femal.Unknown()}
    parameters = {
        "mosquitoes_per_human": "exp(level + faint / 1000)",
        "biting_rate": "0.3 * exp(bites)",
    }
    result = fit(line(tmp_path, unknowns=unknowns, parameters=parameters))
    assert warned(result, "unknowns.faint", "hardly narrowed")
    assert warned(result, "level and bites trade off")
    assert len(result.warnings) == 2


def test_a_fit_that_has_not_converged_exits_1_and_can_go_on(tmp_path, capsys):
    fits.surveyed(tmp_path)
    out = tmp_path / "out"
    words = ["fit", str(fits.written(tmp_path, learn=True)), "-o", str(out), "-q"]
    assert main([*words, "--set", "fit.iterations=1"]) == 1
    assert "has not converged" in capsys.readouterr().err
    assert (record(out)["status"], record(out)["findings"]["converged"]) == ("failed", False)
    table = femal.SavedRun(out).table("unknowns")
    assert np.isfinite(table["mean"]).all() and np.isnan(table["upper"][2:]).all()
    scenario = femal.load(tmp_path / "scenario.toml")
    assert warned(femal.steady(scenario, fitted=out, progress=False), "did not converge")

    assert main([*words, "--resume", "--set", "parameters.biting_rate=0.2"]) == 2
    assert "parameters.biting_rate" in capsys.readouterr().err
    assert main([*words, "--resume", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["converged"]


def test_predictions_and_folds(tmp_path):
    x, positive = fits.surveyed(tmp_path)
    sites = csv(tmp_path / "sites.csv", x=SITES)
    result = fit(line(tmp_path, draws=100), tmp_path / "out", predict=sites, folds=2)
    rows, random = femal.SavedRun(tmp_path / "out").table("predictions"), np.random.default_rng(0)
    assert rows["line"].tolist() == [2, 3, 4, 5, 6]
    assert np.isnan(rows["mean"][2]) and warned(result, "--predict", "left out", "line 4")
    inside = [0, 1, 3, 4]
    p = on_the_line(fits.dense_line(x, positive).draws(), np.array(SITES)[inside])
    large = random.beta(99 * p, 99 * (1 - p))
    expected = large.mean(axis=0), large.std(axis=0), *np.quantile(large, [0.05, 0.95], axis=0)
    # Half of the variance is of the draws, whose 50 pairs give that to 20%.
    for name, values in zip(("mean", "sd", "lower", "upper"), expected, strict=True):
        assert np.abs((rows[name][inside] - values) / expected[1]).max() < 0.3, name

    rows = result.tables["observations"]
    assert sorted(rows["fold"]) == [1] * 7 + [2] * 7
    for out in (rows["fold"] == 1, rows["fold"] == 2):
        p = on_the_line(fits.dense_line(x[~out], positive[~out]).draws(4000), x[out])
        logs = stats.betabinom.logpmf(positive[out], 100, 99 * p, 99 * (1 - p))
        scores = special.logsumexp(logs, axis=0) - np.log(len(p))
        assert rows["mean"][out] == pytest.approx(p.mean(axis=0), abs=0.01)
        assert np.abs(rows["log_score"][out] - scores).mean() < 0.1
    assert result.findings["log_score"] == pytest.approx(rows["log_score"].mean())
    # The folds leave the fit itself as it was.
    assert result.tables["unknowns"]["mean"][:2] == pytest.approx(
        fits.dense_line(x, positive).mode[:2], abs=0.01
    )


def test_a_seed_repeats_itself(tmp_path):
    fits.surveyed(tmp_path)
    one, again, other = (fit(line(tmp_path), seed=seed) for seed in (5, 5, 6))
    for name, column in one.tables["observations"].items():
        assert np.array_equal(column, again.tables["observations"][name])
    assert np.array_equal(along(one, "humans_upper"), along(again, "humans_upper"))
    assert not np.array_equal(along(one, "humans_upper"), along(other, "humans_upper"))


def test_two_ranks_give_the_same_and_resume_after_a_kill(tmp_path):
    fits.surveyed(tmp_path)
    scenario = fits.written(tmp_path, learn=True, method="normal")
    sites = csv(tmp_path / "sites.csv", x=SITES)
    one = fit(femal.load(scenario), tmp_path / "one", predict=sites, folds=2)
    words = ["fit", scenario, "--predict", sites, "--folds", 2, "-o"]
    command(*words, tmp_path / "two", ranks=2, timeout=40)
    two = femal.SavedRun(tmp_path / "two")
    for name, column in (("unknowns", "mean"), ("predictions", "mean"), ("observations", "mean")):
        assert two.table(name)[column] == pytest.approx(
            one.tables[name][column], rel=1e-3, nan_ok=True
        )
    assert two.field("humans_upper") == pytest.approx(along(one, "humans_upper"), rel=1e-3)

    out = tmp_path / "killed"
    process = start([*FEMAL, *words, out, "--set", "fit.draws=10000"])
    while process.poll() is None and not (out / "search.json").exists():
        time.sleep(0.002)
    os.killpg(process.pid, signal.SIGKILL)
    finish(process, status=-signal.SIGKILL)
    with pytest.raises(femal.InputError, match="has not ended"):
        femal.steady(femal.load(scenario), fitted=out)
    resumed = fit(femal.load(scenario), out, resume=True)
    assert not warned(resumed, "starts anew")
    ours, theirs = resumed.tables["unknowns"], one.tables["unknowns"]
    # Learning stops at a gain of 0.03, which is a quarter of an sd.
    assert np.abs((ours["mean"] - theirs["mean"]) / theirs["sd"]).max() < 0.5


def test_the_example_is_fitted_drawn_and_exported(tmp_path):
    rasterio = stack.import_hdf5_user("rasterio")
    settings = {"domain.resolution": 60, "fit.draws": 20, "unknowns.habitat.learn": False}
    scenario = femal.load(examples.copy("fit", tmp_path), settings)
    result = fit(scenario, tmp_path / "fit")
    table = result.tables["unknowns"]
    # What scripts/make_surveys.py simulated from.
    assert (np.abs(table["mean"][:3] - [-0.9, -0.5, 0.03]) < 3 * table["sd"][:3]).all()
    femal.gradient(scenario, "infected_people", tmp_path / "slope", steady=True)
    femal.write_report(tmp_path / "fit", tmp_path / "slope")
    figures = {path.stem for path in (tmp_path / "fit/figures").iterdir()}
    assert figures >= {"interval", "observed-1", "unknowns", "unknown-1", "2-gradient-1"}
    femal.steady(scenario, tmp_path / "drawn", fitted=tmp_path / "fit", draws=2, progress=False)
    for folder, band in (("fit", "humans_upper"), ("drawn", "humans_lower"), ("slope", "habitat")):
        for suffix in ("gpkg", "tif"):
            femal.export(tmp_path / folder, tmp_path / f"{folder}.{suffix}")
        with rasterio.open(tmp_path / f"{folder}.tif") as file:
            assert band in file.descriptions
