"""Plans with seasons, models of one's own, fits and reports."""

from dataclasses import replace

import islands
import numpy as np
import pytest
from islands import by_island
from scipy.integrate import solve_ivp
from support import command, table, write

import femal
from femal import examples

PEOPLE, CONTACTS = np.array([100.0, 250.0]), np.array([0.3, 0.18])
SEASONAL = """
domain.mesh = "islands.msh"
time = { end = 20, period = 20, tolerance = 1e-3 }
intervention = [{ name = "masks", start = 0, multiply.contacts = 0.4 }]
optimise = { minimise = "MINIMISE", budget = 110, cost.masks = 1, starts = 1 }
parameters.population = { regions = { "1" = 100, "2" = 250 } }
parameters.contacts = { regions = { "1" = 0.3, "2" = 0.18 } }
[model]
kind = "custom"
parameters.contacts = 0.3
[model.compartments.I]
transmission = "contacts * (1 + 0.8 * sin(2 * pi * t / 20)) * I * (1 - I)"
reactions = "-0.1 * I"
"""


def in_the_cycle(plans):
    def rates(t, y):
        u = y[: plans.size].reshape(plans.shape)
        contacts = CONTACTS * (1 - 0.6 * plans) * (1 + 0.8 * np.sin(2 * np.pi * t / 20))
        return np.ravel([contacts * u * (1 - u) - 0.1 * u, u])

    sums = solve_ivp(rates, (0, 800), np.full(2 * plans.size, 0.5), t_eval=[780, 800], rtol=1e-8).y
    return np.diff(sums[plans.size :]).reshape(plans.shape) / 20 @ PEOPLE


def seasonal_r0(plans):
    return (CONTACTS * (1 - 0.6 * plans)).max(axis=1) / 0.1


@pytest.mark.parametrize(
    ("kind", "exact"), [("infected_people", in_the_cycle), ("r0", seasonal_r0)]
)
def test_a_seasonal_model_of_ones_own(tmp_path, kind, exact):
    islands.mesh(tmp_path, np.ones(2), cells=1)
    scenario = femal.load(write(tmp_path, SEASONAL.replace("MINIMISE", kind)))
    result = femal.optimise(scenario, tmp_path / "out", progress=False)
    first = np.linspace(0, 1, 201)
    best = exact(np.column_stack([first, (110 - 100 * first) / 250])).min()
    reached = exact(result.tables["plan"]["masks"][None])[0]
    assert reached <= 1.005 * best
    assert result.findings["objective"] == pytest.approx(reached, rel=5e-3)
    assert "plan.png" in {
        p.name for p in femal.write_report(tmp_path / "out").parent.glob("figures/*")
    }


def test_a_plan_over_a_fits_draws_is_judged_on_others(tmp_path):
    """The level is left uncertain by few tests. Each draw's objective is then known exactly."""
    write(tmp_path, "x,examined,positive\n0.5,30,18\n10.5,30,15", "surveys.csv")
    base = femal.Scenario(
        islands.mesh(tmp_path, np.ones(2), cells=1),
        femal.Time(1),
        unknowns={"level": femal.Unknown(sd=0.5)},
        fields={"usual": by_island([4, 3])},
        parameters={"population": by_island(PEOPLE), "mosquitoes_per_human": "usual * exp(level)"},
        observations=[femal.Surveys(tmp_path / "surveys.csv", dispersion=0)],
    )
    level = femal.fit(base, tmp_path / "fit", progress=False).tables["unknowns"]
    nets = femal.Intervention(name="nets", start=0, multiply={"mosquitoes_per_human": 0.5})
    wish = femal.Optimise(budget=100, cost={"nets": 1}, minimise="infected_people", starts=1)
    scenario, fitted = replace(base, interventions=[nets], optimise=wish), tmp_path / "fit"
    result = femal.optimise(scenario, tmp_path / "out", fitted=fitted, draws=20, progress=False)
    plan, policies = result.tables["plan"]["nets"], result.tables["policies"]

    z, weights = np.polynomial.hermite_e.hermegauss(9)
    levels = np.exp(level["mean"][0] + level["sd"][0] * z)[:, None]

    def infected(plan):
        r0 = levels * [4, 3] * (1 - plan / 2)
        return weights / weights.sum() @ np.maximum((r0 - 1) / (r0 + 1), 0) @ PEOPLE

    best = min(infected(np.array([c, (1 - c) * 0.4])) for c in np.linspace(0, 1, 51))
    assert infected(plan) <= 1.005 * best
    assert result.findings["objective"] == pytest.approx(infected(plan), rel=0.02)
    assert (policies["gain_lower"] <= policies["gain"]).all() and policies["gain_lower"][1] > 0
    chosen_on = result.tables["searches"]["objective"][0]
    assert abs(chosen_on / result.findings["objective"] - 1) > 1e-5
    covered = replace(nets, coverage=by_island(plan))
    again = femal.steady(
        replace(scenario, interventions=[covered]), fitted=fitted, draws=20, progress=False
    )
    assert again.summary["infected_people"][-1] == pytest.approx(
        result.findings["objective"], rel=1e-4
    )
    assert "judged on as many others" in femal.write_report(tmp_path / "out").read_text("utf-8")

    # Over a run, each draw starts from its own steady state.
    wish = replace(wish, minimise="new_infections")
    scenario = replace(scenario, optimise=wish, initial_from=fitted, time=femal.Time(5))
    result = femal.optimise(scenario, fitted=fitted, draws=2, progress=False)
    steady = femal.steady(base, fitted=fitted, draws=2, progress=False).summary["infected_people"]
    assert result.tables["policies"]["objective"][1] == pytest.approx(5 * 0.1 * steady[0], rel=1e-3)


def test_the_example_is_mapped_and_exported(tmp_path):
    import pyogrio

    path = examples.copy("optimise", tmp_path)
    settings = ["domain.resolution=60", "optimise.minimise=infected_people", "optimise.starts=1"]
    words = *(f"--set={setting}" for setting in settings), "--at=30", "--budgets=1e7"
    command("optimise", path, "-o", tmp_path / "out", *words)
    command("report", tmp_path / "out")
    command("export", tmp_path / "out", "-o", tmp_path / "plan.gpkg")
    assert {"plan.png", "budgets.png"} <= {p.name for p in (tmp_path / "out/figures").iterdir()}
    about, _, _, columns = pyogrio.raw.read(tmp_path / "plan.gpkg")
    exported, plan = (
        dict(zip(about["fields"], columns, strict=True)),
        table(tmp_path / "out/plan.csv"),
    )
    assert exported["spraying"] == pytest.approx(plan["spraying"])
    assert exported["cost"].sum() == pytest.approx(3e7, rel=1e-3)


def test_a_thousands_separator_is_not_taken_for_two_budgets(tmp_path):
    done = command("optimise", "any.toml", "-o", tmp_path, "--budgets=10,000", status=2)
    assert "write 10000" in done.stderr
