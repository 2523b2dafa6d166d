import json

import meshio
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import ROOT, command, frames, nodal, table, write

import femal

LINE = femal.Interval([0, 10], 5)
YEAR = femal.Time(730, period=365)
LAKE = femal.MeshFile(ROOT / "meshes/two-regions.msh")
PEAK = {"mosquitoes_per_human": "0.5 + 2.5 * exp(-x**2 / 25)"}


def seasons(strength, mean=2):
    return {"mosquitoes_per_human": f"{mean} * (1 + {strength} * cos(2 * pi * t / 365))"}


def r0(domain, time=1, at=None, **settings):
    return femal.r0(femal.Scenario(domain, time, **settings), at=at)


@pytest.mark.parametrize(
    ("expected", "domain", "time", "settings"),
    [
        (2, LINE, 1, {}),
        (2, LINE, 1, {"model": "reduced", "parameters": {"importation_rate": 0.1}}),
        (0, LINE, 1, {"parameters": {"biting_rate": 0}}),
        (1.94054, femal.Interval([-50, 50], 1000), 1, {"parameters": PEAK}),
        (
            1.94054,
            femal.Interval([-50, 50], 100),
            1,
            {"parameters": PEAK, "model": femal.ModelOptions(degree=2)},
        ),
        (
            3,
            femal.Interval([-50, 50], 1000),
            1,
            {"parameters": PEAK | {"human_diffusion": 0, "mosquito_diffusion": 0}},
        ),
        (
            1.771133,
            femal.MeshFile(ROOT / "meshes/disc.msh"),
            1,
            {"boundaries": [femal.Boundary("all", "fixed", values={"humans": 0.3})]},
        ),
        (
            1,
            femal.Interval([0, 9.431605], 200),
            1,
            {"boundaries": [femal.Boundary("all", "fixed")]},
        ),
        (1.934519, LINE, YEAR, {"parameters": seasons(0.5)}),
        (1.746281, LINE, YEAR, {"parameters": seasons(0.9)}),
        (174.6281, LINE, YEAR, {"parameters": seasons(0.9, 200)}),
        (0.01746281, LINE, YEAR, {"parameters": seasons(0.9, 0.02)}),
        (
            0.677025,
            LINE,
            1,
            {
                "parameters": {"mosquito_latency": 10, "human_latency": 2},
                "model": femal.ModelOptions(human_stages=2),
            },
        ),
    ],
)
def test_reference_values(expected, domain, time, settings):
    found = r0(domain, time, **settings).findings
    assert found["r0"] == pytest.approx(expected, rel=4e-4)
    assert expected == 1 or (found["growth_rate"] > 0) == (expected > 1)


def test_growth_rates():
    too_cold = r0(
        femal.Interval([0, 100], 500),
        parameters={"mosquito_latency": np.inf, "mosquito_death_rate": 0.07},
    )
    assert (too_cold.findings["r0"], too_cold.findings["growth_rate"]) == pytest.approx(
        (0, -0.07), rel=1e-2
    )
    assert r0(LINE).findings["growth_rate"] == pytest.approx(np.sqrt(0.02) - 0.1, rel=1e-5)
    k2 = (np.pi / 6) ** 2
    exact = np.linalg.eigvals([[-0.1 - 0.8838 * k2, 0.2], [0.1, -0.1 - 0.008838 * k2]]).max()
    assert r0(femal.Interval([0, 6], 300), boundaries=[femal.Boundary("all", "fixed")]).findings[
        "growth_rate"
    ] == pytest.approx(exact, rel=1e-4)


def test_bacaers_chikungunya():
    model = femal.Model(
        [
            femal.Compartment(name, species=species)
            for species, names in (("humans", "EI"), ("mosquitoes", "ei"))
            for name in names
        ],
        transmission=lambda y, p: {"E": 0.25 * y.i * (1 - y.E - y.I)},
        reactions=lambda y, p: {
            "E": -y.E / 4,
            "I": y.E / 4 - y.I / 7,
            "e": p.bites * y.I - y.e / 7 - y.e / 30,
            "i": y.e / 7 - y.i / 30,
        },
        parameters={"bites": 0},
    )
    bites = {"bites": "1.2 / 7 * (0.53 + 0.47 * cos(2 * pi * t / 360))"}
    assert r0(LINE, femal.Time(360, period=360), model=model, parameters=bites).findings[
        "r0"
    ] == pytest.approx(3.389, abs=2e-3)


