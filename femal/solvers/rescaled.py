"""Eigenproblems with drift, in variables that are divided by the mode.

Along a wind the mode spans up to exp(wL / d). A small residual in norm then proves nothing, and a
Krylov method settles on a pseudo-eigenvalue (Trefethen and Embree 2005). But A + s B is an M-matrix
just when s is beyond every eigenvalue, and its factors without pivoting are then accurate entry by
entry. So this is Noda's (1971) iteration, kept in a bracket: a positive solution gives Collatz and
Wielandt's upper bound, and any other a lower one.
"""

import math

import numpy as np
from petsc4py import PETSc

from femal.errors import SolveError
from femal.fem.layout import Layout
from femal.fem.sparse import Rows
from femal.kernels.pointwise import Array
from femal.meshes.exchange import Halo
from femal.parallel import before
from femal.reductions import anywhere, largest
from femal.solvers.options import Options

# The bracket closes to this share of the eigenvalue, plus the second number.
NARROW, NARROWEST = 1e-7, 1e-10
# Each factorisation serves at most this many inverse iterations.
ITERATIONS, MOST_FACTORISATIONS = 12, 400
# The logarithms of a vector that floating point can still work with.
WIDEST = 600.0
# Across an entry of the wrong sign, a mode is taken to grow by at most this factor.
STEEPEST = 20.0


