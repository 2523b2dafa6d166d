"""Symmetric Gauss-Seidel sweeps for K + diag(mass), written to read little memory.

Memory bandwidth limits a sweep. These keep one triangle of K in single precision, share it between
compartments, and compute the residual during the last sweep. PETSc's own sweeps read three times as
much, and need a copy of K for each mass.
"""

import numpy as np

from femal.fem.sparse import Rows
from femal.kernels.calls import Routine
from femal.kernels.pointwise import Array
from femal.solvers.linear.overlap import Overlap

# The backward pass gathers the upper triangle's product in `rest`. The forward pass can then turn
# it into the residual. A node whose `inverse` is 0 keeps its value.
_SWEEPS = """
#include <string.h>
#define ROW for (int k = start[i]; k < start[i + 1]; k++)
static inline int sweeps(int n, const int *start, const int *column, const float *entry,
                         const double *inverse, const double *load, double *x, double *rest,
                         const int from_zero, const int residual) {
    memset(rest, 0, n * sizeof(double));
    for (int i = n - 1; i >= 0; i--) {
        double sum = load[i];
        if (!from_zero) ROW sum -= entry[k] * x[column[k]];
        const double value = x[i] = from_zero || inverse[i] ? (sum - rest[i]) * inverse[i] : x[i];
        ROW rest[column[k]] += entry[k] * value;
    }
    for (int i = 0; i < n; i++) {
        double sum = load[i] - rest[i];
        ROW sum -= entry[k] * x[column[k]];
        const double value = from_zero || inverse[i] ? sum * inverse[i] : x[i], fall = x[i] - value;
        x[i] = value;
        if (residual) { rest[i] = 0; ROW rest[column[k]] += entry[k] * fall; }
    }
    return 0;
}
#define GIVEN int n, const int *s, const int *c, const float *e, const double *i, \\
              const double *l, double *x, double *r
int first(GIVEN) { return sweeps(n, s, c, e, i, l, x, r, 1, 1); }
int again(GIVEN) { return sweeps(n, s, c, e, i, l, x, r, 0, 0); }
int last(GIVEN) { return sweeps(n, s, c, e, i, l, x, r, 0, 1); }
"""
_FIRST, _AGAIN, _LAST = (Routine(_SWEEPS, name) for name in ("first", "again", "last"))


class Smoother:
    """Sweeps with a symmetric K. Its `rows` and all arrays cover the nodes of the `overlap`."""

    def __init__(self, overlap: Overlap, rows: Rows, diagonal: Array) -> None:
        lower = rows.only((rows.columns < rows.rows) & (rows.entries != 0))
        self._lower = lower._replace(entries=lower.entries.astype(np.float32))
        self.overlap, self.diagonal = overlap, diagonal
        # Add the rounding errors of single precision to the diagonal, so that rows keep their sums.
        # Where K is very stiff, those errors would outweigh the mass.
        lost = lower.entries - self._lower.entries
        self.kept_diagonal = diagonal + sum(
            np.bincount(ends, lost, overlap.size) for ends in (lower.rows, lower.columns)
        )
        self.load, self.rest = np.empty(overlap.size), np.empty(overlap.size)

    def first_sweep(self, inverse: Array, load: Array, result: Array) -> None:
        """Sweep from 0, and leave the residual in `rest`. `inverse` is 1 / (diagonal + mass)."""
        _FIRST(len(load), *self._lower, inverse, load, result, self.rest)

    def sweep(self, inverse: Array, load: Array, result: Array, residual: bool = False) -> None:
        """Sweep from `result`, in place. With `residual`, leave the residual in `rest`."""
        (_LAST if residual else _AGAIN)(len(load), *self._lower, inverse, load, result, self.rest)
