"""Whether a mesh's cells are fine enough for the front that the coefficients make."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.errors import percent
from femal.fem.problem import Problem
from femal.fem.reactions import Nodes, Reactions
from femal.kernels.pointwise import Array, Values

# Cells wider than this many decay lengths 1/ξ₀ speed a front up by more than about 1%.
WIDEST = 0.5
# The nodes, on each rank, at which the front is worked out in full.
CANDIDATES = 4
# One node in this many is looked at first.
SAMPLE = 64

# What is judged, the error in the speed, the cells' size, a size that would do, and the place.
type _Error = tuple[float, float, float, float, str]
_NO_ERROR = (0.0, 0.0, 0.0, 0.0, "")


class Spot(NamedTuple):
    """The infected compartments' linear equations at one node and time."""

    jacobian: Array
    diffusion: Array
    drift: Array
    growth: float
    size: float
    place: str


def cell_sizes(quadrature: NodalQuadrature) -> Array:
    """Each cell's size h: the side of the square or cube it would be, or be half of."""
    mesh = quadrature.domain.mesh
    dimension, corners = mesh.topology.dim, quadrature.domain.corners
    parts = [1, 2, 6][dimension - 1] if mesh.ufl_cell().is_simplex else 1
    x = [mesh.geometry.x[:, axis][corners.T] for axis in range(mesh.geometry.dim)]
    longest = np.zeros(len(corners))
    for i, j in itertools.combinations(range(corners.shape[1]), 2):
        np.maximum(longest, sum((axis[i] - axis[j]) ** 2 for axis in x), out=longest)
    return np.maximum(
        (parts * quadrature.cell_volumes) ** (1 / dimension), np.sqrt(longest / dimension)
    )


class Suspects:
    """The few spots where, roughly judged, a front that its leading edge pulls is narrowest.

    With `windy`, those where it is most upwinded. `saved` is an earlier `state`. Every method is
    collective.
    """

    def __init__(
        self, problem: Problem, reactions: Reactions, windy: bool = False, saved: Sequence[Any] = ()
    ) -> None:
        self._problem, self._reactions, self._windy = problem, reactions, windy
        self._infected = [k for k, c in enumerate(problem.model.compartments) if c.infected]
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
        """Take in these nodes, which must hold little infection as last linearised."""
        problem, quadrature = self._problem, self._problem.quadrature
        infected = [problem.model.compartments[k] for k in self._infected]

        def at_nodes(values: Values) -> Array:
            is_array = isinstance(values, np.ndarray)
            return quadrature.node_mean(values)[nodes] if is_array else np.full(len(nodes), values)

        sizes = self._sizes[nodes]
        diffusion = np.array([at_nodes(problem.diffusion(c).at(t)) for c in infected])
        wind = np.sqrt(sum((at_nodes(part.at(t)) ** 2 for part in problem.wind), 0 * sizes))
        drifts, mobility = np.array([problem.drifts(c) for c in infected]), diffusion.max(axis=0)

        def keep(chosen: Nodes, growth: Array, scores: Array) -> None:
            for k in np.argsort(-scores)[:CANDIDATES]:
                at, node = chosen[k], int(nodes[chosen[k]])
                local = self._jacobian(node), diffusion[:, at].copy(), drifts * wind[at]
                spot = Spot(*local, float(growth[k]), float(sizes[at]), quadrature.place(node))
                self._scored = _highest([*self._scored, (float(scores[k]), spot)])

        if self._windy:
            added = wind * sizes / 2 - diffusion[drifts].min(axis=0, initial=np.inf)
            chosen = np.flatnonzero(added > 0)
            growth = self._reactions.growth_rates(nodes[chosen])
            spread = mobility[chosen] * growth + wind[chosen] ** 2
            return keep(chosen, growth, added[chosen] * growth / spread)
        # ξ₀² is close to growth / D. Growth takes long to find, so a sample first sets a bar.
        narrowness = sizes**2 / np.where(mobility > 0, mobility, np.inf)
        for stride in (SAMPLE, 1) if len(nodes) > SAMPLE**2 else (1,):
            chosen = np.arange(0, len(nodes), stride)
            bar = 1.02 * self._scored[-1][0] if len(self._scored) == CANDIDATES else 0.0
            enough = np.clip(bar / (narrowness[chosen] + 1e-200), 1e-6, 1e9)
            chosen = chosen[~self._reactions.slower_than(enough, nodes[chosen])]
            growth = self._reactions.growth_rates(nodes[chosen])
            keep(chosen, growth, growth * narrowness[chosen])

    def warn(self) -> None:
        """Of the worst, if its cells are too wide."""
        problem, degree = self._problem, self._problem.quadrature.degree
        judge, limit, what = (
            (_wind_error, 0.01, "the wind") if self._windy else (_cell_error, WIDEST, "the front")
        )
        worst = max((judge(spot) for _, spot in self._scored), default=_NO_ERROR)
        excess, error, size, enough, place = max(problem.comm.allreduce([worst]))
        if excess > limit:
            problem.warn(too_wide(what, place, size * degree, error, enough * degree))

    @cached_property
    def _sizes(self) -> Array:
        """The spacing of the nodes round each."""
        quadrature = self._problem.quadrature
        by_point = quadrature.from_cells(cell_sizes(quadrature))
        return quadrature.node_mean(by_point) / quadrature.degree

    def _jacobian(self, node: int) -> Array:
        reactions, count = self._reactions, len(self._problem.model.names)
        jacobian = np.zeros((count, count))
        jacobian[tuple(zip(*reactions.pattern, strict=True))] = reactions.jacobian[:, node]
        return jacobian[np.ix_(self._infected, self._infected)]


