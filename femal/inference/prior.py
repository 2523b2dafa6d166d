"""The normal prior of all the unknowns together."""

import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.inference.matern import Matern
from femal.kernels.pointwise import Array, Values
from femal.scenario.inference import Unknown


class Prior:
    """The prior, and the layout of vectors of unknowns. Every method is collective.

    On rank 0, a vector starts with the scalar unknowns, whose names are `numbers`. On every rank,
    it then holds each field at the owned nodes. A block has such a vector in each row.
    """

    def __init__(self, unknowns: Mapping[str, Unknown], quadrature: NodalQuadrature) -> None:
        self.unknowns, self.quadrature, self.comm = dict(unknowns), quadrature, quadrature.comm
        self.fields = {n: Matern(quadrature, u.range) for n, u in unknowns.items() if u.range}
        self.numbers = [name for name in unknowns if name not in self.fields]
        count = len(self.numbers) * (self.comm.rank == 0)
        self._numbers = slice(count)
        self.slices = {
            name: slice(count + k * quadrature.nodes, count + (k + 1) * quadrature.nodes)
            for k, name in enumerate(self.fields)
        }
        self.mean = self.vector({name: unknown.mean for name, unknown in unknowns.items()})
        self.sd = self.vector({name: unknown.sd for name, unknown in unknowns.items()})

    def vector(self, values: Mapping[str, Values]) -> Array:
        """Build a vector from values by name. A field may be a constant or a nodal array."""
        fields = [np.broadcast_to(values[name], self.quadrature.nodes) for name in self.fields]
        numbers = np.array([values[name] for name in self.numbers], float)[self._numbers]
        return np.concatenate([numbers, *fields])

    def of_numbers(self, block: Array) -> Array:
        """Return the part of `block` that holds the scalar unknowns, on every rank."""
        return np.asarray(self.comm.bcast(block[..., self._numbers]))

    def at_points(self, block: Array, other: NodalQuadrature | None = None) -> dict[str, Any]:
        """Split a vector or block by name, with the fields at the quadrature points.

        A vector gives values, and a block gives directions. `other` is the quadrature of another
        scenario on the same nodes, whose points differ if its coefficients jump elsewhere.
        """
        numbers, spread = self.of_numbers(block), (other or self.quadrature).spread
        found = {
            name: float(numbers[k]) if block.ndim == 1 else numbers[:, k, None]
            for k, name in enumerate(self.numbers)
        }
        return found | {n: spread(block[..., at]) for n, at in self.slices.items()}

    def gathered(self, weights: Mapping[str, Array], width: int) -> Array:
        """Apply the transpose of `at_points`, and return a block of `width` rows."""
        block, numbers = np.zeros((width, len(self.mean))), np.zeros((width, len(self.numbers)))
        for name, weight in weights.items():
            if name in self.slices:
                block[:, self.slices[name]] = self.quadrature.node_sum(weight)
            elif name in self.numbers:
                numbers[:, self.numbers.index(name)] = weight[:, 0]
        block[:, self._numbers] = self.comm.allreduce(numbers)[:, self._numbers]
        return block

    def dot(self, left: Array, right: Array) -> Any:
        """Return the inner product of two vectors, or of every pair of rows of two blocks."""
        product = np.array(left @ right.T, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, product)
        return product[()]

    def times(self, block: Array) -> Array:
        """Multiply a vector, or each row of a block, by the prior's covariance."""
        result = np.atleast_2d(block * self.sd**2)
        for name, field in self.fields.items():
            result[:, self.slices[name]] = field.times(result[:, self.slices[name]])
        return result.reshape(block.shape)

    def draws(self, seeds: Iterable[tuple[int, ...]]) -> Array:
        """Return draws from the prior minus its mean, a row for each seed."""
        seeds = list(seeds)
        block = np.empty((len(seeds), len(self.mean)))
        for name in self.unknowns:
            generators = [
                np.random.default_rng([*seed, zlib.crc32(name.encode())]) for seed in seeds
            ]
            if name in self.fields:
                block[:, self.slices[name]] = self.fields[name].draws(generators)
            elif self.comm.rank == 0:
                block[:, self.numbers.index(name)] = [g.standard_normal() for g in generators]
        return block * self.sd

    def covariance(self, rows: Array) -> "Covariance":
        return Covariance(self, rows)


class Covariance:
    """The prior covariance of rows × unknowns, as a function of the fields' sds and ranges."""

    def __init__(self, prior: Prior, rows: Array) -> None:
        numbers = prior.of_numbers(rows * prior.sd)
        self._of_numbers, self._unknowns = numbers @ numbers.T, prior.unknowns
        self._shells = {n: f.shells(rows[:, prior.slices[n]]) for n, f in prior.fields.items()}

    def at(self, unknowns: Mapping[str, Unknown] | None = None) -> Array:
        """Return the covariance under these priors, by default the original ones.

        It is exact at the original ranges, and close within a factor of two of them.
        """
        total = self._of_numbers.copy()
        for name, shells in self._shells.items():
            now, then = (unknowns or self._unknowns)[name], self._unknowns[name]
            total += now.sd**2 * shells.at((now.range or 1) / (then.range or 1))
        return total
