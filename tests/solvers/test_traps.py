"""Zero infection is unstable, so it amplifies any numerical error. Each test is one way in."""

import meshio
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import nodal, run

import femal

SEED = {"humans": "0.1 * exp(-(x**2 + y**2) / 50)"}
SQUARE = [[-100, -100], [100, 100]]
TOLERANCE = 1e-4


def uniform(start, times):
    def rates(t, y):
        return [0.2 * y[1] * (1 - y[0]) - 0.1 * y[0], 0.1 * y[0] * (1 - y[1]) - 0.1 * y[1]]

    return solve_ivp(rates, (0, times[-1]), start, t_eval=times, rtol=1e-11, atol=1e-60).y


def test_coarse_cells_stay_in_bounds_and_are_reported():
    result = run(femal.Rectangle(SQUARE, [32, 32]), 900, initial=SEED, output={"every": 30})
    assert result.summary["humans_min"].min() > -TOLERANCE
    assert result.summary["humans_max"].max() < 1 / 3 + 10 * TOLERANCE
    assert "too wide" in result.warnings[0]


def test_a_divergence_stops_the_run_and_keeps_its_output(tmp_path):
    model = femal.Model([femal.Compartment("u")], reactions=lambda y, p: {"u": y.u**2})
    with pytest.raises(femal.SolveError, match="diverged"):
        run(
            femal.Interval([0, 1], 4),
            femal.Time(20, tolerance=1e-5),
            model=model,
            initial={"u": 0.1},
            output={"every": 2},
            folder=tmp_path,
        )
    saved = femal.SavedRun(tmp_path)
    assert saved.record["status"] == "failed"
    assert saved.summary["u_mean"] == pytest.approx(1 / (10 - np.arange(0, 10, 2)), rel=2e-3)


def test_obtuse_triangles_undershoot_a_little_and_say_so(tmp_path):
    n = 40
    i, j = np.meshgrid(np.arange(n + 1), np.arange(n + 1))
    points = np.column_stack([5 * (i - 20 + 2 * (j - 20)).ravel(), 5 * (j - 20).ravel()]).astype(
        float
    )
    corner = (i + (n + 1) * j)[:-1, :-1].reshape(-1, 1)
    cells = np.concatenate([corner + np.array([0, 1, n + 2]), corner + np.array([0, n + 2, n + 1])])
    meshio.write(tmp_path / "obtuse.vtu", meshio.Mesh(points, [("triangle", cells)]))
    result = run(femal.MeshFile(tmp_path / "obtuse.vtu"), 400, initial=SEED, output={"every": 20})
    assert -0.1 < result.summary["humans_min"].min() < -TOLERANCE
    assert any("undershoot" in w and "positive entry" in w for w in result.warnings)


@pytest.mark.parametrize("start", [1e-12, 1e-30])
@pytest.mark.parametrize("scheme", ["bdf", "esdirk"])
def test_an_epidemic_comes_from_the_rarest_start(start, scheme):
    peak = np.log(0.1 / start) / (np.sqrt(0.02) - 0.1)
    time = femal.Time(peak + 300, scheme=scheme)
    result = run(
        femal.Interval([0, 10], 4), time, initial={"humans": start}, output={"times": [peak]}
    )
    exact = uniform([start, 0], result.times)[0]
    assert result.summary["humans_mean"] == pytest.approx(exact, rel=0.03)


def test_total_infection_is_accurate_by_default():
    domain = femal.Rectangle(SQUARE, [48, 48])
    default = run(domain, 300, initial=SEED)
    fine = run(domain, femal.Time(300, step=1, scheme="esdirk"), initial=SEED)
    assert default.summary["humans_mean"][-1] == pytest.approx(
        fine.summary["humans_mean"][-1], rel=2e-3
    )
    assert np.abs(nodal(default)[1] - nodal(fine)[1]).max() < 1e-3


