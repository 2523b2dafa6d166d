"""Adjoints against central differences of the ordinary commands."""

import json
from dataclasses import replace

import islands
import numpy as np
import pytest
from scipy import integrate, optimize
from support import ROOT, command, nodal, write

import femal

TEXT = """
domain.mesh = "MESH"
time = { end = 30, tolerance = 1e-6 }
[unknowns]
level = { mean = 0.1 }
habitat = { range = 30 }
moving = {}
reach = { mean = -0.3 }
[fields]
covered = "0.8 / (1 + exp(-reach - habitat))"
[parameters]
population = "20 + x"
mosquitoes_per_human = "(1 + x) * exp(level + habitat) * SEASON"
human_diffusion = "0.5 * exp(moving + habitat / 2)"
mosquito_diffusion = "0.3 * exp(2 * moving)"
mosquito_latency = "mordecai_latency(27 + level)"
importation_rate = 1e-4
recovery_rate = 0.15
[model]
mosquito_stages = 1
[initial]
humans = "0.05 * exp(level - habitat - x / 40)"
[travel]
gravity.away = 0.2
"""
CONTROL = """
[[intervention]]
start = 10
end = 25
repeat = 30
half_life = 20
coverage = "covered"
multiply = { biting_rate = 0.5, human_diffusion = 0.5 }
cure = 0.6
"""
IN_COUNTS = """
domain = { interval = [0, 100], cells = 10 }
time = { end = 30, tolerance = 1e-6 }
unknowns = { level = { mean = 0.1 }, habitat = { range = 30 }, moving = {}, reach = {} }
[model]
kind = "custom"
definitions.caught = "0.004 * exp(level + habitat) * SEASON * S * I"
[model.compartments.S]
infected = false
bounds = [0, inf]
disease_free = "100 * exp(reach)"
diffusion = "20 * exp(moving)"
reactions = "RENEWAL - caught + 0.1 * I"
[model.compartments.I]
bounds = [0, inf]
diffusion = 5
transmission = "caught"
reactions = "-0.1 * I"
"""
SEASON = "(1 + 0.4 * exp(reach) * cos(2 * pi * t / 30))"


def loaded(folder, text, timed, **words):
    words |= {"MESH": "islands.msh", "SEASON": SEASON if timed else "1"}
    for word, meaning in words.items():
        text = text.replace(word, meaning)
    islands.mesh(folder, lengths=[9.0, 8.0])
    return femal.load(write(folder, text), {"time.period": 30} if timed else {})


def bump(x):
    return 1 + np.sin(x / 5)


def shifted(scenario, weights, size):
    """With each unknown as a plain field, moved in a direction."""
    fields = {
        name: f"{unknown.mean + size * weights[name]}"
        for name, unknown in scenario.unknowns.items()
    }
    fields["habitat"] = f"{size * weights['habitat']} * (1 + sin(x / 5))"
    return replace(scenario, unknowns={}, fields={**scenario.fields, **fields})


def value(scenario, of, steady):
    if of == "r0":
        return femal.r0(scenario, progress=False).findings["r0"]
    if steady and (period := scenario.time.period) and of != "new_infections":  # the cycle's mean
        often = replace(scenario, output=femal.Output(every=period / 60))
        summary = femal.steady(often, progress=False).summary
        return np.trapezoid(summary[of], summary["time"]) / np.ptp(summary["time"])
    return (femal.steady if steady else femal.run)(scenario, progress=False).summary[of][-1]


