"""Seasonal R0 and growth rate where advection makes the period map highly non-normal.

A Krylov method fails there. Instead the mode is stored as logarithms, and advanced by implicit
Euler steps, which keep it positive and are accurate entry by entry. After each period, the
equations are divided by the mode and averaged over time. The resulting frozen eigenproblem corrects
the mode and the eigenvalue. This is a form of iterative aggregation (Koury, McAllister and Stewart
1984). Richardson extrapolation then removes the error of the steps.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from femal.errors import Progress, SolveError
from femal.fem.sparse import Rows
from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.reductions import totals
from femal.solvers.options import Options
from femal.solvers.pencils import LOWEST
from femal.solvers.reproduction import DiseaseFreeLinearisation, Reproduction, paired
from femal.solvers.rescaled import Rescaled
from femal.solvers.spectrum import largest
from femal.solvers.states import States
from femal.solvers.stepping.breakpoints import Breakpoints

# The longest step as a share of the period, and the most times that the steps are halved.
LONGEST, MOST_HALVINGS = 1 / 16, 7
# The relative tolerances between successive extrapolations and between successive periods, and the
# most periods for one size of step.
ACCURATE, SETTLED, MOST_PERIODS = 4e-4, 1e-5, 120
# The least relaxation factor for a correction of the mode, and the most that a correction may
# change any logarithm.
LEAST_RELAXATION, MOST_LOG_CHANGE = 0.01, 10.0
# Per day. For growth rates below this, tolerances are relative to this rate instead.
SLOW = 2e-3


@dataclass(frozen=True)
class FloquetMode:
    """An eigenvalue, and its mode's logarithms at the end of each step."""

    value: float
    logs: States


