"""Plans on separate islands, against an exhaustive search of the patch model."""

import itertools
import json
from dataclasses import replace

import islands
import numpy as np
import pytest
from islands import by_island
from scipy.integrate import solve_ivp
from support import command, table, write

import femal

NETS = femal.Intervention(name="nets", start=0, multiply={"mosquitoes_per_human": 0.1})


def scenario(folder, people, mosquitoes, budget, minimise="infected_people", most=0.9, **more):
    """Islands of 1 km. With the default parameters, R0 is the number of mosquitoes."""
    settings = {"interventions": [NETS], "initial": {"humans": 0.1}, "time": femal.Time(60)} | more
    return femal.Scenario(
        islands.mesh(folder, np.ones(len(people)), cells=1),
        parameters={"population": by_island(people), "mosquitoes_per_human": by_island(mosquitoes)},
        optimise=femal.Optimise(budget=budget, cost={"nets": 1}, minimise=minimise, most=most),
        **settings,
    )


def endemic(r0):
    return np.maximum((r0 - 1) / (r0 + 1), 0)


def exhaustive(people, objective, budget, most=0.9, steps=46):
    """Every plan on a grid, with what is left of the budget given to each island in turn."""
    people, best = np.array(people), np.inf
    grid = np.array(list(itertools.product(np.linspace(0, most, steps), repeat=len(people) - 1)))
    for last in range(len(people)):
        left = (budget - grid @ np.delete(people, last)) / people[last]
        plans = np.insert(grid, last, np.minimum(left, most), axis=1)[left >= 0]
        best = min(best, objective(plans).min(initial=np.inf))
    return best


@pytest.mark.parametrize(
    ("people", "mosquitoes", "budget"),
    [
        ([100, 300, 200], [2, 4, 3], 250),
        ([500, 120, 340, 200], [1.6, 5, 2.5, 3.2], 450),
        ([100, 110, 120, 130], [3, 2.9, 2.8, 2.7], 200),
        ([80, 400, 150, 260, 90], [4.5, 1.8, 2.2, 3.5, 1.3], 330),
    ],
)
def test_the_steady_plan_is_the_best_of_several_local_optima(tmp_path, people, mosquitoes, budget):
    def infected(plans):
        return endemic(np.array(mosquitoes) * (1 - 0.9 * plans)) @ people

    result = femal.optimise(scenario(tmp_path, people, mosquitoes, budget), progress=False)
    plan, found = result.tables["plan"]["nets"], result.findings
    assert infected(plan) <= 1.005 * exhaustive(
        people, infected, budget, steps=181 if len(people) < 4 else 91 if len(people) < 5 else 31
    )
    assert found["objective"] == pytest.approx(infected(plan), rel=1e-4)
    assert found["cost"] <= budget and plan @ people <= budget and plan.max() <= 0.9
    policies = dict(
        zip(*(result.tables["policies"][n] for n in ("policy", "objective")), strict=True)
    )
    assert policies["even"] == pytest.approx(
        infected(np.full(len(people), budget / sum(people))), rel=1e-4
    )
    assert policies["plan"] == min(policies.values())
    nudged = [infected(plan + unit / people) for unit in 0.01 * np.eye(len(people))[plan < 0.9]]
    assert found["averted_per_extra_unit"] == pytest.approx(
        (infected(plan) - min(nudged)) / 0.01, rel=0.05
    )


