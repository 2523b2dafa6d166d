"""Repeated forward solves as the unknowns change, each warm-started from the last solution."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
from mpi4py import MPI

from femal.derivatives.trajectory import Trajectory
from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.solvers.cycles import find_cycle
from femal.solvers.options import Options
from femal.solvers.pencils import Growth
from femal.solvers.starts import NONE, infection, saturated
from femal.solvers.steady import SteadyNewton, steady_state
from femal.solvers.stepping.breakpoints import Breakpoints
from femal.solvers.stepping.period_map import PeriodMap
from femal.solvers.stepping.stepper import Stepper

# The tolerance on Newton's last update of a steady state. The error is then far smaller.
SETTLED = 1e-6
# A warm start lies this fraction of the way from the last state to the saturated one. The second
# fraction is used once the first has failed.
LIFTS = 0.02, 0.2
# A cycle counts as disease-free if its infection is below this everywhere.
EXTINCT = 1e-12


class Solutions(ABC):
    """A forward solver. Call it to solve with the current unknowns. Every method is collective."""

    def __init__(self, system: System) -> None:
        self.system, self.problem = system, system.problem
        self.initial_guess: Array | None = None  # where the next search starts
        self.newton_tolerance = SETTLED

    @abstractmethod
    def __call__(self) -> Trajectory: ...


class SteadyStates(Solutions):
    def __init__(
        self,
        system: System,
        breakpoints: Breakpoints,
        t: float,
        options: Callable[[], Options],
    ) -> None:
        super().__init__(system)
        self._breakpoints, self._t, self._options = breakpoints, t, options
        self._newton = SteadyNewton(system, options(), t)
        self._y = system.layout.vector()
        self._growth = Growth(system, options(), t, self._y)
        self._is_built_in = self.problem.scenario.model.custom is None
        self._lift = LIFTS[0]

    def __call__(self) -> Trajectory:
        problem, totals, values = self.problem, self._newton.totals, None
        above = saturated(problem, totals)
        if self.initial_guess is not None and not len(totals):
            # From a little above, Newton's method is not drawn to the state without infection.
            start = (
                self.initial_guess + self._lift * (above - self.initial_guess) * self._is_built_in
            )
            values = self._newton.solve(start, self.newton_tolerance)
            if values is None or not self._is_stable(values):
                values, self._lift = None, LIFTS[1]
        if values is None and self._is_built_in:
            values = self._newton.solve(above, self.newton_tolerance)
        if values is None:
            values = steady_state(
                self.system, self._breakpoints, self._t, self._options, above
            ).values
        self.initial_guess = values
        return Trajectory.at_rest(self.system, self._t, values, len(totals) > 0)

    def _is_stable(self, values: Array) -> bool:
        """Whether the state passes a quick test of stability.

        The test rejects a state in which some place has lost an infection that could grow there.
        """
        problem, growth = self.problem, self._growth
        imported = np.min(problem.parameters["importation_rate"].at(self._t), initial=np.inf)
        if self._is_built_in and problem.comm.allreduce(imported, MPI.MIN) > 1e-9:
            return True  # there is then only one state
        if infection(problem, values).min(initial=1.0) < NONE:
            return False
        self.system.layout.write(self._y)[:] = values
        growth.move_to(0.0)
        # At a stable state, a positive source of infection has a positive response.
        infected = self.system.layout.free(infected_only=True)
        raised = growth.solver.solve(infected)
        faint = (infected > 0) & (values < 1e-3 * values.max(initial=0.0) + NONE)
        fine = raised is not None and (raised[faint] > 0).all()
        return bool(problem.comm.allreduce(fine, MPI.LAND))


class Cycles(Solutions):
    def __init__(
        self,
        system: System,
        breakpoints: Breakpoints,
        window: tuple[float, float],
        stack: ExitStack,
    ) -> None:
        super().__init__(system)
        self._advance = PeriodMap(system, breakpoints, window)
        stack.enter_context(self._advance.stepper)

    def __call__(self) -> Trajectory:
        problem, advance, totals = self.problem, self._advance, self.problem.conserved()
        start = saturated(problem, totals)
        if self.initial_guess is not None and not len(totals):
            # A small step towards saturation reseeds any place that had lost the infection.
            start = self.initial_guess + 1e-4 * (start - self.initial_guess)
        last: list[Array] = []

        def is_over(states: list[Array]) -> bool:
            last[:] = states
            return all(infection(problem, y).max(initial=0.0) < EXTINCT for y in states)

        cycle = find_cycle(self.system, advance, start, is_over=is_over)
        cycle = last[-1] if cycle is None else cycle
        trajectory = Trajectory.stepped(self.system, advance.stepper, cycle, advance.window, True)
        self.initial_guess = trajectory.states[-1]
        return trajectory


class Runs(Solutions):
    """Solves a run in time. `start()` returns the values at t = 0, before any cure."""

    def __init__(
        self, system: System, breakpoints: Breakpoints, start: Callable[[], Array], stack: ExitStack
    ) -> None:
        super().__init__(system)
        self.start = start
        self._stepper = stack.enter_context(Stepper(system, breakpoints, start()))

    def __call__(self) -> Trajectory:
        window = 0.0, self.problem.scenario.time.end
        return Trajectory.stepped(self.system, self._stepper, self.start(), window, final_cure=True)
