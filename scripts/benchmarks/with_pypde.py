"""py-pde: explicit Euler, with the rates in one loop for Numba. It takes only regular grids."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pde
from job import Array, Job

job = Job()
grid = pde.CartesianGrid([[-100, 100]] * job.points.shape[1], job.side)
edge = {"value": 0} if job.fixed else {"derivative": 0}
D, d = job.diffusions


class Malaria(pde.PDEBase):
    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        raise NotImplementedError("only the compiled rates are used")

    def make_evolution_rate(self, state: Any, backend: Any) -> Callable[[Array, float], Array]:
        laplace = grid.make_operator("laplace", edge, backend=backend)

        def rates(y: Array, t: float) -> Array:
            y, out = np.ascontiguousarray(y), np.empty(y.shape)
            laplace(y[0], out[0])
            laplace(y[1], out[1])
            flat, rate = y.reshape(2, -1), out.reshape(2, -1)
            for k in range(flat.shape[1]):
                u, v = flat[0, k], flat[1, k]
                rate[0, k] = D * rate[0, k] + 0.2 * v * (1 - u) - 0.1 * u
                rate[1, k] = d * rate[1, k] + 0.1 * u * (1 - v) - 0.1 * v
            return out

        return rates


state = pde.FieldCollection([pde.ScalarField(grid, row.reshape(grid.shape)) for row in job.start])
solver = pde.solvers.EulerSolver(Malaria(), adaptive=False, backend="numba")
stepper = solver.make_stepper(state, job.step)
found, t = [], stepper(state, 0.0, job.step)  # compiles
job.begin()
for end in job.times:
    t = stepper(state, t, end)
    found.append(state[0].data.flatten())
job.finish(found)
