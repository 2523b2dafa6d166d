"""What movement alone takes from each node, during one run."""

from femal.fem.sparse import Sparse
from femal.fem.system import System
from femal.kernels.pointwise import Array


class Outflows:
    """It keeps the matrices that are constant in time."""

    def __init__(self, system: System) -> None:
        self._system, self._movements = system, dict[int, Sparse]()

    def add(self, row: int, t: float, values: Array, total: Array) -> None:
        """Add to `total` the rate at which one compartment's `values` leave. Collective."""
        problem = self._system.problem
        compartment = problem.model.compartments[row]
        if row not in self._movements or problem.transport_varies(compartment):
            self._movements[row] = self._system.transport_matrix(row, t)
        mass = problem.masses[compartment.species]
        self._movements[row].multiply([values], mass, 0.0, [total], [total])
