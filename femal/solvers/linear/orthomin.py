"""Orthomin(1) (Vinsome 1976) for one compartment, preconditioned by multigrid.

It minimises the norm of the weighted residual r = W (load - A x) / M, where M is the lumped mass.
With z from one multigrid cycle, and q = W A z / M, each iteration is

    β = (q, q') / (q', q'),    z ← z - β z',    q ← q - β q',
    α = (q, r) / (q, q),       x ← x + α z,     r ← r - α q,

where a prime marks the previous iteration. The first two iterations are those of GMRES. The sums
and updates are fused with the weights, which PETSc's Krylov methods would apply in separate passes.
"""

import math

import numpy as np
from mpi4py import MPI

from femal.kernels.pointwise import Array, Kernel, Total, Values
from femal.model.compartments import Term
from femal.reductions import totals
from femal.solvers.linear.multigrid import Multigrid

MOST_CYCLES = 4


def _products(mass: Term, weight: Term, load: Term, rest: Term, earlier_q: Term) -> list[Term]:
    """Return q, and the sums (r, r), (q, r), (q, q) and (q, q'). `rest` is the cycle's residual."""
    residual, q = weight / mass * load, weight / mass * (load - rest)
    pairs = (residual, residual), (q, residual), (q, q), (q, earlier_q)
    return [q, *(Total(a * b) for a, b in pairs)]


def _direction(alpha: Term, beta: Term, x: Term, z: Term, earlier_z: Term) -> list[Term]:
    """Return the new x, and the orthogonalised z."""
    return [x + alpha * (z - beta * earlier_z), z - beta * earlier_z]


def _remainder(
    alpha: Term, beta: Term, mass: Term, weight: Term, load: Term, q: Term, earlier_q: Term
) -> list[Term]:
    """Return the new unweighted residual, and the orthogonalised q."""
    own = q - beta * earlier_q
    return [load - alpha * own * mass / weight, own]


_PRODUCTS, _REMAINDER = Kernel.of(_products, 5), Kernel.of(_remainder, 7)
_DIRECTION = Kernel.of(_direction, 5)


def orthomin(
    multigrid: Multigrid,
    comm: MPI.Comm,
    mass: Array,
    weights: Array,
    tolerance: float,
    result: Array,
) -> int:
    """Iterate until the norm of r is at most `tolerance`, and return the number of cycles.

    It stops after `MOST_CYCLES` in any case. The right-hand side is `multigrid.load`, which is
    overwritten. Collective.
    """
    load = multigrid.load
    x: Values = 0.0
    earlier_z: Values = 0.0
    earlier_q: Values = 0.0  # q'
    earlier_square, cycles = math.inf, 0
    while cycles < MOST_CYCLES:
        cycles, (z, rest), q = cycles + 1, multigrid.with_residual(), np.empty_like(load)
        sums = _PRODUCTS([mass, weights, load, rest, earlier_q], [q])
        r_dot_r, q_dot_r, q_dot_q, q_dot_earlier = totals(comm, sums)
        beta = q_dot_earlier / earlier_square
        q_dot_q -= beta * q_dot_earlier
        alpha = q_dot_r / q_dot_q if q_dot_q > 0 else 0.0
        _DIRECTION([alpha, beta, x, z, earlier_z], [result, z])
        if not (alpha and r_dot_r - alpha * q_dot_r > tolerance**2):
            break
        _REMAINDER([alpha, beta, mass, weights, load, q, earlier_q], [load, q])
        x, earlier_z, earlier_q, earlier_square = result, z, q, q_dot_q
    return cycles
