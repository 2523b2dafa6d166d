"""Symmetric Gauss-Seidel sweeps for K + diag(mass), which read as little memory as they can.

Memory's speed limits a sweep. These keep one triangle of K, in single precision, and share it
between compartments; and the residual comes with the last sweep. PETSc's own read three times as
much, and need a copy of K for each mass.
"""

import ctypes
from typing import Any

import numpy as np
from petsc4py import PETSc

from femal.kernels.compiler import compile_library
from femal.kernels.pointwise import Array

# Going down, `rest` gathers the upper triangle's product. Going up, it becomes the residual.
_SWEEPS = """
#include <string.h>
#define ROW for (int k = start[i]; k < start[i + 1]; k++)
static inline void sweeps(int n, const int *start, const int *column, const float *entry,
                          const double *inverse, const double *load, double *x, double *rest,
                          const int from_zero, const int residual) {
    memset(rest, 0, n * sizeof(double));
    for (int i = n - 1; i >= 0; i--) {
        double sum = load[i];
        if (!from_zero) ROW sum -= entry[k] * x[column[k]];
        const double value = x[i] = (sum - rest[i]) * inverse[i];
        ROW rest[column[k]] += entry[k] * value;
    }
    for (int i = 0; i < n; i++) {
        double sum = load[i] - rest[i];
        ROW sum -= entry[k] * x[column[k]];
        const double value = sum * inverse[i], fall = x[i] - value;
        x[i] = value;
        if (residual) { rest[i] = 0; ROW rest[column[k]] += entry[k] * fall; }
    }
}
#define GIVEN int n, const int *s, const int *c, const float *e, const double *i, \\
              const double *l, double *x, double *r
void first(GIVEN) { sweeps(n, s, c, e, i, l, x, r, 1, 1); }
void again(GIVEN) { sweeps(n, s, c, e, i, l, x, r, 0, 0); }
"""


class Smoother:
    """A symmetric K, ready for sweeps. Between ranks they are Jacobi's. Every method is collective.

    `diagonal` is given where K's own has been changed at fixed nodes.
    """

    def __init__(self, matrix: Any, diagonal: Array | None = None) -> None:
        starts, columns, entries = matrix.getValuesCSR()
        size, first = len(starts) - 1, matrix.getOwnershipRange()[0]
        rows = np.repeat(np.arange(size, dtype=np.int32), np.diff(starts))
        lower = np.flatnonzero((columns >= first) & (columns < rows + first) & (entries != 0))
        self._columns = (columns[lower] - first).astype(np.int32)
        self._entries = entries[lower].astype(np.float32)
        self._starts = _starts(rows[lower], size, np.int32)
        self.diagonal = np.array(matrix.getDiagonal().array) if diagonal is None else diagonal
        # Rows keep their sums: where K is very stiff, rounding would outweigh the mass.
        lost = entries[lower] - self._entries
        self._kept = self.diagonal + sum(
            np.bincount(ends, lost, size) for ends in (rows[lower], self._columns)
        )
        self.rest = matrix.createVecLeft()
        self._remote = None
        if matrix.comm.size > 1:
            remote = (columns < first) | (columns >= first + size)
            parts = _starts(rows[remote], size, PETSc.IntType), columns[remote], -entries[remote]
            self._remote = PETSc.Mat().createAIJ(matrix.getSizes(), csr=parts, comm=matrix.comm)
            self._load = matrix.createVecLeft()

    def inverse(self, mass: Array) -> Array:
        """The reciprocal of the diagonal of K + diag(mass), which the sweeps take."""
        return 1 / (self._kept + mass)

    def first_sweep(self, inverse: Array, load: Any, result: Any) -> None:
        """Sweep from 0, and leave the residual in `rest`."""
        self._call(compile_library(_SWEEPS).first, inverse, load, result)
        if self._remote:
            self._remote.multAdd(result, self.rest, self.rest)

    def sweep(self, inverse: Array, load: Any, result: Any) -> None:
        if self._remote:
            self._remote.multAdd(result, load, self._load)
            load = self._load
        self._call(compile_library(_SWEEPS).again, inverse, load, result)

    def _call(self, function: Any, inverse: Array, load: Any, result: Any) -> None:
        matrix = self._starts, self._columns, self._entries, inverse
        arrays = (*matrix, load.array_r, result.array, self.rest.array)
        function(len(inverse), *(ctypes.c_void_p(array.ctypes.data) for array in arrays))


def _starts(rows: Any, size: int, kind: Any) -> Any:
    return np.append(0, np.cumsum(np.bincount(rows, minlength=size))).astype(kind)