def test_a_run_with_two_rounds_and_its_plan_as_a_table(tmp_path):
    people, mosquitoes = np.array([100, 300, 200]), np.array([2, 4, 3])

    def new_infections(plans):
        def rates(t, y):
            u, v, _ = y.reshape(3, *plans.shape)
            new = 0.1 * mosquitoes * (1 - 0.9 * plans * 0.5 ** (t % 30 / 40)) * v * (1 - u)
            return np.ravel([new - 0.1 * u, 0.1 * u * (1 - v) - 0.1 * v, new])

        y = np.append(np.full(plans.size, 0.1), np.zeros(2 * plans.size))
        for span in ((0, 30 - 1e-9), (30, 60 - 1e-9)):
            y = solve_ivp(rates, span, y, rtol=1e-7, atol=1e-10).y[:, -1]
        return y.reshape(3, *plans.shape)[2] @ people

    nets = replace(NETS, repeat=30, half_life=40)
    given = scenario(tmp_path, people, mosquitoes, 500, "new_infections", interventions=[nets])
    given = replace(given, optimise=replace(given.optimise, starts=2))
    result = femal.optimise(given, tmp_path / "out", progress=False)
    plan = result.tables["plan"]
    assert new_infections(plan["nets"][None])[0] <= 1.005 * exhaustive(
        people, new_infections, 250, steps=19
    )
    assert plan["cost"] == pytest.approx(2 * people * plan["nets"])
    none = new_infections(np.zeros((1, 3)))[0]
    assert plan["averted"].sum() == pytest.approx(none - result.findings["objective"], rel=2e-3)
    coverage = femal.Table(tmp_path / "out/plan.csv", key="region", column="nets")
    again = femal.run(
        replace(given, interventions=[replace(nets, coverage=coverage)]), progress=False
    )
    for run in (again, result):
        assert run.summary["new_infections"][-1] == pytest.approx(
            result.findings["objective"], rel=1e-3
        )


def test_the_curve_from_no_budget_to_more_than_enough(tmp_path):
    people, mosquitoes = np.array([100, 300]), np.array([2, 8])
    result = femal.optimise(
        scenario(tmp_path, people, mosquitoes, 1e4), budgets=[0, 100], progress=False
    )
    curve = result.tables["budgets"]
    assert list(result.tables["plan"]["nets"]) == [0.9, 0.9]
    assert result.findings["averted_per_extra_unit"] == 0
    assert curve["cost"] == pytest.approx([0, 100, 360])
    assert curve["objective"][[0, 2]] == pytest.approx(
        [endemic(mosquitoes * m) @ people for m in (1, 0.19)], rel=1e-4
    )


def test_a_source_is_treated_before_the_region_with_the_most_infections(tmp_path):
    """The city cannot sustain infection, but its people catch it on the coast."""
    people, mosquitoes, trips = (
        np.array([100, 2000]),
        np.array([8, 0.4]),
        np.array([[0, 0], [0.1, 0]]),
    )
    visited, present = islands.mixing(trips, people)

    def infected(plans):
        u = np.ones(plans.shape)
        for _ in range(400):
            force = (mosquitoes * (1 - 0.9 * plans) * (1 - 1 / (1 + u @ present.T))) @ visited.T
            u = force / (1 + force)
        return u @ people

    given = scenario(tmp_path, people, mosquitoes, 60, travel=islands.trips(tmp_path, trips))
    result = femal.optimise(given, progress=False)
    before = femal.steady(replace(given, interventions=[], optimise=None)).regions[
        "infected_people"
    ]
    assert before[1] > 2 * before[0]
    assert result.tables["plan"]["nets"] == pytest.approx([0.6, 0], abs=1e-3)
    assert result.findings["objective"] == pytest.approx(exhaustive(people, infected, 60), rel=5e-3)
    assert result.tables["plan"]["averted"][1] > result.tables["plan"]["averted"][0]


def test_two_equal_hot_spots_share_the_budget(tmp_path):
    """Their R0 is a double eigenvalue, and helping one alone changes nothing."""
    result = femal.optimise(
        scenario(tmp_path, [100, 200, 100], [4, 4, 1.5], 150, "r0"), progress=False
    )
    assert result.tables["plan"]["nets"] == pytest.approx([0.5, 0.5, 0], abs=5e-3)
    assert result.findings["objective"] == pytest.approx(4 * (1 - 0.45), rel=2e-3)
    assert result.findings["averted_per_extra_unit"] == pytest.approx(3.6 / 300, rel=0.02)


