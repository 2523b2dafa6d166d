"""Whether a mesh is fit for a problem: its cells' sizes beside the front's, and their shapes."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from femal.fem.kernels import Array
from femal.fem.problem import Problem
from femal.fem.reactions import Reactions
from femal.fem.sites import Sites
from femal.fem.transport import Stiffness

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


def positive_couplings(problem: Problem) -> int:
    """How many entries off the stiffness matrix's diagonal are positive. Collective.

    With none, and degree 1, values provably stay in their bounds and ordered starts stay ordered.
    """
    stiffness = Stiffness(problem.sites)
    pattern = stiffness.pattern
    positive = np.zeros(len(pattern.rows), bool)
    for c in {(c.species, c.diffusion): c for c in problem.model.compartments}.values():
        entries = stiffness.of(problem.diffusion(c), problem.density(c.species))(0.0)
        positive |= entries > 1e-9 * entries[pattern.diagonal][pattern.rows]
    positive[pattern.diagonal] = False
    return int(problem.comm.allreduce(positive.sum())) // 2


def bounds_condition(problem: Problem, couplings: int) -> str:
    """Why values may leave their bounds on this mesh."""
    if problem.sites.degree > 1:
        return "elements of degree 2 do not keep values within their bounds"
    if couplings:
        return (
            f"the stiffness matrix has a positive entry on {couplings} edges (obtuse or stretched "
            "cells, or a jump in diffusion), so values need not stay within their bounds"
        )
    return "the mesh is not the cause: its stiffness matrix has no positive entry off the diagonal"


def warn_if_coarse(problem: Problem, reactions: Reactions, times: Iterable[float]) -> None:
    """Warn where cells are too wide for the front that the local coefficients make. Collective."""
    sites = problem.sites
    sizes = sites.node_mean(sites.from_cells(cell_sizes(sites))) / sites.degree
    empty = np.repeat(problem.disease_free, sites.nodes, axis=1)
    fronts = []
    for t in times:
        reactions.linearise(t, empty)
        fronts += _narrowest_fronts(problem, reactions, t, sizes)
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
    chosen = (
        np.argpartition(-score, CANDIDATES)[:CANDIDATES]
        if len(score) > CANDIDATES
        else range(len(score))
    )
    fronts = []
    for node in (n for n in chosen if score[n] > 0):
        jacobian = np.zeros((len(compartments), len(compartments)))
        jacobian[tuple(zip(*reactions.pattern, strict=True))] = reactions.jacobian[:, node]
        jacobian, h = jacobian[np.ix_(infected, infected)], sizes[node]
        decay = np.sqrt(score[node]) / h * np.geomspace(0.03, 30, 600)
        exact = _speeds(jacobian, diffusion[infected, node], decay, decay**2)
        on_cells = (2 * np.sinh(np.minimum(decay * h, 100) / 2) / h) ** 2
        meshed = _speeds(jacobian, diffusion[infected, node], decay, on_cells)[decay * h < 100]
        if exact.min() > 0:
            error = meshed.min(initial=np.inf) / exact.min() - 1
            fronts.append(_Front(decay[exact.argmin()] * h, h, error, sites.place(node)))
    return fronts


def _speeds(jacobian: Array, diffusion: Array, decay: Array, curvature: Array) -> Array:
    """The speed of a tail exp(-ξ x) for each decay ξ, given the Laplacian's factor on that tail."""
    rates = np.linalg.eigvals(jacobian + curvature[:, None, None] * np.diag(diffusion))
    return np.asarray(rates.real.max(axis=1) / decay)


def _rounded_down(size: float) -> float:
    digit = 10 ** np.floor(np.log10(size) - 1)
    return float(np.floor(0.99 * size / digit) * digit)
