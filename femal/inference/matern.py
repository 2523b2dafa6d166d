"""A Matérn field of unit variance at a mesh's nodes.

It is the stationary solution of (κ² - Δ) f = white noise (Whittle 1954; Lindgren, Rue and Lindström
2011). Solved on the mesh itself, that equation doubles the variance at a coast, and inflates it
without limit on a small island. So the field lives on a periodic grid that reaches well past the
domain, and is interpolated from there. Its covariance on the grid is circulant, so the FFT
diagonalises it (circulant embedding: Dietrich and Newsam 1997). The grid's size follows the range,
not the mesh.
"""

import itertools
import math
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import fft, sparse, special

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.kernels.pointwise import Array

# POINTS is the number of grid points in one range, by the grid's dimension. The grid extends MARGIN
# ranges beyond the domain.
POINTS, MARGIN = {1: 60, 2: 14, 3: 6}, 2.0
# A Colouring tabulates its spectrum at this spacing of the range's logarithm.
KNOTS = 0.25
# Wavenumbers are grouped in shells of this width in ln(1 + k² / κ²).
SHELL = 0.6


def correlation(distance: Array, range: float, smoothness: float) -> Array:
    """Return the Matérn correlation 2^(1-ν) (κ r)^ν K_ν(κ r) / Γ(ν), with κ = √(8ν) / range."""
    scaled = np.maximum(math.sqrt(8 * smoothness) * distance / range, 1e-10)
    constant = 2 ** (1 - smoothness) / special.gamma(smoothness)
    return np.asarray(constant * scaled**smoothness * special.kv(smoothness, scaled))


def lengths(quadrature: NodalQuadrature) -> tuple[float, float]:
    """Return the mean distance between nodes, and the domain's diameter. Collective."""
    comm, dimension = quadrature.comm, quadrature.domain.mesh.topology.dim
    share = comm.allreduce(quadrature.weights.sum()) / comm.allreduce(quadrature.nodes)
    # Rounded, since a sum's last digits depend on the ranks.
    return float(f"{share ** (1 / dimension):.6g}"), math.dist(*_box(quadrature))


