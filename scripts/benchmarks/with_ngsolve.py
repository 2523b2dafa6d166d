"""NGSolve: lumped mass and SBDF, with a solver for humans and one for mosquitoes."""

import netgen.meshing
import ngsolve as ng
import numpy as np
from job import Array, Job
from methods import named
from sbdf import Solve, integrate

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
free = space.FreeDofs()
if job.fixed:
    free[0] = free[space.ndof - 1] = False
corners = np.vstack([np.zeros(dimension), np.eye(dimension)]).tolist()
rule = ng.IntegrationRule(
    list(map(tuple, corners)), [1 / 2, 1 / 2] if dimension == 1 else [1 / 6] * 3
)
lumped = ng.dx(intrules={ng.SEGM if dimension == 1 else ng.TRIG: rule})


def assembled(population: Array | None) -> tuple[Array, ng.BaseMatrix]:
    density = 1 if population is None else ng.GridFunction(space)
    if population is not None:
        density.vec.FV().NumPy()[:] = population
    mass = ng.LinearForm(density * p * lumped).Assemble().vec
    stiffness = ng.BilinearForm(density * ng.grad(u) * ng.grad(p) * ng.dx).Assemble().mat
    return np.array(mass), stiffness.DeleteZeroElements(1e-12)


def solver(species: int, shift: float) -> Solve:
    (mass, stiffness), (kind, number) = spaces[species], named(job.solvers[species])
    matrix = stiffness.CreateMatrix()
    matrix.AsVector().data = job.diffusions[species] * stiffness.AsVector()
    _, columns, starts = map(np.asarray, matrix.CSR())
    diagonal = columns == np.arange(len(mass)).repeat(np.diff(starts.astype(int)))
    entries = matrix.AsVector().FV().NumPy()
    entries[diagonal] += shift * mass
    if kind == "direct":
        inverse = matrix.Inverse(free, inverse="sparsecholesky")
    elif kind == "cg":
        inverse = ng.CGSolver(matrix, matrix.CreateSmoother(free), tol=number, maxiter=1000)
    else:
        weights = 1 / (entries[diagonal] + number * mass)
    right, found = matrix.CreateColVector(), matrix.CreateColVector()

    def solve(load: Array, y: Array) -> None:
        np.multiply(load, mass, out=right.FV().NumPy())
        if kind == "direct":
            found.data = inverse * right
            y[:] = found.FV().NumPy()
            return
        found.FV().NumPy()[:] = y
        right.data -= matrix * found
        if kind == "cg":
            found.data = inverse * right
            y += found.FV().NumPy()
        else:
            y += weights * right.FV().NumPy()

    return solve


even = assembled(None)
spaces = even if job.population is None else assembled(job.population), even
job.begin()
job.finish(integrate(job, solver))
