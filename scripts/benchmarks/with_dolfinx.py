"""DOLFINx by hand: lumped mass and SBDF, with matrices assembled once for PETSc's solvers."""

import sys

import basix.ufl
import dolfinx_solver  # noqa: F401
import numpy as np
import ufl
from job import Array, Job
from methods import named
from sbdf import Solve, integrate

# isort: split
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from mpi4py import MPI
from petsc4py import PETSc

job = Job()
dimension = job.points.shape[1]
shape = basix.ufl.element(
    "Lagrange", ("interval", "triangle")[dimension - 1], 1, shape=(dimension,)
)
domain = mesh.create_mesh(MPI.COMM_WORLD, job.cells, shape, job.points)
space = fem.functionspace(domain, ("Lagrange", 1))
order = np.empty(len(job.points), int)
order[space.dofmap.list] = np.asarray(domain.geometry.input_global_indices)[
    domain.geometry.dofmaps[0]
]
job.start = np.ascontiguousarray(job.start[:, order])
job.data |= {name: job.data[name][order] for name in job.data.keys() & {"density", "elevation"}}
u, p, density = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
weights = fem.form(density * p * ufl.dx(scheme="vertex", degree=1))
movement = fem.form(density * ufl.inner(ufl.grad(u), ufl.grad(p)) * ufl.dx)
ends = np.flatnonzero(job.fixed & np.isin(order, [0, len(order) - 1])).astype(np.int32)


def assembled(population: Array | None) -> tuple[Array, PETSc.Mat]:
    density.x.array[:] = 1 if population is None else population[order]
    stiffness = assemble_matrix(movement, bcs=[fem.dirichletbc(0.0, ends, space)])
    stiffness.assemble()
    stiffness.chop(1e-12)
    starts, columns, entries = stiffness.getValuesCSR()
    kept = np.flatnonzero(entries)  # a grid's diagonal edges carry nothing
    compact = kept.searchsorted(starts).astype(starts.dtype), columns[kept], entries[kept]
    mass = np.array(fem.assemble_vector(weights).array)
    mass[ends] = 0
    return mass, PETSc.Mat().createAIJ(stiffness.size, csr=compact)


def solver(species: int, shift: float) -> Solve:
    (mass, stiffness), (kind, number) = spaces[species], named(job.solvers[species])
    matrix = job.diffusions[species] * stiffness
    right, change = matrix.createVecs()
    right.array[:] = shift * mass
    matrix.setDiagonal(right, PETSc.InsertMode.ADD_VALUES)
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    if kind == "direct":
        ksp.setType("preonly")
        ksp.pc.setType("cholesky")
        ksp.pc.setFactorOrdering("nd")
    elif kind == "cg":
        ksp.setType("cg")
        ksp.pc.setType("icc")
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setTolerances(rtol=number)
    else:
        inverse = 1 / (matrix.getDiagonal().array + number * mass)

    def solve(load: Array, y: Array) -> None:
        found = PETSc.Vec().createWithArray(y)
        np.multiply(load, mass, out=right.array)
        if kind == "direct":
            ksp.solve(right, found)
            return
        matrix.mult(found, change)
        right.axpy(-1, change)
        if kind == "cg":
            ksp.solve(right, change)
            y += change.array
        else:
            y += inverse * right.array

    return solve


if not job.order:  # only the forms were wanted
    sys.exit()
even = assembled(None)
spaces = even if job.population is None else assembled(job.population), even
job.begin()
job.finish([humans[order.argsort()] for humans in integrate(job, solver)])
