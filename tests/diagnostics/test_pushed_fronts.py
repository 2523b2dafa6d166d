"""Warnings of cells that are too wide for a front that is pushed, such as a bistable one."""

import math
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit
from support import nodal, python, run, write

import femal
from femal import Compartment

NAGUMO = femal.Model(
    [Compartment("humans", diffusion="D")],
    reactions=lambda y, p: {"humans": y.humans * (1 - y.humans) * (y.humans - p.a)},
    parameters={"D": 1.0, "a": femal.Parameter(0.25, low=-1)},
)
TWO_SPECIES = femal.Model(
    [Compartment("humans", diffusion="D"), Compartment("mosquitoes", species="mosquitoes")],
    transmission=lambda y, p: {"humans": 8 * y.mosquitoes * (1 - y.humans)},
    reactions=lambda y, p: {
        "humans": -y.humans,
        "mosquitoes": y.humans**2 * (1 - y.mosquitoes) - y.mosquitoes,
    },
    parameters={"D": 1.0},
)
ON_RANKS = """
import femal
model = femal.Model(
    [femal.Compartment("humans", diffusion="D")],
    reactions=lambda y, p: {"humans": y.humans * (1 - y.humans) * (y.humans - 0.25)},
    parameters={"D": 1.0},
)
for domain in femal.Rectangle([[0, 0], [400, 40]], [40, 4]), femal.Interval([380, 400], 2):
    femal.check(femal.Scenario(
        domain, femal.Time(10), model=femal.ModelOptions(model),
        parameters={"D": "1 + 1000 * (x < 390)"},
    ))
"""


def scenario(size, model=NAGUMO, degree=1, domain=None, **settings):
    return femal.Scenario(
        domain or femal.Interval([0, 40 * size], 40),
        femal.Time(100),
        model=femal.ModelOptions(model, degree=degree),
        **settings,
    )


def warnings(*words, **settings):
    return [w for w in femal.check(scenario(*words, **settings))["warnings"] if "too wide" in w]


def advice(warning):
    return float(re.search(r"Cells of ([\d.]+) km", warning)[1])


def lattice_speed(rates, count, size, days, degree=1):
    """By SciPy, on [0, 200] with the textbook element matrices. The first compartment diffuses."""
    cells = round(200 / size)
    nodes = degree * cells + 1
    if degree == 1:
        own_mass, own_stiffness = np.eye(2) / 2, np.array([[1, -1], [-1, 1]])
        shapes, weights = np.eye(2), np.full(2, 0.5)
    else:
        own_mass = np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30
        own_stiffness = np.array([[7, -8, 1], [-8, 16, -8], [1, -8, 7]]) / 3
        s, weights = np.polynomial.legendre.leggauss(5)
        shapes, weights = np.array([s * (s - 1) / 2, 1 - s**2, s * (s + 1) / 2]), weights / 2
    dofs = degree * np.arange(cells)[:, None] + np.arange(degree + 1)
    mass, stiffness = np.zeros((2, nodes, nodes))
    for own in dofs:
        mass[np.ix_(own, own)] += own_mass
        stiffness[np.ix_(own, own)] += own_stiffness / size**2
    inverse, share = np.linalg.inv(mass), mass.sum(axis=0) * size

    def change(t, flat):
        y = flat.reshape(count, nodes)
        loads = np.array(rates(*(y[:, dofs] @ shapes))) * weights @ shapes.T
        total = np.array([np.bincount(dofs.ravel(), load.ravel()) for load in loads])
        total[0] -= stiffness @ y[0]
        return (total @ inverse).ravel()

    start = np.tile((1 - np.tanh(np.arange(nodes) * size / degree / 3 - 30)) / 2, count)
    times = np.linspace(days / 3, days, 100)
    humans = solve_ivp(change, (0, days), start, t_eval=times, rtol=1e-6, atol=1e-9).y[:nodes]
    return np.polyfit(times, share @ humans / humans[0], 1)[0]


@pytest.mark.parametrize(
    ("a", "size", "degree"),
    [(0.25, 4, 1), (0.25, 10, 1), (0.4, 2, 1), (0.75, 4, 1), (-0.1, 8, 1), (0.25, 8, 2)],
)
def test_the_width_is_right_and_the_advised_cells_give_the_speed(a, size, degree):
    exact = math.sqrt(2) * (0.5 - a)

    def error_on(h):
        days = 70 / abs(exact)
        speed = lattice_speed(lambda u: [u * (1 - u) * (u - a)], 1, h, days, degree)
        return speed / exact - 1

    (warning,) = warnings(size, degree=degree, parameters={"a": a})
    enough, cells = advice(warning), float(re.search(r"only ([\d.]+) of them", warning)[1])
    # The exact front, 1 / (1 + exp(x / √2)), has a steepest slope of 1 / (4 √2).
    assert cells == pytest.approx(4 * math.sqrt(2) / size, rel=0.15)
    assert abs(error_on(enough)) < 0.01 < abs(error_on(size))
    assert not warnings(enough, degree=degree, parameters={"a": a})


def test_two_species_of_which_one_stays_put():
    def speed_on(h):
        return lattice_speed(lambda u, v: [8 * v * (1 - u) - u, u**2 * (1 - v) - v], 2, h, 90)

    (warning,) = warnings(2, TWO_SPECIES)
    enough = advice(warning)
    finer, coarser = speed_on(0.4), speed_on(0.8)
    exact = finer + (finer - coarser) / 3
    assert speed_on(2) != pytest.approx(exact, rel=0.01)
    assert speed_on(enough) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_rectangle_is_judged_by_its_cells_longer_side(degree):
    def on(cells):
        return warnings(0, degree=degree, domain=femal.Rectangle([[0, 0], [20, 20]], cells))

    assert on([40, 2])
    assert not on([40, 40])


def test_advice_for_triangles_of_degree_2_holds_along_their_diagonal():
    def square(side, cells):
        return femal.Rectangle([[-side / 2] * 2, [side / 2] * 2], [cells] * 2)

    enough = advice(warnings(0, degree=2, domain=square(80, 10))[0])
    way = 40 * math.sqrt(2) / 4  # in 40 days, at the exact speed
    start = f"1 / (1 + exp(((x + y) / sqrt(2) + {way / 2}) / sqrt(2)))"
    settings = {"model": femal.ModelOptions(NAGUMO, degree=2), "initial": {"humans": start}}
    cells = math.ceil(72 / enough)  # on a square half as wide, the boundary slows the front by 3%
    (x, y, _), u = nodal(run(square(cells * enough, cells), femal.Time(40, step=1), **settings))
    near = np.hypot(x, y) < 14  # the boundary bends the front
    along = (x + y)[near] / math.sqrt(2)
    (place,), _ = curve_fit(lambda s, at: 1 / (1 + np.exp((s - at) / 2**0.5)), along, u[near], [7])
    assert place + way / 2 == pytest.approx(way, rel=0.01)


def test_a_front_that_stands_anyway_is_no_cause_for_alarm():
    assert not warnings(0.25, parameters={"a": 0.5})
    assert not warnings(0.25, parameters={"a": "0.2 + 0.06 * x"})


def test_a_short_campaign_that_narrows_the_front_is_seen():
    campaign = femal.Intervention(start=42, end=48, multiply={"D": 0.01})
    assert warnings(0.5, interventions=[campaign])


def test_what_one_rank_alone_holds_is_found(tmp_path):
    said = python(write(tmp_path, ON_RANKS, "case.py"), ranks=3, timeout=60).stderr
    assert len(re.findall(r"near \((?:39\d|400)\b.*or stop", said)) == 2
