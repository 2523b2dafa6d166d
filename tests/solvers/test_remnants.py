"""Whatever decays and later regrows is right relative to itself, with default settings.

The answers come from explicit steps on a grid, which keep every value's own digits.
"""

import re
from itertools import pairwise

import meshio
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import ROOT, command, nodal, record, run, table, write

import femal

DIFFUSION = (0.8838, 0.008838)
HUMANS = {"diffusion": "human_diffusion"}
MOSQUITOES = {"diffusion": "mosquito_diffusion", "species": "mosquitoes"}


def explicit(rates, start, diffusion, h, end, step):
    """Classical Runge-Kutta and central differences, with no flux at the edges."""

    def slope(t, y):
        change = np.array(rates(t, *y))
        for axis in range(1, y.ndim):
            widths = [(int(k == axis),) * 2 for k in range(y.ndim)]
            change += (np.diff(np.pad(y, widths, "reflect"), 2, axis).T * diffusion).T / h**2
        return change

    y = np.array(start)
    for t in np.arange(round(end / step)) * step:
        a = slope(t + 1e-9, y)
        b = slope(t + step / 2, y + step / 2 * a)
        c = slope(t + step / 2, y + step / 2 * b)
        y = y + step / 6 * (a + 2 * b + 2 * c + slope(t + step - 1e-9, y + step * c))
    return y


def malaria(density):
    return lambda t, u, v: [0.1 * (density(t) * v * (1 - u) - u), 0.1 * (u * (1 - v) - v)]


def uniform(rates, start, *times):
    """The last state of an ODE, which is solved in logarithms between each pair of times."""
    logs = np.log(np.maximum(start, 1e-12))
    for span in pairwise(times):
        logs = solve_ivp(
            lambda t, z: np.array(rates(t, *np.exp(z))) / np.exp(z),
            (span[0] + 1e-9, span[1] - 1e-9),
            logs,
            "LSODA",
            rtol=1e-10,
            atol=1e-10,
        ).y[:, -1]
    return np.exp(logs)


def on_grid(result, h, name="humans"):
    x, values = nodal(result, name)
    places = np.rint(x[: result.record["mesh"]["dimension"]] / h).astype(int)
    grid = np.empty(places.max(axis=1) + 1)
    grid[tuple(places)] = values
    return grid


def controlled(days, coverage):
    return {
        "parameters": {"mosquitoes_per_human": 4},
        "initial": {"humans": 0.3},
        "interventions": [
            femal.Intervention(
                start=0, end=days, coverage=coverage, multiply={"mosquitoes_per_human": 0.05}
            )
        ],
    }


def under_control(days, coverage=1):
    return malaria(lambda t: 4 - 3.8 * coverage * (t < days))


TREATED_LINE = """
domain = { interval = [0, 400], cells = 800 }
parameters.mosquitoes_per_human = 4
initial.humans = 0.3
time.end = 1000
output = { times = [365, 730, 900], probes = { far = [0] } }
[[intervention]]
start = 0
end = 730
coverage = "1 * (x < 300)"
multiply = { mosquitoes_per_human = 0.05 }
"""


@pytest.mark.parametrize(
    ("ranks", "setting"),
    [
        (1, "time.end=1000"),
        (3, "time.end=1000"),
        (1, "time.scheme=esdirk"),
        (2, "model.degree=2"),
        (2, "domain={rectangle=[[0,-2],[400,2]],cells=[400,8]}"),
    ],
)
def test_a_treated_region_rebounds_from_its_own_remnant(tmp_path, ranks, setting):
    text = TREATED_LINE.replace("[0] }", "[0, 0] }") if "rectangle" in setting else TREATED_LINE
    command("run", write(tmp_path, text), "--set", setting, "-o", tmp_path / "out", ranks=ranks)
    # 300 km from the untreated part, nothing has come from there yet.
    expected = [uniform(under_control(730), [0.3, 0], 0, min(t, 730))[0] for t in (365, 730)]
    expected += [uniform(under_control(730), [0.3, 0], 0, 730, t)[0] for t in (900, 1000)]
    found = table(tmp_path / "out" / "probes.csv")["humans"][1:]
    assert found == pytest.approx(expected, rel=0.05, abs=0)
    assert not [w for w in record(tmp_path / "out")["warnings"] if "remnant" in w]


