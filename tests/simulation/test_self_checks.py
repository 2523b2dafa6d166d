"""Answers that would be plausible but wrong: each is made right, or is warned of."""

import datetime
import json
import math
from dataclasses import replace

import meshio
import numpy as np
import pytest
import shapely
import ufl
from maps import geojson
from support import command, write

import femal

QUIET = {"progress": False}
SIS = """
domain = { interval = [0, 1], cells = 10 }
time.end = 100
initial = { S = 0.9, I = 0.1 }
[model]
kind = "custom"
definitions.infection = "0.2 * S * I"
[model.compartments.S]
diffusion = 1
reactions = "0.1 * I - infection"
bounds = [0, inf]
infected = false
[model.compartments.I]
diffusion = 0.1
transmission = "infection"
reactions = "-0.1 * I"
bounds = [0, inf]
"""


def load(folder, text, **settings):
    return femal.load(write(folder, text), settings)


def said(result, words):
    return [warning for warning in result.warnings if words in warning]


@pytest.mark.parametrize("initial", [{"S": "N - 0.1", "I": 0.1}, {"S": 0.4, "I": "N - 0.4"}])
def test_the_gradient_of_r0_follows_a_total_from_the_start(tmp_path, initial):
    """R0 = 2 N."""
    scenario = load(tmp_path, SIS, initial=initial, unknowns={"N": {"mean": 1}})
    assert femal.gradient(scenario, "r0", **QUIET).findings["gradient"]["N"] == pytest.approx(
        2, 1e-3
    )


def test_the_gradient_of_a_cycle_is_that_of_its_mean(tmp_path):
    """I' = (β(t) (N - I) - 0.1) I. Over a cycle, with β constant but γ not, mean I = N - 0.5."""
    recovery = "0.1 * (1 + 0.8 * cos(2 * pi * t / 50))"
    settings = {"unknowns": {"N": {"mean": 1}}, "initial.S": "N^2 - 0.1", "time.period": 50}
    scenario = load(tmp_path, SIS.replace("0.1 * I", f"{recovery} * I"), **settings)
    found = femal.gradient(scenario, "I_mean", steady=True, **QUIET).findings
    assert (found["value"], found["gradient"]["N"]) == pytest.approx((0.5, 2), rel=3e-3)
    assert "cycle's mean" in found["method"]


@pytest.mark.parametrize("cells", [400, 700, 901, 1200, 20_000])
def test_rounding_does_not_change_a_total_on_fine_cells(tmp_path, cells):
    """Allen, Bolker, Lou and Nevai's model. The values are from an independent Newton solve."""
    settings = {"domain.cells": cells, "model.compartments.S.disease_free": 1}
    settings["model.definitions.infection"] = "1.2 * (1 + 0.8 * cos(pi * x)) * S * I / (S + I)"
    scenario = load(tmp_path, SIS.replace("0.1 * I", "I"), **settings)
    assert femal.r0(scenario, **QUIET).findings["r0"] == pytest.approx(1.47289, rel=2e-5)
    summary = femal.steady(scenario, **QUIET).summary
    assert summary["I_mean"] == pytest.approx(0.259024, rel=2e-5)
    assert summary["I_mean"] + summary["S_mean"] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("count", [200, 2000])
def test_a_long_flat_sum(count):
    terms = " + ".join(f"u/{100 + k}" for k in range(count))
    model = femal.ModelOptions("custom", compartments={"u": {"reactions": f"-({terms})"}})
    scenario = femal.Scenario(
        femal.Interval([0, 1], 2), femal.Time(1), model=model, initial={"u": 0.1}
    )
    rate = sum(1 / (100 + k) for k in range(count))
    assert femal.run(scenario, **QUIET).summary["u_mean"][-1] == pytest.approx(
        0.1 * math.exp(-rate), 2e-3
    )


@pytest.mark.parametrize(
    "parts",
    [
        {"reactions": lambda y, p: {"u": -y.u.dx(0)}},
        {"reactions": lambda y, p: {"u": ufl.div(ufl.grad(y.u))}},
        {"transmission": lambda y, p: {"u": y.u * p.biting_rate.dx(0)}},
        {"outputs": lambda y, p: {"slope": y.u.dx(0)}},
    ],
)
def test_a_derivative_in_a_local_term_is_refused(parts):
    model = femal.Model([femal.Compartment("u")], **{"reactions": lambda y, p: {"u": -y.u}} | parts)
    with pytest.raises(femal.InputError, match=r"derivative in space.*`terms`"):
        femal.run(femal.Scenario(femal.Interval([0, 1], 4), femal.Time(1), model=model))


