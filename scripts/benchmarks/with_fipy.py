"""FiPy: Strang splitting, with Crank-Nicolson diffusion by conjugate gradients."""

import os

import numpy as np
from job import MOSQUITO_DIFFUSION, Job

os.environ["FIPY_SOLVERS"] = "scipy"
import fipy
from fipy.meshes.mesh2D import Mesh2D

job = Job()
if job.side:
    mesh = (
        fipy.Grid2D(*[200 / job.side] * 2, job.side, job.side)
        if job.points.shape[1] == 2
        else fipy.Grid1D(200 / job.side, job.side)
    )
    corner = np.arange(job.side)[:, None] * (job.side + 1) + np.arange(job.side)
    cells = (
        corner.reshape(-1, 1) + np.array([0, 1, job.side + 1, job.side + 2])
        if mesh.dim == 2
        else job.cells
    )
else:
    cells = job.cells
    faces, numbers = np.unique(
        np.sort(cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)), axis=0, return_inverse=True
    )
    mesh = Mesh2D(job.points.T, faces.T, numbers.reshape(-1, 3).T)
density = job.density[cells].mean(axis=1)
species = [
    fipy.CellVariable(mesh, value=start[cells].mean(axis=1)) for start in (job.start, job.start_v)
]
for share in species if job.fixed else ():
    share.constrain(0, mesh.exteriorFaces)
# An implicit half step, doubled, is a Crank-Nicolson step.
equations = [
    fipy.TransientTerm() == fipy.DiffusionTerm(d) for d in (job.diffusion, MOSQUITO_DIFFUSION)
]
solver = fipy.LinearPCGSolver(tolerance=1e-6, iterations=2000)


def react(t: float, y: np.ndarray, step: float) -> np.ndarray:
    return y + step * job.reactions(
        t + step / 2, y + step / 2 * job.reactions(t, y, density), density
    )


job.begin()
y = np.array([share.value for share in species])
for k in range(job.steps):
    y = react(k * job.step, y, job.step / 2)
    for row, share, equation in zip(y, species, equations, strict=True):
        share.setValue(row)
        equation.solve(share, solver=solver, dt=job.step / 2)
        row[:] = 2 * share.value - row
    y = react((k + 0.5) * job.step, y, job.step / 2)
    job.reached(k + 1, y[0])
job.finish(job.points[cells].mean(axis=1))
