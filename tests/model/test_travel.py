import json
from dataclasses import replace

import islands
import numpy as np
import pytest
from islands import LENGTHS, MOSQUITOES, PEOPLE, by_island
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigs
from support import ROOT, command, table, write

import femal

START = np.array([0.05, 0, 0])
TEXT = """
domain.mesh = "islands.msh"
travel.table = "trips.csv"
initial.humans = { regions = { "1" = 0.05 }, default = 0 }
time = { end = 120, tolerance = 1e-5 }
output.every = 60
[parameters]
population = { regions = { "1" = 50, "2" = 400, "3" = 10 } }
mosquitoes_per_human = { regions = { "1" = 4, "2" = 0.3, "3" = 1.5 } }
"""
OWN = """
[model]
kind = "custom"
definitions.force = "visited(mosquitoes_per_human * 0.1 * mosquitoes)"
compartments.humans = { transmission = "force * (1 - humans)", reactions = "-0.1 * humans" }
[model.compartments.mosquitoes]
species = "mosquitoes"
reactions = "0.1 * present(humans) * (1 - mosquitoes) - 0.1 * mosquitoes"
"""


@pytest.fixture
def scenario(tmp_path):
    islands.mesh(tmp_path), islands.trips(tmp_path)
    return femal.load(write(tmp_path, TEXT))


@pytest.mark.parametrize("kind", ["full", "reduced", "custom"])
def test_islands_follow_the_patch_model(tmp_path, scenario, kind):
    scenario = femal.load(write(tmp_path, TEXT + OWN * (kind == "custom")), {"model.kind": kind})
    u, _, new, away = islands.followed(START, [0, 60, 120], reduced=kind == "reduced")[..., -1]
    regions = femal.run(scenario, progress=False).regions
    assert regions["humans_mean"][-3:] == pytest.approx(u, rel=1e-3)
    assert regions["new_infections"][-3:] == pytest.approx(PEOPLE * new, rel=1e-3)
    assert regions["caught_elsewhere"][-3:] == pytest.approx(away / new, rel=1e-3)
    assert femal.r0(scenario).findings["r0"] == pytest.approx(islands.r0(), rel=1e-4)
    endemic = islands.followed(START, [0, 3000])[0, :, -1]
    assert femal.steady(scenario).regions["humans_mean"] == pytest.approx(endemic, rel=1e-6)


def test_sensitivity_lies_where_the_mosquitoes_are(scenario):
    expected = [
        (islands.r0(MOSQUITOES * (1 + 1e-6 * unit)) / islands.r0() - 1) / 1e-6 for unit in np.eye(3)
    ]
    result = femal.r0(scenario)
    assert result.regions["elasticity"] == pytest.approx(expected, abs=1e-3)
    assert result.regions["local_r0_mean"] == pytest.approx(MOSQUITOES)


def test_a_faint_infection_travels_and_grows(scenario):
    faint = replace(scenario, initial={"humans": by_island([0, 1e-30, 0])}, time=femal.Time(600))
    expected = islands.followed(1e-30 * np.array([0, 1, 0]), [0, 600])[0, :, -1]
    assert femal.run(faint, progress=False).regions["humans_mean"][-3:] == pytest.approx(
        expected, rel=0.03, abs=0
    )


def test_seasonal_r0_on_two_ranks_and_a_resumed_run(tmp_path, scenario):
    visited, present = islands.mixing()

    def multiplier(scale):
        halves = [
            expm(
                5
                * np.block([[-np.eye(3), visited * MOSQUITOES * m / scale], [present, -np.eye(3)]])
            )
            for m in (1, 0.2)
        ]
        return np.abs(np.linalg.eigvals(halves[1] @ halves[0])).max() - 1

    spraying = "[[intervention]]\nstart = 50\nend = 100\nrepeat = 100\n"
    path = write(tmp_path, TEXT + spraying + "multiply.mosquitoes_per_human = 0.2", "seasons.toml")
    seasons = "--set", "time.period=100", "--set", "time.end=100"
    found = json.loads(
        command("r0", path, *seasons, "-o", tmp_path / "r0", "--json", ranks=2).stdout
    )
    assert found["r0"] == pytest.approx(brentq(multiplier, 0.1, 10), rel=1e-3)

    femal.run(femal.load(tmp_path, ["time.end=60"]), tmp_path / "run", progress=False)
    command("run", tmp_path, "-o", tmp_path / "run", "--resume", ranks=2)
    *_, new, away = islands.followed(START, [0, 120])[..., -1]
    shares = table(tmp_path / "run/regions.csv")["caught_elsewhere"][-3:]
    assert shares == pytest.approx(away / new, rel=1e-3)


