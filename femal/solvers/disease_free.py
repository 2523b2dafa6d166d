"""The disease-free state or cycle, which the uninfected compartments reach without infection."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from mpi4py import MPI

from femal.errors import Progress, SolveError, silent
from femal.fem.linearisation import rates_without_infection
from femal.fem.paths import discretise
from femal.fem.problem import Problem
from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.solvers.cycles import find_cycle
from femal.solvers.history import History
from femal.solvers.options import Options
from femal.solvers.spectrum import largest
from femal.solvers.starts import scales
from femal.solvers.steady import steady_state
from femal.solvers.stepping.breakpoints import Breakpoints
from femal.solvers.stepping.period_map import PeriodMap

type Window = tuple[float, float]


class DiseaseFreeSolver:
    """Computes the state for `problem.disease_free`. Every method is collective.

    If `totals_of` is given, the conserved totals are taken from that state, and not from the
    model's `disease_free`.
    """

    def __init__(
        self,
        problem: Problem,
        breakpoints: Breakpoints,
        options: Callable[[], Options],
        totals_of: Array | None = None,
    ) -> None:
        self._totals_of = totals_of
        # The parts of the initial guess that come from [initial], which gradients need. An entry
        # (i, j, factor) says that row i of the guess includes factor times row j of [initial].
        self.borrowed: list[tuple[int, int, float]] = []
        self._problem, self._breakpoints, self._options = problem, breakpoints, options
        self._infected = np.array([c.infected for c in problem.model.compartments])
        problem.disease_free.expose()

    @cached_property
    def system(self) -> System:
        return discretise(self._problem, rates_without_infection(self._problem), linear=False)

    def settle(self, window: Window | None, t: float, show_progress: Progress = silent) -> None:
        """Find the disease-free state, and store it in `problem.disease_free`.

        With a `window`, it is the cycle over that period, or a steady state if there are no
        seasons. Otherwise it is the steady state for the coefficients of time t.
        """
        if self._infected.all():
            return
        given = self._problem.uninfected()
        start = self._seeded(self._start(given), t)
        times = np.linspace(*window, 61)[:-1] + 0.3719 if window else [t]
        moves = not all(self._is_at_rest(start, time) for time in times)

        def with_infected(values: Array) -> Array:
            return np.where(self._infected[:, None], given, values)

        try:
            cycles = bool(window) and moves and self._has_seasons(start, times)
            # Without seasons, use Newton's method: slow diffusion takes many periods to settle.
            if not cycles and (moves or self._may_grow(start, times[0])):
                found = steady_state(
                    self.system,
                    self._breakpoints,
                    times[0],
                    self._options,
                    start,
                    True,
                    show_progress,
                )
                self._warn_if_unstable(found.growth_rate)
                start = found.values if moves else start
            if window and (cycles or not all(self._is_at_rest(start, time) for time in times)):
                history = self._cycle(start, window, show_progress)
                self._problem.disease_free.settle(lambda t: with_infected(history(t)), varies=True)
                return
        except SolveError as error:
            raise SolveError(f"the state without infection was not found: {error.cause}") from error
        self._problem.disease_free.settle(lambda t: with_infected(start))

    def _start(self, given: Array) -> Array:
        """Return the initial guess, from the model's `disease_free` values.

        A conserved total that is 0 in those values is taken from [initial] instead.
        """
        problem, start = self._problem, given * ~self._infected[:, None]
        totals = [total for total in problem.conserved() if total[~self._infected].any()]
        initial, self.borrowed = self._totals_of, []
        if initial is None:
            initial = problem.initial_values() if totals else given
        for total in totals:
            masses = problem.relative_masses[int(np.flatnonzero(total)[0])]
            have, want = (problem.comm.allreduce(masses @ (total @ v)) for v in (given, initial))
            rows = np.flatnonzero((total != 0) & ~self._infected)
            names = " + ".join(np.compress(total != 0, problem.model.names))
            if (have == 0 or self._totals_of is not None) and abs(want - have) > 1e-9 * abs(have):
                fullest = rows[problem.comm.allreduce(initial[rows] @ masses).argmax()]
                start[rows] = initial[rows]
                start[fullest] += total @ (initial - start) / total[fullest]
                self.borrowed += [
                    (k, k, 1.0) if k in rows else (int(fullest), k, total[k] / total[fullest])
                    for k in np.flatnonzero(total).tolist()
                ]
            elif abs(want - have) > 0.02 * abs(have):
                problem.warn(
                    "total-differs",
                    f"the equations conserve {names}, which is {want / have:.3g} times as large in "
                    "[initial] as in `disease_free`; the state without infection keeps the latter",
                )
        problem.boundaries.impose(0.0, start)
        return start

    def _seeded(self, start: Array, t: float) -> Array:
        """Give an empty compartment its values from [initial] if a trace of it would grow."""
        problem, rates = self._problem, self.system.reactions.rates
        is_empty = problem.comm.allreduce(~start.any(axis=1), op=np.logical_and) & ~self._infected
        for row in np.flatnonzero(is_empty).tolist():
            traced = start.copy()
            traced[row] = 1e-6
            before, after = (rates.at_nodes(t, values)[row] for values in (start, traced))
            if problem.comm.allreduce(((before == 0) & (after > 0)).any(), MPI.LOR):
                start[row] = problem.initial_values()[row]
                self.borrowed = [*(b for b in self.borrowed if b[0] != row), (row, row, 1.0)]
                problem.boundaries.impose(0.0, start)
        return start

    def _is_at_rest(self, values: Array, t: float) -> bool:
        layout = self.system.layout
        y, zero, residual = (layout.vector() for _ in range(3))
        layout.write(y)[:] = values
        self.system.residual(t, y, zero, residual)
        rates = layout.read(residual) / scales(self._problem, values)
        moved = (self.system.values(t, y) - values)[~self._infected]
        change = max(largest(layout.comm, rates[~self._infected]), largest(layout.comm, moved))
        return change < 1e-11

    def _has_seasons(self, values: Array, times: Iterable[float]) -> bool:
        """Whether the reactions of the uninfected compartments differ between these times."""
        # An empty compartment would hide the terms that are proportional to it.
        values = values + scales(self._problem, values) / 10
        rates = (self.system.reactions.rates.at_nodes(t, values) for t in times)
        first = next(rates)
        changes = [not np.array_equal(later, first) for later in rates]
        return bool(self._problem.comm.allreduce(any(changes), MPI.LOR))

    def _may_grow(self, values: Array, t: float) -> bool:
        """Whether the reactions amplify a small disturbance of these values at any node."""
        self.system.reactions.linearise(t, values)
        return bool(
            self._problem.comm.allreduce(self.system.reactions.growth_rates().any(), MPI.LOR)
        )

    def _warn_if_unstable(self, rate: float) -> None:
        if rate > 0:
            self._problem.warn(
                "disease-free-unstable",
                f"the state without infection is itself unstable, by {rate:.3g} a day, so R0 there "
                "says little. If a compartment stays empty, give it a `disease_free` above 0",
            )

    def _cycle(self, start: Array, window: Window, show_progress: Progress) -> History:
        advance = PeriodMap(self.system, self._breakpoints, window)
        history = History(window[1] - window[0])
        with advance.stepper:
            cycle = find_cycle(self.system, advance, start, show_progress)
            assert cycle is not None
            advance(cycle, watch=lambda t, values, log: history.add(t, values))
        return history
