"""Seasonal R0 and growth where drift makes the period map too far from normal for Krylov's method.

The mode is held as logarithms. Implicit Euler steps keep it positive, and are accurate entry by
entry. After each period, the equations are divided by the mode and averaged over time; the frozen
eigenproblem that results corrects the mode and the eigenvalue. That is iterative aggregation
(Koury, McAllister and Stewart 1984). Richardson's extrapolation then removes the steps' error.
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

# The first steps are no longer than this share of the period, and are halved at most so often.
LONGEST, MOST_HALVINGS = 1 / 16, 7
# Successive extrapolations agree to this share, and successive periods to the second.
ACCURATE, SETTLED, MOST_PERIODS = 4e-4, 1e-5, 120
# Of a correction of the mode, at least this share is taken, and no more than this in a logarithm.
LEAST_TRUST, WIDEST = 0.01, 10.0
# Per day. A growth rate smaller than this is found to a share of this instead.
SLOW = 2e-3


@dataclass(frozen=True)
class FloquetMode:
    """An eigenvalue, and its mode's logarithms at the end of each step."""

    value: float
    logs: States


class Floquet:
    """The periodic eigenproblems of the linear equations, or of their adjoint. Collective."""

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
        self.weights = self.free  # of the nodes whose growth the steps follow exactly
        self.use(0)

    def use(self, halvings: int) -> None:
        """Steps of this fineness, in the order in which they are taken."""
        parts = np.arange((len(self._coarsest) - 1) * 2**halvings + 1) / 2**halvings
        edges = np.interp(parts, np.arange(len(self._coarsest)), self._coarsest)
        order = slice(None, None, -1 if self._system.adjoint else 1)
        self.steps = list(itertools.pairwise(edges[order].tolist()))
        self._matrices = States()
        for ends in self.steps:
            losses, both = (self._matrix(sum(ends) / 2, scale).entries for scale in (0.0, 1.0))
            self._matrices.append(np.array([losses, both - losses]))

    def averaged(self) -> tuple[float, Array]:
        """R0 and its mode's logarithms, with each coefficient's mean over the period."""
        shares = [abs(end - start) / self._period for start, end in self.steps]
        losses, transmission = sum(share * self._matrices[k] for k, share in enumerate(shares))
        return self._r0(losses, transmission), self.pencil.logs

    def solved(self, value: float, logs: Array, is_r0: bool) -> FloquetMode | None:
        """R0 or else the growth rate, from a guess. None if the steps are too long."""
        change, found, trust, span = math.inf, value, 1.0, math.inf
        for _ in range(MOST_PERIODS):
            scale, rate = (1 / value, 0.0) if is_r0 else (1.0, value)
            last = found
            if (swept := self._swept(logs, scale)) is None:
                return None
            history, shifts = swept
            losses, transmission = self._aggregated(logs, history, shifts)
            if is_r0:
                found = self._r0(losses, transmission)
            else:
                self.pencil.use(losses + transmission, self.pencil.identity)
                found = self.pencil.rightmost(abs(rate) + 1e-2, LOWEST)
            if not (0 < found < math.inf if is_r0 else found > LOWEST):
                logs, found, change = history[-1], last, math.inf  # a plain period brings it nearer
                continue
            # Corrections overshoot where little mixes the places, and are then damped.
            wider, span = span, largest(self._comm, self.free * self.pencil.logs)
            trust = min(trust * 1.3, 1.0) if span <= wider else max(trust / 3, LEAST_TRUST)
            share = min(trust, WIDEST / max(span, 1e-300))
            # The mean of the period's two ends damps what a period damps by itself.
            logs = (logs + history[-1]) / 2 + share * self.pencil.logs
            before, change = change, abs(found - last) / trust
            allowed = SETTLED * (found if is_r0 else max(abs(found), SLOW))
            if max(change, abs(found - value)) <= allowed and before <= 30 * allowed:
                return FloquetMode(found, history)
            value = value * (found / value) ** math.sqrt(trust) if is_r0 else found
        return None

    def _r0(self, losses: Array, transmission: Array) -> float:
        self.pencil.use(losses, -transmission)
        found = self.pencil.bracket(0.0, LOWEST)
        return math.inf if found >= 0 else 0.0 if found == LOWEST else -1 / found

    def _swept(self, logs: Array, scale: float) -> tuple[States, list[float]] | None:
        """The logarithms after each step, and the growth that each took exactly."""
        history, shifts, pencil = States(), [], self.pencil
        (whole,) = totals(self._comm, [self.weights.sum()])
        for k, (start, end) in enumerate(self.steps):
            step, (losses, transmission) = abs(end - start), self._matrices[k]
            logs = self._cured(start, logs)
            pencil.logs = logs
            entries = pencil.scaled(losses + scale * transmission)
            shares = self.free * np.exp(logs - self._tops(logs))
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
        """The mean losses and transmission, over a mode that is tilted to make it periodic."""
        pencil, total, elapsed = self.pencil, 0 * self._matrices[0], 0.0
        tilt, before = (history[-1] - first) / self._period, first
        for k, (start, end) in enumerate(self.steps):
            step, before = abs(end - start), self._cured(start, before)
            elapsed += step
            pencil.logs = history[k] - elapsed * tilt
            # The step's own equation, but for the tilt, which is taken exactly.
            kept = np.exp(before - history[k] + shifts[k] * step)
            change = (1 - kept) / step + shifts[k] - tilt
            losses, transmission = (pencil.scaled(part) for part in self._matrices[k])
            total += (
                step / self._period * np.array([losses + pencil.diagonal(change), transmission])
            )
            before = history[k]
        return total

    def _cured(self, t: float, logs: Array) -> Array:
        if t not in self._jumps:
            return logs
        t = self._coarsest[0] if t == self._coarsest[-1] else t
        tops = self._tops(logs)
        left = self._system.cured(t, self.free * np.exp(logs - tops))
        return np.where(self.free > 0, tops + np.log(np.maximum(left, 1e-200)), logs)

    def _tops(self, logs: Array) -> Array:
        """Each node's greatest."""
        return np.asarray(np.where(self.free > 0, logs, logs.min(axis=0)).max(axis=0))

    def _matrix(self, t: float, scale: float) -> Rows:
        self._linearisation.scale.value = scale
        self._system.linearise(t, self._zero, self._zero, 0.0)
        return Rows(*self._system.matrix().getValuesCSR())


