"""The net rate at which transport alone carries a compartment away from each node."""

from femal.fem.sparse import Sparse
from femal.fem.system import System
from femal.kernels.pointwise import Array


class Outflows:
    """Applies the transport matrices, and caches those that are constant in time."""

    def __init__(self, system: System) -> None:
        self._system, self._matrices = system, dict[int, Sparse]()

    def add(self, row: int, t: float, values: Array, total: Array) -> None:
        """Add M⁻¹ K y to `total`, where y is the `values` of compartment `row`. Collective.

        K is its transport matrix at time t, and M is the lumped mass matrix.
        """
        problem = self._system.problem
        compartment = problem.model.compartments[row]
        if row not in self._matrices or problem.transport_varies(compartment):
            self._matrices[row] = self._system.transport_matrix(row, t)
        mass = problem.masses[compartment.species]
        self._matrices[row].multiply([values], mass, 0.0, [total], [total])
