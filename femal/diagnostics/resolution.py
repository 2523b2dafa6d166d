"""Whether a mesh's cells are fine enough for the front that the coefficients make."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.errors import percent
from femal.fem.problem import Problem
from femal.fem.reactions import Reactions
from femal.kernels.pointwise import Array

# Cells wider than this many decay lengths 1/ξ₀ speed a front up by more than about 1%.
WIDEST = 0.5
# The nodes, on each rank, at which the front is worked out in full.
CANDIDATES = 4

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


def warn_if_coarse(problem: Problem, reactions: Reactions, times: Iterable[float]) -> None:
    """Warn where cells are too wide for a front that its leading edge pulls. Collective."""
    narrow, windy = _suspects(problem, reactions, times)
    degree = problem.quadrature.degree
    for errors, limit, what in (
        (map(_cell_error, narrow), WIDEST, "the front"),
        (map(_wind_error, windy), 0.01, "the wind"),
    ):
        excess, error, size, enough, place = max(
            problem.comm.allreduce([max(errors, default=_NO_ERROR)])
        )
        if excess > limit:
            problem.warn(too_wide(what, place, size * degree, error, enough * degree))


def too_wide(what: str, place: str, size: float, error: float, enough: float) -> str:
    """The warning for a front whose speed is 1 + error times what it should be."""
    effect = (
        f"makes a front there about {percent(abs(error), 2)} too {'fast' if error > 0 else 'slow'}"
    )
    if error <= -1:
        effect = "stops a front there" if error == -1 else "turns a front there back"
    return (
        f"cells are too wide for {what}: near {place} they measure {size:.3g} km, which {effect}. "
        f"Cells of {_rounded_down(enough):g} km would keep that to 1%"
    )


def _suspects(problem: Problem, reactions: Reactions, times: Iterable[float]) -> list[list[Spot]]:
    """This rank's few spots where, roughly judged, the front is narrowest; and most upwinded."""
    quadrature, compartments = problem.quadrature, problem.model.compartments
    sizes = quadrature.node_mean(quadrature.from_cells(cell_sizes(quadrature))) / quadrature.degree
    infected = [k for k, c in enumerate(compartments) if c.infected]
    drifts = np.array([problem.drifts(compartments[k]) for k in infected])
    scored: list[list[tuple[float, Spot]]] = [[], []]
    for t in times if infected else ():
        reactions.linearise(t, problem.uninfected())
        diffusion = np.array(
            [quadrature.node_mean(problem.diffusion(compartments[k]).at(t)) for k in infected]
        )
        wind = np.sqrt(
            sum((quadrature.node_mean(part.at(t)) ** 2 for part in problem.wind), 0 * sizes)
        )
        growth, mobility = reactions.growth_rates(), diffusion.max(axis=0)
        added = np.maximum(wind * sizes / 2 - diffusion[drifts].min(axis=0, initial=np.inf), 0)
        # ξ₀² is close to growth / D.
        scores = (
            growth * sizes**2 / np.where(mobility > 0, mobility, np.inf),
            added * growth / (mobility * growth + wind**2 + 1e-300),
        )
        for found, score in zip(scored, scores, strict=True):
            for node in (
                np.argpartition(-score, CANDIDATES)[:CANDIDATES]
                if len(score) > CANDIDATES
                else range(len(score))
            ):
                jacobian = np.zeros((len(compartments), len(compartments)))
                jacobian[tuple(zip(*reactions.pattern, strict=True))] = reactions.jacobian[:, node]
                local = (
                    jacobian[np.ix_(infected, infected)],
                    diffusion[:, node].copy(),
                    drifts * wind[node],
                )
                found.append(
                    (
                        score[node],
                        Spot(*local, growth[node], sizes[node], quadrature.place(int(node))),
                    )
                )
    return [
        [spot for score, spot in sorted(found, key=lambda pair: -pair[0])[:CANDIDATES] if score > 0]
        for found in scored
    ]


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
