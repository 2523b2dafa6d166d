"""Travel on the mesh, which couples places only through the means over regions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse, spatial

from femal.coefficients.layers import reading
from femal.coefficients.quadrature import Quadrature
from femal.errors import InputError, Warn, prefixed
from femal.kernels.pointwise import Array
from femal.model.travel import PRESENT, VISITED
from femal.readers.sources import as_list
from femal.readers.trips import TripTable, read_trips
from femal.scenario.scenario import Gravity, Travel


class Trips:
    """The operators `visited` and `present`, whose formulas are in `femal.model.travel`.

    Each maps a field f to `at_home[kind] * f + from_elsewhere(kind, f)`. Fields have the quadrature
    points on their last axis. Every method is collective.
    """

    def __init__(
        self, travel: Travel, quadrature: Quadrature, population: Array, warn: Warn
    ) -> None:
        regions, self._comm = quadrature.regions, quadrature.comm
        count = len(regions.names) + 1  # the last is for those who live in none, and stay there
        if count < 3:
            raise InputError(
                "needs a domain with two regions or more; give domain.regions", "travel"
            )
        self.table: TripTable | None = None
        if travel.table is not None:
            with reading(self._comm, "travel.table"):
                self.table = read_trips(
                    Path(travel.table),
                    travel,
                    as_list(travel.match),
                    regions,
                    travel.nights is not None,
                    prefixed("travel.table", warn),
                )
        listed = self.table.amounts if self.table else {}
        used = {end for pair in listed for end in pair} or set(range(count))
        homes = regions.homes(used, "some people would have two homes", "travel")
        self._home = homes[quadrature.patches]
        people, points = quadrature.weights * population, np.arange(quadrature.size)
        residents = self._comm.allreduce(np.bincount(self._home, people, count))
        if empty := {pair[1] for pair in listed if not residents[pair[1]]}:
            raise InputError(f'"{regions.names[min(empty)]}" has no cells to visit', "travel.table")
        self._share = people / residents[self._home]
        self._means = sparse.csr_array((self._share, (self._home, points)), (count, len(points)))
        self._sums = sparse.csr_array(
            (np.ones(len(points)), (self._home, points)), self._means.shape
        )
        shares: Any
        if travel.gravity:
            shares = _by_gravity(
                travel.gravity, residents, self._reduced(self._means, quadrature.x)
            )
        else:
            shares = sparse.csr_array(
                (list(listed.values()), tuple(zip(*listed, strict=True))), (count, count)
            )
            if self.table and travel.nights:
                days = travel.days or self.table.days or np.inf
                shares = _from_counts(shares, travel.nights / days, residents, regions.names)
        # The share of everyone's time that is spent in another region.
        self.away = float((residents @ shares).sum() / residents.sum())
        staying = np.maximum(1 - shares.sum(axis=1), 0)
        crowd = staying * residents + residents @ shares
        visitors = sparse.diags_array(1 / np.where(crowd > 0, crowd, np.inf)) @ shares.T
        self._mixing = {VISITED: shares, PRESENT: visitors @ sparse.diags_array(residents)}
        hosts = np.divide(staying * residents, crowd, out=np.ones(count), where=crowd > 0)
        self.at_home = {VISITED: staying[self._home], PRESENT: hosts[self._home]}

    def from_elsewhere(self, kind: str, field: Array) -> Array:
        mixed = (self._mixing[kind] @ self._reduced(self._means, field)).T
        return np.asarray(mixed.take(self._home, axis=-1))

    def transposed(self, kind: str, weights: Array) -> Array:
        """The transpose of `from_elsewhere`."""
        mixed = (self._mixing[kind].T @ self._reduced(self._sums, weights)).T
        return np.asarray(self._share * mixed.take(self._home, axis=-1))

    def _reduced(self, matrix: Any, field: Array) -> Array:
        by_region = np.ascontiguousarray(matrix @ field.T)
        self._comm.Allreduce(MPI.IN_PLACE, by_region)
        return by_region


def _from_counts(trips: Any, stay: float, residents: Array, names: Sequence[str]) -> Any:
    """Return the shares of time Pᵢⱼ = Tᵢⱼ nights / (days Nᵢ), where `stay` is nights / days."""
    travellers = trips.sum(axis=1) * stay
    if (too_many := travellers > residents).any():
        k = int(too_many.argmax())
        raise InputError(
            f'the trips from "{names[k]}" keep {travellers[k]:,.0f} people away at a time, but it '
            f"has {residents[k]:,.0f}; check `nights`, `days` and the population",
            "travel.table",
        )
    return sparse.csr_array(
        sparse.diags_array(stay / np.where(residents > 0, residents, 1)) @ trips
    )


def _by_gravity(gravity: Gravity, residents: Array, centres: Array) -> Array:
    """Return the shares of time Pᵢⱼ of a gravity model (Marshall et al. 2018).

    Pᵢⱼ ∝ Nⱼ^power (1 + dᵢⱼ / scale)^-decay for j ≠ i, where Nⱼ is the population of region j and
    dᵢⱼ the distance between the centres. Each populated region's row sums to `away`.
    """
    populated = np.append(residents[:-1] > 0, False)
    if populated.sum() < 2:
        raise InputError("needs two regions or more that have cells", "travel.gravity")
    distance = spatial.distance.cdist(centres, centres)
    # Work with logarithms, since a steep decay would underflow.
    log_weight = gravity.power * np.log(np.where(populated, residents, 1))
    log_weight = np.where(
        populated, log_weight - gravity.decay * np.log1p(distance / gravity.scale), -np.inf
    )
    np.fill_diagonal(log_weight, -np.inf)
    shares = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
    return np.asarray(
        gravity.away * populated[:, None] * shares / shares.sum(axis=1, keepdims=True)
    )
