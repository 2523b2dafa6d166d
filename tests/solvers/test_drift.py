"""R0, growth rates and totals in a strong wind, beside closed forms and symmetrised matrices."""

import math

import numpy as np
import pytest
import ufl
from scipy import linalg, optimize
from support import command, nodal, record, write

import femal

RIVER = """
parameters.wind = [{wind}{still}]
boundary = [{{ where = "left", kind = "exchange", rate = {rate} }}]
time.end = 20
domain = {{ {domain} }}
[model]
kind = "custom"
[model.compartments.V]
species = "mosquitoes"
diffusion = 0.1
transmission = "{contact} * V * (1 - V)"
reactions = "-0.1 * V"
"""


def river(length, cells, wind=0.5, across=0, contact=0.3):
    """With Danckwerts's inflow. Its wL / d is 5 L."""
    domain = f"interval = [0, {length}], cells = {cells}"
    if across:
        domain = f"rectangle = [[0, 0], [{length}, {across}]], cells = [{cells}, 3]"
    still = ", 0" * bool(across)
    return RIVER.format(wind=wind, still=still, rate=abs(wind), domain=domain, contact=contact)


def rivers_loss(length, cells, wind=0.5):
    """The least eigenvalue of movement, by differences. Only products of opposite entries count."""
    h = length / cells
    spread = max(0.1 / h, abs(wind) / 2)
    mass = np.r_[0.5, np.ones(cells - 1), 0.5] * h
    to_left, to_right = np.full(cells, spread + wind / 2), np.full(cells, spread - wind / 2)
    diagonal = (np.r_[abs(wind), to_left] + np.r_[to_right, 0]) / mass
    between = np.sqrt(to_left * to_right / mass[1:] / mass[:-1])
    return linalg.eigvalsh_tridiagonal(diagonal, between, select="i", select_range=(0, 0))[0]


def findings(folder, text, job=femal.r0, **settings):
    return job(femal.load(write(folder, text), settings), progress=False)


@pytest.mark.parametrize(
    ("length", "cells", "wind"),
    [
        (6, 61, 0.5),
        (50, 500, 0.5),
        (400, 2001, 0.5),
        (400, 1001, 0.5),
        (400, 333, 0.5),
        (90, 451, -0.5),
    ],
)
def test_a_river(tmp_path, length, cells, wind):
    """With 333 cells it is upwinded, and nothing at all moves upstream."""
    result, loss = findings(tmp_path, river(length, cells, wind)), rivers_loss(length, cells, wind)
    assert result.findings["r0"] == pytest.approx(0.3 / (0.1 + loss), rel=1e-5)
    assert result.findings["growth_rate"] == pytest.approx(0.2 - loss, rel=1e-5)
    x, sensitivity = nodal(result, "sensitivity")
    assert np.trapezoid(sensitivity, x[0]) == pytest.approx(result.findings["r0"], rel=1e-6)


def test_a_fine_river_is_the_continuous_one(tmp_path):
    k = optimize.brentq(lambda k: k * math.tan(25 * k) - 2.5, 0, math.pi / 50 - 1e-9)
    found = findings(tmp_path, river(50, 5000))
    assert found.findings["r0"] == pytest.approx(0.3 / (0.1 + 0.625 + 0.1 * k**2), rel=2e-4)
    x, sensitivity = nodal(found, "sensitivity")
    shape = np.cos(k * (x[0] - 25)) ** 2
    assert sensitivity / sensitivity.max() == pytest.approx(shape, abs=2e-3)


@pytest.mark.parametrize(("length", "cells", "ranks"), [(50, 251, 1), (400, 1501, 3)])
def test_a_river_on_a_map(tmp_path, length, cells, ranks):
    scenario = write(tmp_path, river(length, cells, across=3))
    command("r0", scenario, "-o", tmp_path / "out", ranks=ranks)
    found, loss = record(tmp_path / "out")["findings"], rivers_loss(length, cells)
    assert found["r0"] == pytest.approx(0.3 / (0.1 + loss), rel=1e-3)
    assert found["growth_rate"] == pytest.approx(0.2 - loss, rel=1e-3)


