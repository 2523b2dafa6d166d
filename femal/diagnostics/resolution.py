"""Cell sizes, and the wording of the warnings that cells are too wide for a front."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.errors import Notice, percent
from femal.kernels.pointwise import Array

UNRESOLVED_FRONT = "front-unresolved"
_TOO_WIDE = "cells are too wide for"
_POINTER = ". `femal converge` estimates the error of each result"


class Spot(NamedTuple):
    """The linearised equations of the infected compartments, at one node and time.

    `diffusion` and `drift` hold each compartment's diffusion coefficient and advection speed.
    `growth` is the local growth rate, `size` the spacing of the nodes, and `place` the node's
    position in words.
    """

    jacobian: Array
    diffusion: Array
    drift: Array
    growth: float
    size: float
    place: str


def cell_sizes(quadrature: NodalQuadrature) -> Array:
    """Return each cell's size h, which for a regular grid is its spacing.

    In d dimensions, h = max((k V)^(1/d), L / √d). V is the cell's volume and L its diameter. k is
    d! for a simplex, and 1 otherwise. The second term matters for stretched cells.
    """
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


def too_wide(what: str, place: str, size: float, error: float, enough: float) -> str:
    """The warning for a front whose speed is 1 + error times what it should be."""
    effect = (
        f"makes a front there about {percent(abs(error), 2)} too {'fast' if error > 0 else 'slow'}"
    )
    if error <= -1:
        effect = "stops a front there" if error == -1 else "turns a front there back"
    return (
        f"{_TOO_WIDE} {what}: near {place} they measure {size:.3g} km, which {effect}. "
        f"Cells of {_rounded_down(enough):g} km would keep that to 1%{_POINTER}"
    )


def too_few(place: str, size: float, cells: float, enough: float) -> str:
    """Return the warning for a pushed front that is only `cells` cells wide."""
    return (
        f"{_TOO_WIDE} the front: near {place} they measure {size:.3g} km, so it is only "
        f"{cells:.2g} of them wide. It may move at the wrong speed, or stop. Cells of "
        f"{_rounded_down(enough):g} km would resolve it{_POINTER}"
    )


def about_fronts(warnings: Iterable[Notice]) -> list[str]:
    """Return the texts of the warnings of unresolved fronts, without the pointer to `converge`."""
    return [text.removesuffix(_POINTER) for code, text in warnings if code == UNRESOLVED_FRONT]


def _rounded_down(size: float) -> float:
    """Return 99% of the size, rounded down to two significant digits."""
    digit = 10 ** np.floor(np.log10(size) - 1)
    return float(np.floor(0.99 * size / digit) * digit)
