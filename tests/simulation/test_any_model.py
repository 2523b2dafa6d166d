"""R0, steady states and cures of models that hold more than shares of the infected.

Eigenvalues are sought to 1e-4, a seasonal R0 to 4e-4, and a cycle to 1e-3.
"""

from dataclasses import replace

import islands
import numpy as np
import pytest
from own import BACKWARD, COUNT, HEALTHY, UPPER, scenario, sis
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from support import nodal

import femal

EXACT = {"rtol": 1e-9, "atol": 1e-12}
SEASON = "(1 + 0.8 * cos(2 * pi * t / 50))"
VACCINE = {
    "humans": {"transmission": "b * humans * (1 - humans - V)", "reactions": "-0.1 * humans"},
    "V": HEALTHY | {"reactions": "recovery_rate * (1 - humans - V) - 0.01 * V"},
}
BIRTHS = {
    "S": COUNT | HEALTHY | {"disease_free": 100, "reactions": "b - 0.1 * S - 0.002 * S * I"},
    "I": COUNT | {"transmission": "0.002 * S * I", "reactions": "-0.2 * I"},
}


def season(t):
    return 1 + 0.8 * np.cos(2 * np.pi * t / 50)


def brusselator(a, mobility=1):
    return {
        "u": COUNT | {"reactions": f"{a} - (b + 1) * u + u^2 * v"},
        "v": COUNT | {"reactions": "b * u - u^2 * v", "diffusion": mobility},
    }


def test_r0_is_taken_where_vaccination_settles():
    result = femal.r0(scenario(VACCINE, parameters={"recovery_rate": 0.03}))
    assert result.findings["r0"] == pytest.approx(3 * (1 - 0.75), rel=1e-4)
    assert nodal(result, "V")[1] == pytest.approx(0.75)
    assert not result.warnings


@pytest.mark.parametrize(("degree", "cells"), [(1, 100), (2, 10)])
def test_r0_with_births_that_vary_in_space(degree, cells):
    """1.1229 is from finite differences in SciPy."""
    result = femal.r0(scenario(BIRTHS, "10 * (1 + 0.8 * cos(pi*x/10))", degree=degree, cells=cells))
    x, found = nodal(result, "S")
    expected = 100 + 8 * np.cos(np.pi * x[0] / 10) / (0.1 + np.pi**2 / 100)
    assert found == pytest.approx(expected, rel=2e-4)
    assert result.findings["r0"] == pytest.approx(1.1229, rel=2e-4)


def test_r0_is_taken_along_a_seasonal_cycle_without_infection():
    """For one infected compartment, R0 is the mean transmission over the loss."""

    def rates(t, y):
        return [0.03 * season(t) * (1 - y[0]) - 0.01 * y[0], 0.3 * season(t) * (1 - y[0])]

    times = np.linspace(500, 550, 13)
    vaccinated, gained = solve_ivp(rates, (0, 550), [0.75, 0], t_eval=times, **EXACT).y
    given = {"recovery_rate": f"0.03 * {SEASON}"}
    result = femal.r0(scenario(VACCINE, f"0.3 * {SEASON}", end=50, period=50, parameters=given))
    assert result.summary["V_mean"] == pytest.approx(vaccinated, rel=1e-3)
    # An error of 1e-3 in V is one of 3e-3 in 1 - V.
    assert result.findings["r0"] == pytest.approx((gained[-1] - gained[0]) / 5, rel=3e-3)


def test_slow_diffusion_without_infection_is_not_waited_for():
    model = {name: keys | {"diffusion": 1e-3} for name, keys in sis("100 + 5 * x").items()}
    result = femal.r0(scenario(model, f"0.3 * {SEASON}", end=50, period=50))
    assert nodal(result, "S")[1] == pytest.approx(125, rel=1e-4)
    assert result.findings["r0"] == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize(("total", "degree"), [(5, 1), (100, 1), (100, 2)])
def test_steady_keeps_the_population(total, degree):
    initial = {"S": 0.99 * total, "I": f"0.002 * {total} * x"}
    result = femal.steady(scenario(sis(total), degree=degree, initial=initial))
    assert nodal(result, "S")[1] == pytest.approx(total / 3, rel=1e-6)
    assert nodal(result, "I")[1] == pytest.approx(2 * total / 3, rel=1e-6)
    # The slowest disturbance that keeps the total is the first cosine of S + I.
    slowest = (np.pi / 10) ** 2 if degree == 2 else (2 - 2 * np.cos(np.pi / 4)) / 2.5**2
    assert result.findings["growth_rate"] == pytest.approx(-slowest, rel=1e-3)
    assert result.findings["stable"] and not result.warnings