def test_a_season_is_checked_whatever_its_name(tmp_path):
    text = SIS.replace("0.2 * S", "post_intervention_contact * S")
    settings = {"model.parameters.post_intervention_contact": 0.2, "time.period": 50}
    settings["parameters.post_intervention_contact"] = "0.2 + 0.1 * sin(t / 11)"
    with pytest.raises(femal.InputError, match="post_intervention_contact does not repeat"):
        femal.r0(load(tmp_path, text, **settings))


def test_the_papers_death_rate_is_warned_of_beside_real_people(tmp_path):
    def warns(text="domain.interval = [0, 1]\ntime.end = 1", **parameters):
        warnings = femal.check(load(tmp_path, text, parameters=parameters))["warnings"]
        return any("disease_death_rate is left" in warning for warning in warnings)

    assert warns(population=10)
    assert warns(SIS.replace("0.1 * I", "disease_death_rate * I"), population=10)
    assert not (
        warns() or warns(population=10, disease_death_rate=0.05) or warns(SIS, population=10)
    )


def test_a_sweep_says_which_key_changed_nothing(tmp_path, caplog):
    scenario = load(
        tmp_path,
        SIS.replace("0.2 * S", "beta * S"),
        **{"model.parameters.beta": 0.2, "parameters.beta": 0.2},
    )
    femal.sweep(
        scenario, vary={"model.parameters.beta": [0.1, 0.3], "initial.S": [0.9, 1.9]}, r0=True
    )
    (warning,) = [message for message in caplog.messages if "changed no result" in message]
    assert warning.startswith("model.parameters.beta") and "[parameters] overrides" in warning


def test_a_front_that_faces_left_is_explained(tmp_path):
    initial, output = {"humans": "0.3 * (x > 50)"}, femal.Output(every=10)
    femal.run(
        femal.Scenario(
            femal.Interval([0, 60], 60), femal.Time(100), initial=initial, output=output
        ),
        tmp_path,
        **QUIET,
    )
    assert "--from, --to" in command("front", tmp_path, status=2).stderr
    command("front", tmp_path, "--from", 60, "--to", 0)


def theory(folder, text, *words):
    return command("theory", write(folder, text), *words).stdout


def test_theory_finds_turings_patterns(tmp_path):
    """At S = I = 1 the Jacobian is [[-1.05, -2], [1, 1]]."""
    text = SIS.replace("0.2 * S * I", "S * I^2").replace('"0.1 * I - ', '"1.05 - 0.05 * S - ')
    text = text.replace("-0.1 * I", "-I").replace("diffusion = 0.1", "diffusion = 1.0")
    k = np.linspace(0.1, 1, 9001)
    trace, determinant = -0.05 - 31 * k**2, (-1.05 - 30 * k**2) * (1 - k**2) + 2
    rates = ((trace + np.sqrt(trace**2 - 4 * determinant + 0j)) / 2).real
    fast = "--set=model.compartments.S.diffusion=30"
    state = json.loads(theory(tmp_path, text, fast, "--json"))["endemic"]
    assert state["stability"] == "stable"
    expected = {
        "stable": False,
        "growth_rate": rates.max(),
        "wavelength": 2 * np.pi / k[rates.argmax()],
    }
    assert state["patterns"] == pytest.approx(expected, rel=1e-3)
    assert "unstable to patterns" in theory(tmp_path, text, fast)
    assert "unstable to patterns" not in theory(tmp_path, text)


def test_theory_settles_from_a_start_where_a_term_has_no_value(tmp_path):
    """With no males of either kind, the share of matings is 0 / 0."""
    text = SIS.replace("0.2 * S * I", "I^2 / (I + S)").replace(
        "0.1 * I - infection", "20 - 0.14 * S"
    )
    found = json.loads(theory(tmp_path, text, "--json"))
    assert found["disease_free"]["S"] == pytest.approx(20 / 0.14)
    assert (found["r0"], found["growth_rate"]) == pytest.approx((0, -0.1), abs=1e-6)


