"""A distributed sparse matrix over the nodes, shared by PETSc and femal's own C loops."""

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
from femal.meshes.exchange import Halo
from femal.parallel import before

# A row sum below this fraction of the diagonal is rounding error, and is taken to be 0.
ROUNDING = 1e-12

# The product is limited by memory bandwidth, so one pass over the matrix serves all COUNT vectors.
# It is computed as (K x)_i = s_i x_i + Σ_j K_ij (x_j - x_i), where s_i (`leak`) is the row's sum.
# In the plain form, rounding would change a conserved total at a rate that grows as 1 / h².
_PRODUCT = """
#define EACH for (int c = 0; c < COUNT; c++)
int product(int n, const int *start, const int *column, const double *entry, const double *mass,
            const double *factor, double **xs, double shift, int leaks, const double *leak,
            int adds, double **others, double **results) {
    const double *x[COUNT], *other[COUNT];
    double *result[COUNT];
    EACH x[c] = xs[c], other[c] = others[c], result[c] = results[c];
    for (int i = 0; i < n; i++) {
        double sum[COUNT], own[COUNT];
        EACH own[c] = x[c][i], sum[c] = leaks ? leak[i] * own[c] : 0;
        for (int k = start[i]; k < start[i + 1]; k++)
            EACH sum[c] += entry[k] * (x[c][column[k]] - own[c]);
        const double scale = 1 / mass[i];
        EACH result[c][i] = shift * own[c] + (adds ? other[c][i] : 0) + scale * factor[c] * sum[c];
    }
    return 0;
}
"""
_REMOTE = Routine(
    """
int remote(int n, int count, const int *row, const int *start, const int *column,
           const double *entry, const double *mass, const double *factor, const double *ghosts,
           double **xs, double **results) {
    for (int b = 0; b < n; b++)
        for (int c = 0; c < count; c++) {
            double sum = 0;
            for (int k = start[b]; k < start[b + 1]; k++)
                sum += entry[k] * (ghosts[column[k] * count + c] - xs[c][row[b]]);
            results[c][row[b]] += factor[c] * sum / mass[row[b]];
        }
    return 0;
}
""",
    "remote",
)


class Rows(NamedTuple):
    """A matrix in compressed sparse row (CSR) format."""

    starts: NDArray[np.int32]
    columns: NDArray[Any]
    entries: Array

    @property
    def rows(self) -> NDArray[np.int32]:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def only(self, kept: NDArray[np.bool_]) -> "Rows":
        """Return the matrix with only the entries that the mask `kept` selects."""
        before = np.zeros(len(kept) + 1, np.int32)
        np.cumsum(kept, dtype=np.int32, out=before[1:])
        return Rows(before[self.starts], self.columns[kept], self.entries[kept])

    def run(self, first: int, count: int) -> "Rows":
        """Return `count` consecutive rows, starting at `first`."""
        starts = self.starts[first : first + count + 1]
        kept = slice(starts[0], starts[-1])
        return Rows(starts - starts[0], self.columns[kept], self.entries[kept])

    def in_petsc(self, width: int) -> Any:
        """Return a sequential PETSc matrix, which shares these arrays if it can."""
        indices = (part.astype(PETSc.IntType, copy=False) for part in self[:2])
        sizes = len(self.starts) - 1, width
        return PETSc.Mat().createAIJWithArrays(sizes, (*indices, self.entries), comm=MPI.COMM_SELF)


class Sparse:
    """This rank's rows of a matrix. Every method is collective.

    `own` is the diagonal block, with local column numbers. `others` is the off-diagonal block, with
    global ones. The PETSc `matrix` shares the arrays of `own`.
    """

    def __init__(self, comm: MPI.Comm, own: Rows, others: Rows) -> None:
        self.comm, self.own, self.others = comm, own, others
        self.size = len(own.starts) - 1
        self.matrix = self._in_petsc(own, others)

    @classmethod
    def of(cls, comm: MPI.Comm, rows: Rows) -> "Sparse":
        """Build a matrix from this rank's rows, given with global column numbers."""
        first = before(comm, size := len(rows.starts) - 1)
        inside = (rows.columns >= first) & (rows.columns < first + size)
        own = rows.only(inside)
        own = own._replace(columns=(own.columns - first).astype(np.int32))
        return cls(comm, own, rows.only(~inside))

    def rows_at(self, numbers: NDArray[Any]) -> Rows:
        """Fetch rows from any rank by their sorted global numbers. The columns are global too."""
        rows = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), MPI.COMM_SELF)
        every = PETSc.IS().createStride(self.matrix.getSize()[1], 0, 1, MPI.COMM_SELF)
        return Rows(*self.matrix.createSubMatrices([rows], [every])[0].getValuesCSR())

    def times(self, factor: float) -> "Sparse":
        blocks = (rows._replace(entries=factor * rows.entries) for rows in (self.own, self.others))
        return Sparse(self.comm, *blocks)

    @cached_property
    def diagonal(self) -> Array:
        return np.array(self.matrix.getDiagonal().array)

    def add_remote(
        self, xs: Sequence[Array], mass: Array, factors: Array, results: Sequence[Array]
    ) -> None:
        """Add factor × Σ_j K_ij (x_j - x_i) / mass_i to each result, for j on other ranks."""
        halo, rows = self.remote
        _REMOTE(
            len(self.border),
            len(xs),
            self.border,
            *rows,
            mass,
            factors,
            halo.of_each(xs),
            list(xs),
            list(results),
        )

    def multiply(
        self,
        xs: Sequence[Array],
        mass: Array,
        shift: float,
        others: Sequence[Array],
        results: Sequence[Array],
        factors: Sequence[float] = (),
    ) -> None:
        """Set results[k] = factors[k] × K xs[k] / mass + shift × xs[k] + others[k].

        An empty `others` stands for zeros, and an empty `factors` for ones.
        """
        scales = np.array(factors or [1.0] * len(xs), float)
        leaks = len(self._row_sums), self._row_sums
        vectors = list(xs), float(shift), *leaks, len(others), list(others or xs), list(results)
        _product(len(xs))(self.size, *self.own, mass, scales, *vectors)
        if self.comm.size > 1:
            self.add_remote(xs, mass, scales, results)

    @cached_property
    def _row_sums(self) -> Array:
        """The row sums, with rounding error set to 0. The array is empty if all of them are 0."""
        sums = sum(
            np.bincount(part.rows, part.entries, self.size) for part in (self.own, self.others)
        )
        leaks = np.where(np.abs(sums) > ROUNDING * np.abs(self.diagonal), sums, 0.0)
        return leaks if leaks.any() else np.empty(0)

    @cached_property
    def border(self) -> NDArray[np.int32]:
        """The rows with entries in other ranks' columns."""
        return np.flatnonzero(np.diff(self.others.starts)).astype(np.int32)

    @cached_property
    def remote(self) -> tuple[Halo, Rows]:
        """The halo that fetches ghost values, and the `border` rows of `others` by ghost index."""
        ghosts, places = np.unique(self.others.columns, return_inverse=True)
        starts = np.append(self.others.starts[self.border], len(places)).astype(np.int32)
        rows = Rows(starts, places.astype(np.int32), self.others.entries)
        return Halo(self.comm, self.size, ghosts), rows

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
    """Return a PETSc vector for `placed`. Its own array is never touched, so uses no memory."""
    return PETSc.Vec().createWithArray(np.empty(size), comm=comm)


@contextmanager
def placed(views: Sequence[Any], *arrays: Array) -> Iterator[Sequence[Any]]:
    """Let the `views` use these arrays as their storage for a while, without copying."""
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
