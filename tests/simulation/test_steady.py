import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import EXAMPLES, command, frames, nodal, run, table

import femal
from femal import theory

LINE = femal.Interval([0, 10], 5)


def steady(domain, time=1, folder=None, **settings):
    return femal.steady(femal.Scenario(domain, time, **settings), folder)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("density", [0.5, 1.001, 2, 500])
def test_the_endemic_state_and_its_stability(density, degree):
    result = steady(
        LINE, parameters={"mosquitoes_per_human": density}, model=femal.ModelOptions(degree=degree)
    )
    u = max(0, (density - 1) / (density + 1))
    v = u / (u + 1)
    jacobian = 0.1 * np.array([[-density * v - 1, density * (1 - u)], [1 - v, -u - 1]])
    assert nodal(result)[1] == pytest.approx(u, rel=1e-6)
    assert (result.findings["endemic"], result.findings["stable"]) == (u > 0, True)
    assert result.findings["growth_rate"] == pytest.approx(
        np.linalg.eigvals(jacobian).max(), rel=1e-3
    )


@pytest.mark.parametrize(
    "parameters",
    [
        {"mosquito_latency": 10, "human_latency": 5, "mosquitoes_per_human": 8},
        {"importation_rate": 1e-3, "mosquitoes_per_human": 0.5},
    ],
)
def test_extensions(parameters):
    result, exact = steady(LINE, parameters=parameters), theory.RossMacdonald(**parameters).endemic
    assert (nodal(result)[1][0], result.findings["growth_rate"]) == pytest.approx(
        (exact.humans, exact.eigenvalues[0].real), rel=1e-3
    )


def test_a_model_with_immunity_spirals_in():
    model = femal.Model(
        [
            femal.Compartment("sick", diffusion="human_diffusion"),
            femal.Compartment("immune", diffusion="human_diffusion", infected=False),
        ],
        transmission=lambda y, p: {"sick": 0.3 * y.sick * (1 - y.sick - y.immune)},
        reactions=lambda y, p: {"sick": -0.1 * y.sick, "immune": 0.1 * y.sick - 0.002 * y.immune},
    )
    result, sick = steady(LINE, model=model), (2 / 3) / 51
    assert nodal(result, "sick")[1] == pytest.approx(sick)
    assert result.findings["growth_rate"] == pytest.approx(-(0.3 * sick + 0.002) / 2, rel=1e-2)


@pytest.mark.parametrize("stages", [3, 8])
def test_a_spiral_is_found_behind_a_slow_decay(stages):
    """Immunity that ends after several stages brings waves, which outlast the scars."""
    immune, pace = [f"immune{k}" for k in range(stages)], stages / 200

    def reactions(y, p):
        rates, entering = {"sick": -0.1 * y.sick}, 0.1 * y.sick
        for name in immune:
            rates[name], entering = entering - pace * getattr(y, name), pace * getattr(y, name)
        return rates | {"scarred": 0.01 * (y.sick - y.scarred)}

    def transmission(y, p):
        return {"sick": 0.3 * y.sick * (1 - y.sick - sum(getattr(y, name) for name in immune))}

    others = [femal.Compartment(name, infected=False) for name in [*immune, "scarred"]]
    model = femal.Model(
        [femal.Compartment("sick", diffusion="human_diffusion"), *others],
        transmission=transmission,
        reactions=reactions,
    )
    jacobian = pace * (np.eye(stages + 1, k=-1) - np.eye(stages + 1))
    jacobian[0], jacobian[1, 0] = -0.3 * (2 / 3) / 21, 0.1
    rate = np.linalg.eigvals(jacobian).real.max()
    findings = steady(femal.Interval([0, 1], 2), model=model).findings
    assert findings["growth_rate"] == pytest.approx(rate, abs=2e-5)
    assert findings["stable"] == (rate < 0)


@pytest.mark.parametrize(("mean", "end"), [(2, 365), (1.07, 500), (0.9, 365)])
def test_the_yearly_cycle_and_a_run_from_it(tmp_path, mean, end):
    def rates(t, y):
        return [
            0.1 * mean * (1 + 0.5 * np.cos(2 * np.pi * t / 365)) * y[1] * (1 - y[0]) - 0.1 * y[0],
            0.1 * y[0] * (1 - y[1]) - 0.1 * y[1],
        ]

    exact = solve_ivp(
        rates, (0, 62 * 365), [0.5, 0.5], rtol=1e-9, atol=1e-14, dense_output=True
    ).sol
    parameters = {"mosquitoes_per_human": f"{mean} * (1 + 0.5 * cos(2 * pi * t / 365))"}
    cycle = steady(LINE, femal.Time(end, period=365), tmp_path, parameters=parameters)
    later = run(LINE, 200, parameters=parameters, initial_from=tmp_path, output={"every": 50})
    assert (cycle.findings["endemic"], cycle.findings["stable"]) == (mean > 1, True)
    for result in (cycle, later):
        assert result.summary["humans_mean"] == pytest.approx(
            exact(60 * 365 + result.times)[0], abs=1e-3
        )


def test_a_run_from_the_steady_state_stays_there(tmp_path):
    scenario = EXAMPLES / "two-regions/scenario.toml"
    assert json.loads(command("steady", scenario, "-o", tmp_path / "a", "--json", ranks=2).stdout)[
        "stable"
    ]
    command("run", scenario, "-o", tmp_path / "b", "--set", "initial.from=a", cwd=tmp_path, ranks=3)
    assert frames(tmp_path / "b")[360]["humans"] == pytest.approx(
        frames(tmp_path / "a")[0]["humans"], abs=1e-6
    )
    assert table(tmp_path / "b/probes.csv")["humans"][0] == pytest.approx(1.5 / 3.5, abs=2e-3)
    with pytest.raises(femal.InputError, match=r"initial\.from.*another mesh"):
        run(LINE, 1, initial_from=tmp_path / "a")
