"""A rank's nodes with some layers of ghost nodes, on which it runs multigrid by itself.

Each rank keeps the result only at its own nodes, which is restricted additive Schwarz (Cai and
Sarkis 1999). In a sweep, the effect of a change falls by about two thirds with each layer. So the
result is nearly that of one sequential sweep through all ranks.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from femal.fem.sparse import Rows, Sparse
from femal.meshes.exchange import Halo

# The layers of ghosts. A coarse matrix needs five: an aggregate reaches two from its root, and Pᵀ K
# P three more. The rest are for cells whose stiffness is a million times their mass.
LAYERS = 8


class Overlap:
    """The owned and ghost nodes of one rank. Every method is collective.

    Nodes are in global order, so the slice `owned` lies between two runs of ghosts. `rim` holds the
    positions of the outermost layer, whose rows are incomplete.
    """

    def __init__(self, matrix: Sparse, also: NDArray[Any] | None = None) -> None:
        """`also` holds the global numbers of further nodes to include in the first layer."""
        self.comm = matrix.comm
        self._first, self._last = first, last = matrix.matrix.getOwnershipRange()
        ghosts = rim = np.empty(0, PETSc.IntType)
        reached = np.concatenate([matrix.others.columns, ghosts if also is None else also])
        for _ in range(LAYERS if self.comm.size > 1 else 0):
            rim = np.setdiff1d(reached[(reached < first) | (reached >= last)], ghosts)
            ghosts, reached = np.union1d(ghosts, rim), matrix.rows_at(rim).columns
        below = int(np.searchsorted(ghosts, first))
        self.owned, self.size = slice(below, below + matrix.size), matrix.size + len(ghosts)
        self._ghosts, self._halo = ghosts, Halo(self.comm, matrix.size, ghosts)
        self.rim = self.places(rim)

    def places(self, numbers: NDArray[Any]) -> NDArray[np.int32]:
        """Return the local positions of the nodes with these global numbers."""
        inside = np.clip(numbers - self._first, 0, self._last - self._first)
        return (inside + np.searchsorted(self._ghosts, numbers)).astype(np.int32)

    def rows(self, matrix: Sparse) -> Rows:
        """Return the square submatrix on these nodes. `matrix` is the one they were found from."""
        if self.comm.size == 1:
            return matrix.own
        below = self.owned.start
        own, others, theirs = matrix.own, matrix.others, matrix.rows_at(self._ghosts)
        mine = (theirs.columns >= self._first) & (theirs.columns < self._last)
        theirs = theirs.only(mine | np.isin(theirs.columns, self._ghosts))
        cut, count = theirs.starts[below], len(own.columns)
        columns, entries = (
            np.concatenate([ghostly[:cut], bordering, ghostly[cut:]])
            for ghostly, bordering in zip(theirs[1:], others[1:], strict=True)
        )
        beside = own.starts[others.rows + (others.columns >= self._last)]
        at = np.concatenate([np.full(cut, 0), beside, np.full(len(theirs.columns) - cut, count)])
        starts = cut + own.starts + others.starts
        after = theirs.starts[below + 1 :] - cut + starts[-1]
        return Rows(
            np.concatenate([theirs.starts[:below], starts, after], dtype=np.int32),
            np.insert(own.columns + below, at, self.places(columns)),
            np.insert(own.entries, at, entries),
        )

    def extended[T: np.generic](self, values: NDArray[T]) -> NDArray[T]:
        """Return the owned values with the ghosts' added. On one rank, it returns its argument."""
        if self.comm.size == 1:
            return values
        whole = np.empty(self.size, values.dtype)
        whole[self.owned] = values
        self.share(whole)
        return whole

    def share(self, values: NDArray[Any]) -> None:
        """Give the ghosts their owners' values."""
        if self.comm.size > 1:
            below, above = self.owned.start, self.owned.stop
            ghosts = self._halo.of(values[below:above])
            values[:below], values[above:] = ghosts[:below], ghosts[below:]
