"""A sparse matrix of the nodes, as both PETSc and femal's own loops read it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from femal.kernels.calls import Routine
from femal.kernels.pointwise import Array

# Memory's speed limits a product, so one pass over the matrix serves all COUNT vectors.
_PRODUCT = """
#define EACH for (int c = 0; c < COUNT; c++)
int product(int n, const int *start, const int *column, const double *entry, const double *mass,
            const double *factor, double **xs, double shift,
            int adds, double **others, double **results) {
    const double *x[COUNT], *other[COUNT];
    double *result[COUNT];
    EACH x[c] = xs[c], other[c] = others[c], result[c] = results[c];
    for (int i = 0; i < n; i++) {
        double sum[COUNT] = {0};
        for (int k = start[i]; k < start[i + 1]; k++) EACH sum[c] += entry[k] * x[c][column[k]];
        const double scale = 1 / mass[i];
        EACH result[c][i] = shift * x[c][i] + (adds ? other[c][i] : 0) + scale * factor[c] * sum[c];
    }
    return 0;
}
"""


class Rows(NamedTuple):
    """Compressed rows."""

    starts: NDArray[np.int32]
    columns: NDArray[Any]
    entries: Array

    @property
    def rows(self) -> NDArray[np.int32]:
        """Each entry's."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def only(self, kept: NDArray[np.bool_]) -> "Rows":
        before = np.zeros(len(kept) + 1, np.int32)
        np.cumsum(kept, dtype=np.int32, out=before[1:])
        return Rows(before[self.starts], self.columns[kept], self.entries[kept])


class Sparse:
    """This rank's rows. `own` has its own columns, and `others` the rest, by global number.

    PETSc's `matrix` shares the arrays of `own`. Every method is collective.
    """

    def __init__(self, comm: MPI.Comm, own: Rows, others: Rows) -> None:
        self.comm, self.own, self.others = comm, own, others
        self.size = len(own.starts) - 1
        self.matrix = self._in_petsc(own, others)

    @classmethod
    def of(cls, matrix: Any) -> "Sparse":
        first, last = matrix.getOwnershipRange()
        starts, columns, entries = matrix.getValuesCSR()
        rows, inside = Rows(starts, columns, entries), (columns >= first) & (columns < last)
        own = rows.only(inside)
        own = own._replace(columns=(own.columns - first).astype(np.int32))
        return cls(matrix.comm.tompi4py(), own, rows.only(~inside))

    def times(self, factor: float) -> "Sparse":
        blocks = (rows._replace(entries=factor * rows.entries) for rows in (self.own, self.others))
        return Sparse(self.comm, *blocks)

    @cached_property
    def diagonal(self) -> Array:
        return np.array(self.matrix.getDiagonal().array)

    def from_others(self, x: Array) -> Array:
        """The product with the other ranks' part of x, in the rows of the `border`."""
        matrix, given, product = self._remote
        with placed([given], x):
            matrix.mult(given, product)
        return np.asarray(product.array_r[self.border])

    def multiply(
        self,
        xs: Sequence[Array],
        mass: Array,
        shift: float,
        others: Sequence[Array],
        results: Sequence[Array],
        factors: Sequence[float] = (),
    ) -> None:
        """Set each result to factor * K x / mass + shift * x, plus the other if there is one."""
        scales = np.array(factors or [1.0] * len(xs), float)
        vectors = list(xs), float(shift), len(others), list(others or xs), list(results)
        _product(len(xs))(self.size, *self.own, mass, scales, *vectors)
        if self.comm.size > 1:
            for x, result, scale in zip(xs, results, scales, strict=True):
                result[self.border] += scale * self.from_others(x) / mass[self.border]

    @cached_property
    def border(self) -> NDArray[np.intp]:
        """The rows with entries in other ranks' columns."""
        return np.flatnonzero(np.diff(self.others.starts))

    @cached_property
    def _remote(self) -> tuple[Any, Any, Any]:
        none = self.own.only(np.zeros(len(self.own.columns), bool))
        matrix = self._in_petsc(none, self.others)
        return matrix, view(self.comm, self.size), matrix.createVecLeft()

    def _in_petsc(self, own: Rows, others: Rows) -> Any:
        def arrays(rows: Rows, copy: bool) -> tuple[Any, ...]:
            indices = (part.astype(PETSc.IntType, copy=copy) for part in rows[:2])
            return (*indices, rows.entries)

        blocks = arrays(own, False)
        if self.comm.size > 1:
            blocks = blocks, arrays(others, True)  # PETSc renumbers these in place
        sizes = (self.size, self.comm.allreduce(self.size))
        return PETSc.Mat().createAIJWithArrays((sizes, sizes), blocks, comm=self.comm)


def view(comm: MPI.Comm, size: int) -> Any:
    """A PETSc vector for `placed`. Its own array is never touched, so takes no memory."""
    return PETSc.Vec().createWithArray(np.empty(size), comm=comm)


@contextmanager
def placed(views: Sequence[Any], *arrays: Array) -> Iterator[Sequence[Any]]:
    """Arrays as PETSc vectors, without copying."""
    for vector, array in zip(views, arrays, strict=True):
        vector.placeArray(array)
    try:
        yield views
    finally:
        for vector in views:
            vector.resetArray()


@cache
def _product(count: int) -> Routine:
    return Routine(f"#define COUNT {count}\n{_PRODUCT}", "product")