def test_the_state_that_a_river_is_washed_to_is_stable(tmp_path):
    found = findings(tmp_path, river(50, 500), femal.steady).findings
    assert (found["endemic"], found["stable"]) == (False, True)
    assert found["growth_rate"] == pytest.approx(0.2 - rivers_loss(50, 500), rel=1e-4)


@pytest.mark.parametrize(("length", "cells"), [(50, 500), (400, 2001)])
def test_the_gradient_in_a_river(tmp_path, length, cells):
    text = "unknowns.c = { mean = 0.3 }\n" + river(length, cells, contact="c")
    found = femal.gradient(femal.load(write(tmp_path, text)), "r0", progress=False).findings
    assert found["gradient"]["c"] == pytest.approx(1 / (0.1 + rivers_loss(length, cells)), rel=1e-4)


def test_the_built_in_model_dies_out_downwind():
    """A long run shows that too. The value is that of an independent Collatz-Wielandt bracket."""
    parameters = {
        "human_diffusion": 0.1,
        "mosquito_diffusion": 0.1,
        "wind": [0.5],
        "mosquitoes_per_human": "2 * min(1, x / 20)",
    }
    scenario = femal.Scenario(femal.Interval([0, 100], 500), femal.Time(1), parameters=parameters)
    found = femal.r0(scenario, progress=False).findings
    assert found["r0"] == pytest.approx(0.81581, rel=2e-5)
    assert found["growth_rate"] < 0


def test_drift_by_a_models_terms():
    model = femal.Model(
        [femal.Compartment("u", diffusion="human_diffusion")],
        transmission=lambda y, p: {"u": 2 * y.u},
        reactions=lambda y, p: {"u": -y.u},
        terms=lambda y, test, p: y.u.dx(0) * test.u * ufl.dx,
    )
    scenario = femal.Scenario(
        femal.Interval([0, 60], 600),
        femal.Time(1),
        model=model,
        parameters={"human_diffusion": 1},
        boundaries=[femal.Boundary(["left", "right"], "fixed")],
    )
    loss = 200 - 2 * math.sqrt(105 * 95) * math.cos(math.pi / 600)  # of a Toeplitz matrix
    assert femal.r0(scenario).findings["r0"] == pytest.approx(2 / (1 + loss), rel=1e-5)


def test_r0_that_cannot_be_checked_is_doubted(tmp_path):
    def doubts(length):
        warnings = findings(tmp_path, river(length, 100), **{"model.degree": 2}).warnings
        return any("drift is too strong" in warning for warning in warnings)

    assert doubts(30)
    assert not doubts(2.5)


CARRIED = """
time.end = 400
initial.M = "exp(-x^2)"
[model]
kind = "custom"
[model.compartments.M]
species = "mosquitoes"
diffusion = 0.5
bounds = [0, inf]
infected = false
"""


@pytest.mark.parametrize("degree", [1, 2])
def test_a_varying_wind_keeps_a_count_and_gathers_it(tmp_path, degree):
    """At rest the flux w M - d M' is 0."""
    settings = {"domain": {"interval": [0, 10], "cells": 201}, "model.degree": degree}
    settings["parameters.wind"] = ["0.5 * sin(pi * x / 10)"]
    result = findings(tmp_path, CARRIED, femal.run, **settings)
    first, last = result.summary["M_mean"]
    assert last == pytest.approx(first, rel=1e-6)
    x, values = nodal(result, "M")
    shape = np.exp(-10 / np.pi * (1 + np.cos(np.pi * x[0] / 10)))
    assert values / values.max() == pytest.approx(shape, rel=2e-3)


def test_a_swirling_wind_keeps_a_count_on_a_map_that_ranks_share(tmp_path):
    """It varies in time, and is upwinded in places."""
    wind = '["4 * sin(pi * x / 10) * cos(y + t / 9)", "3 * sin(pi * y / 6) * cos(x)"]'
    text = (
        f"domain = {{ rectangle = [[0, 0], [10, 6]], cells = [21, 13] }}\nparameters.wind = {wind}"
    )
    command(
        "run", write(tmp_path, text + CARRIED), "--set=time.end=20", "-o", tmp_path / "out", ranks=2
    )
    first, last = femal.SavedRun(tmp_path / "out").summary["M_mean"]
    assert last == pytest.approx(first, rel=1e-4)


