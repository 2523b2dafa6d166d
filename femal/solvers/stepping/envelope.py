"""The envelope of a field: its own value, or the least that diffusion carries in from larger ones.

Where a compartment is lost at some rate, a large value casts a tail that falls by a fixed factor
along each edge. The envelope falls at least as fast. So an error well below it is swamped by what
arrives anyway, while a remnant that stands above it is on its own, and must be followed.
"""

import ctypes
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from femal.fem.system import System
from femal.kernels.compiler import compile_library
from femal.kernels.pointwise import Array

# By degree. The entries of degree 2 overstate how far diffusion reaches.
STEEPER = {1: 1.0, 2: 1.5}
# By degree, the least share that crosses an edge. Degree 2 ripples from cell to cell unaided.
LEAST_CARRIED = {1: 0.0, 2: 0.5}
# It is carried over this many borders between ranks. Stopping short only makes it lower.
MOST_CROSSINGS = 2
# Sweeps alternate in direction. How many it takes to reach every node is counted this seldom.
MOST_SWEEPS, COUNTED_EVERY = 12, 8
# The edges are read again when diffusion or wind has changed by this factor.
CHANGED = 1.5

_SWEEP = """
int sweep(int n, int forward, double least, const int *start, const int *column,
           const float *length, const double *slope, double *value) {
    int raised = 0;
    for (int step = 0; step < n; step++) {
        const int i = forward ? step : n - 1 - step;
        double most = value[i];
        for (int k = start[i]; k < start[i + 1]; k++) {
            const double x = slope[i] * length[k];
            const double share = 1 / (1 + x + x * x);
            const double carried = value[column[k]] * (share > least ? share : least);
            most = carried > most ? carried : most;
        }
        raised |= most > 3 * value[i];
        value[i] = most;
    }
    return raised;
}
"""

type _Edges = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float32]]


class Envelope:
    """For a field that moves as one compartment does. Every method is collective."""

    def __init__(self, system: System, row: int, t: float) -> None:
        self._system, self._row, self._comm = system, row, system.problem.comm
        compartment = system.problem.model.compartments[row]
        self._mass = system.problem.masses[compartment.species]
        self._degree = system.problem.quadrature.degree
        self._varies = system.problem.movement_varies(compartment)
        self._read(system.movement(row, t))
        self._calls, self._sweeps = 0, 2

    def raise_to(self, t: float, values: Array, root_of_rate: Array) -> None:
        """Replace values at the owned nodes by their envelope, given the root of the loss rate."""
        self._calls += 1
        if self._calls % COUNTED_EVERY == 1:
            self._sweeps = 2
        if self._varies:
            self._read_if_changed(self._system.movement(self._row, t))
        if self._comm.size == 1:
            self._sweep(values, root_of_rate)
            return
        owned = len(values)
        with self._ghosted.localForm() as local:
            both = local.array
            both[:owned], both[owned:] = values, 0
            for crossing in range(MOST_CROSSINGS + 1):
                used = both[owned:].copy()
                self._ghosted.ghostUpdate()
                if crossing and not self._comm.allreduce((both[owned:] > 3 * used).any(), MPI.LOR):
                    break
                self._sweep(both, root_of_rate)
            values[:] = both[:owned]

    def _sweep(self, values: Array, root_of_rate: Array) -> None:
        least = ctypes.c_double(LEAST_CARRIED[self._degree])
        counting, sweep = self._calls % COUNTED_EVERY == 1, compile_library(_SWEEP).sweep
        for k in range(MOST_SWEEPS if counting else self._sweeps):
            arrays = (*self._edges[k % 2], root_of_rate, values)
            pointers = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
            if sweep(len(root_of_rate), 1 - k % 2, least, *pointers):
                self._sweeps = max(self._sweeps, k + 1)
            elif k:
                return

    def _read_if_changed(self, matrix: Any) -> None:
        now, earlier = np.abs(matrix.getDiagonal().array), self._diagonal
        changed = ((now > CHANGED * earlier) | (earlier > CHANGED * now)).any()
        if self._comm.allreduce(changed, MPI.LOR):
            self._read(matrix)

    def _read(self, matrix: Any) -> None:
        self._diagonal = np.abs(matrix.getDiagonal().array)
        owned, first = len(self._mass), matrix.getOwnershipRange()[0]
        starts, numbers, entries = matrix.getValuesCSR()
        rows = np.repeat(np.arange(owned, dtype=np.int32), np.diff(starts))
        columns = (numbers - first).astype(np.int32)
        remote = (columns < 0) | (columns >= owned)
        ghosts, places = np.unique(numbers[remote], return_inverse=True)
        columns[remote] = owned + places
        if self._comm.size > 1:
            sizes = matrix.getSizes()[0]
            self._ghosted = PETSc.Vec().createGhost(ghosts, sizes, comm=self._comm)

        def edges(chosen: NDArray[np.bool_]) -> _Edges:
            """Each one's length is the root of the days in which it carries a node's own mass."""
            kept = np.flatnonzero(chosen & ((entries != 0) | (self._degree > 1)))
            ends = np.cumsum(np.bincount(rows[kept], minlength=owned))
            days = self._mass[rows[kept]] / (np.abs(entries[kept]) + 1e-200)
            lengths = np.minimum(STEEPER[self._degree] * np.sqrt(days), 1e30).astype(np.float32)
            return np.append(0, ends).astype(np.int32), columns[kept], lengths

        self._edges = edges(remote | (columns < rows)), edges(~remote & (columns > rows))