def test_gravity(scenario):
    centres = 10 * np.arange(3) + LENGTHS / 2
    pull = PEOPLE**1.2 * (1 + np.abs(centres - centres[:, None]) / 5) ** -2 * (1 - np.eye(3))
    gravity = femal.Gravity(away=0.3, power=1.2, scale=5, decay=2)
    found = femal.r0(replace(scenario, travel=femal.Travel(gravity=gravity))).findings["r0"]
    assert found == pytest.approx(islands.r0(shares=0.3 * pull / pull.sum(1)[:, None]), rel=1e-4)


def test_bites_given_and_taken_balance_on_a_connected_map(tmp_path):
    """Mosquitoes, counted for each person present, bite as often as people are bitten."""
    write(tmp_path, "origin,destination,share\nlowland,highland,0.3\nhighland,lowland,0.1", "t.csv")
    model = femal.Model(
        [femal.Compartment("humans", diffusion="human_diffusion")],
        reactions=lambda y, p: {"humans": -femal.visited(y.humans)},
        outputs=lambda y, p: {
            "taken": p.people * y.humans * femal.visited(p.bites),
            "given": p.people * p.bites * femal.present(y.humans),
            "people": p.people,
        },
        parameters={"people": 1.0, "bites": 1.0},
    )
    scenario = femal.Scenario(
        femal.MeshFile(ROOT / "meshes/two-regions.msh"),
        femal.Time(1e-6),
        model=femal.ModelOptions(model),
        parameters={"population": "5 + x", "people": "5 + x", "bites": "1 + y / 10"},
        initial={"humans": "x / 200"},
        travel=femal.Travel(tmp_path / "t.csv"),
    )
    regions = {n: column[:2] for n, column in femal.run(scenario, progress=False).regions.items()}
    residents = regions["people_mean"] * regions["area"]
    present = residents @ np.array([[0.7, 0.3], [0.1, 0.9]])
    given = regions["given_mean"] * regions["area"] * present / residents
    assert given.sum() == pytest.approx(regions["taken_mean"] @ regions["area"], rel=1e-3)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,2,0.6\n1,3,0.5", 'line 3: the shares of "1" add up to 1.1'),
        ("1,2,0.1\n1,4,0.1", 'line 3: unknown region "4"'),
        ("1,2,-0.1", "line 2: the share must be from 0 to 1"),
        ("1,2,0.1\n1,2,0.2", "line 3: an earlier row"),
        ("1,2,0.1\n2,,0.2", "line 3: the destination is missing"),
        ("1,2,0.6\n,3,0.5", 'line 3: the shares of "1" add up to 1.1'),
    ],
)
def test_bad_trips(tmp_path, scenario, rows, cause):
    write(tmp_path, f"origin,destination,share\n{rows}", "trips.csv")
    with pytest.raises(femal.InputError, match=cause):
        femal.check(scenario)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"parameters": {}}, "needs parameters.population"),
        ({"model": femal.ModelOptions(degree=2)}, "cannot go with model.degree"),
        ({"petsc": {"pc_type": "lu"}}, "cannot go with solver.petsc.pc_type"),
        (
            {"domain": femal.Interval([0, 1]), "initial": {}, "parameters": {"population": 1}},
            "two regions",
        ),
        ({"model": femal.ModelOptions("custom", compartments={"humans": {}})}, "no term uses"),
    ],
)
def test_what_travel_cannot_go_with(scenario, change, cause):
    with pytest.raises(femal.InputError, match=f"travel: .*{cause}"):
        femal.check(replace(scenario, **change))


def test_two_thousand_regions_with_gravity(tmp_path):
    count = 2000
    centres = 10 * np.arange(count) + 0.5
    people, mosquitoes = 100 + centres / 50, 1 + 3 * np.exp(-centres / 100)
    pull = people**1.22 * (1 + np.abs(centres - centres[:, None]) / 73) ** -1.91
    np.fill_diagonal(pull, 0)
    visited, present = islands.mixing(0.2 * pull / pull.sum(axis=1)[:, None], people)
    generation = LinearOperator(pull.shape, lambda u: visited @ (mosquitoes * (present @ u)))
    middle = "(10 * floor(x / 10 + 0.1) + 0.5)"
    scenario = femal.Scenario(
        islands.mesh(tmp_path, np.ones(count), cells=1),
        femal.Time(1),
        parameters={
            "population": f"100 + {middle} / 50",
            "mosquitoes_per_human": f"1 + 3 * exp(-{middle} / 100)",
        },
        travel=femal.Travel(gravity=femal.Gravity(away=0.2)),
    )
    expected = eigs(generation, 1, v0=np.ones(count), tol=1e-8)[0].real[0]
    assert femal.r0(scenario).findings["r0"] == pytest.approx(expected, rel=1e-4)