def test_a_remnant_is_followed_across_a_resume_on_other_ranks(tmp_path):
    words = "run", write(tmp_path, TREATED_LINE), "-o", tmp_path / "out"
    command(*words, "--set", "time.end=500", "--set", "output.times=[]")
    command(*words, "--resume", "--set", "output.times=[]", ranks=2)
    expected = uniform(under_control(730), [0.3, 0], 0, 730, 1000)[0]
    found = table(tmp_path / "out" / "probes.csv")["humans"][-1]
    assert found == pytest.approx(expected, rel=0.05, abs=0)


@pytest.mark.parametrize("diffusion", [0.8838, 10])
def test_every_node_of_a_treated_map_is_right(diffusion):
    """The remnant stands alone far from the untreated corner, and under its tail nearer by."""
    h = 2 * diffusion**0.5
    x, y = np.meshgrid(*[h * np.arange(65)] * 2, indexing="ij")
    settings = controlled(400, f"(1 + tanh(sqrt(x^2 + y^2) / {2 * h} - 5)) / 2")
    settings["parameters"] |= {"human_diffusion": diffusion, "mosquito_diffusion": diffusion / 100}
    result = run(femal.Rectangle([[0, 0], [64 * h] * 2], cells=[64, 64]), 500, **settings)
    rates = under_control(400, (1 + np.tanh(np.hypot(x, y) / (2 * h) - 5)) / 2)
    expected = explicit(rates, [0.3 + 0 * x, 0 * x], (diffusion, diffusion / 100), h, 500, 0.5)[0]
    assert expected.min() < 1e-5 and on_grid(result, h) == pytest.approx(expected, rel=0.05, abs=0)


def test_an_island_comes_back_from_near_the_floor(tmp_path):
    x = np.append(np.linspace(0, 10, 11), np.linspace(20, 30, 11))
    cells = [("line", [[k, k + 1] for k in range(21) if k != 10])]
    meshio.write_points_cells(tmp_path / "islands.vtu", np.c_[x, 0 * x, 0 * x], cells)
    result = run(femal.MeshFile(tmp_path / "islands.vtu"), 5800, **controlled(3900, "1 * (x > 15)"))
    lowest, expected = (
        uniform(under_control(3900), [0.3, 0], 0, *times)[0] for times in ([3900], [3900, 5800])
    )
    place, humans = nodal(result)
    assert 1e-100 < lowest < 1e-90 and not [w for w in result.warnings if "remnant" in w]
    assert humans[place[0] > 15] == pytest.approx(expected, rel=0.1, abs=0)


def test_long_dry_seasons_beside_a_wet_coast():
    x = np.arange(301.0)
    wet = (1 - np.tanh((x - 30) / 5)) / 2
    dry = "(1 + tanh((x - 30) / 5)) / 2 * (1 - max(0, sin(2 * pi * t / 365))^4)"
    result = run(
        femal.Interval([0, 300], cells=300),
        1000,
        parameters={"mosquitoes_per_human": f"4 * (1 - {dry})"},
        initial={"humans": 0.3},
    )
    rates = malaria(lambda t: 4 * (wet + (1 - wet) * max(0, np.sin(2 * np.pi * t / 365)) ** 4))
    expected = explicit(rates, [0.3 + 0 * x, 0 * x], DIFFUSION, 1, 1000, 0.25)[0]
    assert expected.min() < 1e-12 and on_grid(result, 1) == pytest.approx(expected, rel=0.05, abs=0)


def two_strains(t, u, v, w, z, advantage):
    """The second is cleared twice as fast, until a drug reverses that."""
    free, clean = 1 - u - w, 1 - v - z
    return [
        0.4 * v * free - 0.1 * (1 + advantage) * u,
        0.1 * u * clean - 0.1 * v,
        0.4 * z * free - 0.1 * (2 - advantage) * w,
        0.1 * w * clean - 0.1 * z,
    ]


