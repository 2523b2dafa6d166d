"""Coarse levels of a stiffness matrix, by smoothed aggregation (Vaněk, Mandel and Brezina 1996).

The interpolation is P = (I - ⅔ D⁻¹ K) P₀, where D is the diagonal of K, and P₀ is constant on each
aggregate of nodes.

It differs from PETSc's GAMG in two ways that matter here. Coarse masses are lumped, so a new time
step changes only diagonals. And coarsening stops, node by node, where mass outweighs diffusion: a
coarser cell would smear the solver's error ahead of a front, where it would grow.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from femal.fem.sparse import Rows, Sparse
from femal.kernels.calls import Routine
from femal.kernels.pointwise import Array
from femal.parallel import before
from femal.reductions import anywhere
from femal.solvers.linear.overlap import Overlap
from femal.solvers.linear.smoothing import Smoother

# A node is stiff if K_ii exceeds its mass term by this factor.
STIFF = 3.0
# Nodes i and j are strongly coupled if -K_ij > STRONG √(K_ii K_jj).
STRONG = 0.02

_GREEDY = """
#define ROW for (int k = start[i]; k < start[i + 1]; k++)
#define STRONG (-entry[k] > scale[i] * scale[column[k]])
#define GIVEN int first, int last, const int *start, const int *column, const double *entry, \\
              const double *scale
/* A free node with free neighbours founds a group. The roots before `first` are given. */
int found(GIVEN, int *root, int *taken) {
    for (int i = 0; i < last; i++) {
        if (i >= first) {
            int coupled = 0, free = !taken[i];
            if (free) ROW if (STRONG) coupled = 1, free &= !taken[column[k]];
            root[i] = free && coupled;
        }
        if (root[i]) { taken[i] = 1; ROW if (STRONG) taken[column[k]] = 1; }
    }
    return 0;
}
/* A node without a group takes that of its first neighbour that has one. */
int join(GIVEN, const int *group, int *joined) {
    for (int i = first; i < last; i++) {
        int own = group[i];
        for (int k = start[i]; k < start[i + 1] && own < 0; k++) if (STRONG) own = group[column[k]];
        joined[i] = own;
    }
    return 0;
}
"""
_FOUND, _JOIN = (Routine(_GREEDY, name) for name in ("found", "join"))

_TRANSFERS = """
#define GIVEN int first, int last, const int *start, const int *column, const double *entry, \\
              const double *given, double *result