@pytest.mark.parametrize("degree", [1, 2])
def test_an_even_wind_carries_counts_as_it_does_shares(tmp_path, degree):
    settings = {"domain": {"rectangle": [[-3, 0], [3, 2]], "cells": [15, 5]}, "time.end": 5}
    settings |= {"parameters.wind": [0.6, -0.2], "model.degree": degree, "time.tolerance": 1e-7}
    count, share = (
        nodal(findings(tmp_path, text, femal.run, **settings), "M")[1]
        for text in (CARRIED, CARRIED.replace("inf]", "1]"))
    )
    assert count == pytest.approx(share, abs=1e-5)


def seasonal(text, period=20):
    return text.replace("time.end = 20", f"time = {{ end = {period}, period = {period} }}")


@pytest.mark.parametrize(("length", "cells", "period"), [(50, 500, 20), (400, 2001, 365)])
def test_a_river_with_seasons(tmp_path, length, cells, period):
    """A factor that is the same everywhere acts by its mean."""
    text = river(length, cells, contact=f"c * (1 + 0.5 * cos(2 * pi * t / {period}))")
    scenario = femal.load(write(tmp_path, "unknowns.c.mean = 0.3\n" + seasonal(text, period)))
    found, loss = femal.r0(scenario, progress=False).findings, rivers_loss(length, cells)
    assert found["r0"] == pytest.approx(0.3 / (0.1 + loss), rel=2e-4)
    assert found["growth_rate"] == pytest.approx(0.2 - loss, rel=2e-4)
    if length == 50:
        slope = femal.gradient(scenario, "r0", progress=False).findings["gradient"]["c"]
        assert slope == pytest.approx(1 / (0.1 + loss), rel=1e-3)


def windy_year(r0, cure, swing, length, cells):
    """The growth rate of the default model in a wind, between fixed ends, with no matrix.

    In an even, steady wind each compartment's mode is sin(kx) exp(ax), on the mesh too. The ends
    fit only sums of such waves, but on a long line the rate tends to the least over a.
    """
    h = length / cells

    def rate(a):
        second = (2 * math.cosh(a * h) * math.cos(math.pi / cells) - 2) / h**2
        first = math.sinh(a * h) * math.cos(math.pi / cells) / h
        total = np.diag([1 - cure, 1.0])
        for t in np.arange(0.125, 100, 0.25):
            m = 2 * (1 + swing * math.cos(2 * math.pi * t / 100)) / r0
            moved = np.diag([0.1 * second, 0.1 * second - 0.5 * first])
            total = linalg.expm(0.25 * (moved + np.array([[-0.1, 0.1 * m], [0.1, -0.1]]))) @ total
        return math.log(np.abs(np.linalg.eigvals(total)).max()) / 100

    return optimize.minimize_scalar(rate, bounds=(0, 3)).fun


@pytest.mark.parametrize(("cure", "ranks"), [(0.0, 1), (0.8, 2)])
def test_two_species_with_seasons(tmp_path, cure, ranks):
    text = f"""
    domain = {{ interval = [0, 400], cells = 1201 }}
    time = {{ end = 100, period = 100 }}
    boundary = [{{ where = ["left", "right"], kind = "fixed" }}]
    intervention = [{{ start = 0, repeat = 100, cure = {cure} }}]
    [parameters]
    human_diffusion = 0.1
    mosquito_diffusion = 0.1
    wind = [0.5]
    mosquitoes_per_human = "2 * (1 + 0.9 * cos(2 * pi * t / 100))"
    """
    text = text if cure else text.replace("intervention =", "# ")
    command("r0", write(tmp_path, text), "-o", tmp_path / "out", ranks=ranks)
    found, rest = record(tmp_path / "out")["findings"], (cure, 0.9, 400, 1201)
    assert found["r0"] == pytest.approx(
        optimize.brentq(windy_year, 0.2, 2, rest, xtol=1e-5), rel=1e-3
    )
    assert found["growth_rate"] == pytest.approx(windy_year(1, *rest), rel=2e-3)


