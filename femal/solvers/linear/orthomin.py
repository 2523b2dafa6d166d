"""A few cycles of multigrid for one compartment, combined to leave the least weighted residual.

This is Orthomin(1), whose first two iterations are those of GMRES. Its sums and updates are
fused with the weights, which PETSc's Krylov methods would apply in passes of their own.
"""

import math

import numpy as np
from mpi4py import MPI

from femal.kernels.pointwise import Array, Kernel, Total, Values
from femal.model.compartments import Term
from femal.reductions import totals
from femal.solvers.linear.multigrid import Multigrid

MOST_CYCLES = 4


def _products(mass: Term, weight: Term, load: Term, rest: Term, earlier: Term) -> list[Term]:
    residual, image = weight / mass * load, weight / mass * (load - rest)
    pairs = (residual, residual), (image, residual), (image, image), (image, earlier)
    return [image, *(Total(a * b) for a, b in pairs)]


def _direction(length: Term, share: Term, x: Term, z: Term, earlier_z: Term) -> list[Term]:
    return [x + length * (z - share * earlier_z), z - share * earlier_z]


def _remainder(
    length: Term, share: Term, mass: Term, weight: Term, load: Term, image: Term, earlier: Term
) -> list[Term]:
    own = image - share * earlier
    return [load - length * own * mass / weight, own]


_PRODUCTS, _REMAINDER = Kernel.of(_products, 5), Kernel.of(_remainder, 7)
_DIRECTION = Kernel.of(_direction, 5)


def orthomin(
    multigrid: Multigrid,
    comm: MPI.Comm,
    mass: Array,
    weights: Array,
    enough: float,
    result: Array,
) -> int:
    """Cycle until the weighted residual over the mass is `enough`, and return how many it took.

    Its `load` is used up. Collective.
    """
    load = multigrid.load
    x: Values = 0.0
    earlier_z: Values = 0.0
    earlier: Values = 0.0  # its weighted image, and the square of that
    earlier_square, cycles = math.inf, 0
    while cycles < MOST_CYCLES:
        cycles, (z, rest), image = cycles + 1, multigrid.with_residual(), np.empty_like(load)
        sums = _PRODUCTS([mass, weights, load, rest, earlier], [image])
        left, along, square, across = totals(comm, sums)
        share = across / earlier_square
        square -= share * across
        length = along / square if square > 0 else 0.0
        _DIRECTION([length, share, x, z, earlier_z], [result, z])
        if not (length and left - length * along > enough**2):
            break
        _REMAINDER([length, share, mass, weights, load, image, earlier], [load, image])
        x, earlier_z, earlier, earlier_square = result, z, image, square
    return cycles
