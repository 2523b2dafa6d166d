"""FiPy's finite volumes with SBDF. Its matrices are kept, since `solve` assembles at each call."""

import os

import numpy as np
from job import Array, Job
from methods import named
from sbdf import Solve, integrate
from scipy import sparse
from scipy.sparse.linalg import cg, splu

os.environ["FIPY_SOLVERS"] = "scipy"
import fipy
from fipy.meshes.mesh2D import Mesh2D

job = Job()
if job.points.shape[1] == 1:
    mesh = fipy.Grid1D(200 / job.side, job.side)
elif job.side:
    mesh = fipy.Grid2D(200 / job.side, 200 / job.side, job.side, job.side)
else:
    ends = np.sort(job.cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)).astype(np.int64)
    _, first, faces = np.unique(ends @ [len(job.points), 1], return_index=True, return_inverse=True)
    mesh = Mesh2D(job.points.T, ends[first].T, faces.reshape(-1, 3).T)
share = fipy.CellVariable(mesh)
if job.fixed:
    share.constrain(0, mesh.exteriorFaces)


def assembled(population: Array | None) -> tuple[Array, sparse.csr_array]:
    if population is None:
        mass, term = mesh.cellVolumes, fipy.DiffusionTerm(1.0)
    else:
        between = np.ma.masked_array(population[mesh.faceCellIDs.data], mesh.faceCellIDs.mask)
        mass = population * mesh.cellVolumes
        term = fipy.DiffusionTerm(fipy.FaceVariable(mesh, value=between.mean(axis=0).data))
    term.cacheMatrix()
    term.justResidualVector(share)
    return np.asarray(mass), -sparse.csr_array(term.matrix.matrix)


def solver(species: int, shift: float) -> Solve:
    (mass, stiffness), (kind, number) = spaces[species], named(job.solvers[species])
    matrix = job.diffusions[species] * stiffness + sparse.diags_array(shift * mass)
    if kind == "direct":
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, relax=1, options={"SymmetricMode": True})
        return lambda load, y: np.copyto(y, factor.solve(mass * load))
    diagonal = matrix.diagonal()

    def solve(load: Array, y: Array) -> None:
        residual = mass * load - matrix @ y
        if kind == "cg":  # only on grids, whose diagonal is even
            y += cg(matrix, residual, rtol=number)[0]
        else:
            y += residual / (diagonal + number * mass)

    return solve


even = assembled(None)
spaces = even if job.population is None else assembled(job.population), even
job.begin()
job.finish(integrate(job, solver))
