"""Compartments that move alike share coarse levels, which are made again as steps grow."""

from dataclasses import replace

import numpy as np
import pytest
from support import command, nodal, record, write

import femal

SQUARE = femal.Rectangle([[0, 0], [20, 20]], cells=[30, 30])
YEARS = femal.Time(3650)

LATENT = femal.Scenario(SQUARE, YEARS, parameters={"human_latency": 5}, initial={"humans": 0.1})
SURVIVING = (1 + 0.1 * 5 / 4) ** -4  # the share that outlives four latent stages
# With the defaults v = u / (u + 1), and 2 v (1 - u / SURVIVING) = u / SURVIVING.
ENDEMIC = (2 * SURVIVING - 1) / 3

SIRS = femal.Scenario(
    SQUARE,
    YEARS,
    model=femal.Model(
        [
            femal.Compartment("sick", diffusion="human_diffusion"),
            femal.Compartment("immune", diffusion="human_diffusion", infected=False),
        ],
        transmission=lambda y, p: {"sick": 0.3 * y.sick * (1 - y.sick - y.immune)},
        reactions=lambda y, p: {"sick": -0.1 * y.sick, "immune": 0.1 * y.sick - 0.01 * y.immune},
    ),
    initial={"sick": "0.1 * (x < 5)"},
)
SICK = (1 - 1 / 3) / (1 + 0.1 / 0.01)


def test_r0_with_human_latency():
    findings = femal.r0(LATENT).findings
    assert findings["r0"] == pytest.approx(2 * SURVIVING, rel=1e-4)
    # The characteristic equation of the whole loop of transmission.
    loss = findings["growth_rate"] + 0.1
    assert loss**2 * (1 + loss * 5 / 4) ** 4 == pytest.approx(0.02, rel=1e-4)


def test_the_steady_state_with_human_latency():
    result = femal.steady(LATENT)
    assert nodal(result)[1] == pytest.approx(ENDEMIC, rel=1e-6)
    assert result.findings["stable"]


def test_a_long_run_with_human_latency():
    assert nodal(femal.run(LATENT, progress=False))[1] == pytest.approx(ENDEMIC, rel=1e-4)


def test_r0_with_human_latency_on_a_line_that_two_ranks_share(tmp_path):
    text = "domain.interval = [0, 20]\nparameters.human_latency = 5\ntime.end = 1"
    command("r0", write(tmp_path, text), "-o", tmp_path / "out", ranks=2)
    assert record(tmp_path / "out")["findings"]["r0"] == pytest.approx(2 * SURVIVING, rel=1e-4)


def test_r0_of_sirs():
    findings = femal.r0(SIRS).findings
    assert (findings["r0"], findings["growth_rate"]) == pytest.approx((3, 0.2), rel=1e-4)


def test_the_steady_state_of_sirs():
    result = femal.steady(SIRS)
    rates = np.linalg.eigvals([[-0.3 * SICK, -0.3 * SICK], [0.1, -0.01]])
    assert nodal(result, "sick")[1] == pytest.approx(SICK, rel=1e-6)
    assert result.findings["growth_rate"] == pytest.approx(rates.real.max(), rel=1e-3)


@pytest.mark.parametrize("scheme", ["bdf", "esdirk"])
def test_a_long_run_of_sirs(scheme):
    result = femal.run(replace(SIRS, time=replace(YEARS, scheme=scheme)), progress=False)
    assert nodal(result, "sick")[1] == pytest.approx(SICK, rel=1e-4)
    assert nodal(result, "immune")[1] == pytest.approx(10 * SICK, rel=1e-4)


def test_very_stiff_diffusion_takes_no_more_iterations_on_more_ranks(tmp_path):
    text = """
    domain = { rectangle = [[0, 0], [200, 200]], cells = [30, 30] }
    parameters = { human_diffusion = 1e5, mosquitoes_per_human = "2 + sin(x / 15)" }
    time.end = 1
    """
    counts = []
    for ranks in (1, 4):
        command("steady", write(tmp_path, text), "-o", tmp_path / str(ranks), ranks=ranks)
        counts.append(record(tmp_path / str(ranks))["solver"]["linear_iterations"])
    assert counts[1] <= 1.3 * counts[0]