class Floquet:
    """Solves the periodic eigenproblem of the linearisation, or of its adjoint. Collective."""

    def __init__(
        self,
        linearisation: DiseaseFreeLinearisation,
        system: System,
        breakpoints: Breakpoints,
        window: tuple[float, float],
        options: Options,
    ) -> None:
        self._linearisation, self._system, self._comm = linearisation, system, system.layout.comm
        self._period, self._zero = window[1] - window[0], system.layout.vector()
        self._coarsest, self._jumps = _grid(breakpoints, window)
        self.free = system.layout.free(infected_only=True)
        self.pencil = Rescaled(system.layout, options, self._matrix(window[0], 0.0), self.free)
        # The nodes' weights in the mean growth rate, which each step integrates exactly.
        self.weights = self.free
        self.use(0)

    def use(self, halvings: int) -> None:
        """Halve the coarsest steps this many times, and assemble V and -F for each step.

        `steps` lists their (start, end) in the order taken, which is backwards for the adjoint.
        """
        parts = np.arange((len(self._coarsest) - 1) * 2**halvings + 1) / 2**halvings
        edges = np.interp(parts, np.arange(len(self._coarsest)), self._coarsest)
        order = slice(None, None, -1 if self._system.adjoint else 1)
        self.steps = list(itertools.pairwise(edges[order].tolist()))
        self._matrices = States()
        for ends in self.steps:
            losses, both = (self._matrix(sum(ends) / 2, scale).entries for scale in (0.0, 1.0))
            self._matrices.append(np.array([losses, both - losses]))

    def averaged(self) -> tuple[float, Array]:
        """Return R0 and its mode's logarithms, for the equations averaged over the period."""
        shares = [abs(end - start) / self._period for start, end in self.steps]
        losses, transmission = sum(share * self._matrices[k] for k, share in enumerate(shares))
        return self._r0(losses, transmission), self.pencil.logs

    def solved(self, value: float, logs: Array, is_r0: bool) -> FloquetMode | None:
        """Iterate from a guess at the eigenvalue and at its mode's logarithms.

        The eigenvalue is R0 if `is_r0`, and otherwise the growth rate. Return None if the steps are
        too long, or if the iteration does not converge.
        """
        change, found, relaxation, span = math.inf, value, 1.0, math.inf
        for _ in range(MOST_PERIODS):
            scale, rate = (1 / value, 0.0) if is_r0 else (1.0, value)
            last = found
            if (swept := self._step_through_period(logs, scale)) is None:
                return None
            history, shifts = swept
            losses, transmission = self._aggregated(logs, history, shifts)
            if is_r0:
                found = self._r0(losses, transmission)
            else:
                self.pencil.use(losses + transmission, self.pencil.identity)
                found = self.pencil.rightmost(abs(rate) + 1e-2, LOWEST)
            if not (0 < found < math.inf if is_r0 else found > LOWEST):
                # Skip the correction: an uncorrected period also brings the mode nearer.
                logs, found, change = history[-1], last, math.inf
                continue
            # Corrections overshoot where places are weakly coupled, so they are under-relaxed.
            last_span, span = span, largest(self._comm, self.free * self.pencil.logs)
            relaxation = (
                min(relaxation * 1.3, 1.0)
                if span <= last_span
                else max(relaxation / 3, LEAST_RELAXATION)
            )
            share = min(relaxation, MOST_LOG_CHANGE / max(span, 1e-300))
            # Averaging the period's two ends halves each error that one period removes by itself.
            logs = (logs + history[-1]) / 2 + share * self.pencil.logs
            before, change = change, abs(found - last) / relaxation
            allowed = SETTLED * (found if is_r0 else max(abs(found), SLOW))
            if max(change, abs(found - value)) <= allowed and before <= 30 * allowed:
                return FloquetMode(found, history)
            value = value * (found / value) ** math.sqrt(relaxation) if is_r0 else found
        return None

    def _r0(self, losses: Array, transmission: Array) -> float:
        self.pencil.use(losses, -transmission)
        found = self.pencil.bracket(0.0, LOWEST)
        return math.inf if found >= 0 else 0.0 if found == LOWEST else -1 / found

    def _step_through_period(self, logs: Array, scale: float) -> tuple[States, list[float]] | None:
        """Take implicit Euler steps through one period, with transmission multiplied by `scale`.

        Each step factors out the weighted mean growth rate, and integrates that exactly. Return the
        logarithms after each step and those rates, or None if a step is too long to keep the
        solution positive.
        """
        history, shifts, pencil = States(), [], self.pencil
        (whole,) = totals(self._comm, [self.weights.sum()])
        for k, (start, end) in enumerate(self.steps):
            step, (losses, transmission) = abs(end - start), self._matrices[k]
            logs = self._cured(start, logs)
            pencil.logs = logs
            entries = pencil.scaled(losses + scale * transmission)
            shares = self.free * np.exp(logs - self._node_maxima(logs))
            shares /= np.maximum(shares.sum(axis=0), 1e-300)
            rates = (shares * pencil.row_sums(entries)).sum(axis=0)
            shifts.append(-totals(self._comm, [self.weights.sum(axis=0) @ rates])[0] / whole)
            found = pencil.positive_solution(entries + (1 / step + shifts[-1]) * pencil.identity)
            if found is None:
                return None
            logs = logs + self.free * (np.log(found / step) + shifts[-1] * step)
            history.append(logs)
        return history, shifts

    def _aggregated(self, first: Array, history: States, shifts: Sequence[float]) -> Array:
        """Return V and -F, divided by the mode and averaged over the period.

        The mode is first made periodic, by subtracting a linear trend in time from its logarithms.
        Its time derivative is included in V.
        """
        pencil, total, elapsed = self.pencil, 0 * self._matrices[0], 0.0
        trend, before = (history[-1] - first) / self._period, first
        for k, (start, end) in enumerate(self.steps):
            step, before = abs(end - start), self._cured(start, before)
            elapsed += step
            pencil.logs = history[k] - elapsed * trend
            # The time derivative is the step's own difference quotient, less the exact trend.
            kept = np.exp(before - history[k] + shifts[k] * step)
            change = (1 - kept) / step + shifts[k] - trend
            losses, transmission = (pencil.scaled(part) for part in self._matrices[k])
            total += (
                step / self._period * np.array([losses + pencil.diagonal(change), transmission])
            )
            before = history[k]
        return total

    def _cured(self, t: float, logs: Array) -> Array:
        """Return the logarithms after any cure at time t."""
        if t not in self._jumps:
            return logs
        t = self._coarsest[0] if t == self._coarsest[-1] else t
        maxima = self._node_maxima(logs)
        left = self._system.cured(t, self.free * np.exp(logs - maxima))
        return np.where(self.free > 0, maxima + np.log(np.maximum(left, 1e-200)), logs)

    def _node_maxima(self, logs: Array) -> Array:
        """Return the largest logarithm among the free compartments at each node."""
        return np.asarray(np.where(self.free > 0, logs, logs.min(axis=0)).max(axis=0))

    def _matrix(self, t: float, scale: float) -> Rows:
        self._linearisation.scale.value = scale
        self._system.linearise(t, self._zero, self._zero, 0.0)
        return Rows(*self._system.matrix().getValuesCSR())


