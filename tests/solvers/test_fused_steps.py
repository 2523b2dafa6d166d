"""The default stepper's shortcuts, against PETSc's own steps and against plain arithmetic."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay
from support import nodal

import femal
from femal.kernels.pointwise import Kernel, Most, Total
from femal.simulation.setup import set_up
from femal.solvers.linear.multigrid import Hierarchy, Multigrid
from femal.solvers.linear.orthomin import orthomin
from femal.solvers.linear.preconditioner import SpeciesPreconditioner
from femal.solvers.linear.slow_diffusion import SlowDiffusion

SEASONS = femal.Scenario(
    femal.Rectangle([[0, 0], [60, 40]], cells=[30, 20]),
    femal.Time(200),
    parameters={
        "human_diffusion": 30,
        "mosquitoes_per_human": "(2 + sin(t / 20)) * (1 + (x > 30)) * (1 - 0.8 * (t > 120))",
        "mosquito_latency": 5,
    },
    initial={"humans": "0.1 * exp(-x / 10)"},
)
TS = {"ts_type": "bdf"}


def test_the_steps_are_those_of_petscs_bdf():
    """With linear solves so exact that only the formula and its control could differ."""
    ours, theirs = (
        femal.run(replace(SEASONS, petsc={"ksp_rtol": 1e-11, **more}), progress=False)
        for more in ({}, TS)
    )
    assert ours.record["solver"]["steps"] == theirs.record["solver"]["steps"]
    assert nodal(ours)[1] == pytest.approx(nodal(theirs)[1], rel=1e-7)


def test_quick_iterations_do_nearly_all_the_work_and_cost_no_accuracy(monkeypatch):
    exact = femal.run(
        replace(SEASONS, time=femal.Time(200, tolerance=1e-7), petsc=TS), progress=False
    )
    krylov, apply = [], SpeciesPreconditioner.apply
    monkeypatch.setattr(
        SpeciesPreconditioner, "apply", lambda *given: (krylov.append(1), apply(*given))
    )
    result = femal.run(SEASONS, progress=False)
    assert len(krylov) < result.record["solver"]["steps"] / 10
    assert nodal(result)[1] == pytest.approx(nodal(exact)[1], rel=2e-3)


def diffusion_problem(setup, row):
    system = setup.system
    fixed = setup.problem.boundaries.fixed_nodes("humans")
    hierarchy = Hierarchy(system.transports[row], system.masses[row], fixed)
    rates, load = 0.5 + np.random.default_rng(0).random((2, len(hierarchy.mass)))
    matrix = sparse.csr_array(hierarchy.transport.matrix.own[::-1])
    return hierarchy, rates, load, matrix + sparse.diags_array(hierarchy.mass * rates)


def test_a_sluggish_compartment_is_swept_where_it_does_move():
    moving = {"mosquito_diffusion": "0.0002 + 0.6 * (x < 3) * (y < 3)"}
    with set_up(replace(SEASONS, parameters=moving), None, False, None) as setup:
        hierarchy, rates, load, matrix = diffusion_problem(setup, 1)
        sluggish, exact = SlowDiffusion(hierarchy), spsolve(matrix, load)
        assert not sluggish.suits(0.01)
        assert sluggish.suits(0.5)
        result = load / (hierarchy.mass * rates)
        assert np.abs(result / exact - 1).max() > 0.1
        sluggish.improve(rates, result)
        assert result == pytest.approx(exact, rel=0.015)


@pytest.mark.parametrize("share", [0.1, 1e-3])
def test_accelerated_cycles_leave_the_weighted_residual_that_is_asked(share):
    with set_up(SEASONS, None, False, None) as setup:
        hierarchy, rates, load, matrix = diffusion_problem(setup, 0)
        multigrid, mass, result = Multigrid(hierarchy), hierarchy.mass, np.empty(len(load))
        multigrid.update(rates)
        weights = np.exp(setup.problem.quadrature.x[0, : len(load)] / 20)
        enough = share * np.linalg.norm(weights * load / mass)
        multigrid.load[:] = load
        orthomin(multigrid, setup.comm, mass, weights, enough, result)
        assert np.linalg.norm(weights * (load - matrix @ result) / mass) <= enough


def test_a_kernel_sums_and_finds_the_largest():
    x, doubled = np.random.default_rng(0).normal(size=(2, 1003))
    kernel = Kernel.of(lambda x, a: [a * x, Total(x * x), Most(-x)], 2)
    assert kernel([x, 2.0], [doubled]) == pytest.approx([x @ x, -x.min()], rel=1e-13)
    assert (doubled == 2 * x).all()


def test_a_kernel_adds_at_a_place_each_time_that_it_is_named():
    totals, places = np.array([10.0, 20.0, 30.0]), np.array([2, 0, 2, 2], np.intp)
    kernel = Kernel.of(lambda total, part: [total + part], 2)
    kernel.at(places, [totals], [np.array([1.0, 2.0, 3.0, 4.0])], [totals])
    assert totals.tolist() == [12, 20, 38]
    with pytest.raises(ValueError, match="one length"):
        kernel.at(places, [totals], [totals], [totals])


def test_tiny_cells_among_large_ones_cost_few_more_iterations(tmp_path):
    """Their residuals dwarf the rest, so GMRES is slow to start, which is no stall."""
    radii, turns = np.geomspace(0.005, 60, 30)[:, None], np.arange(16) + np.arange(30)[:, None] / 2
    points = (radii * np.exp(1j * np.pi / 8 * turns)).ravel()
    points = np.column_stack([points.real, points.imag, 0 * points.real])
    cells = [("triangle", Delaunay(points[:, :2]).simplices)]
    meshio.write(tmp_path / "rings.vtu", meshio.Mesh(points, cells))
    scenario = femal.Scenario(
        femal.MeshFile(tmp_path / "rings.vtu"),
        femal.Time(100),
        parameters={"human_diffusion": 500},
        initial={"humans": "0.2 * exp(-(x**2 + y**2) / 100)"},
    )
    work = femal.run(scenario, progress=False).record["solver"]
    assert work["newton_iterations"] < 1.5 * work["steps"]
    assert work["linear_iterations"] < 12 * work["steps"]