def test_interventions_and_cures_of_the_last_period():
    def log_multiplier(r):
        def period(y, start, end, factor):
            matrix = np.array([[-0.1, 0.2 * factor / r], [0.1, -0.1]])
            return (
                solve_ivp(
                    lambda t, y: (matrix @ y.reshape(2, 2)).ravel(),
                    (start, end),
                    y.ravel(),
                    rtol=1e-10,
                    atol=1e-30,
                )
                .y[:, -1]
                .reshape(2, 2)
            )

        return np.log(
            np.abs(
                np.linalg.eigvals(
                    period(period(np.diag([1 - 0.9 * 0.8, 1]), 0, 100, 0.6), 100, 365, 1)
                )
            ).max()
        )

    nets = femal.Intervention(
        start=365,
        end=465,
        repeat=365,
        coverage=0.8,
        multiply={"mosquitoes_per_human": 0.5},
        cure=0.9,
    )
    found = r0(LINE, YEAR, interventions=[nets]).findings
    assert (found["r0"], found["growth_rate"]) == pytest.approx(
        (brentq(log_multiplier, 1, 2), log_multiplier(1) / 365), rel=1e-3
    )
    assert "days 365 to 730" in found["method"]
    assert r0(LINE, YEAR, at=400, interventions=[nets]).findings["r0"] == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("extra", "time", "degree"),
    [
        ({}, 1, 1),
        (
            {
                "population": "5 + 300 * exp(-(x - 30)^2 / 200)",
                "mosquito_latency": 4,
                "wind": [0.5, "x / 200"],
                "mosquito_diffusion": 0.2,
            },
            1,
            1,
        ),
        ({"population": "5 + x", "wind": [0.2, 0]}, 1, 2),
        (
            {"population": "5 + x", "biting_rate": "0.2 + 0.1 * sin(2 * pi * t / 60 + x / 30)"},
            femal.Time(60, period=60, tolerance=1e-5),
            1,
        ),
    ],
    ids=["plain", "extended", "general", "seasonal"],
)
def test_sensitivity_against_finite_differences(extra, time, degree):
    def solve(factor):
        density = {
            "mosquitoes_per_human": femal.Regions({"lowland": 2, "highland": 2.1 * factor}),
            "human_diffusion": 40,
        }
        edge = [femal.Boundary("lake", "exchange", rate=0.1)]
        return r0(
            LAKE,
            time,
            parameters=density | extra,
            boundaries=edge,
            model=femal.ModelOptions(degree=degree, mosquito_stages=2),
        )

    result, step = solve(1), 0.02
    difference = (solve(np.exp(step)).findings["r0"] - solve(np.exp(-step)).findings["r0"]) / (
        2 * step
    )
    assert result.regions["sensitivity"][1] == pytest.approx(difference, rel=0.01)
    assert result.regions["elasticity"][:2].sum() == pytest.approx(1)


@pytest.mark.parametrize("season", ["1", "(1 + 0.5 * cos(2 * pi * t / 365))"])
def test_a_small_island_can_set_r0(tmp_path, season):
    x = np.concatenate([np.linspace(0, 1000, 2001), [1010, 1011]])
    lines = np.column_stack([np.arange(2002), np.arange(1, 2003)])
    meshio.write(
        tmp_path / "m.vtu",
        meshio.Mesh(np.column_stack([x, 0 * x, 0 * x]), [("line", np.delete(lines, 2000, axis=0))]),
    )
    result = r0(
        femal.MeshFile(tmp_path / "m.vtu"),
        YEAR,
        parameters={"mosquitoes_per_human": f"where(x > 1005, 2.04, 2) * {season}"},
    )
    assert result.findings["r0"] == pytest.approx(
        1.02 * (2 if season == "1" else 1.934519), rel=5e-4
    )
    x, mode = nodal(result, "mode")
    assert np.abs(mode[x[0] < 1005]).max() < 0.01


@pytest.mark.parametrize(
    ("time", "parameters", "cause"),
    [
        (730, seasons(0.5), r"give time\.period .* or --at"),
        (
            femal.Time(730, period=360),
            seasons(0.5),
            "time.period: .*mosquitoes_per_human does not repeat",
        ),
        (1, {"mosquito_death_rate": 0}, "infinite.*losses of mosquitoes$"),
    ],
)
def test_refusals(time, parameters, cause):
    with pytest.raises(femal.InputError, match=cause):
        r0(LINE, time, parameters=parameters)


def test_the_command_on_two_ranks(tmp_path):
    text = (
        f"domain.mesh = '{LAKE.mesh}'\ntime.end = 1\nparameters.mosquitoes_per_human.regions = "
        f"{{ lowland = 2.5, highland = 0.8 }}"
    )
    found = json.loads(
        command("r0", write(tmp_path, text), "-o", tmp_path / "out", "--json", ranks=2).stdout
    )
    assert found["r0"] == pytest.approx(femal.r0(femal.load(tmp_path)).findings["r0"], rel=1e-5)
    grid = frames(tmp_path / "out")[0]
    assert (grid["local_r0"].min(), grid["local_r0"].max(), grid["mode"].max()) == pytest.approx(
        (0.8, 2.5, 1)
    )
    assert grid.integrate_data()["sensitivity"][0] == pytest.approx(found["r0"])
    assert table(tmp_path / "out/regions.csv")["elasticity"][0] > 0.99


def test_r0_builds_no_nonlinear_system(monkeypatch):
    monkeypatch.delattr("femal.simulation.setup.discretise")
    scenario = femal.Scenario(femal.Interval([0, 1], cells=2), femal.Time(1))
    assert femal.r0(scenario).findings["r0"] == pytest.approx(2)
    with pytest.raises(NameError):
        femal.run(scenario)


@pytest.mark.parametrize("cells", [8, 16, 100])
def test_r0_is_positive_when_both_steps_are_transmission(cells):
    """The next-generation operator then has the eigenvalues ±√2."""
    model = femal.Model(
        [
            femal.Compartment("humans", diffusion="human_diffusion"),
            femal.Compartment("mosquitoes", species="mosquitoes", diffusion="mosquito_diffusion"),
        ],
        transmission=lambda y, p: {"humans": 0.2 * y.mosquitoes, "mosquitoes": 0.1 * y.humans},
        reactions=lambda y, p: {"humans": -0.1 * y.humans, "mosquitoes": -0.1 * y.mosquitoes},
    )
    scenario = femal.Scenario(
        femal.Interval([0, 10], cells), femal.Time(1), model=femal.ModelOptions(model)
    )
    assert femal.r0(scenario).findings["r0"] == pytest.approx(2**0.5, rel=1e-4)
