"""The envelope of a field: its own value, or the least that diffusion brings from larger ones.

Where a compartment is lost at a rate r, a large value has a tail that falls by a fixed factor along
each edge. The envelope falls at least as fast. For a field v, stiffness K and lumped mass M, it is
the least e with

    e_i = max(v_i, max_j e_j / (1 + x + x²)),    x = √(r_i M_i / |K_ij|),

where j runs over the neighbours of node i. It is approximated by Gauss-Seidel sweeps in alternate
directions.

An error well below the envelope is swamped by the infection that arrives anyway. A remnant that
stands above its neighbours' tails is isolated, and must be resolved. This is femal's own heuristic.
"""

import numpy as np

from femal.fem.sparse import Rows, Sparse
from femal.fem.system import System
from femal.kernels.calls import Routine
from femal.kernels.pointwise import Array
from femal.reductions import anywhere

# A factor on x, by the elements' degree. The entries of degree 2 overstate how far diffusion
# reaches.
STEEPER = {1: 1.0, 2: 1.5}
# The least share of the envelope that crosses an edge, by the elements' degree. With degree 2,
# ripples spread from cell to cell even without diffusion.
LEAST_CARRIED = {1: 0.0, 2: 0.5}
# The most sweeps in one pass, and how many calls go by before the number needed is counted again.
MOST_SWEEPS, COUNTED_EVERY = 12, 8
# The edges are read again when diffusion or wind has changed by this factor.
CHANGED = 1.5

_SWEEP = Routine(
    """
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
""",
    "sweep",
)


class Envelope:
    """Computes envelopes with the transport of one compartment. Every method is collective."""

    def __init__(self, system: System, row: int, t: float) -> None:
        self._system, self._row, self._comm = system, row, system.problem.comm
        compartment = system.problem.model.compartments[row]
        self._mass = system.problem.masses[compartment.species]
        self._degree = system.problem.quadrature.degree
        self._varies = system.problem.transport_varies(compartment)
        self._read(system.transport_matrix(row, t))
        self._calls, self._sweeps = 0, 2

    def raise_to(self, t: float, values: Array, root_of_rate: Array) -> None:
        """Replace `values` at the owned nodes by their envelope. `root_of_rate` is √r."""
        self._calls += 1
        if self._calls % COUNTED_EVERY == 1:
            self._sweeps = 2
        if self._varies:
            self._read_if_changed(self._system.transport_matrix(self._row, t))
        self._sweep(values, root_of_rate)
        # Repeat until it has crossed every rank it reaches: too low an envelope stalls the solves.
        while self._comm.size > 1 and anywhere(
            self._comm, raised := self._cross(values, root_of_rate)
        ):
            if raised:
                self._sweep(values, root_of_rate)

    def _cross(self, values: Array, root_of_rate: Array) -> bool:
        """Bring in the other ranks' values, and say whether any value here more than tripled."""
        border, least = self._border, LEAST_CARRIED[self._degree]
        both = np.concatenate([values[border], self._halo.of(values)])
        raised = _SWEEP(len(border), 1, least, *self._crossings, root_of_rate[border], both)
        values[border] = both[: len(border)]
        return bool(raised)

    def _sweep(self, values: Array, root_of_rate: Array) -> None:
        least, counting = LEAST_CARRIED[self._degree], self._calls % COUNTED_EVERY == 1
        for k in range(MOST_SWEEPS if counting else self._sweeps):
            arrays = (*self._edges[k % 2], root_of_rate, values)
            if _SWEEP(len(root_of_rate), 1 - k % 2, least, *arrays):
                self._sweeps = max(self._sweeps, k + 1)
            elif k:
                return

    def _read_if_changed(self, matrix: Sparse) -> None:
        now, earlier = np.abs(matrix.diagonal), self._diagonal
        changed = ((now > CHANGED * earlier) | (earlier > CHANGED * now)).any()
        if anywhere(self._comm, changed):
            self._read(matrix)

    def _read(self, matrix: Sparse) -> None:
        """Store the edges: the lower and upper triangles, and those that lead to other ranks."""
        own, rows, self._diagonal = matrix.own, matrix.own.rows, np.abs(matrix.diagonal)
        halves = own.only(own.columns < rows), own.only(own.columns > rows)
        self._edges = [self._with_lengths(edges, self._mass) for edges in halves]
        self._border, (self._halo, remote) = matrix.border, matrix.remote
        remote = remote._replace(columns=remote.columns + len(self._border))
        self._crossings = self._with_lengths(remote, self._mass[self._border])

    def _with_lengths(self, edges: Rows, mass: Array) -> Rows:
        """Return the edges with each entry K_ij replaced by the length √(M_i / |K_ij|).

        On a line with spacing h and diffusion D, that is h / √D. It is multiplied by `STEEPER`.
        """
        if self._degree == 1 and not edges.entries.all():
            edges = edges.only(edges.entries != 0)
        days = mass.repeat(np.diff(edges.starts)) / (np.abs(edges.entries) + 1e-200)
        lengths = np.minimum(STEEPER[self._degree] * np.sqrt(days), 1e30)
        return edges._replace(entries=lengths.astype(np.float32))
