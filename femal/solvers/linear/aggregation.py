"""Coarser copies of a stiffness matrix, by smoothed aggregation.

It differs from PETSc's GAMG in two ways that matter here. Coarse masses are lumped, so a new time
step changes only diagonals. And coarsening stops, node by node, where mass outweighs diffusion:
a coarser cell would smear the solver's error ahead of a front, where it would grow.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from femal.fem.sparse import Rows, Sparse, placed, view
from femal.kernels.calls import Routine
from femal.kernels.pointwise import Array
from femal.parallel import before
from femal.solvers.linear.coarsest import is_small
from femal.solvers.linear.smoothing import Smoother

# A node is stiff when diffusion's share of its diagonal is this many times the rest.
STIFF = 3.0
# An entry couples two nodes strongly from this share of their diagonals.
STRONG = 0.02

_GREEDY = """
#define ROW for (int k = start[i]; k < start[i + 1]; k++)
#define STRONG (-entry[k] > scale[i] * scale[column[k]])
int aggregate(int n, const int *start, const int *column, const double *entry,
              const double *scale, int *group) {
    int count = 0;
    for (int i = 0; i < n; i++) {  /* a free node with free neighbours founds a group */
        int coupled = 0, taken = group[i] >= 0;
        ROW if (STRONG) coupled = 1, taken |= group[column[k]] >= 0;
        if (taken || !coupled) continue;
        ROW if (STRONG) group[column[k]] = count;
        group[i] = count++;
    }
    for (int i = 0; i < n; i++)  /* the rest join a neighbour's, marked so as not to chain */
        for (int k = start[i]; k < start[i + 1] && group[i] == -1; k++)
            if (STRONG && group[column[k]] >= 0) group[i] = -2 - group[column[k]];
    for (int i = 0; i < n; i++)
        if (group[i] < -1) group[i] = -2 - group[i];
    return count;
}
"""


@dataclass(frozen=True)
class Coarsening:
    """One step down: P interpolates from it, and its stiffness is Pᵀ K P."""

    restriction: Any  # Pᵀ, whose few long rows are quicker to go through than P's
    coverage: Array  # P's row sums
    stiffness: Smoother
    views: tuple[Any, Any]  # a coarse vector and a fine one, with no arrays of their own
    load: Array
    result: Array

    def restrict(self, fine: Array, coarse: Array) -> None:
        with placed(self.views, coarse, fine) as (target, source):
            self.restriction.mult(source, target)

    def add_interpolated(self, coarse: Array, fine: Array) -> None:
        with placed(self.views, coarse, fine) as (source, target):
            self.restriction.multTransposeAdd(source, target, target)

    def lumped(self, diagonal: Array) -> Array:
        """The row sums of Pᵀ diag P."""
        sums = np.empty(len(self.load))
        self.restrict(diagonal * self.coverage, sums)
        return np.abs(sums) + 1e-300  # obtuse cells give P negative entries


def coarsenings(stiffness: Sparse, mass: Array) -> list[Coarsening]:
    """The steps down from K + diag(mass), for as long as any node is stiff. Collective."""
    steps = []
    while not is_small(stiffness) and (coarser := _coarsen(stiffness, mass)):
        step, stiffness = coarser
        steps.append(step)
        mass = step.lumped(mass)
    return steps


def _coarsen(fine: Sparse, mass: Array) -> tuple[Coarsening, Sparse] | None:
    comm, stiffness, diagonal = fine.comm, fine.matrix, fine.diagonal
    stiff = diagonal > STIFF * mass
    groups, count = _groups(fine.own, diagonal, stiff)
    if not comm.allreduce(count):
        return None
    # A node whose neighbours are all on other ranks must not be pinned to 0 among them.
    alone = fine.border[(groups[fine.border] < 0) & stiff[fine.border]]
    groups[alone], count = count + np.arange(len(alone)), count + len(alone)
    grouped = groups >= 0
    starts = np.concatenate([[0], np.cumsum(grouped)]).astype(PETSc.IntType)
    columns = (groups[grouped] + before(comm, count)).astype(PETSc.IntType)
    sizes = (stiffness.getSizes()[0], (count, PETSc.DECIDE))
    tentative = PETSc.Mat().createAIJ(sizes, nnz=(1, 0), comm=comm)
    tentative.setValuesCSR(starts, columns, np.ones(len(columns)))
    tentative.assemble()

    interpolation = stiffness.matMult(tentative)
    damping = stiffness.createVecLeft()
    damping.array[:] = np.where(stiff, -(2 / 3) / np.where(stiff, diagonal, 1), 0)
    interpolation.diagonalScale(damping)
    interpolation.axpy(1.0, tentative, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    restriction = interpolation.transpose(PETSc.Mat())
    coarse = Sparse.of(restriction.matMult(stiffness.matMult(interpolation)))
    coverage = np.array(interpolation.getRowSum().array)
    views = view(comm, count), view(comm, fine.size)
    step = Coarsening(restriction, coverage, Smoother(coarse), views, *np.empty((2, count)))
    return step, coarse


def _groups(own: Rows, diagonal: Array, stiff: NDArray[np.bool_]) -> tuple[NDArray[np.int32], int]:
    """Each of this rank's nodes' group, or -1; and how many groups there are."""
    scale = np.where(stiff, np.sqrt(STRONG * np.abs(diagonal)), np.inf)
    groups = np.full(len(diagonal), -1, np.int32)
    return groups, Routine(_GREEDY, "aggregate")(len(groups), *own, scale, groups)