def test_the_guard_has_slope_one_at_zero():
    """With slope 0, Newton would not see transmission from a compartment that starts empty."""
    from femal.simulation.setup import set_up

    with set_up(
        femal.Scenario(femal.Interval([0, 1], 2), femal.Time(1)), None, False, None
    ) as setup:
        reactions = setup.system.reactions
    reactions.linearise(0.0, np.zeros((2, 3)))
    assert reactions.jacobian[:, 0] == pytest.approx([-0.1, 0.2, 0.1, -0.1])


@pytest.mark.parametrize("diffusion", [1, 100])
def test_no_outbreak_starts_on_an_island(tmp_path, diffusion):
    n = 60
    i, j = np.meshgrid(np.arange(n + 1), np.arange(n + 1))
    points = np.column_stack([i.ravel(), j.ravel()]) / 4
    corner = (i + (n + 1) * j)[:-1, :-1].reshape(-1, 1)
    cells = np.concatenate([corner + np.array([0, 1, n + 2]), corner + np.array([0, n + 2, n + 1])])
    both = meshio.Mesh(
        np.concatenate([points, points + np.array([16, 0])]),
        [("triangle", np.concatenate([cells, cells + len(points)]))],
    )
    meshio.write(tmp_path / "islands.vtu", both)
    result = run(
        femal.MeshFile(tmp_path / "islands.vtu"),
        3000,
        parameters={"human_diffusion": diffusion},
        initial={"humans": "0.1 * (x < 5)"},
    )
    x, humans = nodal(result)
    assert humans[x[0] < 15.5] == pytest.approx(1 / 3, abs=1e-3)
    assert not humans[x[0] > 15.5].any()


@pytest.mark.parametrize(("diffusion", "size"), [(0.8838, 0.25), (100, 0.25)])
def test_no_outbreak_starts_far_ahead_of_a_front(diffusion, size):
    stretch = np.sqrt(diffusion / 0.8838)
    end = 2500 if diffusion < 1 else 1200
    length = 0.287 * end * stretch * 2
    result = run(
        femal.Rectangle([[0, 0], [length, 2 * size]], [int(length / size / np.sqrt(stretch)), 2]),
        end,
        parameters={"human_diffusion": diffusion},
        initial={"humans": f"0.3 * (x < {10 * stretch})"},
    )
    x, humans = nodal(result)
    assert humans[x[0] < 0.4 * length].min() > 0.3
    assert np.abs(humans[x[0] > 0.6 * length]).max() < 1e-6


def test_cells_speed_a_front_up_as_the_warning_estimates():
    size, seed = 1 / 0.265875, {"humans": "0.1 * (x < 9)"}
    result = run(femal.Interval([0, 100 * size], 100), 20, initial=seed)
    assert "3.7% too fast" in result.warnings[0]
    assert "Cells of 1.8 km" in result.warnings[0]
    assert not run(femal.Interval([0, 180], 100), 20, initial=seed).warnings


def test_a_faint_infection_on_an_island_grows_beside_a_large_one(tmp_path):
    x = np.concatenate([np.linspace(0, 10, 21), np.linspace(20, 30, 21)])
    lines = np.delete(np.column_stack([np.arange(41), np.arange(1, 42)]), 20, axis=0)
    meshio.write(
        tmp_path / "m.vtu", meshio.Mesh(np.column_stack([x, 0 * x, 0 * x]), [("line", lines)])
    )
    x, humans = nodal(
        run(
            femal.MeshFile(tmp_path / "m.vtu"), 600, initial={"humans": "where(x < 15, 0.3, 1e-12)"}
        )
    )
    assert humans[x[0] > 15] == pytest.approx(uniform([1e-12, 0], [600])[0, 0], rel=0.03)


@pytest.mark.parametrize("scheme", ["bdf", "esdirk", "crank-nicolson", "backward-euler"])
def test_every_scheme_controls_its_error(scheme):
    result = run(
        femal.Interval([0, 1], 2),
        femal.Time(50, scheme=scheme),
        initial={"humans": 0.35, "mosquitoes": 0.05},
        output={"every": 12.3},
    )
    assert result.times.tolist() == [0, 12.3, 24.6, 36.9, 49.2, 50]
    assert result.summary["humans_mean"] == pytest.approx(
        uniform([0.35, 0.05], result.times)[0], abs=1e-3
    )