def test_each_island_keeps_its_own_population(tmp_path):
    totals = np.array([5.0, 20, 100])
    initial = {"S": islands.by_island((totals - 1).tolist()), "I": 1}
    result = femal.steady(scenario(sis(), domain=islands.mesh(tmp_path), initial=initial))
    assert result.regions["S_mean"] == pytest.approx(totals / 3, rel=1e-6)
    assert result.regions["I_mean"] == pytest.approx(2 * totals / 3, rel=1e-6)
    assert result.findings["stable"]


@pytest.mark.parametrize("b", [0.3, 0.05])
def test_a_cycle_keeps_the_population_that_it_starts_with(b):
    """That is 101 here, whether or not infection lasts."""

    def rate(t, y):
        return b * season(t) * y * (1 - y / 101) - 0.1 * y

    result = femal.steady(scenario(sis(), f"{b} * {SEASON}", end=50, period=50, initial={"I": 1}))
    expected = solve_ivp(rate, (0, 550), [50], t_eval=500 + result.times, **EXACT).y[0]
    assert result.summary["I_mean"] == pytest.approx(expected, abs=0.1)
    assert result.summary["S_mean"] + result.summary["I_mean"] == pytest.approx(101, rel=1e-5)
    assert result.findings["endemic"] == (b > 0.1)


def test_a_state_that_swings_is_reported_with_its_frequency():
    result = femal.steady(scenario(brusselator(1), 2.5, cells=20))
    assert [result.summary[f"{name}_mean"][0] for name in "uv"] == pytest.approx([1, 2.5])
    assert not result.findings["stable"] and "not stable" in result.warnings[0]
    assert result.findings["growth_rate"] == pytest.approx(0.25, rel=1e-3)
    assert result.findings["frequency"] == pytest.approx(np.sqrt(1 - 0.25**2), rel=1e-3)


def test_a_state_that_forms_patterns_is_reported_with_turings_rate():
    result = femal.steady(scenario(brusselator(2, 8), 4, cells=20))
    waves = (2 - 2 * np.cos(np.pi * np.arange(21) / 20)) / 0.5**2
    rates = [np.linalg.eigvals([[3 - k, 4], [-4, -4 - 8 * k]]).real.max() for k in waves]
    assert rates[0] < 0 and nodal(result, "u")[1] == pytest.approx(2)
    assert result.findings["growth_rate"] == pytest.approx(max(rates), rel=1e-3)
    assert not result.findings["stable"] and result.findings["frequency"] is None


@pytest.mark.parametrize("b", [0.08, "0.08 * (1 + 0.01 * cos(2 * pi * t / 100))"])
@pytest.mark.parametrize(
    ("start", "chosen", "end"), [(0.05, False, UPPER), (0.05, True, 0), (0.09, True, UPPER)]
)
def test_both_branches_below_the_threshold(b, start, chosen, end):
    given = scenario(BACKWARD, b, period=100, initial={"humans": start})
    result = femal.steady(given, from_initial=chosen)
    assert result.summary["humans_mean"][:12].mean() == pytest.approx(end, abs=1e-3)
    assert result.findings["stable"] and result.findings["endemic"] == bool(end)
    assert bool(result.warnings) != bool(end)


def treated(compartments, initial):
    """The state just after 90% are cured."""
    cure = [femal.Intervention(start=0, cure=0.9)]
    given = scenario(compartments, end=1e-3, initial=initial, interventions=cure)
    summary = femal.run(given, progress=False).summary
    return [summary[f"{name}_mean"][0] for name in compartments]


def test_a_cure_conserves_people_in_counts():
    cure = [femal.Intervention(start=200, cure=0.9)]
    given = scenario(sis(), end=200, initial={"S": 99, "I": 1}, interventions=cure)
    summary = femal.run(given, progress=False).summary
    assert [summary["S_mean"][-1], summary["I_mean"][-1]] == pytest.approx([280 / 3, 20 / 3], 1e-3)


def test_a_cure_in_shares_makes_people_susceptible_or_as_told():
    start = {"humans": 0.5, "V": 0.2}
    assert treated(VACCINE, start) == pytest.approx([0.05, 0.2])
    protected = VACCINE | {"humans": VACCINE["humans"] | {"cured_to": "V"}}
    assert treated(protected, start) == pytest.approx([0.05, 0.65])