@pytest.mark.parametrize(("mean", "swing", "walking"), [(0, 2, 0.01), (1, 1, 0)])
def test_a_wind_that_turns_or_drops(tmp_path, mean, swing, walking):
    """Beside a product of matrix exponentials, all of whose entries are positive."""
    text = f"""
    domain = {{ interval = [0, 100], cells = 21 }}
    time = {{ end = 365, period = 365 }}
    [parameters]
    wind = ["{mean} + {swing} * cos(2 * pi * t / 365)"]
    mosquito_diffusion = 0.1
    human_diffusion = {walking}
    mosquitoes_per_human = "0.3 + 5 * exp(-(x - 50)^2 / 400)"
    """
    h, same = 100 / 21, np.eye(22)
    m, mass = (
        0.3 + 5 * np.exp(-((h * np.arange(22) - 50) ** 2) / 400),
        h * np.r_[0.5, [1] * 20, 0.5],
    )

    def moved(diffusion, wind):
        spread = max(diffusion / h, abs(wind) / 2)
        gains = (spread + wind / 2) * np.eye(22, k=-1) + (spread - wind / 2) * np.eye(22, k=1)
        return (gains - np.diag(gains.sum(axis=1))) / mass[:, None] - 0.1 * same

    def growth(r0):
        total = np.eye(44)
        for wind in mean + swing * np.cos(2 * np.pi * np.arange(0.25, 365, 0.5) / 365):
            rates = [[moved(walking, 0), 0.1 * np.diag(m) / r0], [0.1 * same, moved(0.1, wind)]]
            total = linalg.expm(0.5 * np.block(rates)) @ total
        return math.log(np.abs(np.linalg.eigvals(total)).max()) / 365

    found = findings(tmp_path, text).findings
    assert found["growth_rate"] == pytest.approx(growth(1), rel=1e-3)
    assert growth(0.999 * found["r0"]) > 0 > growth(1.001 * found["r0"])


@pytest.mark.parametrize("ranks", [2, 3])
def test_where_ranks_meet_is_no_end_of_a_line(tmp_path, ranks):
    text = """
    domain = { interval = [0, 100], cells = 100 }
    time.end = 1
    parameters = { human_diffusion = 1, mosquito_diffusion = 0.5 }
    boundary = [{ kind = "fixed" }]
    """
    command("r0", write(tmp_path, text), "-o", tmp_path / "out", ranks=ranks)
    lost = 10 * (math.pi / 100) ** 2
    r0 = record(tmp_path / "out")["findings"]["r0"]
    assert r0 == pytest.approx(2 / (1 + lost) / (1 + lost / 2), rel=1e-4)


def test_a_seasonal_river_is_washed_clean(tmp_path):
    text = seasonal(river(50, 500, contact="0.3 * (1 + 0.5 * cos(2 * pi * t / 20))"))
    found = findings(tmp_path, text, femal.steady).findings
    assert (found["endemic"], found["stable"]) == (False, True)
    assert found["growth_rate"] == pytest.approx(0.2 - rivers_loss(50, 500), rel=1e-3)


@pytest.mark.parametrize("mosquitoes", [2, 6])
def test_a_steady_map_is_endemic_just_where_r0_is_above_1(mosquitoes):
    parameters = {
        "human_diffusion": 0.1,
        "mosquito_diffusion": 0.1,
        "wind": [0.5, 0.1],
        "mosquitoes_per_human": f"{mosquitoes} * min(1, x / 20)",
    }
    domain = femal.Rectangle([[0, 0], [200, 10]], [601, 15])
    scenario = femal.Scenario(domain, femal.Time(1), parameters=parameters)
    r0, state = (job(scenario, progress=False).findings for job in (femal.r0, femal.steady))
    assert (r0["r0"] > 1) == state["endemic"] == (mosquitoes > 2)
    assert state["stable"]


def test_a_total_that_changes_is_reported_unless_the_wind_takes_it_out(tmp_path):
    def warnings(text, wind):
        settings = {"domain": {"interval": [0, 10], "cells": 100}, "parameters.wind": [wind]}
        return " ".join(findings(tmp_path, text, femal.run, **settings).warnings)

    share = CARRIED.replace("inf]", "1]")
    assert "the total of M went from 0.886" in warnings(share, "0.5 * sin(pi * x / 10)")
    assert "total" not in warnings(CARRIED, "0.5 * sin(pi * x / 10)") + warnings(CARRIED, 0.5)
