"""PETSc's options and callbacks, as a user meets them."""

import gc

import numpy as np
import pytest

import femal
from femal.simulation.setup import set_up
from femal.solvers.linear.multigrid import Multigrid
from femal.solvers.spectrum import dominant
from femal.solvers.stepping.period_map import PeriodMap

LINE = femal.Interval([0, 20], cells=20)


@pytest.mark.parametrize(
    ("option", "key"),
    [
        ("ts_rtol", "time.tolerance"),
        ("ts_atol", "time.tolerance"),
        ("-snes_rtol", "time.tolerance"),
        ("snes_atol", "time.tolerance"),
        ("ts_time_step", "time.step"),
    ],
)
def test_an_option_that_femal_replaces_names_its_key(option, key):
    scenario = femal.Scenario(LINE, femal.Time(10), initial={"humans": 0.1}, petsc={option: 0.5})
    said = [f"solver.petsc: {option.lstrip('-')} has no effect; set {key} instead"]
    assert femal.run(scenario, progress=False).warnings == said
    assert femal.steady(scenario).warnings == femal.check(scenario)["warnings"] == said


class Fault(Exception):
    pass


@pytest.mark.parametrize("command", [femal.run, femal.r0, femal.steady])
@pytest.mark.parametrize("density", [2, "2 + sin(2 * pi * t / 365)"])
def test_an_exception_in_a_callback_arrives_as_itself(monkeypatch, command, density):
    def fail(*arguments):
        raise Fault

    monkeypatch.setattr(Multigrid, "_cycle", fail)
    scenario = femal.Scenario(
        femal.Rectangle([[0, 0], [4, 4]], cells=[4, 4]),
        femal.Time(365, period=365),
        initial={"humans": 0.1},
        parameters={"mosquitoes_per_human": density},
        petsc={"ksp_max_it": 100},
    )
    with pytest.raises(Fault):
        command(scenario)


def test_an_exception_inside_an_eigenproblem_arrives_as_itself(capfd):
    rates = iter([np.arange(21.0)] * 3)
    with set_up(femal.Scenario(LINE, femal.Time(1)), None, False, None) as setup:
        layout = setup.system.layout

        def apply(x):
            for rate in rates:
                return rate * x
            raise Fault

        with pytest.raises(Fault):
            dominant(layout, apply, layout.free(), 1e-6, 8)
    gc.collect()
    assert "PETSC ERROR" not in "".join(capfd.readouterr())


@pytest.mark.parametrize("degree", [1, 2])
def test_fixed_esdirk_steps_restart_from_the_slope_of_their_own_time(degree):
    """The humans only recover, and faster as the year goes on."""
    scenario = femal.Scenario(
        femal.Interval([0, 1], cells=2),
        femal.Time(100, step=5, scheme="esdirk"),
        model=femal.ModelOptions(degree=degree),
        parameters={
            "mosquitoes_per_human": 0,
            "disease_death_rate": 0,
            "recovery_rate": "t / 5000",
        },
    )
    with set_up(scenario, None, False, None) as setup:
        advance = PeriodMap(setup.system, setup.breakpoints, (0, 100))
        start = np.full(setup.system.layout.shape, 0.5)
        for _ in range(2):
            assert advance(start)[0][0] == pytest.approx(0.5 / np.e, rel=1e-4)
