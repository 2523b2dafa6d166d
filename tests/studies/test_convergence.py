"""`converge`, on cases whose true answers are known."""

import csv
import json
import math
import re
import signal
from dataclasses import replace

import fits
import numpy as np
import pyproj
import pytest
import shapely
from maps import INERT, geojson
from scipy import special
from support import command, record, write

import femal
from femal.studies.convergence import repeats
from femal.studies.convergence.extrapolation import trend

# u_t = u_xx - u / 10, from a cosine.
DECAY = """
domain = { interval = [0, 10], cells = 20 }
initial.humans = "0.5 + 0.4 * cos(0.2 * pi * x)"
time.end = 3
output = { every = 1, probes = { on_a_node = [1], between = [4.2] } }
[parameters]
human_diffusion = 1
biting_rate = 0
recovery_rate = 0.1
disease_death_rate = 0
population = 100
"""
FISHER = femal.Model(
    [femal.Compartment("u", diffusion="D")],
    reactions=lambda y, p: {"u": y.u * (1 - y.u)},
    parameters={"D": 1.0},
)


def decayed(x):
    wave = 0.2 * math.pi
    return math.exp(-0.3) * (0.5 + 0.4 * math.exp(-3 * wave**2) * math.cos(wave * x))


DECAYED = {
    "humans_mean": 0.5 * math.exp(-0.3),
    "humans_min": decayed(5),
    "humans_max": decayed(0),
    "infected_people": 500 * math.exp(-0.3),
    "probes.on_a_node.humans": decayed(1),
    "probes.between.humans": decayed(4.2),
}


def rows(result):
    table = result.tables["convergence"]
    return {q: {name: table[name][k] for name in table} for k, q in enumerate(table["quantity"])}


def written(folder):
    with (folder / "convergence.csv").open(newline="") as file:
        return {
            row.pop("quantity"): {name: float(cell) for name, cell in row.items()}
            for row in csv.DictReader(file)
        }


def converge(scenario, *words, **settings):
    return femal.converge(scenario, *words, progress=False, **settings)


def decay(folder, **settings):
    return femal.load(write(folder, DECAY), settings)


def assert_estimates(found, truths, factor):
    for name, truth in truths.items():
        error = abs(found[name]["value"] - truth)
        assert 1 / factor < found[name]["error"] / error < factor, name
        assert abs(found[name]["extrapolated"] - truth) < (factor - 1) * error, name


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"time.step": 0.25, "time.scheme": "backward-euler"},
        {"time.tolerance": 0.05, "domain.cells": 400},
        {"time.step": 0.25, "solver.petsc.ts_type": "beuler"},
    ],
    ids=["cells", "both", "steps", "PETSc's steps"],
)
def test_cells_and_steps_together(settings, tmp_path):
    scenario = decay(tmp_path, **settings)
    result = converge(scenario)
    found = rows(result)
    assert_estimates(found, DECAYED, 1.05)
    assert not result.warnings
    alone = femal.run(scenario, progress=False).summary
    assert [found[name]["value"] for name in list(alone)[1:]] == [
        column[-1] for column in list(alone.values())[1:]
    ]
    # The mean is free of the cells' error, so it has no order.
    assert math.isnan(found["humans_mean"]["order"])
    assert found["probes.between.humans"]["order"] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("degree", "cells"), [(1, 80), (2, 20)])
def test_a_travelling_wave(degree, cells):
    """Ablowitz and Zeppetella's solution of Fisher's equation."""
    wave = "1 / (1 + exp(x / sqrt(6) - 5 * {} / 6))**2"
    scenario = femal.Scenario(
        femal.Interval([-10, 30], cells),
        femal.Time(4, tolerance=1e-6),
        model=femal.ModelOptions(FISHER, degree=degree),
        initial={"u": wave.format(0)},
        boundaries=[femal.Boundary("all", "fixed", values={"u": wave.format("t")})],
        output=femal.Output(probes={"behind": [4.4], "ahead": [11.3]}),
    )

    def exact(x):
        return 1 / (1 + np.exp(x / math.sqrt(6) - 10 / 3)) ** 2

    truths = {"u_mean": exact(np.linspace(-10, 30, 400_001)[1::2]).mean()}
    truths |= {"probes.behind.u": exact(4.4), "probes.ahead.u": exact(11.3)}
    found = rows(converge(scenario, refinements=3))
    assert_estimates(found, truths, 1.1)
    assert found["u_mean"]["order"] == pytest.approx(2 * degree, abs=0.2)


