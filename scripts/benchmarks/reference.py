"""The time-converged solution by SciPy alone, with lumped elements or else finite volumes.

Each program is compared with the one that discretises space as it does.
"""

import numpy as np
from job import Array, Job
from sbdf import Solve, integrate
from scipy import sparse
from scipy.sparse.linalg import splu


def elements(job: Job, density: Array) -> tuple[Array, sparse.csc_array]:
    """The mass and stiffness of degree 1."""
    corners = job.cells.shape[1]
    edges = np.diff(job.points[job.cells], axis=1).cumsum(axis=1)
    volumes = np.abs(np.linalg.det(edges)) / (corners - 1)
    slopes = np.linalg.inv(edges)
    slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
    weights = volumes * density[job.cells].mean(axis=1)
    local = weights[:, None, None] * slopes.transpose(0, 2, 1) @ slopes
    rows, columns = np.repeat(job.cells, corners, axis=1), np.tile(job.cells, corners)
    stiffness = sparse.csc_array((local.ravel(), (rows.ravel(), columns.ravel())))
    if job.fixed:
        stiffness[0, 0] = stiffness[-1, -1] = 1e30
    return density * np.bincount(job.cells.ravel(), volumes.repeat(corners)) / corners, stiffness


def volumes(job: Job, density: Array) -> tuple[Array, sparse.csc_array]:
    """The same for a flux between the centres of each two cells that touch."""
    count, corners = job.cells.shape
    here, there = job.points[job.cells], job.points[np.roll(job.cells, 1, axis=1)]
    if corners == 2:
        sizes, faces, areas = np.abs(here - there)[:, 0, 0], job.cells.ravel(), np.ones(2 * count)
    else:
        sizes = np.abs(np.linalg.det(np.stack([here, there], axis=2)).sum(axis=1)) / 2
        ends = np.sort([job.cells, np.roll(job.cells, 1, axis=1)], axis=0).astype(np.int64)
        faces = (ends[0] * len(job.points) + ends[1]).ravel()
        areas = np.linalg.norm(here - there, axis=2).ravel()
    order = faces.argsort()
    shared = np.flatnonzero(np.diff(faces[order]) == 0)
    one, other, centres = order[shared] // corners, order[shared + 1] // corners, here.mean(axis=1)
    flux = areas[order[shared]] * (density[one] + density[other]) / 2
    flux /= np.linalg.norm(centres[one] - centres[other], axis=1)
    between = sparse.csc_array((flux, (one, other)), shape=(count, count))
    between += between.T
    diagonal = between.sum(axis=0)
    if job.fixed:
        diagonal[[0, -1]] += 2 / sizes[[0, -1]]
    return density * sizes, sparse.diags_array(diagonal) - between


def solver(species: int, shift: float) -> Solve:
    """Mosquitoes barely move, so that Jacobi's iteration converges at once."""
    mass, stiffness = spaces[species]
    matrix = (job.diffusions[species] * stiffness + sparse.diags_array(shift * mass)).tocsc()
    if species == 0:
        factor = splu(matrix, "MMD_AT_PLUS_A", 0, relax=1, options={"SymmetricMode": True})
        return lambda load, y: np.copyto(y, factor.solve(mass * load))
    diagonal = matrix.diagonal()
    scaled, weights = (sparse.diags_array(1 / diagonal) @ matrix).tocsr(), mass / diagonal

    def iterate(load: Array, y: Array) -> None:
        for _ in range(100):
            y += (change := weights * load - scaled @ y)
            if np.abs(change).max() <= 1e-6 * y.max():
                return
        raise RuntimeError("Jacobi's iteration did not converge")

    return iterate


job = Job()
even = np.ones(job.start.shape[1])
densities = even if job.population is None else job.population, even
spaces = [(volumes if job.centred else elements)(job, density) for density in densities]
job.begin()
job.finish(integrate(job, solver, parts=16))
