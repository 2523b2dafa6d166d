"""The fields that a run writes, and their means and counts over regions and the whole domain."""

from collections.abc import Mapping
from functools import cached_property
from types import SimpleNamespace as Names

import numpy as np
from mpi4py import MPI

from femal.fem.local_terms import LocalTerms
from femal.fem.problem import Problem
from femal.kernels.pointwise import Array, symbols
from femal.model.quantities import COUNTS, Count
from femal.model.travel import VISITED

type Row = dict[str, float | str]


class Totals:
    """Computes the written fields and the tables' rows from a state. Collective.

    Integrals are taken over each patch, which is a set of cells that lie in the same regions. Sums
    of patches then give any region, or the whole domain.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._quadrature, model = problem, problem.quadrature, problem.model
        self._patches = len(problem.domain.regions.members)
        self._area_weights = self._quadrature.integration_weights()
        self._weight = self._by_patch(self._area_weights)
        self._areas = self._total(problem.domain.cell_patches, self._quadrature.cell_volumes)
        self.measure = float(self._areas.sum())

        y = dict(zip(model.names, symbols(len(model.names)), strict=True))
        p = dict(zip(problem.parameters, symbols(len(problem.parameters)), strict=True))
        written = model.written(Names(**y), Names(**p))
        self.names = list(written)
        self._derived = [name for name, term in written.items() if term is not y.get(name)]
        self._derive = LocalTerms(
            problem,
            lambda y, p: [model.written(y, p)[name] for name in self._derived],
            ["humans"] * len(self._derived),
        )
        self.infected_humans = [
            k for k, c in enumerate(model.compartments) if c.species == "humans" and c.infected
        ]
        # The row whose arrival time is recorded: "humans", or else the first infected human
        # compartment, or else the first of all.
        self.watched = (
            model.names.index("humans") if "humans" in y else [*self.infected_humans, 0][0]
        )
        # If any compartment is a count, a derived field may be one too, so it is not a share.
        counted = [c.name for c in model.compartments if not c.is_share]
        self.count_fields = [
            n for n in self.names if n in counted or (counted and n in self._derived)
        ]
        self.counts = [] if problem.population is None else list(COUNTS.values())
        self._terms = {count: self._per_person(count) for count in self.counts}
        if problem.population is not None:
            self._people = self._quadrature.integration_weights(problem.population)

    @property
    def uses_parameters(self) -> bool:
        """Whether the fields and tables depend on the parameters, and not only on the state."""
        instant = [terms for count, terms in self._terms.items() if not count.cumulative]
        derived = [self._derive] if self._derived else []
        return bool(self._problem.trips) or any(terms.used for terms in [*derived, *instant])

    def fields(self, t: float, values: Array) -> dict[str, Array]:
        """The written fields at the owned nodes."""
        fields = dict(zip(self._problem.model.names, values, strict=True))
        if self._derived:
            fields |= zip(self._derived, self._derive.at_points(t, values), strict=True)
        return {
            name: self._quadrature.node_mean(fields[name])
            if name in self._derived
            else fields[name].copy()
            for name in self.names
        }

    def rates(self, t: float, values: Array) -> dict[str, Array]:
        """Return the daily rate of each cumulative count in each patch.

        With travel, each array is twice as long. Its second half is the part gained away from home.
        """
        found = {}
        for count, terms in self._terms.items():
            if count.cumulative:
                rates = [terms.at_points(t, values)[0]]
                if self._problem.trips:
                    at_home = terms.given(t, values, without=[VISITED])
                    rates.append(rates[0] - terms.at_points(t, values, at_home)[0])
                found[count.name] = np.concatenate(
                    [self._by_patch(self._people * r) for r in rates]
                )
        return found

    def caught_elsewhere(self, infections: Array) -> Array:
        """Return the share of each region's infections that were caught away from home.

        `infections` is laid out as in `rates`. A region with no infections gets 0.
        """
        every, away = self._problem.domain.regions.totals(infections.reshape(2, -1))
        return np.asarray(away / np.where(every > 0, every, np.inf))

    def integrals(self, values: Array) -> Array:
        """The integral over each patch of values at the quadrature points."""
        return self._by_patch(self._area_weights * values)

    def people(self, share: Array) -> Array:
        """Convert a share at the nodes to a number of people in each patch. Needs a population."""
        return self._by_patch(self._people * self._quadrature.spread(share))

    @cached_property
    def everyone(self) -> Array | None:
        """The population of each patch, or None if the scenario has no population.

        It uses the same quadrature as the infected people, so that their ratio is a prevalence.
        """
        if self._problem.population is None:
            return None
        return self.people(np.ones(self._quadrature.nodes))

    def counted(self, t: float, values: Array, so_far: Mapping[str, Array]) -> dict[str, Array]:
        """Return each count by patch. `so_far` holds the time integrals of `rates`."""
        found = {}
        for count, terms in self._terms.items():
            if not count.cumulative:
                found[count.name] = self._by_patch(self._people * terms.at_points(t, values)[0])
            elif count.name in so_far:
                found[count.name] = so_far[count.name][: self._patches]
        return found

    def tables(
        self, fields: Mapping[str, Array], counts: Mapping[str, Array] | None = None
    ) -> tuple[dict[str, float], list[Row]]:
        """Return the summary's row, and a list with a row for each region."""
        counts = counts or {}
        integrals = {name: self.integrals(self._quadrature.spread(f)) for name, f in fields.items()}
        extremes = np.array(
            [[-f.min(initial=np.inf), f.max(initial=-np.inf)] for f in fields.values()]
        )
        self._problem.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        summary: dict[str, float] = {}
        for (name, integral), (least, most) in zip(integrals.items(), extremes, strict=True):
            mean = float(integral.sum() / self._weight.sum())
            summary |= {
                f"{name}_mean": mean,
                f"{name}_min": float(-least),
                f"{name}_max": float(most),
            }
        summary |= {name: float(count.sum()) for name, count in counts.items()}

        regions = self._problem.domain.regions
        weights = regions.totals(self._weight)
        weights[weights == 0] = np.nan
        columns = {"area": regions.totals(self._areas)}
        columns |= {f"{n}_mean": regions.totals(i) / weights for n, i in integrals.items()}
        columns |= {n: regions.totals(count) for n, count in counts.items()}
        rows: list[Row] = [
            {"region": name, **{n: float(column[k]) for n, column in columns.items()}}
            for k, name in enumerate(regions.names)
        ]
        return summary, rows

    def _per_person(self, count: Count) -> LocalTerms:
        model = self._problem.model
        return LocalTerms(self._problem, lambda y, p: [count.per_person(model, y, p)], ["humans"])

    def _by_patch(self, values: Array) -> Array:
        return self._total(self._quadrature.patches, values)

    def _total(self, patches: "np.ndarray", values: Array) -> Array:
        if self._patches == 1:
            totals = np.array([values.sum()])
        else:
            totals = np.bincount(patches, values, self._patches).astype(float)
        self._problem.comm.Allreduce(MPI.IN_PLACE, totals)
        return totals
