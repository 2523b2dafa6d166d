"""`femal theory` of a scenario's own equations, against closed forms."""

import numpy as np
import pytest
from own import COUNT, HEALTHY, scenario, sis
from support import EXAMPLES

import femal
from femal.errors import ignore
from femal.scenario.constants import uniform_own_model
from femal.scenario.validation import validate
from femal.theory.own_models import own_summary


def theory(given):
    return own_summary(uniform_own_model(validate(given), ignore, {}))


def test_the_papers_model_written_out():
    compartments = {
        "u": {"diffusion": 0.8838, "transmission": "0.2 * v * (1 - u)", "reactions": "-0.1 * u"},
        "v": {"diffusion": 0.008838, "species": "mosquitoes", "reactions": "0.1 * (u*(1-v) - v)"},
    }
    facts = theory(scenario(compartments, parameters={"wind": [0.2]}))
    assert facts["r0"] == pytest.approx(2)
    assert [facts["endemic"][name] for name in "uv"] == pytest.approx([1 / 3, 1 / 4])
    speeds = facts["spreading_speed"], facts["spreading_speed_upwind"]
    assert speeds == pytest.approx([0.372955, 0.214342], rel=1e-5)


def test_a_conserved_total_and_fishers_speed():
    facts = theory(scenario(sis(), initial={"S": 59, "I": 1}))
    assert facts["r0"] == pytest.approx(3)
    assert [facts["endemic"][name] for name in "SI"] == pytest.approx([20, 40])
    assert facts["endemic"]["eigenvalues"] == pytest.approx([-0.2])
    assert facts["spreading_speed"] == pytest.approx(2 * np.sqrt(0.2))


def test_vaccination_lowers_r0():
    compartments = {
        "I": {"transmission": "b * I * max(0, 1 - I - V)", "reactions": "-where(I > 2, 1, 0.1)*I"},
        "V": HEALTHY | {"reactions": "0.03 * (1 - I - V) - 0.01 * V"},
    }
    facts = theory(scenario(compartments))
    assert (facts["r0"], facts["disease_free"]["V"]) == pytest.approx((0.75, 0.75))
    assert facts["endemic"] is None


def test_the_larval_equilibrium():
    constant = {"parameters.capacity": 1000}
    facts = theory(femal.load(EXAMPLES / "ecology", constant))
    state, adults = facts["disease_free"], 1000 / 3.813497
    assert state["early_larvae"] / state["late_larvae"] == pytest.approx(34.36306, rel=1e-6)
    assert state["uninfected"] == pytest.approx(adults, rel=1e-6)
    assert facts["r0"] == pytest.approx(adults / 100 * 0.01 / (0.02 * 0.132), rel=1e-6)


def test_it_says_why_there_is_no_r0():
    facts = theory(scenario({"I": COUNT | {"transmission": "b * sqrt(I)", "reactions": "-I"}}))
    assert facts["r0"] is None and "no finite slope" in facts["reasons"]["r0"]
    assert facts["endemic"]["I"] == pytest.approx(0.09)


def test_an_infinite_r0_names_the_compartment_that_never_empties():
    chronic = {
        "acute": {"transmission": "b * carriers * (1 - acute)", "reactions": "-0.1 * acute"},
        "carriers": {"reactions": "0.1 * acute * (1 - carriers)"},
    }
    assert "infections in carriers never end" in theory(scenario(chronic))["reasons"]["r0"]