def test_a_round_island_with_its_simplified_coast(tmp_path):
    """Imported infection leaks over the coast, and settles to Bessel's profile."""
    radius, reach = 100, 50
    bearings = np.arange(0, 360, 1.0)
    ones = np.ones(len(bearings))
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(
        30 * ones, 0 * ones, bearings, 1000 * radius * ones
    )
    disc = shapely.Polygon(zip(lon, lat, strict=True))
    halves = {"west": shapely.box(20, -5, 30, 5) & disc, "east": shapely.box(30, -5, 40, 5) & disc}
    scenario = femal.Scenario(
        femal.Outline(geojson(tmp_path / "disc.geojson", halves), resolution=20, regions="name"),
        femal.Time(60),
        parameters={
            "biting_rate": 0,
            "importation_rate": 0.05,
            "recovery_rate": 0.05,
            "disease_death_rate": 0,
            "human_diffusion": 0.1 * reach**2,
            "population": 1,
        },
        boundaries=[femal.Boundary("all", "fixed")],
        output=femal.Output(probes={"centre": femal.LonLat(30, 0)}),
    )
    k, area = radius / reach, math.pi * radius**2
    mean = 0.5 * (1 - 2 * special.i1(k) / (k * special.i0(k)))
    truths = {"humans_mean": mean, "infected_people": mean * area}
    truths |= {"regions.west.humans_mean": mean, "regions.east.area": area / 2}
    found = rows(converge(scenario))
    assert_estimates(found, truths, 1.1)
    # A point's value keeps the finest cells' error of interpolation.
    assert_estimates(found, {"probes.centre.humans": 0.5 * (1 - 1 / special.i0(k))}, 1.5)
    assert found["humans_mean"]["order"] == pytest.approx(2, abs=0.15)
    assert found["regions.east.area"]["cell_error"] == pytest.approx(0, abs=1e-9)


def test_it_says_where_the_order_is_not_regular():
    """The front is a tenth of a cell wide."""
    scenario = femal.Scenario(
        femal.Interval([0, 400], 10), femal.Time(600), initial={"humans": "0.3 * exp(-x**2 / 900)"}
    )
    result = converge(scenario, refinements=2)
    assert rows(result)["humans_mean"]["regular"] == 0
    assert any("order is not yet regular for humans_mean" in w for w in result.warnings)
    assert any("Even on the finest mesh, cells are too wide" in w for w in result.warnings)


def test_it_says_what_lies_between_the_nodes_of_every_mesh():
    domain, start = femal.Interval([0, 100], 100), {"humans": "0.3 * (x < 10.53)"}
    result = converge(femal.Scenario(domain, femal.Time(1), initial=start, parameters=INERT))
    assert not result.tables["convergence"]["regular"].any()
    said = re.search(r"initial.humans has a jump .* but is ([\d.]+\d)", result.warnings[0])
    assert float(said[1]) == pytest.approx(0.3 * 0.1053, rel=0.02)


def test_a_strip_between_the_nodes_keeps_its_total_on_every_mesh():
    domain = femal.Rectangle([[0, 0], [60, 60]], [6, 1])
    start = {"humans": "0.1 + 0.6 * (abs(x - 23.7) < 0.5)"}
    result = converge(femal.Scenario(domain, femal.Time(1), initial=start, parameters=INERT))
    assert rows(result)["humans_mean"]["extrapolated"] == pytest.approx(0.11, rel=2e-3)
    assert "initial.humans has a feature narrower than the cells" in result.warnings[0]


def test_a_jump_at_a_node_has_order_one():
    domain, start = femal.Interval([0, 100], 100), {"humans": "0.3 * (x < 10)"}
    result = converge(femal.Scenario(domain, femal.Time(1), initial=start, parameters=INERT))
    assert_estimates(rows(result), {"humans_mean": 0.03}, 1.01)
    assert len(result.warnings) == 1 and "humans_mean (1.00)" in result.warnings[0]


