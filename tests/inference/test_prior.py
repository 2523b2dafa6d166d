"""A field's prior has the sd and range asked for, inland, at coasts and on a small island."""

import meshio
import numpy as np
import pytest
from scipy import sparse, special
from scipy.sparse.linalg import splu

import femal
from femal.inference.prior import Prior
from femal.simulation.setup import set_up

SD, RANGE, CELL = 0.7, 100.0, 5.0
# A mainland 300 km square, and 20 km off it an island 10 km square.
PLACES = {"inland": (150, 150), "coast": (150, 0), "cape": (0, 0), "island": (325, 150)}
TOWARDS = {"inland": (1, 0), "coast": (1, 0), "cape": (1, 1), "island": (-1, 0)}


def square(corner, cells):
    index = np.arange((cells + 1) ** 2).reshape(cells + 1, -1)
    a, b, c, d = (
        v.ravel() for v in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:])
    )
    points = corner + CELL * np.array(list(np.ndindex(index.shape)))
    return points, np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])


def land():
    (main, cells), (island, more) = square((0, 0), 60), square((320, 145), 2)
    return np.vstack([main, island]), np.vstack([cells, more + len(main)])


def node(points, place):
    return np.linalg.norm(points - place, axis=1).argmin()


def measured(points, column):
    """By place, the sd and the distance at which correlation falls to Matérn's at its range."""
    level, found = np.sqrt(8) * special.k1(np.sqrt(8)), {}
    for name, place in PLACES.items():
        own, way = column(k := node(points, place)), np.array(TOWARDS[name])
        others = [node(points, place + CELL * step * way) for step in range(8, 30)]
        falling = [own[j] / np.sqrt(own[k] * column(j)[j]) for j in others]
        distances = np.linalg.norm(points[others] - place, axis=1)
        found[name] = np.sqrt(own[k]), np.interp(-level, -np.array(falling), distances, 0, np.inf)
    return found


def no_flux(points, cells):
    """The columns of the covariance of (κ² - Δ) f = noise, with lumped linear elements."""
    sides = np.roll(points[cells], 1, axis=1) - np.roll(points[cells], -1, axis=1)
    area, kappa = CELL**2 / 2, np.sqrt(8) / RANGE
    local = np.einsum("cik,cjk->cij", sides, sides) / (4 * area)
    stiffness = sparse.csc_array((local.ravel(), (cells.repeat(3), np.tile(cells, 3).ravel())))
    mass = np.bincount(cells.ravel()) * area / 3
    solve = splu(sparse.csc_array(stiffness + sparse.diags_array(kappa**2 * mass))).solve
    scale = 4 * np.pi * kappa**2 * SD**2
    return lambda k: scale * solve(mass * solve(1.0 * (np.arange(len(mass)) == k)))


@pytest.fixture(scope="module")
def prior(tmp_path_factory):
    (points, cells), path = land(), tmp_path_factory.mktemp("land") / "land.vtu"
    meshio.write_points_cells(path, np.pad(points, [(0, 0), (0, 1)]), [("triangle", cells)])
    with set_up(femal.Scenario(femal.MeshFile(path), femal.Time(1)), None, False, None) as setup:
        return Prior({"f": femal.Unknown(sd=SD, range=RANGE)}, setup.problem.quadrature)


def test_the_sd_and_range_are_as_asked(prior):
    points = prior.quadrature.node_points()[:, :2]
    found = measured(points, lambda k: prior.times(1.0 * (np.arange(len(points)) == k)))
    for name in PLACES:
        assert found[name] == pytest.approx((SD, RANGE), rel=0.15), name


def test_draws_have_that_sd_and_range(prior):
    points = prior.quadrature.node_points()[:, :2]
    draws = prior.draws((0, k) for k in range(600))
    for name, place in PLACES.items():
        way = np.array(TOWARDS[name]) / np.linalg.norm(TOWARDS[name])
        own, other = (draws[:, node(points, place + d * way)] for d in (0, RANGE / 2))
        # Matérn's correlation at half the range is 0.44. Each of these has an error of 0.03.
        assert own.std() == pytest.approx(SD, rel=0.15)
        assert np.corrcoef(own, other)[0, 1] == pytest.approx(0.44, abs=0.12)


def test_the_equation_on_the_mesh_itself_would_swell():
    """By reflection, √2 at a coast and 2 at a cape; on an island of area A, √(4π / κ² A)."""
    found = measured(land()[0], no_flux(*land()))
    island = np.sqrt(4 * np.pi * RANGE**2 / 8 / 100)
    assert [sd / SD for sd, _ in found.values()] == pytest.approx([1, 2**0.5, 2, island], rel=0.05)