def check(scenario, of, steady=False):
    """In one direction of the numbers and the field together."""
    result = femal.gradient(scenario, of, steady=steady, progress=False)
    (x, *_), density = nodal(result, "habitat")
    order = np.argsort(x)
    lengths = np.diff(x[order])
    lengths[np.isclose(x[order][:-1], 9) & np.isclose(x[order][1:], 10)] = 0  # between islands
    weights = (np.append(lengths, 0) + np.append(0, lengths)) / 2
    slopes = result.findings["gradient"] | {"habitat": weights @ (density * bump(x))[order]}
    # Each unknown counts for about as much, so that no error hides behind a larger slope.
    least = min(abs(slope) for slope in slopes.values() if slope)
    direction = {
        name: max(least / abs(slope or least), 0.02) * np.sign(slope or 1)
        for name, slope in slopes.items()
    }
    up, down = (value(shifted(scenario, direction, h), of, steady) for h in (0.02, -0.02))
    expected = sum(slopes[name] * weight for name, weight in direction.items())
    assert expected == pytest.approx((up - down) / 0.04, rel=1e-3)
    assert down < result.findings["value"] < up


def test_a_run_through_interventions_cures_latency_and_travel(tmp_path):
    check(loaded(tmp_path, TEXT + CONTROL, True), "new_infections")


@pytest.mark.parametrize(("of", "timed"), [("infected_people", False), ("new_infections", True)])
def test_the_steady_state_and_the_cycle(tmp_path, of, timed):
    text = TEXT + CONTROL if timed else TEXT.replace("1e-4", '"1e-4 * covered"')
    check(loaded(tmp_path, text, timed), of, steady=True)


def test_r0(tmp_path):
    check(loaded(tmp_path, TEXT.replace("1e-4", '"1e-4 * covered"'), False), "r0")


UNIFORM = """
domain = { interval = [0, 100], cells = 2 }
time = { end = 30, period = 30, tolerance = 1e-5 }
unknowns = { level = {}, habitat = { range = 300 } }
"""
TREATED = """
[parameters]
mosquitoes_per_human = "5 * (1 + 0.5 * exp(level) * cos(2 * pi * t / 30))"
biting_rate = 0.3
mosquito_to_human = 0.5
human_to_mosquito = 0.4
recovery_rate = 0.1
disease_death_rate = 0
mosquito_death_rate = 0.2
[[intervention]]
start = 10
end = 25
repeat = 30
coverage = "0.5 * exp(habitat)"
multiply = { biting_rate = 0.5 }
cure = 0.6
"""
RENEWED = """
[model]
kind = "custom"
definitions.caught = "0.004 * (1 + 0.5 * sin(2 * pi * t / 30)) * S * I"
compartments.I = { bounds = [0, inf], transmission = "caught", reactions = "-0.1 * I" }
[model.compartments.S]
infected = false
bounds = [0, inf]
disease_free = 100
reactions = "20 * (1 + 0.5 * cos(2 * pi * t / 30 + level)) - 0.2 * exp(habitat) * S - caught"
"""


def treated_r0(level, habitat):
    """By Floquet's theory."""
    covered = 0.5 * np.exp(habitat)

    def growth(r0):
        matrix = np.eye(2)
        for span, a in (((10, 25), 0.3 * (1 - covered / 2)), ((25, 40), 0.3)):

            def slope(t, y, a=a):
                m = 5 * (1 + 0.5 * np.exp(level) * np.cos(2 * np.pi * t / 30))
                return ([[-0.1, 0.5 * a * m / r0], [0.4 * a, -0.2]] @ y.reshape(2, 2)).ravel()

            found = integrate.solve_ivp(slope, span, matrix.ravel(), rtol=1e-10, atol=1e-12)
            matrix = found.y[:, -1].reshape(2, 2)
        return max(abs(np.linalg.eigvals(np.diag([1 - 0.6 * covered, 1]) @ matrix))) - 1

    return optimize.brentq(growth, 1, 10)


def renewed_r0(level, habitat):
    """The mean rate of transmission in the cycle without infection, over that of recovery."""
    loss, turn = 0.2 * np.exp(habitat), 2 * np.pi / 30
    swing = 10 * np.exp(1j * level) / (loss + 1j * turn)
    return 0.004 * (20 / loss - 0.25 * swing.imag) / 0.1


