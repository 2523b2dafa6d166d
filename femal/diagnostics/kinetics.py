"""A model where nothing moves: the states it settles in, between which fronts can run."""

import itertools
from collections.abc import Sequence
from types import SimpleNamespace as Names
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from femal.fem.weak_form import guarded_rates
from femal.kernels.pointwise import Array, Kernel, Values
from femal.model.compartments import Model

# States that differ by less than this share of their size are one.
ALIKE = 1e-3
MOST_STEPS = 150


class Passage(NamedTuple):
    """The states on the two sides of a possible front; the one ahead has less infection."""

    behind: Array
    ahead: Array
    rate: float  # of the quickest change on the way, per day
    jacobian: Array  # ahead


class Kinetics:
    """The local rates. States have a row for each compartment, and parameters one for each name.

    `healthy` is a usual state without infection.
    """

    def __init__(self, model: Model, parameters: Sequence[str], healthy: Array) -> None:
        self._healthy = healthy
        self.model, count = model, len(model.names)
        self.infected = np.array([c.infected for c in model.compartments])
        self._kernel = Kernel.of(
            lambda *inputs: guarded_rates(
                model,
                Names(**dict(zip(model.names, inputs[:count], strict=True))),
                Names(**dict(zip(parameters, inputs[count:], strict=True))),
            ),
            count + len(parameters),
        )

    def rates(self, y: Array, p: Sequence[Values]) -> Array:
        result = np.empty(y.shape)
        self._kernel([*np.ascontiguousarray(y), *p], result)
        return result

    def jacobians(self, y: Array, p: Sequence[Values], scale: Values) -> Array:
        """A matrix for each column of y, whose values are of about this scale."""
        rates, steps = self.rates(y, p), 1e-7 * (np.abs(y) + 1e-2 * scale)
        columns = [
            (self.rates(y + unit[:, None] * step, p) - rates) / step
            for unit, step in zip(np.eye(len(y)), steps, strict=True)
        ]
        return np.nan_to_num(np.transpose(columns, (2, 1, 0)), posinf=0, neginf=0)

    def passages(self, parameters: Array, starts: Array) -> tuple[list[list[Passage]], list[bool]]:
        """For each column of parameters, the fronts that may be pushed; and if one is pulled.

        `starts` are states that the scenario begins with.
        """
        bases, moved = self._uninfected(parameters, starts)
        seeds = [self._seeds(base, starts) for base in bases.T]
        counts = [own.shape[1] for own in seeds]
        size = np.concatenate([np.abs(own - own[:, :1]).max(axis=0) for own in seeds])
        size[size == 0] = size[size > 0].min(initial=1.0)
        p = np.repeat(parameters, counts, axis=1)
        ends, peaks, stable = self._settle(np.hstack(seeds), p, size)
        found, pulled = [], []
        for spot, (first, end) in enumerate(itertools.pairwise(np.cumsum([0, *counts]))):
            own = np.s_[first:end]
            if moved[spot]:  # a start may peak only because the others have yet to settle
                peaks[:, end - starts.shape[1] : end] = -np.inf
            healthy, local = ends[:, own][:, 0], parameters[:, spot].tolist()
            states = self._distinct([healthy, *ends[:, own][:, stable[own]].T])
            pairs = [(high, low, True) for low, high in itertools.pairwise(states)]
            # An epidemic can run as a pulse, far above any state that it leaves behind.
            heights = self._infection(peaks[:, own], healthy)
            if heights.max() > 1.2 * max(self._infection(np.array(states).T, healthy)):
                pairs.append((peaks[:, own][:, heights.argmax()], healthy, False))
            judged = [self._passage(*pair, local) for pair in pairs]
            found.append([passage for passage, _ in judged if passage])
            pulled.append(any(grows for passage, grows in judged if not passage))
        return found, pulled

    def _infection(self, y: Array, healthy: Array) -> Array:
        return np.asarray((y[self.infected] - healthy[self.infected, None]).sum(axis=0))

    def _uninfected(self, parameters: Array, starts: Array) -> tuple[Array, NDArray[np.bool_]]:
        """The state without infection for each column of parameters, and if it had to settle."""
        # A count of susceptibles may be given by the initial state alone.
        cleanest = starts[:, self._infection(starts, self._healthy).argmin()]
        given = np.where(~self.infected & (self._healthy == 0), cleanest, self._healthy)
        size = np.full(parameters.shape[1], np.abs(given).max() or 1.0)
        states = np.tile(given[:, None], len(size))
        if self.infected.all():
            return states, np.zeros(len(size), bool)
        ends = self._settle(states, parameters, size)[0]
        moved = np.abs(ends - states)[~self.infected].max(axis=0) > ALIKE * size
        # An end with infection, which something imports, is of no use.
        moved &= np.abs(ends - states)[self.infected].max(axis=0) < 1e-9 * size
        return np.where(moved & ~self.infected[:, None], ends, states), moved

    def _seeds(self, healthy: Array, starts: Array) -> Array:
        """The state without infection, then infections of every size, then the starts."""
        compartments, infected = self.model.compartments, self.infected
        low, high = np.array([c.bounds for c in compartments], dtype=float).T
        susceptible = ~infected & (self._healthy > 0)
        kin = np.array([[a.species == b.species for b in compartments] for a in compartments])
        shares = np.concatenate([np.geomspace(1e-5, 0.1, 7), np.linspace(0.2, 1, 9)])
        counts = (np.abs(starts[infected]).max(initial=0.0) or 1.0) * np.geomspace(1e-3, 1e6, 16)
        ladders = []
        for bound in (high, low):
            room = (infected * np.where(np.isfinite(bound), bound - healthy, 0))[:, None]
            endless = (infected * np.isinf(bound) * np.sign(bound))[:, None]
            if room.any() or endless.any():
                crowd = np.maximum(kin @ infected, 1)[:, None]
                ladders += [room / crowd * shares + endless * counts]
                ladders += [room * shares[-3:]] * bool(crowd.max() > 1)
        added = np.hstack([np.zeros((len(healthy), 1)), *ladders])
        taken = susceptible[:, None] * (kin @ added) / np.maximum(kin @ susceptible, 1)[:, None]
        seeds = healthy[:, None] + added - taken
        return np.hstack([seeds[:, (seeds[susceptible] >= 0).all(axis=0)], starts])

    def _settle(self, y: Array, p: Array, size: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
        """Where each state ends, the highest that its infection grows to, and if the end is stable.

        Each takes implicit steps of its own length, since some are stiff and others blow up.
        """
        y, peaks, identity = y.copy(), np.full(y.shape, np.nan), np.eye(len(y))
        highest, steps = np.full(len(size), -np.inf), np.full(len(size), np.nan)
        size, live = size.copy(), np.arange(len(size))
        for _ in range(MOST_STEPS):
            now, local = y[:, live], list(np.ascontiguousarray(p[:, live]))
            rates, jacobians = self.rates(now, local), self.jacobians(now, local, size[live])
            quickest = np.abs(jacobians).max(axis=(1, 2)) + 1e-9
            # The upper limit keeps the matrix regular where a total is conserved.
            step = np.fmin(
                np.where(np.isnan(steps[live]), 0.1 / quickest, steps[live]), 1e6 / quickest
            )
            matrices = identity / step[:, None, None] - jacobians
            change = np.linalg.solve(matrices, rates.T[:, :, None])[:, :, 0].T
            weight = np.abs(now) + 0.1 * np.abs(now).max(axis=0) + 1e-2 * size[live]
            share = np.abs(change / weight).max(axis=0)
            taken = share < 0.5
            after = y[:, live] = np.where(taken, now + change, now)
            steps[live] = step * np.clip(0.25 / np.nan_to_num(share, nan=1.0), 0.2, 2)
            size[live] = np.clip(np.abs(after).max(axis=0), 1e-6 * size.min(), size[live])
            height = after[self.infected].sum(axis=0)
            rose = (change[self.infected] > 1e-3 * np.abs(now[self.infected])).all(axis=0)
            rose &= taken & (height > highest[live])
            highest[live[rose]], peaks[:, live[rose]] = height[rose], after[:, rose]
            live = live[~((share < 1e-7) & (step * quickest > 1e3))]
            if not len(live):
                break
        jacobians = self.jacobians(y, list(p), size)
        stable = leading(jacobians) <= 1e-6 * np.abs(jacobians).max(axis=(1, 2))
        stable[live] = False
        return y, np.where(np.isnan(peaks), -np.inf, peaks), stable

    def _distinct(self, states: list[Array]) -> list[Array]:
        """In order of infection. The first of any that are alike stands for them."""
        kept: list[Array] = []
        for state in states:
            if all(
                np.abs(state - other)[self.infected].max()
                > ALIKE * np.abs([state, other])[:, self.infected].max() + 1e-9
                for other in kept
            ):
                kept.append(state)
        kept.sort(key=lambda state: state[self.infected].sum())
        # Many are a continuum, as where nothing reacts; its members have no fronts between them.
        return kept if len(kept) < 7 else [states[0]]

    def _passage(
        self, behind: Array, ahead: Array, settled: bool, p: Sequence[float]
    ) -> tuple[Passage | None, bool]:
        """The passage, unless its front can only be pulled; and if infection grows ahead."""
        way = (behind - ahead)[:, None] * np.r_[
            0, np.geomspace(1e-3, 0.1, 5), np.linspace(0.2, 1, 9)
        ]
        states, scale = ahead[:, None] + way, np.abs(way).max()
        rates, jacobians = self.rates(states, p), self.jacobians(states, p, scale)
        growth, sick = leading(jacobians), self.infected
        # A front is pulled if infection never grows faster than its linearisation says.
        excess = (rates - rates[:, :1] - jacobians[0] @ way)[sick]
        rounding = 1e-5 * (np.abs(jacobians).max(axis=0) @ np.abs(way))[sick]
        rate = max(growth.max(), -growth[0], -growth[-1] * settled, 1e-9)
        if not (excess > rounding).any() or not np.isfinite(rates).all():
            return None, bool(growth[0] > 1e-6)
        return Passage(behind, ahead, float(rate), jacobians[0]), bool(growth[0] > 1e-6)


def leading(jacobians: Array) -> Array:
    """The growth rate of each matrix."""
    return np.asarray(np.linalg.eigvals(jacobians).real.max(axis=-1))
