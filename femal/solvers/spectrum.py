"""Leading eigenvalues of matrix-free operators, by SLEPc's Krylov-Schur method (Stewart 2001)."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc

from femal import reductions
from femal.errors import SolveError
from femal.fem.layout import Layout
from femal.kernels.pointwise import Array
from femal.solvers.callbacks import callback_errors

# Tolerances for the first and the final estimate of an eigenvalue, relative to its distance from
# the shift.
ROUGH, FINE = 2e-2, 1e-4


class Pencil(Protocol):
    """A matrix pencil A + s B, which is singular at its eigenvalues s.

    Every method is collective.
    """

    layout: Layout
    cooperative: bool  # if so, the rightmost eigenvalue is real (Perron-Frobenius)

    def move_to(self, s: float) -> bool:
        """Set s, and say whether it lies to the right of every eigenvalue."""

    def inverse(self, x: Array) -> Array:
        """Return (A + s B)⁻¹ B x."""


def largest(comm: MPI.Comm, x: Array) -> float:
    return reductions.largest(comm, np.abs(x).max(initial=0.0))


def dominant(
    layout: Layout,
    apply: Callable[[Array], Array],
    start: Array,
    tolerance: float,
    basis: int,
    positive: bool = False,
) -> tuple[complex, Array]:
    """Return the eigenvalue of largest modulus, and its vector with max|x| = 1. Collective.

    `basis` is the size of the Krylov basis. A `positive` operator that passes infection round a
    cycle of compartments has several eigenvalues of that modulus, and the positive one is taken.
    """
    start = start / largest(layout.comm, start)
    image = apply(start)
    if (size := largest(layout.comm, image)) == 0:
        return 0j, start
    # From an eigenvector, a Krylov method would break down.
    if largest(layout.comm, image / size - start) < tolerance / 10:
        return complex(size), image / size
    shell = _Shell(layout, lambda x: apply(x) / size)
    matrix = PETSc.Mat().createPython((layout.sizes, layout.sizes), shell, comm=layout.comm)
    matrix.setUp()
    vector = layout.vector()
    layout.write(vector)[:] = image / size
    eps = SLEPc.EPS().create(layout.comm)
    eps.setOperators(matrix)
    eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    if positive:
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
    eps.setDimensions(1, min(basis, layout.sizes[1]))
    eps.setTolerances(tolerance, 200)
    eps.setInitialSpace([vector])
    try:
        with callback_errors():
            eps.solve()
    except BaseException:
        eps.incRef()  # stopped halfway, it cannot be destroyed without a page of PETSc's errors
        raise
    if not eps.getConverged():
        raise SolveError(
            "the leading eigenvalue was not found; are many places almost equally suited to "
            "infection?"
        )
    value, mode = complex(eps.getEigenpair(0, vector)), layout.read(vector).copy()
    for used in (eps, matrix, vector):
        used.destroy()
    sign = np.copysign(1, layout.comm.allreduce(mode.sum()))
    return size * value, mode * sign / largest(layout.comm, mode)


def rightmost(pencil: Pencil, beyond: float, start: Array) -> tuple[complex, Array, float]:
    """Return the rightmost eigenvalue, its vector, and the last shift used, by shift-and-invert.

    The pencil must already be set to the shift `beyond`, to the right of every eigenvalue. On a
    large domain the leading eigenvalues cluster, and only a nearby shift separates them. So a rough
    estimate is used to move the shift closer.
    """
    nearest = partial(dominant, pencil.layout, pencil.inverse, positive=pencil.cooperative)
    rough, mode = nearest(start, ROUGH, 6)
    if rough == 0:
        return complex(-np.inf), mode, beyond
    # A small part of the start lets the search find an island that the rough mode missed.
    start, basis = mode + 1e-2 * start, 24 if rough.imag else 8
    for share in () if rough.imag else (0.97, 0.85, 0.5):
        if pencil.move_to(closer := beyond - share / rough.real):
            with suppress(SolveError):  # a linear solve can fail this close to the eigenvalue
                value, mode = nearest(start, FINE, basis)
                return complex(closer - 1 / value), mode, closer
    pencil.move_to(beyond)
    value, mode = nearest(start, FINE, basis)
    return complex(beyond - 1 / value), mode, beyond


def further_right(
    pencil: Pencil, beyond: float, start: Array, known: complex
) -> tuple[complex, Array] | None:
    """Return an eigenvalue clearly to the right of `known`, and its vector, or else None.

    `rightmost` finds the eigenvalue nearest to its shift. Unless the system is cooperative, a
    complex pair can be further from the shift and yet further right. With s = `beyond` and k = Re
    `known`, the Cayley transform λ → (λ + s - 2k) / (s - λ) maps exactly the eigenvalues with Re λ
    > k outside the unit circle (Meerbergen, Spence and Roose 1994).
    """
    width = 2 * (beyond - known.real)
    pencil.move_to(beyond)

    def cayley(x: Array) -> Array:
        return width * pencil.inverse(x) - x

    rough, mode = dominant(pencil.layout, cayley, start, ROUGH, 24)
    if abs(rough) < 1 + ROUGH / 2:
        return None
    value, mode = dominant(pencil.layout, cayley, mode + 1e-2 * start, FINE, 24)
    return (beyond - width / (value + 1), mode) if abs(value) > 1 + ROUGH / 4 else None


class _Shell:
    def __init__(self, layout: Layout, apply: Callable[[Array], Array]) -> None:
        self._layout, self._apply = layout, apply

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self._layout.write(y)[:] = self._apply(self._layout.read(x))