def _highest(scored: list[tuple[float, Spot]]) -> list[tuple[float, Spot]]:
    return sorted((pair for pair in scored if pair[0] > 0), key=lambda pair: -pair[0])[:CANDIDATES]


def too_wide(what: str, place: str, size: float, error: float, enough: float) -> str:
    """The warning for a front whose speed is 1 + error times what it should be."""
    effect = (
        f"makes a front there about {percent(abs(error), 2)} too {'fast' if error > 0 else 'slow'}"
    )
    if error <= -1:
        effect = "stops a front there" if error == -1 else "turns a front there back"
    return (
        f"cells are too wide for {what}: near {place} they measure {size:.3g} km, which {effect}. "
        f"Cells of {_rounded_down(enough):g} km would keep that to 1%. `femal converge` "
        "estimates the error of each result"
    )


def _cell_error(spot: Spot) -> _Error:
    h, still = spot.size, spot._replace(drift=0 * spot.drift)
    (exact, decay), (meshed, _) = pulled_front(still), pulled_front(still, h)
    return (
        (decay * h, meshed / exact - 1, h, WIDEST / decay, spot.place) if exact > 0 else _NO_ERROR
    )


def _wind_error(spot: Spot) -> _Error:
    """That of the diffusion which upwinding adds, on the speed downwind."""
    added = np.maximum(spot.drift * spot.size / 2 - spot.diffusion, 0)
    exact, meshed = (
        pulled_front(spot._replace(diffusion=spot.diffusion + more))[0] for more in (0, added)
    )
    if not meshed > exact > 0:
        return _NO_ERROR
    error = meshed / exact - 1
    return (
        error,
        error,
        spot.size,
        spot.size - 2 * added.max() * (1 - 0.008 / error) / spot.drift.max(),
        spot.place,
    )


def pulled_front(spot: Spot, size: float = 0.0) -> tuple[float, float]:
    """The least speed of an edge exp(-ξ x), and that ξ; on cells of this size, if it has one."""
    best = 1 / (
        np.sqrt(spot.diffusion.max() / spot.growth) + spot.drift.max() / spot.growth + size / 2
    )
    for spread in (50, 1.7, 1.07):
        decay = best * np.geomspace(1 / spread, spread, 17)[:, None, None]
        curvature = (2 * np.sinh(decay * size / 2) / size) ** 2 if size else decay**2
        rates = np.linalg.eigvals(
            spot.jacobian + curvature * np.diag(spot.diffusion) + decay * np.diag(spot.drift)
        )
        speeds = rates.real.max(axis=1) / decay.ravel()
        best = decay.ravel()[speeds.argmin()]
    return float(speeds.min()), float(best)


def _rounded_down(size: float) -> float:
    digit = 10 ** np.floor(np.log10(size) - 1)
    return float(np.floor(0.99 * size / digit) * digit)