class Rescaled:
    """The `Pencil` D⁻¹ (A + s B) D, where D is exp(`logs`). Every method is collective.

    A and B have the `pattern` of this matrix. Unknowns that are not `free` take no part.
    """

    cooperative = False  # a Krylov method is needed only where it is not

    def __init__(self, layout: Layout, options: Options, pattern: Rows, free: Array) -> None:
        self.layout, self._comm, self.free = layout, layout.comm, free
        numbers, self._places = np.unique(columns := pattern.columns, return_inverse=True)
        self._halo, self._rows = Halo(self._comm, free.size, numbers), pattern.rows
        self._is_diagonal = self._at_columns(self._numbers()) == self._numbers()[self._rows]
        self._used = free.ravel()[self._rows] * self._at_columns(free)
        self.identity = self._is_diagonal * self._used
        nodes = self._numbers().reshape(layout.shape)[0] + 0 * free
        self._moves = self._at_columns(nodes) != nodes.ravel()[self._rows]
        self.logs, self.solves = np.zeros(layout.shape), 0

        self._matrix = layout.matrix(self._numbers()[self._rows], columns.copy())
        self._vectors = layout.vector(), layout.vector()
        # MUMPS must not pivot, permute or scale.
        options.default({"mat_mumps_cntl_1": 0.0, "mat_mumps_icntl_6": 0, "mat_mumps_icntl_8": 0})
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix(options.prefix)
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("lu")
        self._ksp.getPC().setFactorSolverType("mumps")
        self._ksp.setOperators(self._matrix)

    def use(self, first: Array, slopes: Array) -> None:
        """The entries of A and B, with D the identity."""
        self._entries, self._slopes = self._used * first, self._used * slopes
        diagonal = np.abs(self.row_sums(first * self._is_diagonal)).ravel()
        self._wrong = ~self._is_diagonal & (self._entries > 1e-9 * diagonal[self._rows])
        self.is_exact = not anywhere(self._comm, self._wrong.any())  # whether `bracket` is
        self.logs = np.zeros(self.layout.shape)

    def rightmost(self, guess: float, lowest: float) -> float:
        """`bracket`, from a positive guess at what is beyond the eigenvalue."""
        while (bound := self.bracket(guess, lowest)) == math.inf:
            if (guess := 3 * guess + 0.01) > 1e6:
                raise SolveError("the growth rate was not found: it is beyond a million a day")
        return bound

    def bracket(self, beyond: float, lowest: float) -> float:
        """The rightmost eigenvalue, from just beyond it; or `lowest` if none is above that.

        `logs` become its mode's. It is infinite if the first s is not `beyond` it. Entries of the
        wrong sign are changed: an obtuse cell's go onto the diagonal, and an inhibition's turn.
        """
        moving = self._wrong & self._moves
        entries = np.where(self._wrong, -self._entries * ~moving, self._entries)
        entries += self.diagonal(self.row_sums(self._entries * moving))
        low, high, s, stride = lowest, math.inf, beyond, 1e-2 * abs(beyond) + 1e-2
        for _ in range(MOST_FACTORISATIONS):
            bound = self._upper_bound(entries, s)
            if bound is None:
                if high == math.inf:
                    return math.inf
                low = s
            elif math.isnan(bound[0]):  # it overflowed, which tells nothing
                s = (s + high) / 2 if high < math.inf else s + (stride := 4 * stride)
                continue
            else:
                high, stride = bound[0], 4 * (s - bound[0]) + 2 * stride
            width = NARROW * abs(high) + NARROWEST
            if high <= lowest:
                return lowest
            if high - low <= 2 * width:
                self._upper_bound(entries, high + width)
                return high
            middle = max((low + high) / 2, high - stride)
            # Once the bound has nearly settled, the eigenvalue is likely to be just below it.
            s = middle if bound is None else max(middle, high - max(width, 10 * bound[1]))
        raise SolveError("the leading eigenvalue was not found: its mode spans too much")

    def close(self) -> None:
        for used in (self._ksp, self._matrix):
            used.destroy()

    def move_to(self, s: float) -> bool:
        self._factorise(self._entries, s)
        return True

    def inverse(self, x: Array) -> Array:
        return self._solved(self._weighed(x))

    def scaled(self, entries: Array) -> Array:
        """Those of D⁻¹ A D. An obtuse cell's, of the wrong sign, act on D from the diagonal."""
        wrong, ratios = self._moves & (entries > 0), self._ratios()
        moved = self.row_sums(self._used * wrong * entries * np.minimum(ratios, STEEPEST))
        return np.asarray(self._used * ~wrong * entries * ratios + self.diagonal(moved))

    def positive_solution(self, entries: Array) -> Array | None:
        """For a load of 1, with entries that are `scaled`. None unless it is an M-matrix."""
        self._matrix.setValuesCOO(entries + self._is_diagonal - self.identity)
        x = self._solved(np.ones(self.layout.shape))
        return None if anywhere(self._comm, not (np.isfinite(x) & (x > 0)).all()) else x

    def diagonal(self, values: Array) -> Array:
        return np.asarray(self.identity * values.ravel()[self._rows])

    def row_sums(self, entries: Array) -> Array:
        return np.bincount(self._rows, entries, self.free.size).reshape(self.free.shape)

    def _upper_bound(self, entries: Array, s: float) -> tuple[float, float] | None:
        """With how much it last fell. None if s is not beyond the eigenvalue; NaN on overflow."""
        self._factorise(entries, s)
        x, is_free = self._solved(self.free), self.free > 0
        if anywhere(self._comm, (x[is_free] <= 0).any()):
            return None
        if anywhere(self._comm, not np.isfinite(x).all()):
            return math.nan, math.nan
        bound, fall = s, math.inf
        for _ in range(ITERATIONS):
            x = x / largest(self._comm, x.max(initial=0.0))
            if anywhere(self._comm, (x[is_free] < math.exp(-WIDEST)).any()):
                break
            # The trace keeps positive what no infection reaches.
            image = self._solved(self._weighed(x) + 1e-20 * x)
            with np.errstate(all="ignore"):
                ratios = image[is_free] / x[is_free]
            if anywhere(self._comm, not (np.isfinite(ratios) & (ratios > 0)).all()):
                break
            found = min(bound, s - 1 / largest(self._comm, ratios.max(initial=0.0)))
            x, bound, fall = image, found, bound - found
        self.logs[is_free] += np.log(np.maximum(x[is_free], 5e-324))
        self.logs -= largest(self._comm, self.logs[is_free].max(initial=-np.inf))
        return bound, fall

    def _factorise(self, entries: Array, s: float) -> None:
        ratios, idle = self._ratios(), self._is_diagonal - self.identity
        self._scaled_slopes = self._slopes * ratios
        self._matrix.setValuesCOO((entries + s * self._slopes) * ratios + idle)

    def _ratios(self) -> Array:
        steps = self._at_columns(self.logs) - self.logs.ravel()[self._rows]
        return np.asarray(np.exp(np.minimum(steps, 700)))

    def _solved(self, load: Array) -> Array:
        given, found = self._vectors
        self.layout.write(given)[:] = load
        self._ksp.getPC().apply(given, found)
        self.solves += 1
        return self.layout.read(found).copy()

    def _weighed(self, x: Array) -> Array:
        return self.row_sums(self._scaled_slopes * self._at_columns(x))

    def _at_columns(self, values: Array) -> Array:
        return np.asarray(self._halo.of(values.ravel())[self._places])

    def _numbers(self) -> Array:
        first = before(self._comm, self.free.size)
        return np.arange(first, first + self.free.size, dtype=PETSc.IntType)
