"""A quick sample of `scripts/combinations`, and checks on its design and its reference."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from combinations import cases, design, limits, runner
from combinations.reference.answers import STEP, answers
from combinations.reference.equations import Equations
from combinations.scenarios import scenario
from combinations.worker import solve
from support import ROOT, python

import femal

SEED = 0
VALUES = {(name, value) for name, values in design.FACTORS.items() for value in values}
PLAIN = {name: next(iter(values)) for name, values in design.FACTORS.items()}
# Cheap cases that have every value between them. The one on three ranks shares its coarse levels.
# Those that take many steps have the smallest model, which is then compiled only once.
SMALLEST = PLAIN | {"model": "reduced"}
SAMPLE = [
    *(cases.make(SEED, number) for number in (22, 31, 97, 454, 2698)),
    cases.make(SEED, 0, **SMALLEST | dict.fromkeys(design.CONSTANT, True) | {"steps": "fixed"}),
    cases.make(SEED, 0, **SMALLEST | {"scheme": "crank-nicolson", "boundary": "fixed"}),
    cases.make(SEED, 0, **SMALLEST | {"scheme": "backward-euler"}),
]


@pytest.mark.parametrize("ranks", design.FACTORS["ranks"])
def test_femal_agrees_with_the_reference(ranks, tmp_path):
    chosen = [case for case in SAMPLE if case.ranks == ranks]
    here = (runner.judged(case, solve(case, tmp_path)) for case in chosen)  # which saves a launch
    outcomes = list(runner.outcomes(chosen) if ranks > 1 else here)
    assert len(outcomes) == len(chosen) > 0
    assert not (failed := [o.report() for o in outcomes if not o.passed]), "\n".join(failed)


@pytest.mark.parametrize("odd", design.FACTORS["odd"])
@pytest.mark.parametrize("command", ["run", "steady"])
def test_a_conserved_total_is_kept(tmp_path, command, odd):
    changes = {"model": "counts", "stiff": True, "population": True, "wind": "strong"}
    case = cases.make(SEED, 0, **PLAIN | changes | {"command": command, "odd": odd})
    found, equations = solve(case, tmp_path), Equations(case)
    people = equations.space.local.weights * equations.density[0]
    first = equations.start()[: equations.reactions.people]
    last = np.array([found["humans"], found["susceptible"]])
    before, after = (equations.at_points(y).sum(axis=0) @ people for y in (first, last))
    assert after == pytest.approx(before, rel=1e-6)


def test_the_sample_tries_every_value():
    pairs = [pair for case in SAMPLE for pair in design.pairs(case.choice)]
    assert set(itertools.chain(*pairs)) == VALUES


@pytest.mark.parametrize("seed", [SEED, 1])
def test_the_design_covers_every_allowed_pair(seed):
    tried = set()
    for number in range(len(design.covering(seed))):
        case = cases.make(seed, number)
        used = dict(case.choice)
        if case.command != "run" and not (case.seasons or case.intervention or case.cure):
            del used["scheme"], used["steps"]
        tried |= set(map(frozenset, itertools.combinations(used.items(), 2)))
    every = {frozenset((a, b)) for a, b in itertools.combinations(VALUES, 2) if a[0] != b[0]}
    assert every - tried == set(map(frozenset, design.REFUSED))


@pytest.mark.parametrize("command", design.FACTORS["command"])
@pytest.mark.parametrize("pair", design.REFUSED, ids=lambda pair: f"{pair[0][0]}-{pair[1][0]}")
def test_the_other_pairs_are_refused_by_name(tmp_path, pair, command):
    case = cases.make(SEED, 0, **PLAIN | {"population": True} | dict(pair))
    with pytest.raises(femal.InputError, match=design.REFUSED[pair]):
        getattr(femal, command)(scenario(case, tmp_path))


@pytest.mark.parametrize("command", design.FACTORS["command"])
def test_an_error_of_two_percent_in_a_parameter_is_caught(tmp_path, command):
    changes = {"human_latency": True, "mosquito_latency": True, "boundary": "fixed"}
    # In this draw the mosquitoes move enough for their diffusion to matter.
    case = cases.make(SEED, 4, **PLAIN | changes | {"command": command})
    found = solve(case, tmp_path)
    assert runner.judged(case, found).passed
    every = [name for name, field in case.parameters.items() if field.size]
    # A run's limit is wider: 2% of the mosquitoes' slight diffusion is lost in it.
    for name in every if command == "r0" else ["human_birth_rate", "human_diffusion"]:
        assert not runner.judged(case.scaled(name, 1.02), found).passed, name


@pytest.mark.parametrize("wrong", [None, float("nan"), [1.0, 1.0]])
def test_a_missing_or_malformed_answer_fails(wrong):
    assert limits.errors({"r0": wrong}, {"r0": 1.0}) == {"r0": float("inf")}


@pytest.mark.parametrize("degree", design.FACTORS["degree"])
@pytest.mark.parametrize("cell", design.FACTORS["cell"])
def test_the_reference_has_the_closed_forms_of_a_uniform_place(cell, degree):
    case = cases.make(SEED, 0, **PLAIN | {"cell": cell, "degree": degree})
    sizes = {name: field.size for name, field in case.parameters.items()} | {"importation_rate": 0}
    uniform = replace(case, parameters={name: cases.Field(size) for name, size in sizes.items()})
    loss = sizes["recovery_rate"] + sizes["disease_death_rate"] + sizes["human_birth_rate"]
    caught = sizes["biting_rate"] * sizes["human_to_mosquito"] / sizes["mosquito_death_rate"]
    r0 = sizes["mosquitoes_per_human"] * sizes["biting_rate"] * sizes["mosquito_to_human"]
    r0 *= caught / loss

    def found(command):
        return answers(replace(uniform, choice=case.choice | {"command": command}))

    assert found("r0")["r0"] == pytest.approx(r0)
    assert found("steady")["humans"] == pytest.approx((r0 - 1) / (r0 + caught))


def test_the_reference_takes_short_enough_steps():
    changes = dict.fromkeys(["wind", "seasons", "intervention", "cure", "stiff"], True)
    case = cases.make(SEED, 0, **PLAIN | changes | {"boundary": "fixed"})
    errors = limits.errors(answers(case), answers(case, STEP / 2))
    assert max(errors.values()) < limits.limit(case) / 10


def test_the_reference_does_not_import_femal():
    code = "import sys, combinations.reference.answers; assert 'femal' not in sys.modules"
    python("-c", code, cwd=ROOT / "tests")
