"""The time-converged solution on the same mesh, by SciPy: lumped mass, fourth-order SBDF."""

from collections.abc import Callable

import numpy as np
from job import MOSQUITO_DIFFUSION, Job
from scipy import sparse
from scipy.sparse.linalg import splu

job = Job()
count, dimension = job.points.shape
edges = np.diff(job.points[job.cells], axis=1).cumsum(axis=1)
volumes = np.abs(np.linalg.det(edges)) / dimension
slopes = np.linalg.inv(edges)
slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
local = volumes[:, None, None] * slopes.transpose(0, 2, 1) @ slopes
rows, columns = np.repeat(job.cells, dimension + 1, axis=1), np.tile(job.cells, dimension + 1)
stiffness = sparse.csc_array((local.ravel(), (rows.ravel(), columns.ravel())))
mass = np.bincount(job.cells.ravel(), volumes.repeat(dimension + 1)) / (dimension + 1)
penalty = 1e30 * (job.fixed & (np.abs(job.points[:, 0]) == job.points[:, 0].max()))


def solver(shift: float) -> Callable[[np.ndarray], np.ndarray]:
    matrices = [
        d * stiffness + sparse.diags_array(shift * mass + penalty)
        for d in (job.diffusion, MOSQUITO_DIFFUSION)
    ]
    factors = [
        splu(m.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        for m in matrices
    ]
    return lambda load: np.array(
        [factor.solve(mass * row) for factor, row in zip(factors, load, strict=True)]
    )


def first_steps(parts: int) -> np.ndarray:
    step, states = job.step / parts, [np.array([job.start, job.start_v])]
    solve = solver(1 / step)
    for k in range(3 * parts):
        states.append(solve(states[-1] / step + job.reactions(k * step, states[-1], job.density)))
    return np.array(states[::parts])


job.begin()
y = list(2 * first_steps(32) - first_steps(16))
f = [job.reactions(k * job.step, state, job.density) for k, state in enumerate(y)]
solve = solver(25 / 12 / job.step)
for k in range(4, job.steps + 1):
    new = solve(
        (4 * y[3] - 3 * y[2] + 4 / 3 * y[1] - y[0] / 4) / job.step
        + 4 * f[3]
        - 6 * f[2]
        + 4 * f[1]
        - f[0]
    )
    y, f = [*y[1:], new], [*f[1:], job.reactions(k * job.step, new, job.density)]
    job.reached(k, new[0])
job.finish(job.points)
