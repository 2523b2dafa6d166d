"""Interventions that the period of `r0` and `steady` does not represent."""

import re

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq
from support import command, write

import femal
from femal.simulation.seasons import last_period, reaching
from femal.simulation.setup import set_up

NETS = {"multiply": {"biting_rate": 0.3}}
SEASONS = {"mosquitoes_per_human": "2 + cos(2 * pi * t / 365)"}
THREE_YEARLY = """
domain = { interval = [0, 10], cells = 4 }
time = { end = 2190, period = 365 }
[[intervention]]
name = "nets"
start = 0
end = 730
repeat = 1095
multiply = { biting_rate = 0.3 }
"""


def scenario(*interventions, end=1095, period=365, **settings):
    return femal.Scenario(
        femal.Interval([0, 10], 100),
        femal.Time(end, period=period),
        interventions=[femal.Intervention(**entry) for entry in interventions],
        **settings,
    )


def warnings(*interventions, **settings):
    with set_up(reaching(scenario(*interventions, **settings), None), None, False, None) as setup:
        last_period(setup, None)
    return [notice.text for notice in setup.warnings]


def only_until_the_end(x, t):
    return [0.2, 0.4, 0.6, 0.6][int(t // 365)]


@pytest.mark.parametrize(
    ("entry", "end", "said"),
    [
        (NETS | {"start": 0, "end": 730, "repeat": 1095}, 2190, "set time.period = 1095$"),
        (NETS | {"start": 0, "end": 10, "repeat": 100}, 1095, "set time.period = 100$"),
        (NETS | {"start": 800, "end": 900}, 1095, "ends on day 900, .* comes back"),
        (NETS | {"start": 0, "end": 730}, 1095, "ends on day 730, .* left out"),
        (NETS | {"start": 0, "end": 2000}, 1095, "never to end"),
        (NETS | {"start": 800}, 1095, "starts only on day 800.* time.end = 1165"),
        (NETS | {"start": 2000}, 1095, "left out.* time.end = 2365"),
        (NETS | {"start": 0, "end": 90, "repeat": 365, "until": 700}, 1095, "left out"),
        (NETS | {"start": 0, "until": 800}, 1095, "ends on day 800"),
        (NETS | {"start": 0, "half_life": 365}, 1095, "put back to 25%"),
        (NETS | {"start": 300, "end": 400, "repeat": 365}, 365, "time.end = 665"),
        (NETS | {"start": 300, "end": 400, "repeat": 365}, 100, "time.end = 665"),
        (NETS | {"start": 30, "half_life": 200, "repeat": 365}, 365, "time.end = 395"),
        (NETS | {"start": 0, "coverage": "t / 1095"}, 1095, "coverage is different"),
        (NETS | {"start": 0, "coverage": "t / 365"}, 365, "coverage is different"),
        (NETS | {"start": 0, "coverage": "mod(t, 1460) < 365"}, 1095, "coverage is different"),
        (NETS | {"start": 0, "coverage": "(abs(x - 0.2) < 0.05) * t / 2000"}, 1095, "coverage"),
        (NETS | {"start": 0, "coverage": "t < 300"}, 1095, "left out"),
        (NETS | {"start": 0, "coverage": only_until_the_end}, 1095, "coverage is different"),
        (NETS | {"start": 0, "cure": 0.5}, 1095, "one cure, on day 0, is left out"),
        ({"start": 730, "cure": 0.9}, 1095, "given again in every period"),
        ({"start": 0, "repeat": 730, "cure": 0.9}, 1095, "time.period = 730"),
        ({"start": 73, "repeat": 73, "cure": 0.9}, 365, "time.end = 438"),
        ({"start": 0, "repeat": 121.666, "cure": 0.9}, 365, "4 of its cures"),
        ({"start": 0, "repeat": 365, "cure": 0.9, "coverage": "t / 2000"}, 1095, "coverage"),
    ],
)
def test_what_lacks_the_period_is_reported(entry, end, said):
    (warning,) = warnings(entry | {"name": "campaign"}, end=end)
    assert warning.startswith("intervention.campaign ")
    assert re.search(said, warning)


@pytest.mark.parametrize(
    ("entry", "end"),
    [
        (NETS | {"start": 730}, 1095),
        (NETS | {"start": 0}, 10),
        (NETS | {"start": 0, "repeat": 1000}, 1095),
        (NETS | {"start": 20, "end": 50, "repeat": 73, "cure": 0.5}, 1000),
        (NETS | {"start": 200, "end": 365, "repeat": 365}, 365),
        (NETS | {"start": 200, "end": 300, "repeat": 365}, 100),
        (NETS | {"start": 300, "end": 400, "repeat": 365}, 730),
        (NETS | {"start": 30, "half_life": 200, "repeat": 365}, 730),
        (NETS | {"start": 0, "coverage": "0.5 + 0.4 * sin(2 * pi * t / 365 + x)"}, 1095),
        (NETS | {"start": 0, "coverage": "min(t / 500, 0.8)"}, 1095),
        ({"start": 100, "end": 101, "repeat": 365, "cure": 0.9}, 365),
        ({"start": 10, "repeat": 30.4167, "cure": 0.9}, 365),
        (NETS | {"start": 800, "end": 900, "coverage": 0}, 1095),
        (NETS | {"start": 800, "end": 900, "coverage": "0 * t"}, 1095),
        ({"start": 800, "multiply": {"biting_rate": 1, "importation_rate": 2}}, 1095),
    ],
)
def test_what_has_the_period_or_does_nothing_is_not(entry, end):
    assert not warnings(entry, end=end)


def test_the_suggested_period_suits_the_seasons_and_every_intervention():
    entries = NETS | {"start": 50, "end": 400, "repeat": 730}, {"start": 0, "repeat": 30, "cure": 1}
    said = warnings(*entries, parameters=SEASONS)
    assert len(said) == 2
    assert all("time.period = 2190 and time.end = 2240" in warning for warning in said)
    assert not warnings(*entries, parameters=SEASONS, period=2190, end=2240)


def test_with_no_period_the_refusal_gives_one():
    with pytest.raises(femal.InputError, match=r"intervention\.0, set time\.period = 1095"):
        femal.r0(scenario(NETS | {"start": 0, "end": 730, "repeat": 1095}, period=None))


@pytest.mark.parametrize("end", [2190, 100])
def test_the_suggested_period_gives_the_true_r0(tmp_path, end):
    def log_multiplier(r):
        nets, none = (np.array([[-0.1, a / r], [a / 2, -0.1]]) for a in (0.06, 0.2))
        return np.log(np.abs(np.linalg.eigvals(expm(365 * none) @ expm(730 * nets))).max())

    path = write(tmp_path, THREE_YEARLY)
    for solve in (femal.r0, femal.steady):
        assert "time.period = 1095" in solve(femal.load(path, {"time.end": end})).warnings[0]
    result = femal.r0(femal.load(path, {"time.period": 1095, "time.end": end}))
    assert result.findings["r0"] == pytest.approx(brentq(log_multiplier, 0.3, 2), rel=2e-3)
    assert ("the first period" in result.findings["method"]) == (end < 1095)
    assert not result.warnings


def test_a_sweep_on_two_ranks_warns(tmp_path):
    path, vary = write(tmp_path, THREE_YEARLY), "intervention.nets.coverage='(x < 1) * t / 2190'"
    words = "--r0", "--vary", vary, "--set", "intervention.nets.repeat=365", "-o", tmp_path / "out"
    assert command("sweep", path, *words, ranks=2).stderr.count("intervention.nets does not") == 1
