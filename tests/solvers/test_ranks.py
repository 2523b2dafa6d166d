"""Any number of ranks holds the same matrices, so the solver does the same work."""

import json

import numpy as np
import pytest
from support import EXAMPLES, ROOT, command, frames, python, record, write

BENCHMARKS = ROOT / "scripts/benchmarks"
# Small versions of the benchmarks, with cells that are as stiff, or nearly.
SQUARE = "domain.rectangle=[[-20, -20], [20, 20]]", "domain.cells=100", "time.end=60"
CASES = {
    "square": (BENCHMARKS / "square.toml", *SQUARE, "initial.humans=0.1 * exp(-(x^2 + y^2) / 2)"),
    "stiff": (BENCHMARKS / "square.toml", *SQUARE, "parameters.human_diffusion=100"),
    "country": (
        BENCHMARKS / "country.toml",
        "domain.resolution=min(30, 2 + 0.2 * max(town - 7, 0))",
        "time.end=40",
    ),
    "seasons": (
        EXAMPLES / "madagascar-seasons/scenario.toml",
        "domain.resolution=15",
        "time.end=80",
    ),
    # Its envelope must cross every rank, or the far corner is weighted as if nothing reached it.
    "corner": (
        BENCHMARKS / "square.toml",
        "domain={rectangle=[[0, 0], [50, 50]], cells=[50, 50]}",
        "parameters.human_diffusion=10^(x / 10 - 2)",
        "time.end=40",
    ),
}
COUNTS = "steps", "newton_iterations", "linear_iterations"


def solved(folder, ranks, scenario, *settings):
    words = [f"--set={setting}" for setting in settings]
    command("run", scenario, "-o", folder, *words, ranks=ranks, timeout=600)
    work, last = record(folder)["solver"], [*frames(folder).values()][-1]
    return [work[name] for name in COUNTS], last["humans"]


@pytest.mark.parametrize(
    ("case", "ranks"),
    [
        ("square", (2, 7)),
        ("stiff", (2, 16)),
        ("country", (5,)),
        ("seasons", (3,)),
        ("corner", (8,)),
    ],
)
def test_more_ranks_take_as_many_steps_and_iterations(tmp_path, case, ranks):
    counts, humans = solved(tmp_path / "1", 1, *CASES[case])
    for count in ranks:
        found, values = solved(tmp_path / str(count), count, *CASES[case])
        assert found == pytest.approx(counts, rel=0.03)
        assert values == pytest.approx(humans, abs=1e-4 * humans.max())


ORDER = """
import json, sys
import numpy as np
import femal
result = femal.run(femal.load(sys.argv[1]), progress=False)
from dolfinx import mesh as meshes
space = result.functions["humans"].function_space
mesh, owned = space.mesh, space.dofmap.index_map.size_local
x = space.tabulate_dof_coordinates()
assert np.allclose(x, mesh.geometry.x)
mesh.topology.create_connectivity(1, 2)
edge = mesh.comm.allreduce(len(meshes.exterior_facet_indices(mesh.topology)))
parts = mesh.comm.gather(x[:owned].round(9).tolist())
if mesh.comm.rank == 0:
    print(json.dumps({"parts": parts, "edge": edge}))
"""


def test_the_nodes_have_one_order_and_the_ranks_equal_runs_of_it(tmp_path):
    """The mesh has several tiles."""
    text = "domain = { rectangle = [[0, 0], [30, 20]], cells = [241, 163] }\ntime.end = 0.01"
    words = write(tmp_path, ORDER, "order.py"), write(tmp_path, text)
    one, three = (json.loads(python(*words, ranks=ranks).stdout) for ranks in (1, 3))
    assert np.array_equal(one["parts"][0], np.concatenate(three["parts"]))
    assert [len(part) for part in three["parts"]] == pytest.approx([242 * 164 / 3] * 3, rel=0.03)
    assert one["edge"] == three["edge"] == 2 * (241 + 163)
