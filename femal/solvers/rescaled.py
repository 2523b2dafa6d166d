"""Eigenproblems with strong advection, solved in variables that are divided by the mode.

Along a wind w, over a length L and with diffusion d, the mode spans a factor of up to exp(wL / d).
A residual that is small in norm then proves nothing, and a Krylov method converges to a
pseudo-eigenvalue (Trefethen and Embree 2005).

But A + s B is a nonsingular M-matrix exactly when s lies to the right of every eigenvalue, and its
LU factors without pivoting are then accurate entry by entry. So this module uses Noda's (1971)
iteration, safeguarded by bisection. If (A + s B) x = 1 has a positive solution, the
Collatz-Wielandt formula gives an upper bound on the eigenvalue. If not, s is a lower bound.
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

# The relative and absolute tolerances on the width of the eigenvalue's bracket.
RELATIVE_WIDTH, ABSOLUTE_WIDTH = 1e-7, 1e-10
# The most inverse iterations with one factorisation, and the most factorisations in one search.
ITERATIONS, MOST_FACTORISATIONS = 12, 400
# Inverse iteration stops once a vector's entries span more than exp of this, before they underflow.
MOST_LOG_RANGE = 600.0
# When an entry of the wrong sign is moved to the diagonal, the ratio of the mode between its two
# nodes is capped at this.
MOST_RATIO = 20.0


class Rescaled:
    """The `Pencil` D⁻¹ (A + s B) D, where D = diag(exp(`logs`)). Every method is collective.

    A and B have the sparsity of `pattern`, and are passed as arrays of its entries. Unknowns that
    are not `free` take no part.
    """

    cooperative = False  # a Krylov method is used on it only if some entries have the wrong sign

    def __init__(self, layout: Layout, options: Options, pattern: Rows, free: Array) -> None:
        self.layout, self._comm, self.free = layout, layout.comm, free
        numbers, self._places = np.unique(columns := pattern.columns, return_inverse=True)
        self._halo, self._rows = Halo(self._comm, free.size, numbers), pattern.rows
        self._is_diagonal = self._at_columns(self._numbers()) == self._numbers()[self._rows]
        self._used = free.ravel()[self._rows] * self._at_columns(free)
        self.identity = self._is_diagonal * self._used
        nodes = self._numbers().reshape(layout.shape)[0] + 0 * free
        # Whether each entry couples two different nodes.
        self._between_nodes = self._at_columns(nodes) != nodes.ravel()[self._rows]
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

    def use(self, a_entries: Array, b_entries: Array) -> None:
        """Set the entries of A and B, and reset D to the identity."""
        self._entries, self._b_entries = self._used * a_entries, self._used * b_entries
        diagonal = np.abs(self.row_sums(a_entries * self._is_diagonal)).ravel()
        self._wrong_sign = ~self._is_diagonal & (self._entries > 1e-9 * diagonal[self._rows])
        # Without positive entries off the diagonal, `bracket` solves this very problem.
        self.is_exact = not anywhere(self._comm, self._wrong_sign.any())
        self.logs = np.zeros(self.layout.shape)

    def rightmost(self, guess: float, lowest: float) -> float:
        """Call `bracket`, raising the positive `guess` until it lies beyond the eigenvalue."""
        while (bound := self.bracket(guess, lowest)) == math.inf:
            if (guess := 3 * guess + 0.01) > 1e6:
                raise SolveError("the growth rate was not found: it is beyond a million a day")
        return bound

    def bracket(self, beyond: float, lowest: float) -> float:
        """Return the rightmost eigenvalue, from just above, and set `logs` to its mode's.

        The search starts at s = `beyond`, and returns infinity if that is not to the right of the
        eigenvalue. It returns `lowest` if no eigenvalue is above that.

        Positive entries off the diagonal are first removed, to make an M-matrix possible. Those
        between nodes, which obtuse cells cause, are added to the diagonal. Those within a node,
        where one compartment inhibits another, have their sign reversed.
        """
        moving = self._wrong_sign & self._between_nodes
        entries = np.where(self._wrong_sign, -self._entries * ~moving, self._entries)
        entries += self.diagonal(self.row_sums(self._entries * moving))
        low, high, s, stride = lowest, math.inf, beyond, 1e-2 * abs(beyond) + 1e-2
        for _ in range(MOST_FACTORISATIONS):
            bound = self._upper_bound(entries, s)
            if bound is None:
                if high == math.inf:
                    return math.inf
                low = s
            elif math.isnan(bound[0]):  # an overflow gives no bound
                s = (s + high) / 2 if high < math.inf else s + (stride := 4 * stride)
                continue
            else:
                high, stride = bound[0], 4 * (s - bound[0]) + 2 * stride
            width = RELATIVE_WIDTH * abs(high) + ABSOLUTE_WIDTH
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
        return self._solve(self._times_b(x))

    def scaled(self, entries: Array) -> Array:
        """Return the entries of D⁻¹ A D, given those of A.

        Positive entries between nodes, which obtuse cells cause, are moved to the diagonal.
        """
        wrong, ratios = self._between_nodes & (entries > 0), self._ratios()
        moved = self.row_sums(self._used * wrong * entries * np.minimum(ratios, MOST_RATIO))
        return np.asarray(self._used * ~wrong * entries * ratios + self.diagonal(moved))

    def positive_solution(self, entries: Array) -> Array | None:
        """Solve A x = 1, given `scaled` entries. Return None unless x is positive."""
        self._matrix.setValuesCOO(entries + self._is_diagonal - self.identity)
        x = self._solve(np.ones(self.layout.shape))
        return None if anywhere(self._comm, not (np.isfinite(x) & (x > 0)).all()) else x

    def diagonal(self, values: Array) -> Array:
        """Return the entries of the diagonal matrix that has these values at the free unknowns."""
        return np.asarray(self.identity * values.ravel()[self._rows])

    def row_sums(self, entries: Array) -> Array:
        return np.bincount(self._rows, entries, self.free.size).reshape(self.free.shape)

    def _upper_bound(self, entries: Array, s: float) -> tuple[float, float] | None:
        """Return an upper bound on the eigenvalue, and its decrease in the last iteration.

        It takes inverse iterations x ← (A + s B)⁻¹ B x, and adds log x to `logs`. The bound is
        s - 1 / max(new x / old x). The result is None if s is not beyond the eigenvalue, and a
        pair of NaNs after an overflow.
        """
        self._factorise(entries, s)
        x, is_free = self._solve(self.free), self.free > 0
        if anywhere(self._comm, (x[is_free] <= 0).any()):
            return None
        if anywhere(self._comm, not np.isfinite(x).all()):
            return math.nan, math.nan
        bound, decrease = s, math.inf
        for _ in range(ITERATIONS):
            x = x / largest(self._comm, x.max(initial=0.0))
            if anywhere(self._comm, (x[is_free] < math.exp(-MOST_LOG_RANGE)).any()):
                break
            # The tiny extra load keeps x positive where no infection reaches.
            image = self._solve(self._times_b(x) + 1e-20 * x)
            with np.errstate(all="ignore"):
                ratios = image[is_free] / x[is_free]
            if anywhere(self._comm, not (np.isfinite(ratios) & (ratios > 0)).all()):
                break
            found = min(bound, s - 1 / largest(self._comm, ratios.max(initial=0.0)))
            x, bound, decrease = image, found, bound - found
        self.logs[is_free] += np.log(np.maximum(x[is_free], 5e-324))
        self.logs -= largest(self._comm, self.logs[is_free].max(initial=-np.inf))
        return bound, decrease

    def _factorise(self, entries: Array, s: float) -> None:
        ratios, idle = self._ratios(), self._is_diagonal - self.identity
        self._scaled_b_entries = self._b_entries * ratios
        self._matrix.setValuesCOO((entries + s * self._b_entries) * ratios + idle)

    def _ratios(self) -> Array:
        """Return D_j / D_i for each entry (i, j)."""
        steps = self._at_columns(self.logs) - self.logs.ravel()[self._rows]
        return np.asarray(np.exp(np.minimum(steps, 700)))

    def _solve(self, load: Array) -> Array:
        given, found = self._vectors
        self.layout.write(given)[:] = load
        self._ksp.getPC().apply(given, found)
        self.solves += 1
        return self.layout.read(found).copy()

    def _times_b(self, x: Array) -> Array:
        return self.row_sums(self._scaled_b_entries * self._at_columns(x))

    def _at_columns(self, values: Array) -> Array:
        """Return the value at each entry's column, which another rank may own."""
        return np.asarray(self._halo.of(values.ravel())[self._places])

    def _numbers(self) -> Array:
        """Return the global numbers of this rank's unknowns."""
        first = before(self._comm, self.free.size)
        return np.arange(first, first + self.free.size, dtype=PETSc.IntType)