@pytest.mark.parametrize("degree", [1, 2])
def test_a_rare_strain_beside_a_common_one(degree):
    names = ["humans", "mosquitoes", "resistant", "carriers"]
    model = femal.Model(
        [
            femal.Compartment(name, **how)
            for name, how in zip(names, [HUMANS, MOSQUITOES] * 2, strict=True)
        ],
        transmission=lambda y, p: {},
        reactions=lambda y, p: dict(
            zip(names, two_strains(0, *(getattr(y, name) for name in names), p.drug), strict=True)
        ),
        parameters={"drug": femal.Parameter(0.0)},
    )
    result = run(
        femal.Rectangle([[0, 0], [4, 4]], cells=[6, 6]),
        1300,
        model=femal.ModelOptions(model, degree=degree),
        parameters={"drug": "1 * (t > 800)"},
        initial={"humans": 0.5, "resistant": 1e-6},
    )
    expected = uniform(
        lambda t, *y: two_strains(t, *y, t > 800), [0.5, 1e-12, 1e-6, 1e-12], 0, 800, 1300
    )
    assert expected[2] < 1e-9
    assert nodal(result, "resistant")[1] == pytest.approx(expected[2], rel=0.05, abs=0)


def immunity(t, u, r, v, biting, waning, vaccination):
    susceptible = 1 - u - r
    return [
        biting * v * susceptible - 0.05 * u,
        0.05 * u + vaccination * susceptible - waning * r,
        biting / 2 * u * (1 - v) - 0.1 * v,
    ]


@pytest.mark.parametrize(("waning", "vaccination"), [(0.01, 0), (0, 0), (0.01, 0.002)])
def test_the_immune_outlast_an_infection_that_nets_eliminate(waning, vaccination):
    names = ["humans", "immune", "mosquitoes"]
    model = femal.Model(
        [
            femal.Compartment("humans", **HUMANS),
            femal.Compartment("immune", infected=False, **HUMANS),
            femal.Compartment("mosquitoes", **MOSQUITOES),
        ],
        transmission=lambda y, p: {},
        reactions=lambda y, p: dict(
            zip(
                names,
                immunity(0, *vars(y).values(), p.biting_rate, waning, vaccination),
                strict=True,
            )
        ),
    )
    result = run(
        femal.Interval([0, 10], cells=20),
        1825,
        model=femal.ModelOptions(model),
        initial={"humans": 0.1},
        interventions=[femal.Intervention(start=365, multiply={"biting_rate": 0.3})],
    )
    expected = uniform(
        lambda t, *y: immunity(t, *y, 0.2 if t < 365 else 0.06, waning, vaccination),
        [0.1, 0, 0],
        *(0, 365, 1825),
    )
    found = [result.summary[f"{name}_mean"][-1] for name in names]
    assert found == pytest.approx(expected, rel=0.05, abs=0)
    assert result.record["solver"]["steps"] < 600  # it falls through 40 to 90 factors of e


def test_the_endemic_cycle_of_a_place_that_is_dry_at_new_year():
    """Beside it, a wet place settles at once, and is all that shows on the first of January."""
    rain = "15 * max(0, -cos(2 * pi * t / 365))^4"
    scenario = femal.Scenario(
        femal.Interval([0, 2], cells=2),
        femal.Time(365, period=365),
        parameters={
            "human_diffusion": 0,
            "mosquito_diffusion": 0,
            "mosquitoes_per_human": f"4 * (x > 1.5) + {rain} * (x < 1.5)",
        },
        output=femal.Output(probes={"dry": [0]}),
    )
    rates = malaria(lambda t: 15 * max(0, -np.cos(2 * np.pi * t / 365)) ** 4)
    expected = uniform(rates, [0.5, 0.5], *np.arange(0, 30 * 365, 73), 30.5 * 365)[0]
    probes = femal.steady(scenario).probes
    assert probes["humans"][6] == pytest.approx(expected, rel=0.05)


def rebound(time, coverage=1, days=730, **parameters):
    settings = controlled(days, coverage)
    settings["parameters"] |= parameters
    return run(femal.Interval([0, 400], cells=200), time, **settings)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"step": 2}, None),
        ({"tolerance": 3e-4}, None),
        ({"step": 5}, "shorten time.step"),
        ({"step": 5, "scheme": "crank-nicolson"}, "shorten time.step"),
        ({"step": 2, "scheme": "backward-euler"}, "shorten time.step"),
        ({"tolerance": 1e-2}, "lower time.tolerance"),
    ],
)
def test_a_setting_follows_a_remnant_or_says_so(settings, remedy):
    result = rebound(femal.Time(1000, **settings), "1 * (x < 300)")
    error = on_grid(result, 2)[0] / uniform(under_control(730), [0.3, 0], 0, 730, 1000)[0] - 1
    said = [warning for warning in result.warnings if "remnant" in warning]
    assert (abs(error) > 0.1) == bool(remedy) == bool(said)
    assert all(remedy in warning for warning in said)