@pytest.mark.parametrize(("text", "exact"), [(TREATED, treated_r0), (RENEWED, renewed_r0)])
def test_seasonal_r0(tmp_path, text, exact):
    result = femal.gradient(femal.load(write(tmp_path, UNIFORM + text)), "r0", progress=False)
    slopes = result.findings["gradient"]["level"], 100 * nodal(result, "habitat")[1].mean()
    expected = [(exact(*step) - exact(*-step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    assert result.findings["value"] == pytest.approx(exact(0, 0), rel=1e-3)
    assert slopes == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("of", "timed", "renewal"),
    [
        ("I_mean", False, "0"),
        ("I_mean", True, "0"),
        ("r0", False, "0"),
        ("r0", False, "(8 + x / 20) * exp(habitat) - 0.1 * S"),
    ],
)
def test_a_model_in_counts(tmp_path, of, timed, renewal):
    """Its total is conserved, or else its state without infection moves with the unknowns."""
    check(loaded(tmp_path, IN_COUNTS, timed, RENEWAL=renewal), of, steady=True)


def test_a_run_that_rests_until_the_unknown_disturbs_it():
    """u' = -0.1 u + 0.02 (1 + level) (1 - u) rests at 1 / 6, so its own steps would be long."""
    model = femal.ModelOptions(
        "custom", compartments={"u": {"reactions": "-0.1 * u + 0.02 * (1 + level) * (1 - u)"}}
    )
    scenario = femal.Scenario(
        femal.Interval([0, 1], 2),
        femal.Time(20),
        model=model,
        initial={"u": 1 / 6},
        unknowns={"level": femal.Unknown()},
    )
    slope = femal.gradient(scenario, "u_mean").findings["gradient"]["level"]
    assert slope == pytest.approx(0.02 * 5 / 6 / 0.12 * (1 - np.exp(-0.12 * 20)), rel=1e-3)


def test_two_ranks_on_a_map_with_checkpoints(tmp_path, monkeypatch):
    text = TEXT.replace("MESH", str(ROOT / "meshes/two-regions.msh")).replace("1e-6", "1e-4")
    path = write(tmp_path, (text + CONTROL).replace("SEASON", SEASON))
    words = "gradient", path, "--of", "humans_mean", "--json", "-o", tmp_path / "out"
    found = json.loads(command(*words, ranks=2).stdout)
    monkeypatch.setattr("femal.solvers.states.MEMORY", 100_000)
    alone = femal.gradient(femal.load(path), "humans_mean")
    assert found["gradient"] == pytest.approx(alone.findings["gradient"], rel=1e-3)
    parts = femal.SavedRun(tmp_path / "out").regions["by_habitat"]
    assert parts == pytest.approx(alone.regions["by_habitat"], rel=1e-3)
    up, down = (
        femal.run(
            femal.load(path, {"unknowns.habitat.mean": h, "time.tolerance": 1e-6}), progress=False
        )
        for h in (0.02, -0.02)
    )
    difference = (up.summary["humans_mean"][-1] - down.summary["humans_mean"][-1]) / 0.04
    assert parts.sum() == pytest.approx(difference, rel=3e-3)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"parameters": {"biting_rate": "0.2 * (a > 0)"}}, 'uses "a" in a comparison'),
        ({"parameters": {"biting_rate": "0.2 + floor(a)"}}, 'uses "a" in floor'),
        ({"parameters": {"population": "exp(a)"}}, "parameters.population uses it"),
        ({"parameters": {"wind": ["1 + a"]}}, "parameters.wind uses it"),
        ({}, "unknowns.a: nothing uses it"),
        ({"model": femal.ModelOptions(degree=2)}, "cannot go with model.degree"),
    ],
)
def test_uses_that_have_no_derivative(settings, cause):
    scenario = femal.Scenario(
        femal.Interval([0, 1], 2), femal.Time(1), unknowns={"a": femal.Unknown()}, **settings
    )
    assert femal.run(scenario, progress=False).record["status"] == "finished"
    with pytest.raises(femal.InputError, match=cause):
        femal.gradient(scenario, "humans_mean")