class PeriodicGrid:
    """The periodic grid that suits this range, and others up to `leeway` times it. Collective."""

    def __init__(self, quadrature: NodalQuadrature, range: float, leeway: float = 1.0) -> None:
        self._comm, self.range = quadrature.comm, range
        self._smoothness = 2 - quadrature.domain.mesh.topology.dim / 2
        low, high = _box(quadrature)
        # The grid has no z axis for a surface that is nearly flat, such as terrain.
        axes = np.flatnonzero(high - low > [0, 0, 0.05 * (high - low)[:2].max()])
        cell, diameter = lengths(quadrature)
        finest = range / POINTS[len(axes)]
        spacing = max(min(finest, diameter / POINTS[len(axes)] / 2), finest / 3, cell / 2)
        sides = ((high - low)[axes] + MARGIN * range * leeway) / spacing
        self._shape = tuple(fft.next_fast_len(math.ceil(side) + 2, real=True) for side in sides)
        self._axes, self._spacing = tuple(np.arange(-len(axes), 0).tolist()), spacing
        # A real FFT stores half the spectrum. Each entry counts twice, except at 0 and Nyquist.
        index = np.arange(self._shape[-1] // 2 + 1)
        self._twice = np.where((index == 0) | (2 * index == self._shape[-1]), 1, 2)
        places = (quadrature.node_points()[:, axes] - low[axes]) / spacing
        first, self._corners = (
            np.floor(places).astype(int),
            np.array([*np.ndindex((2,) * len(axes))]),
        )
        beyond = (places - first)[:, None]
        self._weights = np.where(self._corners, beyond, 1 - beyond).prod(axis=2)
        columns = np.ravel_multi_index(
            tuple((first[:, None] + self._corners).transpose(2, 0, 1)), self._shape, "wrap"
        )
        starts, self.size = len(self._corners) * np.arange(len(places) + 1), math.prod(self._shape)
        self._to_nodes = sparse.csr_array(
            (self._weights.ravel(), columns.ravel(), starts), (len(places), self.size)
        )

    def _spectrum_at(self, range: float) -> tuple[Array, Array]:
        """Return the eigenvalues of the grid's covariance, and a scale factor for each node.

        The factors make the interpolated field's variance exactly 1.
        """
        # The covariance is periodic, so sum over both ways round each axis.
        ways = [
            (np.arange(n) * self._spacing, (n - np.arange(n)) * self._spacing) for n in self._shape
        ]
        row = sum(
            correlation(np.sqrt(sum(o**2 for o in np.ix_(*offsets))), range, self._smoothness)
            for offsets in itertools.product(*ways)
        )
        spectrum, corners = np.maximum(fft.rfftn(row).real, 0), self._corners
        covariance = fft.irfftn(spectrum, self._shape)
        between = covariance[tuple(np.abs(corners[:, None] - corners).transpose(2, 0, 1))]
        return spectrum, np.einsum("ni,ij,nj->n", self._weights, between, self._weights) ** -0.5

    def _transformed(self, block: Array) -> Any:
        on_grid = np.ascontiguousarray((self._to_nodes.T @ block.T).T)
        self._comm.Allreduce(MPI.IN_PLACE, on_grid)
        return fft.rfftn(on_grid.reshape(len(block), *self._shape), axes=self._axes)

    def _at_nodes(self, transformed: Any) -> Array:
        on_grid = np.reshape(fft.irfftn(transformed, self._shape, self._axes), (-1, self.size))
        return np.asarray((self._to_nodes @ on_grid.T).T)


class Colouring(PeriodicGrid):
    """The map from Fourier coefficients to the field at the nodes. Collective.

    Each of the grid's waves has two real coefficients, for its cosine and its sine. A range changes
    only their variances, which are tabulated at knots and interpolated linearly.
    """

    def __init__(self, quadrature: NodalQuadrature, range: float, leeway: float) -> None:
        super().__init__(quadrature, range, leeway)
        self.waves = 2 * math.prod(self._shape[:-1]) * len(self._twice)
        self.at_knot = cache(self._at_knot)

    def __call__(self, coefficients: Array, range: float) -> Array:
        waves = coefficients.view(complex).reshape(*self._shape[:-1], -1)
        return self._at(range, 1) * self._at_nodes(self.size / self._twice * waves)[0]

    def transposed(self, block: Array, range: float) -> Array:
        waves = np.ascontiguousarray(self._transformed(self._at(range, 1) * block))
        return waves.reshape(len(block), -1).view(float)

    def variances(self, range: float) -> Array:
        """Return the coefficients' variances that give the field this range and a variance of 1."""
        return self._at(range, 0)

    def knots(self, range: float) -> dict[int, float]:
        """Return the two knots around this range, with their interpolation weights."""
        knot, part = divmod(math.log(range / self.range) / KNOTS, 1)
        return {int(knot): 1 - part, int(knot) + 1: part}

    def _at(self, range: float, part: int) -> Array:
        return np.asarray(sum(w * self.at_knot(k)[part] for k, w in self.knots(range).items()))

    def _at_knot(self, knot: int) -> tuple[Array, Array]:
        """Return the coefficients' variances and the nodes' scale factors at a knot."""
        spectrum, factors = self._spectrum_at(self.range * math.exp(knot * KNOTS))
        return np.maximum(spectrum * self._twice / self.size, 1e-30).repeat(2), factors


class Matern(PeriodicGrid):
    """A Matérn field with a fixed range. Collective.

    A block has a row for each field, and a column for each owned node.
    """

    def __init__(self, quadrature: NodalQuadrature, range: float) -> None:
        super().__init__(quadrature, range)
        self._spectrum, factors = self._spectrum_at(range)
        self._to_nodes = sparse.csr_array(self._to_nodes * factors[:, None])
        self._waves = [2 * np.pi * fft.fftfreq(n, self._spacing) for n in self._shape]

    def times(self, block: Array) -> Array:
        """Multiply each row by the covariance matrix."""
        return self._at_nodes(self._spectrum * self._transformed(block))

    def draws(self, generators: list[np.random.Generator]) -> Array:
        """Return a draw from each generator. The draws are the same on any number of ranks."""
        noise = np.array([generator.standard_normal(self._shape) for generator in generators])
        return self._at_nodes(np.sqrt(self._spectrum) * fft.rfftn(noise, axes=self._axes))

    def shells(self, rows: Array) -> "Shells":
        """Return rows C rowsᵀ, where C is the covariance, split into shells of wavenumber."""
        *others, last = self._waves
        waves = np.ix_(*others, np.abs(last[: self._spectrum.shape[-1]]))
        logs = np.log1p(sum(k**2 for k in waves) * self.range**2 / (8 * self._smoothness)).ravel()
        power = (self._spectrum * self._twice).ravel() / self.size
        transformed = self._transformed(rows).reshape(len(rows), -1)
        groups = [np.flatnonzero(logs // SHELL == k) for k in np.unique(logs // SHELL)]
        groups = [group for group in groups if power[group].any()]
        parts = np.empty((len(groups), len(rows), len(rows)))
        for part, group in zip(parts, groups, strict=True):
            mine = group[self._comm.rank :: self._comm.size]
            scaled = (transformed.take(mine, axis=1) * np.sqrt(power[mine])).view(float)
            np.matmul(scaled, scaled.T, out=part)
        self._comm.Allreduce(MPI.IN_PLACE, parts)
        variances = np.array([power[group].sum() for group in groups])
        middles = np.expm1([power[group] @ logs[group] for group in groups] / variances)
        return Shells(parts, variances, middles, self._smoothness + len(self._shape) / 2)


class Shells:
    """A covariance as a sum of `parts`, one for each shell of wavenumbers.

    Reweighting the parts approximates the covariance at nearby ranges. The spectrum is proportional
    to (1 + k² / κ²)^-exponent, and `middles` holds each shell's typical k² / κ².
    """

    def __init__(self, parts: Array, variances: Array, middles: Array, exponent: float) -> None:
        self._parts, self._variances = parts, variances
        self._middles, self._exponent = middles, exponent

    def at(self, factor: float = 1.0) -> Array:
        """Return the covariance with the range multiplied by `factor`."""
        weights = ((1 + self._middles) / (1 + factor**2 * self._middles)) ** self._exponent
        weights *= self._variances.sum() / (weights @ self._variances)
        return np.tensordot(weights, self._parts, 1)


def _box(quadrature: NodalQuadrature) -> tuple[Array, Array]:
    x = quadrature.node_points()
    ends = np.array([-x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)])
    quadrature.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    return -ends[0], ends[1]
