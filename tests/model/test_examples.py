"""The examples with equations of their own, against the method of lines in SciPy.

On a line, central differences are femal's elements, so only the error of the steps is left: 1e-4
for each of some tens of steps, and so 3e-3 of a field's largest value.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, eigs, splu
from scipy.spatial import KDTree
from support import EXAMPLES, nodal

import femal

STEPS = 3e-3


def second_differences(x):
    matrix = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(len(x),) * 2).tolil()
    matrix[0, 1] = matrix[-1, -2] = 2
    return matrix.tocsr() / (x[1] - x[0]) ** 2


def followed(rates, x, diffusions, start, times):
    """The state at the last of these times. The rates may jump at the others."""
    moving = sparse.kron(sparse.diags_array(diffusions), second_differences(x), "csr")
    y = np.ravel([row + 0 * x for row in start], order="F")
    rows = len(diffusions)

    def slope(t, y, middle):
        y = y.reshape(-1, rows).T
        return (np.array(rates(t, middle, *y)) + (moving @ y.ravel()).reshape(y.shape)).T.ravel()

    options = {"rtol": 1e-6, "atol": 1e-13, "lband": rows, "uband": rows}
    for span in zip([0, *times], times, strict=False):
        y = solve_ivp(slope, span, y, "LSODA", span[1:], args=[np.mean(span)], **options).y[:, -1]
    return y.reshape(-1, rows).T


def assert_close(result, names, expected, tolerance=STEPS):
    assert not result.warnings
    for name, values in zip(names, expected, strict=True):
        x, found = nodal(result, name)
        assert found[x[0].argsort()] == pytest.approx(values, abs=tolerance * values.max()), name


def next_generation(x, bites, feeds, loss):
    """R0 with the default movement, and mosquitoes that die at 0.1 a day."""
    moving, one = second_differences(x).toarray(), np.eye(len(x))
    humans, mosquitoes = loss * one - 0.8838 * moving, 0.1 * one - 0.008838 * moving
    matrix = np.linalg.solve(humans, bites * one @ np.linalg.solve(mosquitoes, feeds * one))
    return np.linalg.eigvals(matrix).real.max()


def test_immunity():
    x, scenario = np.linspace(0, 100, 201), femal.load(EXAMPLES / "immunity")
    bites, names = 0.1 * (0.5 + 2 * np.exp(-x / 30)), ["humans", "immune", "mosquitoes"]

    def rates(t, _, u, w, v):
        return bites * v * (1 - u - w) - 0.02 * u, 0.02 * u - 0.005 * w, 0.1 * (u * (1 - v) - v)

    given = rates, x, [0.8838, 0.8838, 0.008838], [0.05 * np.exp(-((x / 5) ** 2)), 0, 0]
    assert_close(femal.run(scenario, progress=False), names, followed(*given, [730]))
    assert_close(femal.steady(scenario), names, followed(*given, [5000]), 1e-5)
    expected = next_generation(x, bites, 0.1, 0.02)
    assert femal.r0(scenario).findings["r0"] == pytest.approx(expected, rel=1e-4)


def test_resistance():
    x, scenario = np.linspace(0, 100, 201), femal.load(EXAMPLES / "resistance")
    names = ["resistant", "sensitive", "carry_resistant", "carry_sensitive"]
    loss = 0.05 + 0.06 * np.exp(-((x / 30) ** 2))

    def rates(t, _, r, s, vr, vs):
        bites, feeds = 0.2 * (1 - r - s), 0.1 * (1 - vr - vs)
        humans = bites * vr - 0.05 * r, bites * vs - loss * s
        return *humans, 0.75 * feeds * r - 0.1 * vr, feeds * s - 0.1 * vs

    start = [0.02 * np.exp(-((x / 5) ** 2)), 0.4, 0, 0]
    given = rates, x, [0.8838, 0.8838, 0.008838, 0.008838], start
    assert_close(femal.run(scenario, progress=False), names, followed(*given, [1095]))
    endemic = followed(*given, [10_000])
    assert_close(femal.steady(scenario), names, endemic, 1e-5)
    assert endemic[0, 0] > 10 * endemic[1, 0] and endemic[1, -1] > 10 * endemic[0, -1]
    expected = max(3, next_generation(x, 0.2, 0.1, loss))
    assert femal.r0(scenario).findings["r0"] == pytest.approx(expected, rel=1e-4)


def test_ecology():
    x = np.linspace(0, 20, 41)
    names = ["humans", "early_larvae", "late_larvae", "pupae", "adults", "mosquitoes"]

    def rates(t, middle, u, early, late, pupae, adults, infectious):
        rain = 1 + 0.8 * np.cos(2 * np.pi * (t - 60) / 365)
        crowding = (early + late) / (rain * (300 + 900 * np.exp(-x / 8)))
        death = 0.132 * (1 + 0.8 * np.exp(-((x / 8) ** 4)) * (30 < middle < 150))
        return (
            0.1 * infectious / 100 * (1 - u) - 0.02 * u,
            21.2 * adults - early / 6.64 - 0.0338 * (1 + crowding) * early,
            early / 6.64 - late / 3.72 - 0.0348 * (1 + 13.25 * crowding) * late,
            late / 3.72 - pupae / 0.643 - 0.249 * pupae,
            pupae / (2 * 0.643) - death * adults,
            0.1 * u * (adults - infectious) - death * infectious,
        )

    expected = followed(
        rates, x, [0.8838, 0, 0, 0, 0.05, 0.05], [0.2, 0, 0, 0, 200, 0], [30, 150, 365]
    )
    result = femal.run(femal.load(EXAMPLES / "ecology"), progress=False)
    assert_close(result, names, expected)
    assert result.record["counts"] == [*names[1:4], "uninfected", "mosquitoes", "adults"]


def test_travel(tmp_path):
    """Linear triangles are assembled here, on femal's mesh.

    A raster has a value on each side of a border, so both solvers are given its means at the nodes.
    """
    scenario = femal.load(EXAMPLES / "travel")
    result, saved = femal.run(scenario, tmp_path, progress=False), femal.SavedRun(tmp_path)
    nodes = KDTree(saved.points)

    def at_nodes(name):
        return lambda x: saved.field(name)[nodes.query(x.T)[1]]

    given = {name: at_nodes(name) for name in ("population", "mosquitoes_per_human")}
    same = replace(scenario, parameters=scenario.parameters | given)
    cells, names = saved.cells, result.regions["region"][:22].tolist()
    home = np.empty(len(cells), int)
    for region, own in enumerate(saved.region_cells()):
        home[own] = region
    density = saved.field("population")[cells]
    corners = saved.points[cells, :2]
    edges = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    areas = np.abs(np.linalg.det(edges[:, :2])) / 2
    entries = edges @ edges.transpose(0, 2, 1) * (60 * density.mean(1) / 4 / areas)[:, None, None]
    where = np.repeat(cells, 3, axis=1).ravel(), np.tile(cells, 3).ravel()
    stiffness = sparse.csr_array((entries.ravel(), where))

    def lumped(weights):
        """By region and node."""
        return sparse.csr_array((weights.ravel(), (home.repeat(3), cells.ravel()))).toarray()

    people, land = lumped(areas[:, None] * density / 3), lumped(areas[:, None] * np.ones(3) / 3)
    mass, residents, trips = people.sum(axis=0), people.sum(axis=1), np.zeros((22, 22))
    for line in (EXAMPLES / "travel/trips.csv").read_text().splitlines()[1:]:
        origin, destination, share = line.split(",")
        trips[names.index(origin), names.index(destination)] = float(share)
    staying, bites = 1 - trips.sum(axis=1), 0.1 * saved.field("mosquitoes_per_human")
    crowd = staying * residents + residents @ trips

    def visited(f):
        return (staying @ people * f + trips @ (people @ f / residents) @ people) / mass

    def present(f):
        return (
            staying * residents / crowd @ land * f + people @ f @ trips / crowd @ land
        ) / land.sum(0)

    def rates(t, y):
        u, v = y.reshape(2, -1)
        humans = visited(bites * v) * (1 - u) - 0.02 * u - stiffness @ u / mass
        return np.append(humans, 0.1 * present(u) * (1 - v) - 0.1 * v)

    # Implicit in the movement, since a few cells are tiny; a steady state does not mind the steps.
    solve = splu((sparse.diags_array(mass) + 4 * stiffness).tocsc()).solve
    y = np.full(2 * len(mass), 0.5)
    for _ in range(1000):
        humans, mosquitoes = 4 * rates(0, y).reshape(2, -1)
        y += np.append(solve(mass * humans), mosquitoes)
    infected = people @ y[: len(mass)]
    assert not result.warnings
    assert femal.steady(same).regions["infected_people"] == pytest.approx(infected, rel=1e-3)

    lasting = splu((sparse.diags_array(0.02 * mass) + stiffness).tocsc()).solve
    generation = LinearOperator(
        stiffness.shape, lambda u: lasting(mass * visited(bites * present(u)))
    )
    threshold = femal.r0(same)
    expected = eigs(generation, 1, v0=np.ones(len(mass)), tol=1e-5)[0].real[0]
    assert threshold.findings["r0"] == pytest.approx(expected, rel=1e-3) and not threshold.warnings

    at_home = femal.steady(replace(scenario, travel=None))
    assert threshold.probes["local_r0"][-1] < 1
    assert result.probes["humans"][-1] > 3 * at_home.probes["humans"][-1]
