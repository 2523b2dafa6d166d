"""NGSolve: lumped mass, second-order SBDF, and diffusion factorised once by sparse Cholesky."""

import netgen.meshing
import ngsolve as ng
import numpy as np
from job import MOSQUITO_DIFFUSION, Job

job = Job()
dimension = job.points.shape[1]
arrays = netgen.meshing.Mesh(dim=dimension)
arrays.AddPoints(np.ascontiguousarray(np.pad(job.points, [(0, 0), (0, 3 - dimension)])))
arrays.AddElements(
    dim=dimension,
    index=arrays.AddRegion("land", dim=dimension),
    data=job.cells.astype(np.int32),
    base=0,
)
space = ng.H1(ng.Mesh(arrays), order=1)
u, p = space.TnT()
stiffness = ng.BilinearForm(ng.grad(u) * ng.grad(p) * ng.dx, symmetric=True).Assemble().mat
mass = np.array(ng.LinearForm(p * ng.dx).Assemble().vec)
free = space.FreeDofs()
for end in (job.points[:, 0].argmin(), job.points[:, 0].argmax()) if job.fixed else ():
    free[int(end)] = False
corners = (
    ng.IntegrationRule([(0,), (1,)], [1 / 2] * 2)
    if dimension == 1
    else ng.IntegrationRule([(0, 0), (1, 0), (0, 1)], [1 / 6] * 3)
)
lumped = (
    ng.BilinearForm(
        u * p * ng.dx(intrules={ng.SEGM if dimension == 1 else ng.TRIG: corners}), symmetric=True
    )
    .Assemble()
    .mat
)

inverses = []
for diffusion in (job.diffusion, MOSQUITO_DIFFUSION):
    matrix = stiffness.CreateMatrix()
    matrix.AsVector().data = 1.5 / job.step * lumped.AsVector() + diffusion * stiffness.AsVector()
    inverses.append(matrix.Inverse(free, inverse="sparsecholesky"))
load, result = stiffness.CreateColVector(), stiffness.CreateColVector()


def solve(rates: np.ndarray) -> np.ndarray:
    for row, inverse in zip(rates, inverses, strict=True):
        np.multiply(row, mass, out=load.FV().NumPy())
        result.data = inverse * load
        row[:] = result.FV().NumPy()
    return rates


job.begin()
old = np.array([job.start, job.start_v])
old_rates = job.reactions(0, old, job.density)
# The same factors give an Euler step of two thirds the length, which is stretched to a whole one.
now = old + 1.5 * (solve(1.5 / job.step * old + old_rates) - old)
for k in range(2, job.steps + 1):
    rates = job.reactions((k - 1) * job.step, now, job.density)
    old, now, old_rates = now, solve((2 * now - old / 2) / job.step + 2 * rates - old_rates), rates
    job.reached(k, now[0])
job.finish(job.points)
