"""DOLFINx as its tutorials use it: consistent mass, Crank-Nicolson, Newton, GMRES and ILU."""

import basix.ufl
import dolfinx_solver  # noqa: F401
import numpy as np
import ufl
from job import MOSQUITO_DIFFUSION, Job

# isort: split
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

job = Job()
dimension = job.points.shape[1]
shape = basix.ufl.element(
    "Lagrange", ("interval", "triangle")[dimension - 1], 1, shape=(dimension,)
)
domain = mesh.create_mesh(MPI.COMM_WORLD, job.cells, shape, job.points)
space = fem.functionspace(domain, ("Lagrange", 1, (2,)))
density = fem.Function(fem.functionspace(domain, ("Lagrange", 1)))
order = np.empty(len(job.points), int)
order[space.dofmap.list] = np.asarray(domain.geometry.input_global_indices)[
    domain.geometry.dofmaps[0]
]
new, old = fem.Function(space), fem.Function(space)
new.x.array[:] = np.column_stack([job.start, job.start_v])[order].ravel()
density.x.array[:] = job.density[order]
season = fem.Constant(domain, 1.0)

(u, v), (p, q) = (new + old) / 2, ufl.TestFunction(space)
residual = (
    ufl.inner(new - old, ufl.TestFunction(space)) / job.step
    + job.diffusion * ufl.inner(ufl.grad(u), ufl.grad(p))
    + MOSQUITO_DIFFUSION * ufl.inner(ufl.grad(v), ufl.grad(q))
    - 0.1 * (season * density * v * (1 - u) - u) * p
    - 0.1 * (u * (1 - v) - v) * q
) * ufl.dx
ends = fem.locate_dofs_geometrical(space, lambda x: np.abs(x[0]) == job.points[:, 0].max())
fixed = [fem.dirichletbc(np.zeros(2), ends, space)] if job.fixed else []
options = {"ksp_type": "gmres", "pc_type": "ilu", "snes_error_if_not_converged": True}
problem = NonlinearProblem(
    residual, new, bcs=fixed, petsc_options_prefix="textbook_", petsc_options=options
)

job.begin()
for k in range(1, job.steps + 1):
    old.x.array[:] = new.x.array
    season.value = job.factor((k - 0.5) * job.step)
    problem.solve()
    job.reached(k, new.x.array[::2])
job.finish(job.points[order])
