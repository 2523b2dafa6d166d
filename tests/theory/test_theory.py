import json

import numpy as np
import pytest
from support import command, write

import femal
from femal import theory
from femal.theory.summary import summary

PAPER = theory.RossMacdonald()
LATENT = PAPER.but(mosquito_latency=10, human_latency=2, human_stages=2)


def test_the_paper():
    assert (PAPER.r0, PAPER.critical_density, PAPER.growth_rate) == pytest.approx(
        (2, 1, np.sqrt(0.02) - 0.1)
    )
    assert PAPER.endemic.state == pytest.approx([1 / 3, 1 / 4], rel=1e-13)
    assert PAPER.endemic.jacobian == pytest.approx(np.array([[-0.15, 2 / 15], [0.075, -2 / 15]]))
    assert (PAPER.disease_free.stability, PAPER.endemic.stability) == ("unstable", "stable")
    expected = {
        "biting_rate": 2,
        "mosquitoes_per_human": 1,
        "recovery_rate": -0.5,
        "mosquito_death_rate": -1,
        "human_diffusion": 0,
    }
    assert {name: PAPER.elasticities()[name] for name in expected} == pytest.approx(
        expected, abs=1e-7
    )


def test_speeds():
    assert theory.spreading_front(PAPER.but(kind="reduced")).speed == pytest.approx(
        0.594575, abs=1e-6
    )
    windy = [theory.spreading_front(PAPER.but(wind=0.2), upwind).speed for upwind in (False, True)]
    assert windy == pytest.approx([0.372955, 0.214342], abs=1e-6)
    # With D = d the speed is Fisher's.
    assert theory.spreading_front(PAPER.but(mosquito_diffusion=0.8838)).speed == pytest.approx(
        2 * np.sqrt(0.8838 * PAPER.growth_rate)
    )
    # With γ = μ the species can trade places.
    one_moves = [
        theory.spreading_front(PAPER.but(human_diffusion=d, mosquito_diffusion=1 - d)).speed
        for d in (0, 1)
    ]
    assert one_moves[0] == pytest.approx(one_moves[1])
    assert theory.spreading_front(
        PAPER.but(human_diffusion=0, mosquito_diffusion=0)
    ) == theory.Front(0, None)


def test_latency():
    assert LATENT.r0 == pytest.approx(0.677025, abs=1e-6)
    for model in (
        LATENT.but(mosquitoes_per_human=9),
        LATENT.but(importation_rate=1e-3),
        PAPER.but(kind="reduced", human_latency=3),
    ):
        assert model.rates(model.endemic.state) == pytest.approx(0, abs=1e-15)
        assert theory.trajectory(model, (0.1, 0.1), [5000])[:, 0] == pytest.approx(
            [model.endemic.humans, model.endemic.mosquitoes]
        )


def test_r0_of_exactly_one():
    facts = summary(PAPER.but(mosquitoes_per_human=1))
    assert (
        facts["growth_rate"],
        facts["endemic"],
        facts["spreading_speed"],
        facts["disease_free"]["stability"],
    ) == (0, None, None, "marginal")


@pytest.mark.parametrize("name", [*PAPER.parameters, "all"])
def test_any_parameter_may_be_zero(name):
    zeros = dict.fromkeys(PAPER.parameters if name == "all" else [name], 0)
    facts = summary(PAPER.but(**{"disease_death_rate": 0, **zeros}))
    assert json.loads(json.dumps(facts, allow_nan=False))["reasons"].keys() == {
        key for key, value in facts.items() if value is None
    }
    assert (facts["r0"] is None) == (name in ("recovery_rate", "mosquito_death_rate"))


@pytest.mark.parametrize("faster", [1, 1.5, 20])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"kind": "reduced"},
        {"mosquito_diffusion": 0},
        {"human_diffusion": 0},
        {"wind": 0.2},
        {"mosquitoes_per_human": 1.05},
        {"mosquitoes_per_human": 60},
        {"mosquito_latency": 3, "mosquito_stages": 2},
    ],
    ids=str,
)
def test_profiles(changes, faster):
    model = PAPER.but(**changes)
    speed = faster * theory.spreading_front(model).speed
    wave = theory.wave_profile(model, speed)
    u, v, p = wave.humans, wave.mosquitoes, model.p
    assert (u[0], np.interp(0, wave.z, u), u[-1]) == pytest.approx(
        model.endemic.humans * np.array([1, 0.5, 0]), abs=1e-4
    )
    assert np.diff(u).max() < 1e-8
    # Integrating the wave's equation: c u* is the net infection along it.
    assert np.trapezoid(
        0.1 * p.mosquitoes_per_human * v * (1 - u) - 0.1 * u, wave.z
    ) == pytest.approx(speed * u[0], rel=1e-3)


def test_no_profile_below_the_least_speed():
    with pytest.raises(femal.InputError, match=r"below c\* = 0.287"):
        theory.wave_profile(PAPER, 0.28)


@pytest.mark.parametrize("density", [0.5, 1, 2, 30])
@pytest.mark.parametrize("size", [0.01, 0.5, 0.9, 1])
def test_reactions_point_into_the_rectangles(density, size):
    model = PAPER.but(mosquitoes_per_human=density)
    lower, upper = theory.contracting_rectangle(model, size)
    assert (model.rates(lower) >= 0).all()
    assert (model.rates(upper) < 0).all()


def test_nullclines_cross_at_the_endemic_state():
    assert (
        theory.nullclines(PAPER, 1 / 4)[0],
        theory.nullclines(PAPER, 1 / 3)[1],
    ) == pytest.approx((1 / 3, 1 / 4))


def test_other_notations():
    qing = theory.from_qing(
        hosts=100, vectors=200, a=0.3, b=0.5, c=0.4, r=0.02, mu=0.1, d1=1, d2=0.1
    )
    assert qing.r0 == pytest.approx(2 * 0.09 * 0.2 / 0.002)
    margiotta = theory.from_margiotta(
        humans=10, mosquitoes=40, alpha=0.02, gamma=0.3, alpha_h=0.05, lambda_h=1e-4, lambda_m=0.07
    )
    assert margiotta.r0 == pytest.approx(0.08 * 0.3 / (0.07 * 0.0501))


def test_the_command(tmp_path):
    facts = json.loads(
        command("theory", "--json", "--set", "parameters.wind=[0.12, 0.16]", ranks=2).stdout
    )
    assert (
        facts["r0"],
        facts["endemic"]["humans"],
        facts["spreading_speed_upwind"],
    ) == pytest.approx((2, 1 / 3, 0.214342), abs=1e-6)
    scenario = write(
        tmp_path,
        "domain.interval = [0, 1]\ntime.end = 1\nfields.half = 0.5\n"
        'parameters.mosquitoes_per_human = "half"',
    )
    assert "none (R0 ≤ 1" in command("theory", scenario).stdout
    assert "femal r0" in command("theory", scenario, "--set", "fields.half=x", status=2).stderr