DATED = """
domain.mesh = "line.msh"
time.end = 365
fields.rain = { table = "rain.csv", key = "region", column = "rain", time = "month" }
[model]
kind = "custom"
compartments.fallen = { reactions = "rain", bounds = [0, inf], infected = false }
"""


def test_a_run_from_a_dated_state_goes_on_with_its_calendar(tmp_path):
    months = [f"1,{2021 + k // 12}-{k % 12 + 1:02},{1 if k < 13 else 3}" for k in range(24)]
    write(tmp_path, "\n".join(["region,month,rain", *months]), "rain.csv")
    tags = {"gmsh:physical": [[1, 1]], "gmsh:geometrical": [[1, 1]]}
    line = meshio.Mesh(np.outer(range(3), [1.0, 0, 0]), {"line": [[0, 1], [1, 2]]}, cell_data=tags)
    line.write(tmp_path / "line.msh", "gmsh22", binary=False)
    femal.run(first := load(tmp_path, DATED), tmp_path / "2021", **QUIET)
    second = replace(first, initial_from=tmp_path / "2021")
    result = femal.run(second, **QUIET)
    assert result.record["start"] == "2022-01-01" and not result.warnings
    # The rain rises from the middle of January to that of February.
    assert result.summary["fallen_mean"][-1] == pytest.approx(365 + 3 * 365 - 2 * 30.25, rel=1e-3)

    def starting(year):
        time = femal.Time(365, start=datetime.date(year, 1, 1))
        return femal.run(replace(second, time=time), **QUIET)

    assert said(starting(2021), "that state is of 2022-01-01, but time.start puts it on 2021-01-01")
    assert not starting(2022).warnings


def test_months_that_start_again_are_warned_of(tmp_path):
    wet = {"mosquitoes_per_human": femal.Monthly(list(range(1, 13)))}
    for days in (200, 365):
        scenario = femal.Scenario(femal.Interval([0, 1], 2), femal.Time(days), parameters=wet)
        femal.run(scenario, tmp_path / str(days), **QUIET)
        result = femal.run(replace(scenario, initial_from=tmp_path / str(days)), **QUIET)
        assert bool(said(result, "the months start again in January")) == (days == 200)


CASES = """
domain = { outline = "districts.geojson", regions = "name", resolution = 40 }
unknowns.level = { mean = -2, sd = 1 }
observations = [{ cases = "cases.csv", key = "district", column = "cases" }]
fit.draws = 20
time.end = 365
[parameters]
mosquitoes_per_human = "exp(level)"
population = 8.1
recovery_rate = 0.005
disease_death_rate = 0
importation_rate = 1e-5
"""


def fitted(folder, a, b, **settings):
    """Each district has about 100,000 people, so at most 182,000 cases a year."""
    geojson(
        folder / "districts.geojson",
        {n: shapely.box(30 + k, 0, 31 + k, 1) for k, n in enumerate("AB")},
    )
    write(folder, f"district,cases\nA,{a}\nB,{b}\n", "cases.csv")
    return femal.fit(load(folder, CASES, **settings), **QUIET)


def test_a_fit_says_when_its_totals_are_far_from_the_observed(tmp_path):
    assert said(fitted(tmp_path, 400_000, 380_000), "against 780,000 observed in all")
    (warning,) = said(
        fitted(tmp_path, 90_000, 30_000, **{"observations.0.dispersion": 0}), "totals"
    )
    assert "A has 60,0" in warning or "A has 59,9" in warning
    assert not said(fitted(tmp_path, 60_000, 57_000), "observed")


def test_counts_without_a_period_are_warned_of_unless_it_is_a_year(tmp_path):
    assert said(fitted(tmp_path, 60_000, 57_000, **{"time.end": 1095}), "time.end = 1095 days")
    assert not said(fitted(tmp_path, 60_000, 57_000), "no period")


def test_a_state_that_newton_left_where_it_was_is_not_steady():
    """The linear solver takes every residual for 0, so each change is 0."""
    scenario = femal.Scenario(
        femal.Interval([0, 10], 20), femal.Time(1), petsc={"ksp_atol": 1e3, "ksp_type": "gmres"}
    )
    with pytest.raises(femal.SolveError):
        femal.steady(scenario, progress=False)