#define ROW for (int k = start[i]; k < start[i + 1]; k++)
int down(GIVEN) {
    for (int i = first; i < last; i++) {
        double sum = 0;
        ROW sum += entry[k] * given[column[k]];
        result[i] = sum;
    }
    return 0;
}
int up(GIVEN) {
    for (int i = first; i < last; i++) {
        const double value = given[i];
        ROW result[column[k]] += entry[k] * value;
    }
    return 0;
}
"""
_RESTRICT, _INTERPOLATE = (Routine(_TRANSFERS, name) for name in ("down", "up"))


@dataclass(frozen=True)
class Coarsening:
    """One coarse level, with the interpolation P from it and the Galerkin stiffness Pᵀ K P.

    P maps between the two levels' overlaps, so only the coarse level's ghosts need communication.
    """

    restriction: Rows  # Pᵀ, whose few long rows are quicker to go through than P's
    coverage: Array  # P's row sums
    stiffness: Smoother
    result: Array

    def restrict(self, fine: Array, coarse: Array) -> None:
        overlap = self.stiffness.overlap
        _RESTRICT(overlap.owned.start, overlap.owned.stop, *self.restriction, fine, coarse)
        overlap.share(coarse)

    def add_interpolated(self, coarse: Array, fine: Array) -> None:
        _INTERPOLATE(0, len(coarse), *self.restriction, coarse, fine)

    def lumped(self, diagonal: Array) -> Array:
        """Return the row sums of Pᵀ diag(`diagonal`) P, made positive."""
        sums = np.empty(len(self.result))
        self.restrict(diagonal * self.coverage, sums)
        return np.abs(sums) + 1e-300  # obtuse cells give P negative entries


def coarsenings(level: Smoother, matrix: Sparse, mass: Array) -> list[Coarsening]:
    """Coarsen K + diag(mass) for as long as stiff nodes can be aggregated. Collective."""
    steps, rows, mass = [], level.overlap.rows(matrix), level.overlap.extended(mass)
    while coarser := _coarsen(level, rows, mass):
        step, rows = coarser
        steps.append(step)
        level, mass = step.stiffness, step.lumped(mass)
    return steps


def _coarsen(fine: Smoother, rows: Rows, mass: Array) -> tuple[Coarsening, Rows] | None:
    """Return the next coarse level and its matrix, or None if there are no aggregates."""
    comm, diagonal = fine.overlap.comm, fine.diagonal
    stiff = diagonal > STIFF * mass
    aggregates, count = _aggregates(fine.overlap, rows, np.where(stiff, diagonal, np.inf))
    if not anywhere(comm, count):
        return None
    aggregated, first = aggregates >= 0, before(comm, count)
    numbers, columns = np.unique(aggregates[aggregated], return_inverse=True)
    starts = np.concatenate([[0], np.cumsum(aggregated)])
    tentative = Rows(starts, columns, np.ones(len(columns))).in_petsc(len(numbers))
    stiffness = rows.in_petsc(len(mass))

    interpolation = stiffness.matMult(tentative)
    damping = stiffness.createVecLeft()
    damping.array[:] = np.where(stiff, -(2 / 3) / np.where(stiff, diagonal, 1), 0)
    damping.array[fine.overlap.rim] = 0
    interpolation.diagonalScale(damping)
    interpolation.axpy(1.0, tentative, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    restriction = interpolation.transpose(PETSc.Mat())
    product = Rows(*restriction.matMult(stiffness.matMult(interpolation)).getValuesCSR())
    own = product.run(int(np.searchsorted(numbers, first)), count)
    coarse = Sparse.of(comm, own._replace(columns=numbers[own.columns]))

    overlap = Overlap(coarse, numbers)
    starts, columns, entries = restriction.getValuesCSR()
    # The further ghosts get empty rows.
    starts = starts[np.searchsorted(overlap.places(numbers), np.arange(overlap.size + 1))]
    kept = Rows(starts.astype(np.int32), columns.astype(np.int32), entries)
    coverage, rows = np.array(interpolation.getRowSum().array), overlap.rows(coarse)
    level = Smoother(overlap, rows, overlap.extended(coarse.diagonal))
    return Coarsening(kept, coverage, level, np.empty(overlap.size)), rows


def _aggregates(overlap: Overlap, rows: Rows, diagonal: Array) -> tuple[NDArray[np.int32], int]:
    """Return each node's aggregate, or -1, and the number of roots that this rank owns.

    A node with an infinite `diagonal` joins none. The aggregates are those that the greedy
    algorithm gives on one rank. A rank's roots depend on those of the ranks before it, so it
    chooses again until those stop changing. Collective.
    """
    comm, owned = overlap.comm, overlap.owned
    graph = owned.start, owned.stop, *rows, np.sqrt(STRONG * np.abs(diagonal))
    roots, changed = np.zeros(overlap.size, np.int32), True
    while anywhere(comm, changed):
        if changed:
            _FOUND(*graph, roots, np.zeros_like(roots))
        assumed = roots[: owned.start].copy()
        overlap.share(roots)
        changed = bool((assumed != roots[: owned.start]).any())
    own_roots = owned.start + np.flatnonzero(roots[owned])
    aggregates = np.full(overlap.size, -1, np.int32)
    aggregates[own_roots] = before(comm, len(own_roots)) + np.arange(len(own_roots))
    overlap.share(aggregates)
    for _ in range(2):  # the roots' neighbours, and then theirs
        _JOIN(*graph, aggregates.copy(), aggregates)
        overlap.share(aggregates)
    return aggregates, len(own_roots)
