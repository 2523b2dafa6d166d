"""A Matérn field of unit variance at a mesh's nodes.

It is the stationary solution of Lindgren, Rue and Lindström's (κ² - Δ) f = white noise. On the mesh
itself, that equation's variance doubles at a coast, and swells without limit on a small island. So
the field lives on a periodic grid that reaches well past the domain, where Fourier's transform
solves it, and is interpolated from there. The grid's size follows the range, not the mesh.
"""

import itertools
import math
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import fft, sparse, special

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.kernels.pointwise import Array

# The grid's points along one range, by its dimension; and the ranges by which it passes the domain.
POINTS, MARGIN = {1: 60, 2: 14, 3: 6}, 2.0
# Wavenumbers are grouped in shells of this width in ln(1 + k² / κ²).
SHELL = 0.6


def correlation(distance: Array, range: float, smoothness: float) -> Array:
    scaled = np.maximum(math.sqrt(8 * smoothness) * distance / range, 1e-10)
    constant = 2 ** (1 - smoothness) / special.gamma(smoothness)
    return np.asarray(constant * scaled**smoothness * special.kv(smoothness, scaled))


def lengths(quadrature: NodalQuadrature) -> tuple[float, float]:
    """The mean distance between nodes, and the domain's diameter. Collective."""
    comm, dimension = quadrature.comm, quadrature.domain.mesh.topology.dim
    share = comm.allreduce(quadrature.weights.sum()) / comm.allreduce(quadrature.nodes)
    # Rounded, since a sum's last digits depend on the ranks.
    return float(f"{share ** (1 / dimension):.6g}"), math.dist(*_box(quadrature))


class Matern:
    """Blocks have a row for each field, and a column for each owned node. Collective."""

    def __init__(self, quadrature: NodalQuadrature, range: float) -> None:
        self._comm, self.range = quadrature.comm, range
        self._smoothness = 2 - quadrature.domain.mesh.topology.dim / 2
        low, high = _box(quadrature)
        axes = np.flatnonzero(high - low > [0, 0, 0.05 * (high - low)[:2].max()])  # no terrain's z
        cell, diameter = lengths(quadrature)
        finest = range / POINTS[len(axes)]
        spacing = max(min(finest, diameter / POINTS[len(axes)] / 2), finest / 3, cell / 2)
        sides = ((high - low)[axes] + MARGIN * range) / spacing
        self._shape = tuple(fft.next_fast_len(math.ceil(side) + 2, real=True) for side in sides)
        self._axes = tuple(np.arange(-len(axes), 0).tolist())
        # Each offset is reached both ways round the period.
        ways = [(np.arange(n) * spacing, (n - np.arange(n)) * spacing) for n in self._shape]
        row = sum(
            correlation(np.sqrt(sum(o**2 for o in np.ix_(*offsets))), range, self._smoothness)
            for offsets in itertools.product(*ways)
        )
        self._spectrum = np.maximum(fft.rfftn(row).real, 0)
        self._waves = [2 * np.pi * fft.fftfreq(n, spacing) for n in self._shape]
        places = (quadrature.node_points()[:, axes] - low[axes]) / spacing
        self._to_nodes = self._interpolation(places, fft.irfftn(self._spectrum, self._shape))

    def times(self, block: Array) -> Array:
        """The product with its covariance."""
        return self._at_nodes(self._spectrum * self._transformed(block))

    def draws(self, generators: list[np.random.Generator]) -> Array:
        """They are the same on any number of ranks."""
        noise = np.array([generator.standard_normal(self._shape) for generator in generators])
        return self._at_nodes(np.sqrt(self._spectrum) * fft.rfftn(noise, axes=self._axes))

    def shells(self, rows: Array) -> "Shells":
        """The covariance of these weighted sums of the field, split up by wavenumber."""
        *others, last = self._waves
        waves = np.ix_(*others, np.abs(last[: self._spectrum.shape[-1]]))
        logs = np.log1p(sum(k**2 for k in waves) * self.range**2 / (8 * self._smoothness)).ravel()
        # Half of the transform stands for the whole, apart from its ends.
        index = np.arange(self._spectrum.shape[-1])
        twice = np.where((index == 0) | (2 * index == self._shape[-1]), 1, 2)
        power = (self._spectrum * twice).ravel() / math.prod(self._shape)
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

    def _transformed(self, block: Array) -> Any:
        on_grid = np.ascontiguousarray((self._to_nodes.T @ block.T).T)
        self._comm.Allreduce(MPI.IN_PLACE, on_grid)
        return fft.rfftn(on_grid.reshape(len(block), *self._shape), axes=self._axes)

    def _at_nodes(self, transformed: Any) -> Array:
        on_grid = fft.irfftn(transformed, self._shape, self._axes).reshape(len(transformed), -1)
        return np.asarray((self._to_nodes @ on_grid.T).T)

    def _interpolation(self, places: Array, covariance: Array) -> Any:
        """Linear along each axis, and scaled so that every node has a variance of exactly 1."""
        first = np.floor(places).astype(int)
        corners = np.array(list(np.ndindex((2,) * len(self._shape))))
        beyond = (places - first)[:, None]
        weights = np.where(corners, beyond, 1 - beyond).prod(axis=2)
        between = covariance[tuple(np.abs(corners[:, None] - corners).transpose(2, 0, 1))]
        weights /= np.sqrt(np.einsum("ni,ij,nj->n", weights, between, weights))[:, None]
        columns = np.ravel_multi_index(
            tuple((first[:, None] + corners).transpose(2, 0, 1)), self._shape, "wrap"
        )
        starts = len(corners) * np.arange(len(places) + 1)
        return sparse.csr_array(
            (weights.ravel(), columns.ravel(), starts), (len(places), math.prod(self._shape))
        )


class Shells:
    """A covariance at one range, which a reweighting of its `parts` gives at others nearby."""

    def __init__(self, parts: Array, variances: Array, middles: Array, exponent: float) -> None:
        self._parts, self._variances = parts, variances
        self._middles, self._exponent = middles, exponent  # k² / κ², and the spectrum's fall

    def at(self, factor: float = 1.0) -> Array:
        """With the range multiplied by this."""
        weights = ((1 + self._middles) / (1 + factor**2 * self._middles)) ** self._exponent
        weights *= self._variances.sum() / (weights @ self._variances)
        return np.tensordot(weights, self._parts, 1)


def _box(quadrature: NodalQuadrature) -> tuple[Array, Array]:
    x = quadrature.node_points()
    ends = np.array([-x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)])
    quadrature.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    return -ends[0], ends[1]