def test_many_regions_and_two_interventions(tmp_path):
    """Far above the threshold, each region's best share of the budget follows from one price."""
    random = np.random.default_rng(0)
    people, mosquitoes = random.uniform(50, 500, 80), random.uniform(4, 12, 80)
    drugs = femal.Intervention(name="drugs", start=0, multiply={"recovery_rate": 3})
    nets = replace(NETS, multiply={"mosquitoes_per_human": 0.5})
    given = scenario(tmp_path, people, mosquitoes, 12_000, interventions=[nets, drugs])
    given = replace(
        given, optimise=replace(given.optimise, cost={"nets": 1, "drugs": 0.8}, starts=2)
    )
    result = femal.optimise(given, progress=False)
    net, drug = np.reshape(np.meshgrid(*[np.linspace(0, 0.9, 46)] * 2), (2, -1, 1))
    infected = endemic(mosquitoes * (1 - net / 2) / (1 + drug)) * people
    # Lagrange's bound, which no plan can beat.
    bound = max(
        (infected + p * (net + 0.8 * drug) * people).min(axis=0).sum() - p * 12_000
        for p in np.linspace(0, 0.5, 251)
    )
    assert bound * 0.999 <= result.findings["objective"] <= bound * 1.005
    assert result.findings["cost"] <= 12_000


def test_two_ranks_share_the_searches_and_resume_them(tmp_path):
    islands.mesh(tmp_path)
    path = write(
        tmp_path,
        """
        domain.mesh = "islands.msh"
        time.end = 1
        parameters = { population = 100, mosquitoes_per_human = "2 + x / 10" }
        intervention = [{ name = "nets", start = 0, multiply.biting_rate = 0.4 }]
        optimise = { minimise = "infected_people", budget = 300, cost.nets = "1 + x / 50" }
        """,
    )
    alone = femal.optimise(femal.load(path), tmp_path / "out", progress=False)
    (tmp_path / "out/snapshots/search-2.json").unlink()
    found = json.loads(
        command("optimise", path, "-o", tmp_path / "out", "--resume", "--json", ranks=2).stdout
    )
    assert found["objective"] == pytest.approx(alone.findings["objective"], rel=1e-4)
    assert table(tmp_path / "out/plan.csv")["nets"] == pytest.approx(
        alone.tables["plan"]["nets"], abs=1e-3
    )
    assert (
        json.loads((tmp_path / "out/run.json").read_text())["solver"]["solves"]
        < alone.record["solver"]["solves"] / 2
    )
    with pytest.raises(femal.InputError, match=r"optimise\.budget: was 300"):
        femal.optimise(femal.load(path, {"optimise.budget": 1}), tmp_path / "out", resume=True)


@pytest.mark.parametrize(
    ("optimise", "more", "cause"),
    [
        ({"budget": -1}, {}, "optimise.budget: must not be negative"),
        ({"cost": {"nets": -1}}, {}, "optimise.cost.nets: must not be negative"),
        ({"cost": {"nets": "1 - x"}}, {}, "optimise.cost.nets: must not be negative"),
        ({"cost": {"net": 1}}, {}, 'did you mean "nets"'),
        ({}, {"parameters": {}}, "needs parameters.population"),
        (
            {},
            {"interventions": [replace(NETS, multiply={"importation_rate": 0})]},
            "intervention.nets: changes nothing",
        ),
        (
            {},
            {"domain": femal.Interval([0, 1]), "parameters": {"population": 1}},
            "needs a domain with regions",
        ),
    ],
)
def test_bad_input(tmp_path, optimise, more, cause):
    given = scenario(tmp_path, [1, 2], [2, 3], 1)
    with pytest.raises(femal.InputError, match=cause):
        femal.optimise(replace(given, optimise=replace(given.optimise, **optimise), **more))


def test_a_region_where_nobody_lives_gets_nothing(tmp_path):
    result = femal.optimise(scenario(tmp_path, [100, 0, 200], [2, 4, 3], 1e3), progress=False)
    assert list(result.tables["plan"]["nets"]) == [0.9, 0, 0.9]
    assert "nobody lives in 2, so the plan" in " ".join(result.warnings)
