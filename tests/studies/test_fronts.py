import json

import numpy as np
import pytest
from support import command, nodal, run

import femal

SPEED, DECAY = 0.287027, 0.265875


def test_the_fit_finds_a_known_law():
    t = np.linspace(0, 1000, 51)
    fit = femal.front_speed(
        t, 0.4 * t - 3 * np.log(t + 1e-9) + 7 + np.random.default_rng(0).normal(0, 0.01, 51)
    )
    assert abs(fit.speed - 0.4) < 3 * fit.uncertainty < 3e-3
    assert fit.log_coefficient == pytest.approx(-3, abs=0.1)


def test_a_run_on_a_line(tmp_path):
    result = run(
        femal.Interval([0, 1000], 3000),
        femal.Time(3000, tolerance=1e-5),
        initial={"humans": "0.1 * (x < 10)"},
        output={"every": 100},
        folder=tmp_path,
    )
    fit = json.loads(command("front", tmp_path, "--json").stdout)
    assert fit["speed"] == pytest.approx(SPEED, rel=2e-3)
    assert fit["log_coefficient"] == pytest.approx(-1.5 / DECAY, rel=0.25)
    x, arrival = nodal(result, "arrival_time")
    times, edge = femal.front_positions(tmp_path, level=0.01)
    order = np.argsort(x[0])
    assert np.interp(edge[1:-1], x[0, order], arrival[order]) == pytest.approx(times[1:-1], abs=0.2)
    assert np.isnan(arrival[x[0] > edge[-1]]).all()


def test_a_transect_of_a_circular_front(tmp_path):
    run(
        femal.Rectangle([[0, 0], [130, 130]], [100, 100]),
        450,
        initial={"humans": "0.3 * (x^2 + y^2 < 100)"},
        output={"every": 25},
        folder=tmp_path,
    )
    along, across = (
        femal.front_positions(tmp_path, (0, 0), end)[1] for end in ((130, 0), (120, 50))
    )
    assert across[1:] == pytest.approx(along[1:], rel=0.02)
    with pytest.raises(femal.InputError, match="transect"):
        femal.front_positions(tmp_path)
