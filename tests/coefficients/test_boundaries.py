"""Boundary conditions and jumps, against steady states in closed form."""

import numpy as np
import pytest
from support import nodal, run

import femal

INERT = {
    "biting_rate": 0,
    "recovery_rate": 0,
    "disease_death_rate": 0,
    "mosquito_death_rate": 0,
    "human_diffusion": 2,
    "mosquito_diffusion": 1,
}


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("population", [{}, {"population": 40}])
@pytest.mark.parametrize(
    "domain", [femal.Interval([0, 4], 8), femal.Rectangle([[0, 0], [4, 1]], [8, 2])]
)
def test_fixed_and_exchange_ends(domain, population, degree):
    result = run(
        domain,
        400,
        model=femal.ModelOptions(degree=degree),
        parameters=INERT | population,
        boundaries=[
            femal.Boundary("left", "fixed", values={"humans": 0.8, "mosquitoes": 0.5}),
            femal.Boundary(
                "right", "exchange", species=["humans"], rate=0.5, values={"humans": 0.2}
            ),
        ],
    )
    x, humans = nodal(result)
    # D slope = -k (0.8 + 4 slope - 0.2)
    assert humans == pytest.approx(0.8 - 0.075 * x[0], abs=1e-4)
    assert nodal(result, "mosquitoes")[1] == pytest.approx(0.5, abs=1e-4)


def test_the_later_entry_wins():
    entries = [
        femal.Boundary("all", "fixed", values={"humans": 0.6}),
        femal.Boundary("right", "no-flux"),
        femal.Boundary(1, "fixed", values={"humans": 0.25}),
    ]
    result = run(femal.Interval([0, 4], 8), 400, parameters=INERT, boundaries=entries)
    assert nodal(result)[1] == pytest.approx(0.25, abs=1e-4)


def test_a_jump_in_diffusion_stays_sharp():
    result = run(
        femal.Interval([0, 4], 8),
        400,
        parameters=INERT | {"human_diffusion": "where(x < 2, 1, 3)"},
        boundaries=[femal.Boundary("all", "fixed", values={"humans": "x / 4"})],
    )
    x, humans = nodal(result)
    assert humans == pytest.approx(np.interp(x[0], [0, 2, 4], [0, 0.75, 1]), abs=1e-4)


def test_a_boundary_value_that_varies_in_time():
    """Stokes' second problem: a wave that decays into the domain."""
    k = np.sqrt(0.5 / (2 * 2))
    wave = f"0.5 + 0.4 * exp(-{k} * x) * cos(0.5 * t - {k} * x)"
    result = run(
        femal.Interval([0, 20], 400),
        30,
        parameters=INERT,
        initial={"humans": wave},
        boundaries=[femal.Boundary("all", "fixed", values={"humans": wave})],
    )
    x, humans = nodal(result)
    assert humans == pytest.approx(0.5 + 0.4 * np.exp(-k * x[0]) * np.cos(15 - k * x[0]), abs=5e-4)