def test_a_cure_finds_susceptibles_who_are_born_and_die():
    shares = {
        "S": HEALTHY | {"reactions": "0.01 * (1 - S) - b * S * I"},
        "I": {"transmission": "b * S * I", "reactions": "-0.01 * I"},
    }
    assert treated(shares, {"S": 0.5, "I": 0.5}) == pytest.approx([0.95, 0.05])
    with pytest.raises(femal.InputError, match=r"I\.cured_to: is needed"):
        treated(shares | {"R": HEALTHY}, {"S": 0.5, "I": 0.5})


def test_seasonal_r0_with_a_cure_that_leaves_people_infected():
    model = {
        "ill": {"transmission": "b * (ill + 0.3 * mild)", "reactions": "-0.1 * ill"},
        "mild": {"reactions": "-0.05 * mild"},
    }
    model["ill"]["cured_to"] = "mild"

    def excess(r0):
        period = expm(20 * np.array([[0.3 / r0 - 0.1, 0.09 / r0], [0, -0.05]]))
        return np.abs(np.linalg.eigvals(period @ [[0.2, 0], [0.8, 0.2]])).max() - 1

    cure = [femal.Intervention(start=5, repeat=20, cure=0.8)]
    result = femal.r0(scenario(model, end=20, period=20, interventions=cure))
    assert result.findings["r0"] == pytest.approx(brentq(excess, 0.5, 10), rel=1e-3)


@pytest.mark.parametrize(
    ("compartments", "cause"),
    [
        ({"I": {"reactions": "b * I"}}, "which terms are the `transmission`"),
        ({"I": HEALTHY | {"transmission": "b * I"}}, "a compartment that is infected"),
        ({"I": {"transmission": "b * sqrt(I)", "reactions": "-I"}}, "no finite slope"),
        (sis(0), "no finite slope"),
        ({"I": {"transmission": "b * I", "reactions": "0.1 * I"}}, "R0 is infinite"),
        (
            {"I": {"transmission": "b * I", "reactions": "-I - J"}, "J": {"reactions": "I - J"}},
            "J lowers I",
        ),
    ],
)
def test_what_the_eigenproblems_cannot_take_is_refused(compartments, cause):
    with pytest.raises(femal.InputError, match=cause):
        femal.r0(scenario(compartments))


@pytest.mark.parametrize(
    ("b", "timing"),
    [("b", {}), (f"b * {SEASON}", {"end": 50, "period": 50})],
    ids=["frozen", "seasonal"],
)
def test_an_infinite_r0_names_the_compartment_that_never_empties(b, timing):
    chronic = {
        "acute": {"transmission": f"{b} * carriers", "reactions": "-0.1 * acute"},
        "carriers": {"reactions": "0.1 * acute + 0.001 * carriers"},
    }
    with pytest.raises(femal.InputError, match=r"R0 is infinite.*losses of carriers$"):
        femal.r0(scenario(chronic, **timing))


def test_r0_says_what_it_leaves_out():
    fed = {"I": {"transmission": "b * I", "reactions": "0.001 - 0.1 * I"}}
    result = femal.r0(scenario(fed))
    assert result.findings["r0"] == pytest.approx(3, rel=1e-4)
    assert "R0 leaves that source out" in result.warnings[0]

    empty = BIRTHS | {"S": COUNT | HEALTHY | {"reactions": "b * S * (1 - S / 100)"}}
    assert "without infection is itself unstable" in femal.r0(scenario(empty)).warnings[0]


def test_people_in_counts_beside_a_population_are_doubted():
    counted = replace(scenario(sis(), cells=40), parameters={"population": 100})
    assert any("taken as shares of it" in text for text in femal.check(counted)["warnings"])


def test_logistic_mosquitoes_with_no_disease_free_start_from_their_initial_number():
    compartments = {
        "I": {"transmission": "0.001 * M * I * (1 - I)", "reactions": "-0.1 * I"},
        "M": {"species": "mosquitoes", "infected": False, "bounds": [0, np.inf]}
        | {"reactions": "0.3 * M * (1 - M / 450) - 0.1 * M"},
    }
    model = femal.ModelOptions("custom", compartments=compartments)
    given = femal.Scenario(femal.Interval([0, 1], 2), femal.Time(1), model=model, initial={"M": 20})
    assert femal.r0(given, progress=False).findings["r0"] == pytest.approx(3, rel=1e-4)


def test_a_count_without_bounds_is_named():
    model = femal.ModelOptions("custom", compartments={"V": {"reactions": "5 - V"}})
    with pytest.raises(femal.SolveError, match=r"V reached .* give it bounds = \[0, inf\]"):
        femal.run(femal.Scenario(femal.Interval([0, 1], 2), femal.Time(9), model=model))
