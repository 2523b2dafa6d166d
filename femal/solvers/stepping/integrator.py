"""The interface through which a `Stepper` takes one step, and its implementation by PETSc's TS."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from femal.fem.system import System
from femal.kernels.pointwise import Kernel
from femal.solvers.options import Options
from femal.solvers.stepping.newton import Newton, restrained
from femal.solvers.stepping.schemes import Scheme
from femal.solvers.stepping.tolerances import Tolerances

# The next step is within these factors of the last.
LEAST_CHANGE, MOST_CHANGE = 0.1, 2.0
MOST_REJECTIONS = 60

_RESTRAIN = Kernel.of(lambda *terms: [restrained(*terms)], 3)


@dataclass(eq=False)
class Integrator(ABC):
    """Takes single steps of a scheme. Every method is collective.

    `one_sided_time` maps a stage's time to the time at which the coefficients are evaluated, which
    stays on the step's own side of any jump. A step as short as `shortest` is accepted whatever its
    error.
    """

    system: System
    scheme: Scheme
    options: Options
    newton: Newton
    tolerances: Tolerances
    one_sided_time: Callable[[float], float]
    shortest: float

    def __post_init__(self) -> None:
        self.y = self.system.layout.vector()  # the state
        self.stage_time = 0.0
        self.for_slope = False  # whether a stage solves for y_t, and not for y
        self.snes: Any = None

    @abstractmethod
    def restart(self) -> None:
        """Discard the history of earlier steps, and keep only `y`."""

    @abstractmethod
    def set_order(self, order: int) -> None:
        """Set the highest order that BDF may use."""

    @abstractmethod
    def step(self, t: float, step: float) -> tuple[float, float] | None:
        """Take this step or a shorter one. Return (its end, the next step), or None on failure."""

    @abstractmethod
    def kept(self, values: np.ndarray) -> np.ndarray:
        """Return these values of `y` in an array that the next step will not overwrite."""

    @abstractmethod
    def destroy(self) -> None:
        """Free PETSc's solver, which holds on to its callbacks."""


class PetscIntegrator(Integrator):
    def __post_init__(self) -> None:
        super().__post_init__()
        self._restarting, self._t = True, 0.0
        system, adaptive = self.system, self.system.problem.scenario.time.step is None
        self.options.default(self.scheme.options)
        self.options.default(
            {
                "ts_adapt_type": "basic" if adaptive else "none",
                "ts_adapt_wnormtype": "infinity",
                "ts_adapt_clip": f"{LEAST_CHANGE},{MOST_CHANGE}",
                "ts_adapt_dt_min": self.shortest,
                "ts_max_step_rejections": MOST_REJECTIONS,
                "ts_max_snes_failures": -1 if adaptive else 0,
                "ts_error_if_step_fails": 0,
                "ts_exact_final_time": "stepover",
                "ts_max_time": 1e300,
            }
        )
        self._ts = ts = PETSc.TS().create(system.problem.comm)
        ts.setOptionsPrefix(self.options.prefix)
        if not system.has_unit_mass:
            ts.setEquationType(PETSc.TS.EquationType.ODE_IMPLICIT)
        ts.setIFunction(self._residual, system.layout.vector())
        ts.setIJacobian(self._jacobian, self.newton.jacobian.matrix)
        ts.setSolution(self.y)
        ts.setFromOptions()
        ts.setTolerances(rtol=0.0, atol=self.tolerances.allowed)
        self.snes = ts.getSNES()
        self.newton.attach(self.snes, self._guess)
        ts.setUp()

    def restart(self) -> None:
        self._ts.restartStep()
        self._restarting = True

    def set_order(self, order: int) -> None:
        self.options.default({"ts_bdf_order": order})
        self._ts.setFromOptions()  # petsc4py has no setter for the order

    def step(self, t: float, step: float) -> tuple[float, float] | None:
        self._t, ts = t, self._ts
        ts.setTime(t)
        ts.setTimeStep(step)
        ts.step()
        return None if ts.getConvergedReason() < 0 else (ts.getTime(), ts.getTimeStep())

    def kept(self, values: np.ndarray) -> np.ndarray:
        return values.copy()

    def destroy(self) -> None:
        self.snes.destroy()
        self._ts.destroy()

    def _guess(self, snes: Any, y: Any) -> None:
        guesses, previous = self.system.layout.write(y), self.tolerances.previous
        if self._restarting:  # PETSc's guess may be left over from before
            guesses[:], self._restarting = previous, False
            return
        for guess, before, negligible_change in zip(
            guesses, previous, self.newton.negligible, strict=True
        ):
            _RESTRAIN([guess, before, negligible_change], [guess])

    def _residual(self, ts: Any, t: float, y: Any, y_t: Any, result: Any) -> None:
        # After a restart ESDIRK solves for the first slope, and passes the last stage's time.
        if ts.getType() in ("arkimex", "dirk"):
            solution = self.snes.getSolution()
            self.for_slope = y_t == solution or (self.for_slope and y != solution)
        self.stage_time = self._t if self.for_slope else t
        self.system.residual(self.one_sided_time(self.stage_time), y, y_t, result)

    def _jacobian(self, ts: Any, t: float, y: Any, y_t: Any, shift: float, *matrices: Any) -> None:
        self.newton.jacobian.linearise(
            self.one_sided_time(self._t if self.for_slope else t), y, y_t, shift
        )