class DriftingSeasons:
    """Seasonal R0 and growth rate under strong advection. Every method is collective.

    `r0` and `conditioning` are first estimates, from the equations averaged over the period.
    """

    def __init__(
        self,
        linearisation: DiseaseFreeLinearisation,
        breakpoints: Breakpoints,
        window: tuple[float, float],
        options: Sequence[Options],
    ) -> None:
        self._linearisation, self._comm = linearisation, linearisation.problem.comm
        self._forward, self._backward = (
            Floquet(linearisation, system, breakpoints, window, own)
            for system, own in zip(
                (linearisation.forward, linearisation.adjoint), options, strict=True
            )
        )
        self.r0, self._logs = self._forward.averaged()
        self._adjoint_logs, free = self._backward.averaged()[1], self._forward.free
        mode, left_vector = paired(self._comm, free, self._logs, free, self._adjoint_logs)
        self.conditioning = linearisation.conditioning(mode, left_vector)
        self._forward.weights = self._backward.weights = mode * left_vector

    def growth(self, show_progress: Progress) -> float:
        return self._extrapolated(0.0, False, show_progress)[0]

    def found(self, times: Sequence[float], show_progress: Progress) -> Reproduction:
        """Return the seasonal R0, with its mode at these times."""
        linearisation, forward, backward = self._linearisation, self._forward, self._backward
        growth = self.growth(show_progress)
        r0, mode, halvings = self._extrapolated(self.r0, True, show_progress)
        logs = self._adjoint_logs
        for fineness in sorted({halvings // 3, halvings}):  # long steps give a cheap first guess
            backward.use(fineness)
            if adjoint := backward.solved(mode.value, logs, True):
                logs = adjoint.logs[-1]
        if adjoint is None:
            raise SolveError(
                f"the seasonal R0 is {r0:.5g}, but its sensitivity was not found in this wind"
            )
        steps, free = forward.steps, forward.free

        def pairs() -> Iterator[tuple[float, Array, Array]]:
            for k, (start, end) in enumerate(steps):
                u, w = paired(self._comm, free, mode.logs[k], free, adjoint.logs[-1 - k])
                # The adjoint keeps this product the same at all times.
                (product,) = totals(
                    self._comm, [(u * w * linearisation.problem.relative_masses).sum()]
                )
                yield (start + end) / 2, u, (end - start) / product * w

        ends = np.array([end for _, end in steps])
        nearest = {
            t: int(np.abs(ends - (t if t > steps[0][0] else ends[-1])).argmin()) for t in times
        }
        modes = {t: self._shape(mode.logs[k]) for t, k in nearest.items()}
        influence = sum(linearisation.influence(*pair) for pair in pairs())
        solves = forward.pencil.solves + backward.pencil.solves
        return Reproduction(r0, growth, modes, np.asarray(influence), solves, pairs=pairs)

    def close(self) -> None:
        for each in (self._forward, self._backward):
            each.pencil.close()

    def _shape(self, logs: Array) -> Array:
        """Return exp(logs), scaled to a largest value of 1."""
        logs = np.where(self._forward.free > 0, logs, -np.inf)
        return np.asarray(np.exp(logs - max(self._comm.allgather(logs.max(initial=-np.inf)))))

    def _extrapolated(
        self, guess: float, is_r0: bool, show_progress: Progress
    ) -> tuple[float, FloquetMode, int]:
        """Halve the steps until Richardson extrapolation of the eigenvalue converges.

        Return the eigenvalue, the mode with the finest steps, and the number of halvings.
        """
        name, logs, row = "R0" if is_r0 else "growth rate", self._logs, list[float]()
        for halvings in range(MOST_HALVINGS + 1):
            self._forward.use(halvings)
            show_progress(
                f"looking for the seasonal {name} in the wind: {len(self._forward.steps)} steps"
            )
            if (mode := self._forward.solved(guess, logs, is_r0)) is None:
                row = []
                continue
            before, row, logs = row, [mode.value], mode.logs[-1]
            for order, earlier in enumerate(before[:3], 1):
                row.append(row[-1] + (row[-1] - earlier) / (2**order - 1))
            guess = (row[0] + row[-1]) / 2
            allowed = ACCURATE * (row[-1] if is_r0 else max(abs(row[-1]), SLOW))
            if before and abs(row[-1] - before[-1]) < allowed:
                return row[-1], mode, halvings
        if len(row) < 2:
            raise SolveError(f"the seasonal {name} was not found in this wind; --at freezes a day")
        self._linearisation.problem.warn(
            "drift-too-strong",
            f"in this wind the seasonal {name} may be off by {abs(row[-1] - before[-1]):.1g}",
        )
        return row[-1], mode or FloquetMode(row[0], States()), halvings


def _grid(breakpoints: Breakpoints, window: tuple[float, float]) -> tuple[Array, set[float]]:
    """Return the ends of the coarsest steps, and the times at which there may be a cure.

    The steps end on every jump and corner of the coefficients.
    """
    edges, jumps = [window[0]], set(window)
    while (t := edges[-1]) < window[1]:
        stop_time, is_jump = breakpoints.next_stop(t, window[1], True)
        step = breakpoints.shortened(t, LONGEST * (window[1] - window[0]))
        count = math.ceil((stop_time - t) / step - 1e-9)
        edges.append(stop_time if count <= 1 else t + (stop_time - t) / count)
        jumps |= {stop_time} if is_jump else set()
    return np.array(edges), jumps
