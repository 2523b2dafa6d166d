"""Wide cells are reported where a front forms, and only there."""

import math
import re
import signal

import pytest
from support import command, record, run, write

import femal

# With the default parameters, a front's edge falls by e in 3.7 km.
LINE = femal.Interval([0, 400], 50)
SEED = {"humans": "0.1 * (x < 20)"}
BISTABLE = femal.ModelOptions(
    femal.Model(
        [femal.Compartment("humans", diffusion="D")],
        reactions=lambda y, p: {"humans": y.humans * (1 - y.humans) * (y.humans - 0.25)},
        parameters={"D": 1.0},
    )
)


def too_wide(warnings):
    return [warning for warning in warnings if "too wide" in warning]


def both(domain, end, **settings):
    """What `run` says, and what `check` does."""
    said = femal.check(femal.Scenario(domain, femal.Time(end), **settings))["warnings"]
    return too_wide(run(domain, end, **settings).warnings), too_wide(said)


@pytest.mark.parametrize(
    "settings",
    [
        {"initial": {"humans": 0.1}},
        {"initial": {"humans": 1e-9}},
        {"initial": {"humans": "0.1 + 0.05 * cos(x / 20)"}},
        {"initial": {"humans": 0.1}, "boundaries": [femal.Boundary("all", "fixed")]},
        {"initial": {"humans": 0.1}, "parameters": {"mosquitoes_per_human": "3 * (x < 200)"}},
        {"initial": {"humans": 0.9}, "model": BISTABLE},
        {"initial": SEED, "parameters": {"mosquitoes_per_human": 0.5}},
    ],
    ids=["everywhere", "faint", "uneven", "fixed ends", "a desert", "bistable", "dying out"],
)
def test_no_front_no_warning(settings):
    assert both(LINE, 600, **settings) == ([], [])


def test_importation_everywhere_makes_no_front():
    parameters = {"importation_rate": 1e-5, "mosquitoes_per_human": "0.3 + x / 50"}
    assert not too_wide(run(femal.Interval([0, 200], 20), 100, parameters=parameters).warnings)


def test_a_front_is_reported_with_the_error_of_theory():
    model = femal.Model(
        [femal.Compartment("humans", diffusion="D")],
        reactions=lambda y, p: {"humans": y.humans * (1 - y.humans)},
        parameters={"D": 1.0},
    )
    # Fisher's speed is 2; on cells of size h, it is the least of (1 + (2 sinh(ξh/2) / h)²) / ξ.
    meshed = min((1 + math.sinh(k / 1000) ** 2) / (k / 1000) for k in range(1, 3000))
    domain = femal.Interval([0, 100], 50)
    for (warning,) in both(domain, 20, initial=SEED, model=femal.ModelOptions(model)):
        error = float(re.search(r"([\d.]+)% too fast", warning)[1]) / 100
        assert error == pytest.approx(meshed / 2 - 1, abs=0.006)
        assert "femal converge" in warning


def test_only_cells_that_the_front_reaches_count():
    """The front is narrow beyond x = 600, which it takes 1,200 days or more to near."""
    settings = {"initial": SEED, "parameters": {"human_diffusion": "1 + 3 * (x < 600)"}}
    domain = femal.Interval([0, 800], 320)
    ran, checked = both(domain, 300, **settings)
    assert not ran and len(checked) == 1
    (warning,) = too_wide(run(domain, 1800, **settings).warnings)
    assert float(re.search(r"near \(([\d.]+)", warning)[1]) >= 600


def test_a_front_that_forms_after_a_campaign():
    cure = femal.Intervention(
        name="drugs", start=100, end=300, coverage="1 * (x > 200)", multiply={"biting_rate": 0}
    )
    ran, checked = both(LINE, 700, initial={"humans": 0.1}, interventions=[cure])
    assert len(ran) == 1 and not checked


def test_a_front_that_the_cells_have_stopped():
    (warning,) = too_wide(run(LINE, 100, initial={"humans": "x < 100"}, model=BISTABLE).warnings)
    assert "may move at the wrong speed, or stop" in warning


def test_a_front_that_passed_before_a_resume_on_other_ranks(tmp_path):
    text = 'domain = { interval = [0, 80], cells = 10 }\ninitial.humans = "0.1 * (x < 20)"\n'
    path, out = write(tmp_path, text + "time.end = 900\noutput.every = 600"), tmp_path / "out"

    def stop(t, functions):
        if t == 600:
            assert functions["humans"].x.array.min() > 0.3
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(femal.Interrupted):
        femal.run(femal.load(path), out, observer=stop, progress=False)
    assert not too_wide(record(out)["warnings"])
    said = command("run", path, "-o", out, "--resume", ranks=2).stderr
    assert said.count("too wide") == 1 and "no checkpoint" not in said
