"""Whether a mesh's cells are fine enough for the front that the coefficients make."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from femal.fem.kernels import Array
from femal.fem.problem import Problem
from femal.fem.reactions import Reactions
from femal.fem.sites import Sites

# Cells wider than this many decay lengths 1/ξ₀ speed a front up by more than about 1%.
WIDEST = 0.5
# The nodes, on each rank, at which the front is worked out in full.
CANDIDATES = 4


class _Front(NamedTuple):
    width_ratio: float  # h ξ₀
    size: float
    speed_error: float
    place: str


def cell_sizes(sites: Sites) -> Array:
    """Each cell's size h: the side of the square or cube it would be, or be half of."""
    mesh = sites.domain.mesh
    dimension, corners = mesh.topology.dim, sites.domain.corners
    parts = [1, 2, 6][dimension - 1] if mesh.ufl_cell().is_simplex else 1
    x = [mesh.geometry.x[:, axis][corners.T] for axis in range(mesh.geometry.dim)]
    longest = np.zeros(len(corners))
    for i, j in itertools.combinations(range(corners.shape[1]), 2):
        np.maximum(longest, sum((axis[i] - axis[j]) ** 2 for axis in x), out=longest)
    return np.maximum((parts * sites.cell_volumes) ** (1 / dimension), np.sqrt(longest / dimension))


def warn_if_coarse(problem: Problem, reactions: Reactions, times: Iterable[float]) -> None:
    """Warn where cells are too wide for the front that the local coefficients make. Collective."""
    sites = problem.sites
    sizes = sites.node_mean(sites.from_cells(cell_sizes(sites))) / sites.degree
    empty = np.repeat(problem.disease_free, sites.nodes, axis=1)
    fronts, blown = [], []
    for t in times:
        reactions.linearise(t, empty)
        fronts += _narrowest_fronts(problem, reactions, t, sizes)
        blown += _upwinded_fronts(problem, reactions, t, sizes) if problem.wind else []
    if (blown := problem.comm.allreduce(sorted(blown)[-1:])) and (error := max(blown))[0] > 0.01:
        problem.warn(
            f"cells are too wide for the wind: near {error[2]}, keeping it stable adds diffusion "
            "that makes a front about "
            f"{100 * error[0]:.2g}% too fast. Cells of {_rounded_down(error[1] * sites.degree):g} "
            "km would keep that to about 1%"
        )
    fronts = problem.comm.allreduce(sorted(fronts)[-1:])
    if fronts and (worst := max(fronts)).width_ratio > WIDEST:
        size = worst.size * sites.degree
        problem.warn(
            f"cells are too wide for the front: near {worst.place} "
            f"they measure {size:.3g} km, which makes a front there about "
            f"{100 * worst.speed_error:.2g}% too fast. Cells of "
            f"{_rounded_down(size * WIDEST / worst.width_ratio):g} km would keep that to 1%"
        )


def _narrowest_fronts(
    problem: Problem, reactions: Reactions, t: float, sizes: Array
) -> list[_Front]:
    sites, compartments = problem.sites, problem.model.compartments
    diffusion = np.array([sites.node_mean(problem.diffusion(c).at(t)) for c in compartments])
    infected = np.array([c.infected for c in compartments])
    mobility = diffusion[infected].max(axis=0, initial=0.0)
    # ξ₀² is close to growth / D, which is enough to pick the nodes worth a closer look.
    score = reactions.growth_rates() * sizes**2 / np.where(mobility > 0, mobility, np.inf)
    fronts = []
    for node in _highest(score):
        jacobian, h = _local_jacobian(reactions, node, infected), sizes[node]
        decay = np.sqrt(score[node]) / h * np.geomspace(0.03, 30, 600)
        exact = _speeds(jacobian, diffusion[infected, node], decay, decay**2)
        on_cells = (2 * np.sinh(np.minimum(decay * h, 100) / 2) / h) ** 2
        meshed = _speeds(jacobian, diffusion[infected, node], decay, on_cells)[decay * h < 100]
        if exact.min() > 0:
            error = meshed.min(initial=np.inf) / exact.min() - 1
            fronts.append(_Front(decay[exact.argmin()] * h, h, error, sites.place(node)))
    return fronts


def _upwinded_fronts(
    problem: Problem, reactions: Reactions, t: float, sizes: Array
) -> list[tuple[float, float, str]]:
    """The error that upwinding adds to the speed downwind, a size that would do, and the place."""
    sites, compartments = problem.sites, problem.model.compartments
    infected = np.array([c.infected for c in compartments])
    diffusion = np.array([sites.node_mean(problem.diffusion(c).at(t)) for c in compartments])[
        infected
    ]
    wind = np.linalg.norm([sites.node_mean(component.at(t)) for component in problem.wind], axis=0)
    drift = np.outer([problem.drifts(c) for c in compartments], wind)[infected]
    added, growth = np.maximum(drift * sizes / 2 - diffusion, 0), reactions.growth_rates()
    reach = np.sqrt(diffusion.max(axis=0) * growth) + wind + 1e-300
    fronts = []
    for node in _highest(added.max(axis=0) * growth / reach**2):
        jacobian, decay = (
            _local_jacobian(reactions, node, infected),
            growth[node] / reach[node] * np.geomspace(0.03, 100, 600),
        )
        exact, meshed = (
            _speeds(jacobian, d[:, node], decay, decay**2, drift[:, node]).min()
            for d in (diffusion, diffusion + added)
        )
        if meshed > exact > 0:
            error = float(meshed / exact - 1)
            fronts.append(
                (
                    error,
                    sizes[node] - 2 * added[:, node].max() * (1 - 0.008 / error) / wind[node],
                    sites.place(node),
                )
            )
    return fronts


def _highest(score: Array) -> list[int]:
    chosen = (
        np.argpartition(-score, CANDIDATES)[:CANDIDATES]
        if len(score) > CANDIDATES
        else range(len(score))
    )
    return [int(node) for node in chosen if score[node] > 0]


def _local_jacobian(reactions: Reactions, node: int, infected: Array) -> Array:
    jacobian = np.zeros((len(infected), len(infected)))
    jacobian[tuple(zip(*reactions.pattern, strict=True))] = reactions.jacobian[:, node]
    return jacobian[np.ix_(infected, infected)]


def _speeds(
    jacobian: Array, diffusion: Array, decay: Array, curvature: Array, drift: Array | None = None
) -> Array:
    """The speed of a tail exp(-ξ x) for each decay ξ, given the Laplacian's factor on that tail."""
    moving = curvature[:, None, None] * np.diag(diffusion)
    rates = np.linalg.eigvals(
        jacobian + moving + (0 if drift is None else decay[:, None, None] * np.diag(drift))
    )
    return np.asarray(rates.real.max(axis=1) / decay)


def _rounded_down(size: float) -> float:
    digit = 10 ** np.floor(np.log10(size) - 1)
    return float(np.floor(0.99 * size / digit) * digit)
