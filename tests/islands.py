"""Uniform islands, on which femal's equations are exactly the patch model of Cosner et al."""

import meshio
import numpy as np
from scipy.integrate import solve_ivp

import femal

NAMES = ["1", "2", "3"]
LENGTHS = np.array([2.0, 1.0, 4.0])
DENSITY = np.array([50.0, 400.0, 10.0])
PEOPLE = LENGTHS * DENSITY
MOSQUITOES = np.array([4.0, 0.3, 1.5])
TRIPS = np.array([[0, 0.1, 0.05], [0.3, 0, 0], [0, 0.4, 0]])


def mesh(folder, lengths=LENGTHS, cells=4):
    """Intervals that start 10 km apart, as the regions 1, 2 and so on."""
    x = np.concatenate([10 * k + np.linspace(0, size, cells + 1) for k, size in enumerate(lengths)])
    left = np.array([k for k in range(len(x)) if k % (cells + 1) < cells])
    tags = [1 + left // (cells + 1)]
    meshio.write_points_cells(
        folder / "islands.msh",
        np.column_stack([x, 0 * x, 0 * x]),
        [("line", np.column_stack([left, left + 1]))],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        file_format="gmsh22",
        binary=False,
    )
    return femal.MeshFile(folder / "islands.msh")


def trips(folder, shares=TRIPS):
    rows = [f"{i + 1},{j + 1},{shares[i, j]}" for i, j in np.argwhere(shares)]
    (folder / "trips.csv").write_text("\n".join(["origin,destination,share", *rows]))
    return femal.Travel(folder / "trips.csv")


def by_island(values):
    return femal.Regions({str(k + 1): value for k, value in enumerate(values)})


def mixing(shares=TRIPS, people=PEOPLE):
    """The matrices of `visited` and `present`."""
    time = shares + np.diag(1 - shares.sum(axis=1))
    there = time.T * people
    return time, there / there.sum(axis=1, keepdims=True)


def followed(start, times, shares=TRIPS, reduced=False, mosquitoes=lambda t: MOSQUITOES):
    """Humans, mosquitoes, new infections for each person, and those of them caught elsewhere."""
    visited, present = mixing(shares)

    def rates(t, y):
        u, v = y.reshape(4, -1)[:2]
        v = present @ u / (present @ u + 1) if reduced else v
        force = 0.1 * mosquitoes(t) * v
        new, away = visited @ force * (1 - u), shares @ force * (1 - u)
        return np.ravel([new - 0.1 * u, 0.1 * present @ u * (1 - v) - 0.1 * v, new, away])

    first = np.append(start, np.zeros(3 * len(start)))
    found = solve_ivp(
        rates, (0, times[-1]), first, t_eval=times, rtol=1e-10, atol=1e-12 * max(start)
    )
    return found.y.reshape(4, len(start), -1)


def r0(mosquitoes=MOSQUITOES, shares=TRIPS, people=PEOPLE):
    visited, present = mixing(shares, people)
    return np.linalg.eigvals(visited * mosquitoes @ present).real.max()
