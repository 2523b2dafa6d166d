"""Thousands of interventions, and a value and a probe for every region."""

import meshio
import numpy as np
import pytest
from mpi4py import MPI

import femal
from femal.simulation.setup import set_up

COUNT = 40


@pytest.fixture
def line(tmp_path):
    """Region k is the cell from k - 1 to k."""
    ends = np.arange(COUNT + 1)
    cells = [("line", np.column_stack([ends[:-1], ends[1:]]))]
    points = np.column_stack([ends, 0 * ends, 0 * ends]).astype(float)
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(points, cells, cell_data={"region": [ends[1:]]}))
    return femal.MeshFile(tmp_path / "m.vtu")


def test_each_region_gets_its_own_value_campaigns_and_probe(line):
    tags, rounds = range(1, COUNT + 1), 30
    campaigns = [
        femal.Intervention(
            start=k, regions=[k], coverage="x / 40", multiply={"biting_rate": 0.99}, cure=0.1
        )
        for k in tags
        for _ in range(rounds)
    ]
    rates = femal.Regions({k: k / 100 if k % 2 else f"{k} / 100 + t * x / 1e4" for k in tags})
    scenario = femal.Scenario(
        line,
        femal.Time(50),
        parameters={"biting_rate": rates},
        interventions=campaigns,
        output=femal.Output(probes={f"p{k}": [k - 0.3] for k in tags}),
    )
    with set_up(scenario, None, False, MPI.COMM_SELF) as setup:
        problem = setup.problem
    x, k, t = problem.quadrature.x[0], problem.quadrature.patches, 20.0
    expected = (k / 100 + (1 - k % 2) * t * x / 1e4) * (1 - (k <= t) * 0.01 * x / 40) ** rounds
    field = problem.parameters["biting_rate"]
    assert field.at(t) == pytest.approx(expected)
    few = np.linspace(0, len(x) - 1, 24).astype(int)
    assert field.trace(np.array([0, t]))[:, 1] == pytest.approx(expected[few])
    assert problem.campaigns.uncured.at(t) == pytest.approx((1 - (k == t) * 0.1 * x / 40) ** rounds)
    assert setup.probes(problem.quadrature.node_points()[:, 0]) == pytest.approx(
        np.array(tags) - 0.3
    )
