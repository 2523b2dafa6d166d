"""py-pde: explicit Euler at a fixed step, compiled by Numba. It takes only regular grids."""

import numpy as np
import pde
from job import MOSQUITO_DIFFUSION, Job

job = Job()
dimension = job.points.shape[1]
grid = pde.CartesianGrid([[-100, 100]] * dimension, job.side)


def at_centres(values: np.ndarray) -> np.ndarray:
    values = values.reshape((job.side + 1,) * dimension)
    for _ in range(dimension):
        values = ((values[1:] + values[:-1]) / 2).T
    return values


state = pde.FieldCollection(
    [pde.ScalarField(grid, at_centres(start)) for start in (job.start, job.start_v)]
)
equation = pde.PDE(
    {
        "u": f"{job.diffusion} * laplace(u) + 0.2 * v * (1 - u) - 0.1 * u",
        "v": f"{MOSQUITO_DIFFUSION} * laplace(v) + 0.1 * u * (1 - v) - 0.1 * v",
    },
    bc={"value": 0} if job.fixed else {"derivative": 0},
)
stepper = pde.solvers.EulerSolver(equation, adaptive=False, backend="numba").make_stepper(
    state, job.step
)
stepper(state, 0.0, job.step)  # compiles
job.begin()
stepper(state, job.step, job.until)
job.reached(job.steps, state[0].data)
job.finish(np.column_stack([at_centres(axis).ravel() for axis in job.points.T]))
