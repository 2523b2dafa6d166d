"""How the unknowns are arranged in a PETSc vector: on each rank, one compartment after another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from femal.fem.problem import Problem
from femal.kernels.pointwise import Array


class Layout:
    """Views of the vectors of all unknowns as arrays with a row for each compartment."""

    def __init__(self, problem: Problem) -> None:
        self.comm = problem.comm
        self.shape = (len(problem.model.compartments), problem.quadrature.nodes)
        self._infected = np.array([c.infected for c in problem.model.compartments], float)
        self._starts = np.cumsum([0, *self.comm.allgather(self.shape[1])])
        self.sizes = (self.shape[0] * self.shape[1], self.shape[0] * int(self._starts[-1]))
        fixed = [problem.boundaries.fixed_nodes(c.species) for c in problem.model.compartments]
        # The positions, among this rank's unknowns, of those with a Dirichlet condition.
        self.fixed = np.concatenate([k * self.shape[1] + nodes for k, nodes in enumerate(fixed)])

    def free(self, infected_only: bool = False) -> Array:
        """Return 1 for each unknown without a Dirichlet condition, and 0 for the rest.

        With `infected_only`, the rows of uninfected compartments are 0 too.
        """
        rows = self._infected if infected_only else np.ones(self.shape[0])
        free = np.repeat(rows[:, None], self.shape[1], axis=1)
        free.flat[self.fixed] = 0
        return free

    def vector(self) -> Any:
        return PETSc.Vec().createMPI(self.sizes, comm=self.comm)

    def read(self, vector: Any) -> Array:
        return np.asarray(vector.getArray(readonly=True).reshape(self.shape))

    def write(self, vector: Any) -> Array:
        """Return a writable view of the vector.

        Drop the view before PETSc uses the vector again, or PETSc keeps its stale cached norms.
        """
        return np.asarray(vector.getArray().reshape(self.shape))

    def numbers(self, compartment: Any, nodes: NDArray[Any]) -> NDArray[Any]:
        """Return the global indices of a compartment's unknowns at these global node numbers."""
        owner = np.searchsorted(self._starts, nodes, side="right") - 1
        start, count = self._starts[owner], np.diff(self._starts)[owner]
        return np.asarray(
            self.shape[0] * start + compartment * count + nodes - start, PETSc.IntType
        )

    def matrix(self, rows: NDArray[Any], columns: NDArray[Any]) -> Any:
        """Return an empty matrix with entries at these global positions, for `fill`. Collective."""
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes((self.sizes, self.sizes))
        matrix.setType("aij")
        matrix.setPreallocationCOO(rows, columns)
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        return matrix

    def fill(self, matrix: Any, entries: Array, fixed_diagonal: float) -> None:
        """Set a matrix's entries, and eliminate the Dirichlet rows and columns. Collective."""
        matrix.setValuesCOO(entries)
        if self.comm.allreduce(len(self.fixed)):
            fixed = (self.fixed + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
            matrix.zeroRowsColumns(fixed, fixed_diagonal)
