"""Leading eigenvalues, by SLEPc's Krylov-Schur method on operators that need only be applied."""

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

# The first, rough estimate of an eigenvalue, and the last, to these shares of its distance.
ROUGH, FINE = 2e-2, 1e-4


class Pencil(Protocol):
    """A + s B, which is singular at the eigenvalues s. Every method is collective."""

    layout: Layout
    cooperative: bool  # whether the eigenvalue sought is surely real

    def move_to(self, s: float) -> bool:
        """Set s, and say whether it lies to the right of every eigenvalue."""

    def inverse(self, x: Array) -> Array:
        """(A + s B)⁻¹ B x."""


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
    """The eigenvalue of largest size, and its vector with a largest entry of 1. Collective.

    A `positive` operator that passes round a cycle of compartments has several of that size, and
    the one that is itself positive is taken.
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
    """The rightmost eigenvalue and its vector, given that the pencil is at an s `beyond` it.

    On a large domain the leading eigenvalues crowd together, and only a shift close to them tells
    them apart. Also returns the last such shift.
    """
    nearest = partial(dominant, pencil.layout, pencil.inverse, positive=pencil.cooperative)
    rough, mode = nearest(start, ROUGH, 6)
    if rough == 0:
        return complex(-np.inf), mode, beyond
    # A trace of the start keeps alive an island that the rough mode overlooked.
    start, basis = mode + 1e-2 * start, 24 if rough.imag else 8
    for share in () if rough.imag else (0.97, 0.85, 0.5):
        if pencil.move_to(closer := beyond - share / rough.real):
            with suppress(SolveError):  # so nearly singular that a linear solve failed
                value, mode = nearest(start, FINE, basis)
                return complex(closer - 1 / value), mode, closer
    pencil.move_to(beyond)
    value, mode = nearest(start, FINE, basis)
    return complex(beyond - 1 / value), mode, beyond


def further_right(
    pencil: Pencil, beyond: float, start: Array, known: complex
) -> tuple[complex, Array] | None:
    """An eigenvalue clearly to the right of a known one, and its vector, if there is any.

    `rightmost` finds the one nearest to its shift. Unless the equations are cooperative, a complex
    pair can be further from there and yet further right. Cayley's transform takes just those that
    are out of the unit circle.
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