@pytest.mark.parametrize(
    ("errors", "order", "regular", "remaining"),
    [
        ([16, 4, 1], 2, True, -1),
        ([8, 4, 2], 1, False, -2),
        ([8, 4, 2, 1], 1, False, -1),
        ([1, 2, 4], -1, False, 0),
        ([1, -1, 0.5], math.nan, False, 0),
        ([0, 0, 1], math.nan, False, 0),
        ([16, 4, 1, 1 + 1e-9], 2, True, 0),
        ([0, 1e-9, 0], math.nan, None, 0),
    ],
)
def test_a_trend(errors, order, regular, remaining):
    found = trend(errors, 1e-8, 1)
    assert found.regular is regular
    assert [found.order, found.remaining] == pytest.approx(
        [order, remaining], abs=1e-8, nan_ok=True
    )


def test_a_refinement_that_cannot_fit_is_refused_before_anything_runs(tmp_path):
    scenario = femal.Scenario(femal.Rectangle([[0, 0], [1, 1]], 10), femal.Time(1))
    with pytest.raises(femal.InputError, match=r"2\.2e\+14 of them .* GB .* use --refinements \d"):
        converge(scenario, tmp_path / "out", refinements=20)
    with pytest.raises(femal.InputError, match="--refinements"):
        converge(scenario, tmp_path / "out", refinements=0)
    assert not (tmp_path / "out").exists()


def test_stopped_and_resumed_on_other_ranks_with_more_refinements(tmp_path, monkeypatch):
    out, recorded = tmp_path / "out", repeats.recorded

    def stopping(run, *words, **settings):
        if run.setup.cells == 80:
            signal.raise_signal(signal.SIGTERM)
        return recorded(run, *words, **settings)

    assert "one refinement" in converge(decay(tmp_path), out, refinements=1).warnings[0]
    with pytest.raises(femal.InputError, match="earlier run"):
        converge(decay(tmp_path), out)
    monkeypatch.setattr(repeats, "recorded", stopping)
    with pytest.raises(femal.Interrupted, match="refined-2 was interrupted"):
        converge(decay(tmp_path), out, resume=True)
    assert record(out)["status"] == "interrupted" and not (out / "convergence.csv").exists()
    done = record(out / "finer/refined-1")["solver"]["steps"]

    words = "converge", tmp_path / "scenario.toml", "-o", out, "--resume", "--json"
    printed = json.loads(command(*words, ranks=3).stdout)
    assert_estimates(printed["quantities"], DECAYED, 1.05)
    assert_estimates(written(out), DECAYED, 1.05)
    assert written(out)["probes.between.humans"]["order"] == pytest.approx(2, abs=0.1)
    assert record(out)["status"] == "finished" and not record(out)["warnings"]
    assert record(out / "finer/refined-1")["solver"]["steps"] == done

    converge(decay(tmp_path, **{"time.end": 1}), out, refinements=1, overwrite=True)
    assert not (out / "finer/refined-2/run.json").exists()


def test_a_start_from_an_earlier_run_is_carried_to_the_finer_meshes(tmp_path):
    """Its straight pieces are that start exactly, and each of their cosines decays."""
    femal.run(decay(tmp_path, **{"time.end": 1e-9}), tmp_path / "start", progress=False)
    scenario = replace(decay(tmp_path), initial={}, initial_from=tmp_path / "start")
    kept = np.sinc(0.05) ** 2
    mean = DECAYED["humans_mean"]
    truths = {"humans_max": mean + kept * (decayed(0) - mean)}
    assert_estimates(rows(converge(scenario)), truths, 1.05)


def test_a_fitted_field_is_carried_too(tmp_path):
    surveys = fits.csv(tmp_path / "s.csv", x=[20, 70], examined=[100, 100], positive=[30, 60])
    scenario = femal.Scenario(
        femal.Interval([0, 100], 10),
        femal.Time(2000),
        parameters=fits.RATES | {"mosquitoes_per_human": "exp(level + habitat)"},
        initial={"humans": 0.3},
        unknowns={"level": fits.LEVEL, "habitat": fits.HABITAT},
        observations=[femal.Surveys(surveys, dispersion=0)],
        fit=femal.Fit(draws=20),
    )
    femal.fit(scenario, tmp_path / "fit", progress=False)
    saved = femal.SavedRun(tmp_path / "fit")
    x, nodes = np.linspace(0, 100, 20_001)[1::2], saved.points[:, 0]
    level = np.interp(x, nodes, np.log(saved.field("mosquitoes_per_human")))
    found = rows(converge(scenario, fitted=tmp_path / "fit", refinements=2))
    assert_estimates(found, {"humans_mean": fits.prevalence(np.exp(level)).mean()}, 1.05)
