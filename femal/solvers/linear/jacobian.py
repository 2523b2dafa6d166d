"""A system's Jacobian as PETSc's linear solvers see it."""

from typing import Any

from petsc4py import PETSc

from femal.fem.system import System
from femal.fem.tuned import TunedSystem
from femal.kernels.pointwise import Array
from femal.solvers.callbacks import WeakContext, callback_errors
from femal.solvers.linear.preconditioner import SpeciesPreconditioner
from femal.solvers.options import Options

# If the user sets one of these options, rows are not weighted, since that could break the method.
_OWN_METHOD = {"pc_type", "snes_type", "snes_linesearch_type"}
# GMRES restarts after few iterations, to save memory, until a solve shows that it needs more.
SHORT, LONG = 6, 30


class Jacobian:
    """The Jacobian as a PETSc matrix, with the default options for solving with it.

    The default method is flexible GMRES (Saad 1993). On the tuned path the matrix is not assembled,
    and `SpeciesPreconditioner` is used. An assembled matrix gets additive Schwarz, or an LU
    factorisation if `direct` is set.

    With `weights`, an array that the caller keeps up to date, each solve multiplies the equations
    by them. A Krylov method then works as hard where values are faint as where they are large.
    """

    def __init__(
        self,
        system: System,
        options: Options,
        reduction: float,
        direct: bool = False,
        weights: Array | None = None,
    ) -> None:
        self._system, self._layout = system, system.layout
        self._weights = None if _OWN_METHOD & options.user.keys() else weights
        self.is_weighted = self._weights is not None
        self._may_lengthen = "ksp_gmres_restart" not in options.user
        self._scale = 1.0
        self._row_weights: Any = None  # the weights last applied to the assembled matrix
        self._weighted = False
        self.by_species: Any = None
        options.default({"ksp_type": "fgmres", "ksp_max_it": 500, "ksp_atol": 1e-140})
        # Any preconditioner but our own needs the entries.
        if isinstance(system, TunedSystem) and "pc_type" not in options.user:
            self.by_species = SpeciesPreconditioner(system, max(reduction, 1e-3), self._weights)
            self._multiply, sizes = system.multiply, system.layout.sizes
            self.matrix = PETSc.Mat().createPython(
                (sizes, sizes), WeakContext(self), system.layout.comm
            )
            self.matrix.setUp()
            options.default(
                {"pc_type": "python", "ksp_rtol": 2 * reduction, "ksp_gmres_restart": SHORT}
            )
            return
        self.matrix = system.matrix()
        options.default(
            {
                "pc_type": "asm",
                "sub_pc_factor_mat_ordering_type": "rcm",
                "ksp_rtol": max(reduction**2, 1e-10),
            }
        )
        if direct and "pc_type" not in options.user:
            options.default({"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"})

    def attach(self, ksp: Any) -> None:
        """Install the preconditioner and the weights, after the KSP has read its options."""
        if self.by_species:
            ksp.getPC().setPythonContext(WeakContext(self.by_species))
        if self._weights is not None:
            owner = WeakContext(self)
            ksp.setPreSolve(lambda ksp, load, result: owner.weigh(load))

    def lengthen_restart_if_slow(self, ksp: Any) -> None:
        if self.by_species and self._may_lengthen and ksp.getIterationNumber() > SHORT:
            self._may_lengthen = False
            ksp.setGMRESRestart(LONG)

    def linearise(self, t: float, y: Any, y_t: Any, shift: float) -> None:
        self._system.linearise(t, y, y_t, shift)
        self._scale, self._weighted = 1.0, False
        if self.by_species:
            self.matrix.assemble()  # tells PETSc that it changed
        else:
            self._system.matrix()

    def weigh(self, load: Any) -> None:
        """Weight the load in place, and the matrix if it is assembled."""
        weights: Any = self._weights
        if not self.by_species:
            if not self._weighted:
                self._row_weights = self._row_weights or self._layout.vector()
                self._layout.write(self._row_weights)[:] = weights
                self.matrix.diagonalScale(self._row_weights)
                self._weighted = True
            weights = self._layout.read(self._row_weights)
        self._layout.write(load)[:] *= weights

    def mult(self, matrix: Any, x: Any, result: Any) -> None:
        """Apply the matrix-free Jacobian. PETSc looks this method up by name."""
        self._multiply(x, result)
        product = self._layout.write(result)
        if self._weights is not None:
            product *= self._weights
        if self._scale != 1:
            product *= self._scale

    def scale(self, matrix: Any, factor: float) -> None:
        """Scale the matrix. PETSc's ESDIRK gets ∂F/∂y_t by scaling down a huge shift."""
        self._scale *= factor


class LinearSolver:
    """Solves with a Jacobian to a tight tolerance. Every method is collective."""

    def __init__(
        self, system: System, options: Options, tolerance: float, weights: Array | None = None
    ) -> None:
        self._layout = system.layout
        self.jacobian = Jacobian(system, options, tolerance / 2, True, weights)
        options.default({"ksp_gmres_restart": 50, "ksp_max_it": 400})
        self._ksp = PETSc.KSP().create(system.problem.comm)
        self._ksp.setOptionsPrefix(options.prefix)
        self._ksp.setOperators(self.jacobian.matrix)
        with options.error_context():
            self._ksp.setFromOptions()
        self.jacobian.attach(self._ksp)
        self._load, self._result = system.layout.vector(), system.layout.vector()
        self.iterations, self._most = 0, self._ksp.getTolerances()[3]

    def solve(self, load: Array, most: int | None = None) -> Array | None:
        """Return the solution, or None if it does not converge within `most` iterations.

        By default, the limit is that of the solver's options.
        """
        self._ksp.setTolerances(max_it=most or self._most)
        self._layout.write(self._load)[:] = load
        with callback_errors():
            self._ksp.solve(self._load, self._result)
        self.iterations += self._ksp.getIterationNumber()
        return (
            self._layout.read(self._result).copy() if self._ksp.getConvergedReason() > 0 else None
        )