def test_a_remnant_below_the_floor_is_reported():
    settings = controlled(4500, "1 * (x < 1.5)")
    settings["parameters"] |= {"human_diffusion": 0, "mosquito_diffusion": 0}
    result = run(femal.Interval([0, 3], cells=3), 4600, **settings)
    assert any("fell below 1e-100" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("settings", "place"),
    [
        ({}, "in the whole domain"),
        ({"coverage": "1 * (x < 300)"}, "in part of the domain"),
        ({"coverage": "1 * (x < 60)"}, None),  # a front brings it back
        ({"days": 100}, None),  # 40 people are left
        ({"importation_rate": 1e-6}, None),  # one comes every 25 days
    ],
)
def test_an_outbreak_from_less_than_one_person_is_reported(settings, place):
    said = [w for w in rebound(1200, population=100, **settings).warnings if "less than one" in w]
    assert [place in warning for warning in said] == [True] * bool(place)


@pytest.mark.parametrize(
    "settings",
    [
        {"interventions": [femal.Intervention(start=100, cure=1)]},  # mosquitoes still carry it
        {"boundaries": [femal.Boundary("left", "fixed", values={"humans": "0.1 * (t > 500)"})]},
        {
            "boundaries": [
                femal.Boundary("left", "exchange", rate=0.1, values={"humans": "0.1 * (t > 500)"})
            ]
        },
    ],
)
def test_an_outbreak_that_has_a_source_is_not_reported(settings):
    settings = controlled(500, 1) | settings
    settings["parameters"]["population"] = 100
    result = run(femal.Interval([0, 50], cells=50), 700, **settings)
    assert result.summary["infected_people"][-1] > 1000
    assert not [warning for warning in result.warnings if "less than one" in warning]


@pytest.mark.parametrize("relapse", [1e-4, 1e-5, 3e-7])
def test_a_large_dormant_class_does_not_hide_a_remnant(relapse):
    def rates(density, u, dormant, v):
        return [
            0.1 * (density * v * (1 - u) - u) + relapse * dormant,
            0.01 * u * (1 - dormant) - 0.002 * dormant,
            0.1 * (u * (1 - v) - v),
        ]

    names = ["humans", "dormant", "mosquitoes"]
    model = femal.Model(
        [femal.Compartment(name, species=name.replace("dormant", "humans")) for name in names],
        reactions=lambda y, p: dict(
            zip(names, rates(p.mosquitoes_per_human, *vars(y).values()), strict=True)
        ),
    )
    result = run(
        femal.Interval([0, 1], cells=2),
        280,
        model=femal.ModelOptions(model),
        parameters={"mosquitoes_per_human": "4 * (t > 200)"},
        initial=dict.fromkeys(names, 0.5),
    )
    expected = uniform(lambda t, *y: rates(4 * (t > 200), *y), [0.5] * 3, 0, 200, 280)[0]
    assert nodal(result)[1] == pytest.approx(expected, rel=0.02)


def test_the_fewest_infected_people_are_remembered_across_a_resume(tmp_path):
    path = write(
        tmp_path,
        f"""
        domain.mesh = "{ROOT / "meshes" / "two-regions.msh"}"
        initial.humans = 0.3
        time.end = 1200
        [parameters]
        mosquitoes_per_human = 4
        population = 100
        [[intervention]]
        start = 0
        end = 500
        multiply = {{ mosquitoes_per_human = 0.05 }}
        """,
    )
    command("run", path, "-o", tmp_path / "out", "--set", "time.end=600", ranks=2)
    command("run", path, "-o", tmp_path / "out", "--resume")
    found = record(tmp_path / "out")
    (said,) = [warning for warning in found["warnings"] if "less than one" in warning]
    lowest = uniform(under_control(500), [0.3, 0], 0, 500)[0] * 100 * found["mesh"]["measure"]
    assert float(re.search(r"from (\S+) people", said)[1]) == pytest.approx(lowest, rel=0.06)
