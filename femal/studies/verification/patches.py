"""Travel between uniform islands, which is exactly the patch model of Cosner et al. (2009)."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from femal.scenario.domains import MeshFile
from femal.scenario.fields import Regions
from femal.scenario.scenario import Output, Scenario, Time, Travel
from femal.simulation.commands import r0, run, steady
from femal.studies.fronts import Array
from femal.studies.verification.evidence import Evidence
from femal.studies.verification.models import ALONE

# Each island is one cell of 1 km. With the default parameters, its local R0 is its m.
PEOPLE, MOSQUITOES = np.array([100.0, 400, 40]), np.array([4.0, 0.3, 1.5])
START = np.array([0.05, 0, 0])
# TRIPS[i, j] is the share of their time that residents of island i spend on island j, and VISITED
# adds their time at home. PRESENT[j, i] is the share of the people on j who live on i.
TRIPS = np.array([[0, 0.1, 0.05], [0.3, 0, 0], [0, 0.4, 0]])
VISITED = TRIPS + np.diag(1 - TRIPS.sum(axis=1))
PRESENT = VISITED.T * PEOPLE / (PEOPLE @ VISITED)[:, None]


def patches(evidence: Evidence) -> None:
    with tempfile.TemporaryDirectory() as folder:
        scenario = _islands(Path(folder))
        result, threshold, endemic = (solve(scenario, **ALONE) for solve in (run, r0, steady))
    times = [*result.times, 5000]
    first = np.append(START, np.zeros(9))
    exact = solve_ivp(_rates, (0, 5000), first, "LSODA", times, rtol=1e-10, atol=1e-13).y
    u, _, new, away = exact.reshape(4, 3, -1)
    generation = np.linalg.eigvals(VISITED * MOSQUITOES @ PRESENT).real.max()
    evidence.check("Patch model: R0", generation, threshold.findings["r0"], 1e-3)
    found = result.regions["humans_mean"].reshape(-1, 3).T
    elsewhere = result.regions["caught_elsewhere"][-3:]
    for claim, expected, measured in (
        ("u in a run", u[:, 1:-1], found[:, 1:]),
        ("the share caught elsewhere", away[:, -2] / new[:, -2], elsewhere),
        ("the endemic u", u[:, -1], endemic.regions["humans_mean"]),
    ):
        error = np.abs(measured / expected - 1).max()
        evidence.check(
            f"Patch model: largest relative error in {claim}", 0, error, 1e-3, "absolute"
        )
    curves = evidence.panel("Three islands joined by travel", "days", "u")
    for k, m in enumerate(MOSQUITOES):
        curves.append((result.times, u[k, :-1], f"C{k}-", f"m = {m:g}, patch model"))
        curves.append((result.times, found[k], f"C{k}.", f"m = {m:g}, femal"))


def _rates(t: float, y: Array) -> Array:
    """Return the patch model's rates for u, v, all new infections, and those caught elsewhere."""
    u, v = y.reshape(4, 3)[:2]
    new, away = (time @ (0.1 * MOSQUITOES * v) * (1 - u) for time in (VISITED, TRIPS))
    return np.ravel([new - 0.1 * u, 0.1 * PRESENT @ u * (1 - v) - 0.1 * v, new, away])


def _islands(folder: Path) -> Scenario:
    """Write the mesh and the table of trips to the folder, and return their scenario."""
    nodes = [f"{k} {k} 0 0" for k in range(1, 7)]
    cells = [f"{k} 1 2 {k} {k} {2 * k - 1} {2 * k}" for k in range(1, 4)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", "6", *nodes, "$EndNodes"]
    lines += ["$Elements", "3", *cells, "$EndElements", ""]
    (folder / "islands.msh").write_text("\n".join(lines))
    rows = [f"{i + 1},{j + 1},{TRIPS[i, j]}" for i, j in np.argwhere(TRIPS)]
    (folder / "trips.csv").write_text("\n".join(["origin,destination,share", *rows]))

    def by_island(values: Array) -> Regions:
        return Regions({str(k): value for k, value in enumerate(values.tolist(), 1)})

    return Scenario(
        MeshFile(folder / "islands.msh"),
        Time(200, tolerance=1e-5),
        parameters={"population": by_island(PEOPLE), "mosquitoes_per_human": by_island(MOSQUITOES)},
        initial={"humans": by_island(START)},
        travel=Travel(folder / "trips.csv"),
        output=Output(every=20),
    )
