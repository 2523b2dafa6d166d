"""Assembled sparse matrices, as arrays that are easy to change before PETSc gets them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem, la
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from femal.fem.sparse import Rows, Sparse
from femal.kernels.pointwise import Array

# An entry below this fraction of its row's diagonal is rounding error. An example is the entry for
# the hypotenuse of a right triangle, which is 0 in exact arithmetic.
NEGLIGIBLE = 1e-13


@dataclass(frozen=True)
class Pattern:
    """The sparsity pattern of this rank's rows. A matrix is an array of its entries' values."""

    storage: Any  # a DOLFINx MatrixCSR

    def assemble(self, form: Any) -> Array:
        """Assemble a bilinear form, and return its entries. Collective."""
        self.storage.set_value(0.0)
        fem.assemble_matrix(self.storage, form)
        self.storage.scatter_reverse()
        return np.array(self.storage.data[: len(self.rows) * self.storage.block_size[0] ** 2])

    @cached_property
    def size(self) -> int:
        return int(self.storage.index_map(0).size_local)

    @cached_property
    def rows(self) -> NDArray[np.int32]:
        counts = np.diff(self.storage.indptr[: self.size + 1])
        return np.repeat(np.arange(self.size, dtype=np.int32), counts)

    @property
    def columns(self) -> NDArray[np.int32]:
        return np.asarray(self.storage.indices[: len(self.rows)])

    @cached_property
    def diagonal(self) -> NDArray[np.intp]:
        """The position of each row's diagonal entry."""
        return np.flatnonzero(self.rows == self.columns)

    def global_columns(self) -> NDArray[Any]:
        index_map = self.storage.index_map(1)
        numbers = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        return np.asarray(numbers.astype(PETSc.IntType)[self.columns])

    def at_columns(self, values: Array) -> Array:
        """Given values at the owned nodes, return the value at each entry's column. Collective."""
        vector = la.vector(self.storage.index_map(1))
        vector.array[: self.size] = values
        vector.scatter_forward()
        return np.asarray(vector.array[self.columns])

    def significant(self, entries: Array) -> NDArray[np.bool_]:
        """Return a mask of the diagonal and of the other entries that exceed rounding error."""
        least = NEGLIGIBLE * np.abs(entries[self.diagonal])
        kept = np.abs(entries) > least.repeat(np.diff(self.storage.indptr[: self.size + 1]))
        kept[self.diagonal] = True
        return np.asarray(kept)

    def to_sparse(self, entries: Array, comm: MPI.Comm) -> Sparse:
        """Return a matrix of the significant entries. Collective."""
        every = Rows(self.storage.indptr[: self.size + 1], self.columns, entries)
        kept, inside = self.significant(entries), self.columns < self.size
        others = every.only(kept & ~inside)
        numbers = self.storage.index_map(1).ghosts[others.columns - self.size]
        order = np.lexsort((numbers, others.rows))
        others = Rows(others.starts, numbers[order], others.entries[order])
        return Sparse(comm, every.only(kept & inside), others)


def assemble_owned(form: Any) -> Array:
    """Assemble a linear form, and return its values at the owned dofs. Collective."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return np.array(vector.array[: vector.index_map.size_local * vector.block_size])
