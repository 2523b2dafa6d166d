"""Seasons, latency, wind, importation and interventions, against closed forms and SciPy."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from support import ROOT, nodal, run

import femal

LINE = femal.Interval([0, 1], 2)
STILL = {"biting_rate": 0, "recovery_rate": 0, "disease_death_rate": 0, "mosquito_death_rate": 0}


def test_diffusion_that_varies_in_time():
    diffusion = "(1 + 0 * x) * (1 + sin(t))"
    result = run(
        femal.Rectangle([[0, 0], [10, 1]], [100, 4]),
        10,
        parameters=STILL | {"human_diffusion": diffusion},
        initial={"humans": "0.5 + 0.5 * cos(pi * x / 10)"},
    )
    x, humans = nodal(result)
    assert humans == pytest.approx(
        0.5 + 0.5 * np.cos(np.pi * x[0] / 10) * np.exp(-((np.pi / 10) ** 2) * (11 - np.cos(10))),
        abs=3e-4,
    )


@pytest.mark.parametrize(
    ("rate", "dose"),
    [
        ("where(abs(t - 700.3) < 0.05, 1, 0)", 0.1),
        ("exp(-((t - 700.3) / 0.2)^2)", 0.2 * np.sqrt(np.pi)),
        (lambda x, t: 0.1 * (700 < t < 701), 0.1),
        ("0.001 * (mod(t, 100) < 2)", 0.02),
    ],
    ids=["switch", "bump", "function", "repeats"],
)
def test_no_step_jumps_over_a_short_event(rate, dose):
    result = run(LINE, 1000, parameters=STILL | {"importation_rate": rate})
    assert result.summary["humans_mean"][-1] == pytest.approx(1 - np.exp(-dose), rel=3e-3)


@pytest.mark.parametrize("stages", [1, 4, 20])
def test_latency_is_a_gamma_delay(stages):
    """Those in the first stage become infectious after the whole delay."""
    result = run(
        LINE,
        30,
        model=femal.ModelOptions(human_stages=stages),
        parameters=STILL | {"human_latency": 10, "importation_rate": "1000 * (t < 1e-3)"},
        output={"every": 5},
    )
    infected = 1 - np.exp(-1)
    assert result.summary["humans_mean"] == pytest.approx(
        infected * stats.gamma.cdf(result.times, stages, scale=10 / stages), abs=1e-3
    )
    assert (result.summary["humans_mean"] + result.summary["humans_latent_mean"])[
        1:
    ] == pytest.approx(infected, abs=1e-3)


@pytest.mark.parametrize("degree", [1, 2])
def test_an_infinite_latency_is_a_rate_of_zero(degree):
    parameters = {
        "mosquito_latency": "where(x > 5, inf, 3)",
        "mosquito_diffusion": 0,
        "recovery_rate": 0,
        "disease_death_rate": 0,
    }
    result = run(
        femal.Interval([0, 10], 20),
        200,
        model=femal.ModelOptions(degree=degree),
        parameters=parameters,
        initial={"humans": 1},
    )
    x, mosquitoes = nodal(result, "mosquitoes")
    assert mosquitoes[x[0] > 8] == pytest.approx(0, abs=1e-4)
    assert mosquitoes[x[0] < 2] == pytest.approx(0.5 * (4 / 4.3) ** 4, abs=1e-4)


def test_wind_is_second_order_where_diffusion_dominates():
    def cloud(x, t):
        return (
            np.exp(-((x[0] - 0.5 * t) ** 2 + (x[1] + 0.25 * t) ** 2) / (4 + 2 * t))
            * 4
            / (4 + 2 * t)
        )

    errors, counts = [], (24, 48, 96)
    for n in counts:
        parameters = STILL | {"wind": [0.5, -0.25], "mosquito_diffusion": 0.5}
        x, v = nodal(
            run(
                femal.Rectangle([[-12, -12], [12, 12]], [n, n]),
                femal.Time(2, tolerance=1e-6),
                parameters=parameters,
                initial={"mosquitoes": cloud},
            ),
            "mosquitoes",
        )
        errors.append(np.abs(v - cloud(x, 2)).max())
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(2, abs=0.1)


def test_strong_wind_is_stable_and_blows_in_clean_air():
    parameters = STILL | {"wind": [5, 1], "mosquito_diffusion": 0}
    result = run(
        femal.MeshFile(ROOT / "meshes/disc.msh"),
        20,
        parameters=parameters,
        initial={"mosquitoes": "1.0 * (x < -5)"},
        output={"every": 0.5},
    )
    assert (
        -1e-4
        < result.summary["mosquitoes_min"].min()
        <= result.summary["mosquitoes_max"].max()
        < 1 + 1e-4
    )
    assert result.summary["mosquitoes_max"][-1] < 1e-4


def test_cells_too_wide_for_the_wind_are_reported():
    warnings = run(femal.Interval([0, 100], 100), 1, parameters={"wind": [0.2]}).warnings
    assert len(warnings) == 1
    assert "too wide for the wind" in warnings[0]
    assert not run(femal.Interval([0, 100], 1000), 1, parameters={"wind": [0.2]}).warnings


@pytest.mark.parametrize(
    "time", [femal.Time(400), femal.Time(400, step=0.7)], ids=["adaptive", "fixed"]
)
def test_overlapping_campaigns_with_decay_repeats_and_cures(time):
    nets = femal.Intervention(
        start=50,
        end=110,
        repeat=100,
        until=300,
        half_life=40,
        coverage=0.8,
        multiply={"biting_rate": 0.5},
        cure=0.5,
    )
    spray = femal.Intervention(
        start=90.5, end=91, multiply={"biting_rate": 0, "mosquito_death_rate": 9}
    )
    result = run(
        LINE,
        time,
        initial={"humans": 0.2},
        interventions=[nets, spray],
        output={"times": [50, 100, 280]},
    )

    y, exact, edges = (
        np.array([0.2, 0]),
        {0: 0.2},
        [0, 50, 90.5, 91, 100, 110, 150, 210, 250, 280, 300, 400],
    )
    for start, end in pairwise(edges):
        since, sprayed = (start - 50) % 100, start == 90.5

        def rates(t, y, start=start, since=since, sprayed=sprayed):
            cover = 0.8 * 0.5 ** ((t - start + since) / 40) * (50 <= start < 300 and since < 60)
            a = 0.2 * (1 - cover / 2) * (not sprayed)
            return [
                a * y[1] * (1 - y[0]) - 0.1 * y[0],
                a / 2 * y[0] * (1 - y[1]) - (0.9 if sprayed else 0.1) * y[1],
            ]

        y = solve_ivp(rates, (start, end), y, rtol=1e-10, atol=1e-12).y[:, -1] * [
            0.6 if end in (50, 150, 250) else 1,
            1,
        ]
        exact[end] = y[0]
    assert result.summary["humans_mean"] == pytest.approx(
        [exact[t] for t in result.times], abs=3e-4
    )


def test_a_cure_by_region_clears_latent_infections_too():
    cure = femal.Intervention(start=1, regions=["highland"], coverage=0.5, cure=0.8)
    parameters = STILL | {"human_diffusion": 0, "human_latency": 5, "population": 10}
    result = run(
        femal.MeshFile(ROOT / "meshes/two-regions.msh"),
        2,
        parameters=parameters,
        initial={"humans": 0.1, "humans_latent": 0.4},
        interventions=[cure],
    )
    assert result.summary["infected_people"][0] - result.summary["infected_people"][
        -1
    ] == pytest.approx(0.4 * 0.5 * 10 * 1200)
