"""Checks that the cells resolve a front.

Each check gives many nodes a cheap score, keeps the worst few, and judges those in full. A pulled
front moves at the linear spreading speed of its leading edge, and a pushed front is driven by the
growth behind that edge (van Saarloos 2003). The scores and limits are femal's own heuristics.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femal.diagnostics.resolution import UNRESOLVED_FRONT, Spot, cell_sizes, too_few, too_wide
from femal.fem.problem import Problem
from femal.fem.reactions import Nodes, Reactions
from femal.kernels.pointwise import Array, Values
from femal.theory.linear import pulled_front

# The number of nodes on each rank at which the front is computed in full.
CANDIDATES = 4
# On a large mesh, a first pass scores one node in this many.
SAMPLE_STRIDE = 64
# A front's width (its height over its steepest slope), in units of the length √(D / g).
WIDTH = 3.0


class _Verdict(NamedTuple):
    excess: float = 0.0  # the measure that is compared with the check's `limit`
    error: float = 0.0  # the relative error of the front's speed
    size: float = 0.0
    enough: float = 0.0  # a size that would meet the limit
    place: str = ""


class _Places(NamedTuple):
    """Some nodes, with their spacing and coefficients at one time.

    `diffusion` has a row for each infected compartment, and `wind` is the wind's speed.
    """

    nodes: Nodes
    sizes: Array
    diffusion: Array
    wind: Array


class ResolutionCheck(ABC):
    """Finds the nodes at which a front is worst resolved. Every method is collective.

    `saved` is the `state` of an earlier check, for a resumed run.
    """

    what: str  # what the cells are too wide for, as the warning words it
    code: str  # the code of its warning
    limit: float

    def __init__(self, problem: Problem, reactions: Reactions, saved: Sequence[Any] = ()) -> None:
        self._problem, self._reactions = problem, reactions
        self._infected = {k: c for k, c in enumerate(problem.model.compartments) if c.infected}
        self._drifts = np.array([problem.is_advected(c) for c in self._infected.values()])
        self._scored = [
            (score, Spot(np.array(jacobian), np.array(diffusion), np.array(drift), *rest))
            for score, (jacobian, diffusion, drift, *rest) in (
                saved if problem.comm.rank == 0 else ()
            )
        ]

    @property
    def state(self) -> list[Any]:
        return [
            (score, [*(array.tolist() for array in spot[:3]), *spot[3:]])
            for score, spot in _highest(self._problem.comm.allreduce(self._scored))
        ]

    def consider(self, t: float, nodes: Nodes) -> None:
        """Score these nodes at time t, with the reactions as they were last linearised."""
        problem, quadrature = self._problem, self._problem.quadrature

        def at_nodes(values: Values) -> Array:
            is_array = isinstance(values, np.ndarray)
            return quadrature.node_mean(values)[nodes] if is_array else np.full(len(nodes), values)

        sizes, infected = self._sizes[nodes], self._infected.values()
        diffusion = np.array([at_nodes(problem.diffusion(c).at(t)) for c in infected])
        wind = np.sqrt(sum((at_nodes(part.at(t)) ** 2 for part in problem.wind), 0 * sizes))
        self._score(_Places(nodes, sizes, diffusion, wind))

    def warn(self) -> bool:
        """Warn if the cells at the worst spot are too wide, and return whether they are."""
        problem, degree = self._problem, self._problem.quadrature.degree
        own = max((self._judge(spot) for _, spot in self._scored), default=_Verdict())
        worst = max(problem.comm.allreduce([own]))
        if worst.excess <= self.limit:
            return False
        problem.warn(
            self.code,
            self._message(worst._replace(size=worst.size * degree, enough=worst.enough * degree)),
        )
        return True

    def _message(self, worst: _Verdict) -> str:
        return too_wide(self.what, worst.place, worst.size, worst.error, worst.enough)

    @abstractmethod
    def _score(self, places: _Places) -> None:
        """Score the nodes cheaply, and `_keep` those that may be among the worst."""

    @abstractmethod
    def _judge(self, spot: Spot) -> _Verdict:
        """Compute in full how well a front is resolved at this spot."""

    def _keep(self, places: _Places, chosen: Nodes, growth: Array, scores: Array) -> None:
        """Merge the `chosen` places into the list of the highest scores so far."""
        for k in np.argsort(-scores)[:CANDIDATES]:
            at, node = chosen[k], int(places.nodes[chosen[k]])
            spot = Spot(
                self._jacobian(node),
                places.diffusion[:, at].copy(),
                self._drifts * places.wind[at],
                float(growth[k]),
                float(places.sizes[at]),
                self._problem.quadrature.place(node),
            )
            self._scored = _highest([*self._scored, (float(scores[k]), spot)])

    @cached_property
    def _sizes(self) -> Array:
        """The spacing of the nodes around each node: the mean cell size over the degree."""
        quadrature = self._problem.quadrature
        by_point = quadrature.from_cells(cell_sizes(quadrature))
        return quadrature.node_mean(by_point) / quadrature.degree

    def _jacobian(self, node: int) -> Array:
        reactions, count = self._reactions, len(self._problem.model.names)
        jacobian = np.zeros((count, count))
        jacobian[tuple(zip(*reactions.pattern, strict=True))] = reactions.jacobian[:, node]
        return jacobian[np.ix_([*self._infected], [*self._infected])]


class PulledFronts(ResolutionCheck):
    """Checks ξ₀ h, for a leading edge that decays as exp(-ξ₀ x) and a node spacing h."""

    what, code = "the front", UNRESOLVED_FRONT
    # Cells wider than this many decay lengths 1/ξ₀ speed a front up by more than about 1%.
    limit = 0.5

    def _score(self, places: _Places) -> None:
        nodes, mobility = places.nodes, places.diffusion.max(axis=0)
        # The score is growth × h² / D, which is close to (ξ₀ h)². Growth rates are costly, so a
        # first pass over a sample sets a score to beat. A cheap test then drops the nodes that
        # cannot beat it.
        diffusion_time = places.sizes**2 / np.where(mobility > 0, mobility, np.inf)
        for stride in (SAMPLE_STRIDE, 1) if len(nodes) > SAMPLE_STRIDE**2 else (1,):
            chosen = np.arange(0, len(nodes), stride)
            score_to_beat = 1.02 * self._scored[-1][0] if len(self._scored) == CANDIDATES else 0.0
            growth_to_beat = np.clip(score_to_beat / (diffusion_time[chosen] + 1e-200), 1e-6, 1e9)
            chosen = chosen[~self._reactions.slower_than(growth_to_beat, nodes[chosen])]
            growth = self._reactions.growth_rates(nodes[chosen])
            self._keep(places, chosen, growth, growth * diffusion_time[chosen])

    def _judge(self, spot: Spot) -> _Verdict:
        h, without_wind = spot.size, (spot.jacobian, spot.diffusion, 0 * spot.drift)
        (exact, decay), (discrete, _) = pulled_front(*without_wind), pulled_front(*without_wind, h)
        if not (exact > 0 and decay):
            return _Verdict()
        return _Verdict(decay * h, discrete / exact - 1, h, self.limit / decay, spot.place)


class PushedFronts(PulledFronts):
    """Checks fronts in which infection grows faster behind the edge than at it, as if bistable.

    Linear theory does not give such a front's speed. But its width is about WIDTH √(D / g), with g
    the fastest growth rate within it. For the front of Nagumo's equation that is right to 15%.
    """

    # Seven or eight cells across Nagumo's front keep its speed within 1%.
    limit = 0.4

    def _judge(self, spot: Spot) -> _Verdict:
        length = math.sqrt(spot.diffusion.max() / spot.growth)
        return _Verdict(spot.size / length, 0.0, spot.size, self.limit * length, spot.place)

    def _message(self, worst: _Verdict) -> str:
        cells = WIDTH / worst.excess / self._problem.quadrature.degree
        return too_few(worst.place, worst.size, cells, worst.enough)


class Upwinding(ResolutionCheck):
    """Checks how much the numerical diffusion of upwinding raises a front's speed downwind.

    That diffusion is max(|w| h / 2 - D, 0), for a wind w and a node spacing h.
    """

    what, code, limit = "the wind", "upwind-diffusion", 0.01

    def _score(self, places: _Places) -> None:
        nodes, sizes, diffusion, wind = places
        added = wind * sizes / 2 - diffusion[self._drifts].min(axis=0, initial=np.inf)
        chosen = np.flatnonzero(added > 0)
        growth = self._reactions.growth_rates(nodes[chosen])
        spread = diffusion.max(axis=0)[chosen] * growth + wind[chosen] ** 2
        self._keep(places, chosen, growth, added[chosen] * growth / spread)

    def _judge(self, spot: Spot) -> _Verdict:
        added = np.maximum(spot.drift * spot.size / 2 - spot.diffusion, 0)
        exact, upwinded = (
            pulled_front(spot.jacobian, spot.diffusion + more, spot.drift)[0] for more in (0, added)
        )
        if not upwinded > exact > 0:
            return _Verdict()
        error = upwinded / exact - 1
        # Take the error as proportional to the added diffusion, and aim at 0.8%.
        enough = spot.size - 2 * added.max() * (1 - 0.008 / error) / spot.drift.max()
        return _Verdict(error, error, spot.size, enough, spot.place)


def _highest(scored: list[tuple[float, Spot]]) -> list[tuple[float, Spot]]:
    """Return the CANDIDATES pairs with the highest positive scores, highest first."""
    return sorted((pair for pair in scored if pair[0] > 0), key=lambda pair: -pair[0])[:CANDIDATES]
