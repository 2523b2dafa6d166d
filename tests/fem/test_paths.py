"""The tuned and the general path are one discretisation."""

import numpy as np
import pytest
from support import ROOT

import femal
from femal.fem.general import GeneralSystem
from femal.simulation.setup import set_up

JUMPS = {
    "mosquitoes_per_human": femal.Regions({"lowland": 3, "highland": 0.5}),
    "biting_rate": femal.Regions({"lowland": "0.1 + x / 500", "highland": 0.4}),
    "human_diffusion": femal.Regions({"lowland": 1, "highland": "5 + sin(t)"}),
}
EXTENDED = {
    "population": femal.Regions({"lowland": 80, "highland": "5 + y"}),
    "mosquito_latency": 9,
    "importation_rate": 1e-3,
}


@pytest.mark.parametrize(
    ("kind", "parameters"), [("full", JUMPS), ("reduced", JUMPS), ("full", JUMPS | EXTENDED)]
)
def test_one_residual_and_one_jacobian(kind, parameters):
    scenario = femal.Scenario(
        femal.MeshFile(ROOT / "meshes/two-regions.msh"),
        femal.Time(10),
        model=femal.ModelOptions(kind, mosquito_stages=2),
        parameters=parameters,
        boundaries=[
            femal.Boundary("coast", "exchange", rate="0.1 + y / 100", values={"humans": 0.2}),
            femal.Boundary("lake", "fixed", values={"humans": 0.1}),
        ],
    )
    with set_up(scenario, None, False, None) as setup:
        tuned, general = setup.system, GeneralSystem(setup.problem)
    random = np.random.default_rng(1)
    y, y_t, direction, *results = (tuned.layout.vector() for _ in range(8))
    for vector in (y, y_t, direction):
        vector.array[:] = random.uniform(-0.02, 0.3, vector.getLocalSize())
    for system, residual, product in zip((tuned, general), results[:2], results[2:4], strict=True):
        system.residual(1.5, y, y_t, residual)
        system.linearise(1.5, y, y_t, 0.7)
        system.matrix().mult(direction, product)
    tuned.multiply(direction, results[4])
    assert results[0].array == pytest.approx(results[1].array, abs=1e-11)
    assert results[2].array == pytest.approx(results[3].array, abs=1e-11)
    assert results[2].array == pytest.approx(results[4].array, abs=1e-11)

    y.axpy(1e-8, direction)
    y_t.axpy(0.7e-8, direction)
    tuned.residual(1.5, y, y_t, results[1])
    assert (results[1].array - results[0].array) / 1e-8 == pytest.approx(results[2].array, abs=1e-5)
