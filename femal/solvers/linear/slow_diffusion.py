"""Solves (K + M P) y = load for a compartment that barely diffuses in a step.

K is the stiffness, M the lumped mass, and P a rate at each node. At most nodes y = load / (M P) is
accurate enough. Only the nodes of the smallest cells get two symmetric Gauss-Seidel sweeps.
"""

import numpy as np

from femal.kernels.calls import Routine
from femal.kernels.pointwise import Array
from femal.reductions import largest, totals
from femal.solvers.linear.aggregation import STIFF
from femal.solvers.linear.multigrid import Hierarchy

# A node is not swept if its rate of diffusion, K_ii / M_i, is at most this share of the rate P.
SLIGHT = 0.01

_SWEEPS = """
#define SOLVE { \\
    double sum = load[c], diagonal = mass[i] * rate[i]; \\
    for (int k = start[i]; k < start[i + 1]; k++) \\
        if (column[k] == i) diagonal += entry[k]; else sum -= entry[k] * x[column[k]]; \\
    x[i] = sum / diagonal; }
int sweeps(int count, const int *chosen, const int *start, const int *column, const double *entry,
           const double *mass, const double *rate, const double *load, double *x) {
    for (int pass = 0; pass < 2; pass++) {
        for (int c = 0; c < count; c++) { const int i = chosen[c]; SOLVE }
        for (int c = count - 1; c >= 0; c--) { const int i = chosen[c]; SOLVE }
    }
    return 0;
}
"""
_SWEEP = Routine(_SWEEPS, "sweeps")


class SlowDiffusion:
    """The solver for all compartments that share a hierarchy. Every method is collective."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._hierarchy, self._version = hierarchy, 0
        self._chosen = np.empty(0, np.int32)
        self._crosses = False  # whether any rank sweeps a node beside another's

    def suits(self, rate: float) -> bool:
        """Whether diffusion is slow beside P ≥ `rate`. If so, choose the nodes to sweep."""
        hierarchy, transport = self._hierarchy, self._hierarchy.transport
        if self._version != transport.version:
            self._version = transport.version
            self._mobility = mobility = transport.matrix.diagonal / hierarchy.mass
            mobility[hierarchy.fixed] = 0
            total, count = totals(hierarchy.comm, [mobility.sum(), len(mobility)])
            most = largest(hierarchy.comm, mobility.max(initial=0.0))
            at_borders = mobility[transport.matrix.border].max(initial=0.0)
            self._most_at_borders = largest(hierarchy.comm, at_borders)
            self._least_rate = max(total / count / SLIGHT, most / STIFF)
        if rate < self._least_rate:
            return False
        self._chosen = np.flatnonzero(self._mobility > SLIGHT * rate).astype(np.int32)
        self._crosses = self._most_at_borders > SLIGHT * rate
        return True

    def improve(self, rates: Array, result: Array) -> None:
        """Turn `result` from load / (M P) into an approximate solution, in place."""
        if not (len(self._chosen) or self._crosses):
            return
        matrix, mass, chosen = self._hierarchy.transport.matrix, self._hierarchy.mass, self._chosen
        load = mass[chosen] * rates[chosen] * result[chosen]
        if self._crosses:
            brought = np.zeros_like(result)
            matrix.add_remote([result], mass, np.ones(1), [brought])
            beyond = np.bincount(matrix.others.rows, matrix.others.entries, len(result))
            load -= (mass * brought + beyond * result)[chosen]
        _SWEEP(len(chosen), chosen, *matrix.own, mass, rates, load, result)
