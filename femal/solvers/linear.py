"""A system's Jacobian as PETSc's linear solvers see it."""

from typing import Any

from petsc4py import PETSc

from femal.fem.contexts import Lent
from femal.fem.kernels import Array
from femal.fem.system import System
from femal.fem.tuned import TunedSystem
from femal.solvers.options import Options
from femal.solvers.preconditioner import SpeciesPreconditioner


class Jacobian:
    """Sets the default options for solving with it. `direct` factorises it, if it is assembled."""

    def __init__(
        self, system: System, options: Options, reduction: float, direct: bool = False
    ) -> None:
        self._system = system
        self.by_species = None
        options.default({"ksp_type": "fgmres", "ksp_max_it": 500, "ksp_atol": 1e-140})
        # Any preconditioner but our own needs the entries.
        if isinstance(system, TunedSystem) and "pc_type" not in options.user:
            self.by_species = SpeciesPreconditioner(system, max(reduction, 1e-3))
            self.matrix = system.shell()
            options.default(
                {"pc_type": "python", "ksp_rtol": 2 * reduction, "ksp_gmres_restart": 6}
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
        """Call it once the KSP has read its options."""
        if self.by_species:
            ksp.getPC().setPythonContext(Lent(self.by_species))

    def linearise(self, t: float, y: Any, y_t: Any, shift: float) -> None:
        self._system.linearise(t, y, y_t, shift)
        if self.by_species:
            self.matrix.assemble()  # tells PETSc that it changed
        else:
            self._system.matrix()


class LinearSolver:
    """Solves with a Jacobian to a tight tolerance. Every method is collective."""

    def __init__(self, system: System, options: Options, tolerance: float) -> None:
        self._layout = system.layout
        self.jacobian = Jacobian(system, options, tolerance / 2, direct=True)
        options.default({"ksp_gmres_restart": 50, "ksp_max_it": 400})
        self._ksp = PETSc.KSP().create(system.problem.comm)
        self._ksp.setOptionsPrefix(options.prefix)
        self._ksp.setOperators(self.jacobian.matrix)
        with options.blamed():
            self._ksp.setFromOptions()
        self.jacobian.attach(self._ksp)
        self._load, self._result = system.layout.vector(), system.layout.vector()
        self.iterations = 0

    def solve(self, load: Array) -> Array | None:
        """None if the solver does not converge."""
        self._layout.write(self._load)[:] = load
        self._ksp.solve(self._load, self._result)
        self.iterations += self._ksp.getIterationNumber()
        return (
            self._layout.read(self._result).copy() if self._ksp.getConvergedReason() > 0 else None
        )
