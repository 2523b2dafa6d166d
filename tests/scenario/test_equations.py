"""Equations in a scenario: what they may hold, their mistakes, and how they are shown."""

import numpy as np
import pytest
from own import scenario
from support import nodal, write

import femal

TEXT = """
domain = { interval = [0, 1], cells = 4 }
time.end = 10
[model]
kind = "custom"
parameters.waning = { default = 0.01, high = 1 }
definitions.force = "0.3*((humans))"
[model.compartments.humans]
diffusion = "human_diffusion"
transmission = "force*(1-humans-immune)"
reactions = "-recovery_rate*humans"
[model.compartments.immune]
infected = false
reactions = "recovery_rate*humans - waning*immune**2"
"""
IMMUNE = "model.compartments.immune"


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        (
            f"{IMMUNE}.reactions",
            "-wanning * immune",
            'unknown name "wanning"; did you mean "waning"',
        ),
        (f"{IMMUNE}.reactions", "expo(immune)", 'unknown function "expo"'),
        (f"{IMMUNE}.reactions", "2 immune", "products need a"),
        (f"{IMMUNE}.reactions", "floor(immune)", "floor cannot be given a compartment"),
        (f"{IMMUNE}.reactions", "__import__('os').getpid()", "only numbers, names"),
        (f"{IMMUNE}.reactions", "immune / population", "uses the population"),
        (f"{IMMUNE}.reaction", "0", 'did you mean "reactions"'),
        (f"{IMMUNE}.diffusion", "1 + humans", 'cannot depend on the compartment "humans"'),
        (f"{IMMUNE}.bounds", [1, 0], "the least value and then the greatest"),
        (f"{IMMUNE}.disease_free", 2, r"must lie in \[0, 1\]"),
        (f"{IMMUNE}.cured_to", "humans", "only infected humans"),
        ("model.compartments.humans.cured_to", "imune", 'did you mean "immune"'),
        ("model.definitions.force", "2 * force", "force"),
        ("model.definitions.immune", "1", "already used"),
        ("parameters.waning", 2, r"must lie in \[0, 1\]"),
    ],
)
def test_a_mistake_names_its_place_and_its_word(tmp_path, key, value, cause):
    with pytest.raises(femal.InputError, match=cause) as caught:
        femal.check(femal.load(write(tmp_path, TEXT), {key: value}))
    assert key in str(caught.value)


def test_terms_may_use_time_place_and_named_fields():
    """A pulse of one day must not be stepped over."""
    term = "-b * u * (lush * (t > 50) * (t < 51) + 0.001 * t) - where(u > 2, 1, 0)"
    model = {"u": {"diffusion": 0, "reactions": term}}
    given = scenario(model, fields={"lush": "x / 2"}, initial={"u": 0.5})
    x, found = nodal(femal.run(given, progress=False), "u")
    assert found == pytest.approx(0.5 * np.exp(-0.3 * (x[0] / 2 + 5)), rel=2e-3)


def test_the_equations_are_shown_as_understood(tmp_path):
    facts = femal.check(femal.load(write(tmp_path, TEXT), {"parameters.biting_rate": 1}))
    assert facts["equations"] == [
        "force = 0.3 * humans",
        "humans_t = div(human_diffusion grad humans) + [force * (1 - humans - immune)]"
        " - recovery_rate * humans",
        "immune_t = recovery_rate * humans - waning * immune^2",
    ]
    assert "parameters.biting_rate changes nothing" in facts["warnings"][0]


def test_the_built_in_equations_as_shown_give_its_endemic_state():
    """They are read back as a scenario's own."""
    line = femal.Interval([0, 1], 4)
    shown = femal.check(femal.Scenario(line, femal.Time(1)))["equations"]
    humans, mosquitoes = (text.split(") ", 1)[1] for text in shown)
    transmission, reactions = humans.removeprefix("+ [").split("]")
    compartments = {
        "humans": {"transmission": transmission, "reactions": reactions},
        "mosquitoes": {"species": "mosquitoes", "reactions": mosquitoes},
    }
    result = femal.steady(scenario(compartments))
    assert [result.summary[f"{n}_mean"][0] for n in compartments] == pytest.approx([1 / 3, 1 / 4])
