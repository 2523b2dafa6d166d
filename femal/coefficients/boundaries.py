"""Which condition holds on each part of the boundary, for each compartment."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx import fem, la
from numpy.typing import NDArray

from femal.coefficients.coefficient import Coefficient, combine, static
from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.coefficients.sampler import Sampler
from femal.errors import InputError
from femal.kernels.pointwise import Array
from femal.model.compartments import Model, Parameter
from femal.scenario.fields import Field


@dataclass(frozen=True)
class Robin:
    """The Robin condition -D ∂y/∂n = rate (y - value), on some patches' exterior facets."""

    patches: tuple[int, ...]
    rate: Coefficient
    values: dict[str, Coefficient]


@dataclass(frozen=True)
class Dirichlet:
    """The Dirichlet condition y = value, at some owned nodes."""

    nodes: NDArray[np.intp]
    values: dict[str, Coefficient]


class Boundaries:
    """The scenario's boundary entries, with the later one winning where they overlap."""

    def __init__(self, model: Model, sampler: Sampler, quadrature: NodalQuadrature) -> None:
        self._model, self._sampler, self._quadrature = model, sampler, quadrature
        self.exchange: dict[str, list[Robin]] = {}
        self.fixed: dict[str, list[Dirichlet]] = {}
        entries = sampler.scenario.boundaries
        covered = [self._facets(e.where, f"boundary.{k}.where") for k, e in enumerate(entries)]
        for species in dict.fromkeys(c.species for c in model.compartments):
            self.exchange[species], self.fixed[species] = [], []
            mine = [k for k, e in enumerate(entries) if e.species is None or species in e.species]
            for k in mine:
                later = np.any([covered[j] for j in mine if j > k], axis=0)
                self._add(k, species, covered[k] & ~later)

    @property
    def any_fixed(self) -> bool:
        return any(self.fixed.values())

    def fixed_nodes(self, species: str) -> NDArray[np.intp]:
        return np.unique(
            np.concatenate([np.empty(0, np.intp), *(f.nodes for f in self.fixed[species])])
        )

    def impose(self, t: float, values: Array) -> None:
        """Write the fixed values into an array with a row for each compartment. Collective."""
        for row, compartment in zip(values, self._model.compartments, strict=True):
            for fixed in self.fixed[compartment.species]:
                value = fixed.values[compartment.name].at(t)
                if isinstance(value, np.ndarray):
                    value = self._quadrature.node_mean(value)[fixed.nodes]
                row[fixed.nodes] = value

    def _facets(self, where: str | int | Sequence[str | int], key: str) -> NDArray[np.bool_]:
        domain = self._quadrature.domain
        chosen = np.zeros(len(domain.facets), bool)
        for name in [where] if isinstance(where, str | int) else where:
            if name == "all":
                chosen |= domain.exterior
            else:
                chosen |= domain.boundaries.patches(name, key)[domain.facet_patches]
        if not self._quadrature.comm.allreduce(int(chosen.sum())):
            self._sampler.warn(
                "unused-boundary", f"{key}: this mesh has no such edge, so the entry does nothing"
            )
        return chosen

    def _add(self, index: int, species: str, chosen: NDArray[np.bool_]) -> None:
        entry, key = self._sampler.scenario.boundaries[index], f"boundary.{index}"
        domain = self._quadrature.domain
        if entry.kind != "fixed" and self._quadrature.comm.allreduce(
            (chosen & ~domain.exterior).any()
        ):
            raise InputError(
                f'"{entry.kind}" applies only on the edge of the domain, but this boundary runs '
                'through the inside; only "fixed" can hold there',
                f"{key}.where",
            )
        if entry.kind == "no-flux":
            return
        on_it = self._nodes_on(domain.facets[chosen])

        def sample(field: Field, allowed: Parameter, name: str) -> Coefficient:
            # A formula need be valid only on its boundary, so use the default everywhere else.
            sampled = self._sampler.sample(field, f"{key}.{name}")
            if not sampled.uniform:
                parts = [static(self._quadrature.spread(on_it.astype(float))), sampled]
                sampled = combine(
                    lambda on, value: np.where(on, value, allowed.default),
                    parts,
                    self._quadrature.size,
                )
            return self._sampler.check(sampled, allowed, f"{key}.{name}")

        values = {
            c.name: sample(entry.values.get(c.name, c.disease_free), c.allowed, c.name)
            for c in self._model.compartments
            if c.species == species
        }
        if entry.kind == "fixed":
            self.fixed[species].append(Dirichlet(np.flatnonzero(on_it), values))
        elif entry.rate is not None:
            rate = sample(entry.rate, Parameter(0.0), "rate")
            mine = np.unique(domain.facet_patches[chosen]).tolist()
            if patches := tuple(sorted(set(self._quadrature.comm.allreduce(mine)))):
                self.exchange[species].append(Robin(patches, rate, values))

    def _nodes_on(self, facets: NDArray[np.int32]) -> NDArray[np.bool_]:
        """Return whether each owned node lies on one of these facets, of any rank. Collective."""
        space = self._quadrature.space
        dimension = space.mesh.topology.dim
        space.mesh.topology.create_connectivity(dimension - 1, dimension)
        flags = la.vector(space.dofmap.index_map)
        flags.array[fem.locate_dofs_topological(space, dimension - 1, facets, remote=False)] = 1
        flags.scatter_reverse(la.InsertMode.add)
        return np.asarray(flags.array[: self._quadrature.nodes] > 0)