class DriftingSeasons:
    """Every method is collective."""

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
        self._its_logs, free = self._backward.averaged()[1], self._forward.free
        mode, left_vector = paired(self._comm, free, self._logs, free, self._its_logs)
        self.conditioning = linearisation.conditioning(mode, left_vector)
        self._forward.weights = self._backward.weights = mode * left_vector

    def growth(self, show: Progress) -> float:
        return self._extrapolated(0.0, False, show)[0]

    def found(self, times: Sequence[float], show: Progress) -> Reproduction:
        linearisation, forward, backward = self._linearisation, self._forward, self._backward
        growth = self.growth(show)
        r0, mode, halvings = self._extrapolated(self.r0, True, show)
        logs = self._its_logs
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
        logs = np.where(self._forward.free > 0, logs, -np.inf)
        return np.asarray(np.exp(logs - max(self._comm.allgather(logs.max(initial=-np.inf)))))

    def _extrapolated(
        self, guess: float, is_r0: bool, show: Progress
    ) -> tuple[float, FloquetMode, int]:
        """With the mode of the finest steps, and their halvings."""
        name, logs, row = "R0" if is_r0 else "growth rate", self._logs, list[float]()
        for halvings in range(MOST_HALVINGS + 1):
            self._forward.use(halvings)
            show(f"looking for the seasonal {name} in the wind: {len(self._forward.steps)} steps")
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
    """Steps that land on each jump and corner; and the times at which there may be a cure."""
    edges, jumps = [window[0]], set(window)
    while (t := edges[-1]) < window[1]:
        landing, is_jump = breakpoints.next_stop(t, window[1], True)
        step = breakpoints.shortened(t, LONGEST * (window[1] - window[0]))
        count = math.ceil((landing - t) / step - 1e-9)
        edges.append(landing if count <= 1 else t + (landing - t) / count)
        jumps |= {landing} if is_jump else set()
    return np.array(edges), jumps
