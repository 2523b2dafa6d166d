"""Warning when an outbreak regrew from less than one infected person.

A continuous model allows that, though a real infection would have died out. This is known as the
atto-fox problem (Mollison 1991). The thresholds are femal's own.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from femal.diagnostics.outflows import Outflows
from femal.diagnostics.totals import Totals
from femal.fem.system import System
from femal.kernels.pointwise import Array, Kernel
from femal.model.travel import PRESENT, VISITED

# This many infected people count as an outbreak.
OUTBREAK = 10.0
# A node is faint if its prevalence, applied to the whole population, gives fewer cases than this.
FAINT = 0.01
# A node's infection counts as home-grown while ∫ (inflow / infection) dt is below this.
MAX_INFLOW = 0.5
EVERYWHERE = "the whole domain"


class Regrowth:
    """Monitors one strongly connected component for regrowth. Every method is collective.

    It follows the compartments `rows` in each region, in the whole domain, and at each node. An
    outbreak in a region does not count once a whole infection has come in from elsewhere. The nodes
    reveal regrowth in places that are not regions.

    `saved` is the `state` of an earlier run, to resume from. Without it, `had_fallen` says whether
    faint initial values are the remnant of an earlier outbreak, and not a new seed.
    """

    def __init__(
        self,
        system: System,
        totals: Totals,
        rows: Sequence[int],
        saved: Mapping[str, Any],
        had_fallen: bool,
    ) -> None:
        self._system, self._totals, self._rows = system, totals, rows
        self._problem = problem = system.problem
        self._humans = [k for k in rows if k in totals.infected_humans]
        # Infected mosquitoes will infect people, so their share is added to the people's.
        shares = [k for k in rows if problem.model.compartments[k].is_share]
        self._carriers = sorted({*self._humans, *shares})
        self._disease_free = problem.uninfected()[rows]
        self._free = system.layout.free()[self._humans[0]].copy()
        self._add_up = Kernel.of(
            lambda *y: [sum(y[k] for k in rows) for rows in (self._carriers, self._humans)],
            system.layout.shape[0],
        )
        self._names = [*problem.domain.regions.names, EVERYWHERE]
        self._people = problem.masses["humans"]
        self._faint = FAINT / problem.comm.allreduce(self._people.sum())
        self._outflows = Outflows(system)
        self._t: float | None = None

        count = len(self._names)
        self._had_people = np.array(saved.get("had_people", [had_fallen] * count))
        # For each region, since it fell below one person: the fewest infected, and the infections
        # that have come in. They are 1 and 0 for a region that has not fallen.
        self._fewest = np.array(saved.get("fewest", np.ones(count)))
        self._arrived = np.array(saved.get("arrived", np.zeros(count)))
        # The [day, fewest infected] of each regrowth, by region, or under "" if found at nodes.
        self._found: dict[str, list[float]] = dict(saved.get("found", {}))
        # `_inflow` is each node's ∫ (inflow / infection) dt since it was last faint, or inf if it
        # is not followed. A checkpoint omits it, so a resumed run follows the nodes whose
        # prevalence is below `_level`.
        self._level = float(saved.get("level", self._faint if had_fallen else 0.0))
        self._was_higher = np.full(len(self._people), self._level > 0)
        self._inflow = np.full(len(self._people), np.inf)

    @property
    def state(self) -> dict[str, Any]:
        return {
            "had_people": self._had_people.tolist(),
            "fewest": self._fewest.tolist(),
            "arrived": self._arrived.tolist(),
            "found": self._found,
            "level": self._level,
        }

    def follow(self, t: float, coefficient_time: float, values: Array) -> None:
        comm = self._problem.comm
        if len(fixed := self._system.layout.fixed):
            values = values.copy()
            values.flat[fixed] = 0  # a Dirichlet value describes the outside
        share, humans = sums = np.empty((2, values.shape[1]))
        self._add_up([*values], sums)
        faint = share < (self._level if self._t is None else self._faint)
        step, self._t = t - (t if self._t is None else self._t), t
        carriers, infected = (self._by_region(s) for s in (share, humans))
        self._had_people |= infected >= 1
        gone = self._had_people & (carriers < 1)
        self._fewest[gone] = np.minimum(self._fewest, infected)[gone]
        self._was_higher |= share >= self._faint
        self._inflow[faint & self._was_higher] = 0
        own = np.flatnonzero(self._inflow < MAX_INFLOW)
        if not comm.allreduce(len(own)) and self._fewest.min() >= 1:
            self._level = 0.0
            return

        inflow = step * self._inflow_rate(coefficient_time, values)
        arrived = self._by_region(inflow)
        if self._system.reactions.travels:  # travel adds nothing to the domain as a whole
            inflow = inflow + step * self._travel_inflow_rate(coefficient_time, values)
            arrived[:-1] = self._by_region(inflow)[:-1]
        self._arrived += (self._fewest < 1) * np.maximum(arrived, 0)
        for k in np.flatnonzero((self._fewest < 1) & (infected >= OUTBREAK)):
            if self._arrived[k] < 1:
                self._found.setdefault(self._names[k], [t, float(self._fewest[k])])
            self._fewest[k], self._arrived[k] = 1.0, 0.0

        amount = np.abs(values[np.ix_(self._carriers, own)]).sum(axis=0)
        self._inflow[own] += np.maximum(inflow[own], 0) / (amount + 1e-300)
        own = own[self._inflow[own] < MAX_INFLOW]
        levels = comm.allgather(float(share[own].max(initial=0.0)))
        self._level = max(1.001 * max(levels), self._faint)
        if comm.allreduce(self._people[own] @ humans[own]) >= OUTBREAK:
            self._found.setdefault("", [t, 1.0])
            self._inflow[~faint] = np.inf

    def report(self, component: str) -> None:
        """Warn of any regrowth. `component` names the infection, if the model has several."""
        found = {name: when for name, when in self._found.items() if name} or self._found
        if EVERYWHERE in found:
            found = {EVERYWHERE: found[EVERYWHERE]}
        cases = [
            f"in {name}, by day {day:.0f}, from {max(fewest, 0):.2g} people"
            if name
            else f"in part of the domain, by day {day:.0f}"
            for name, (day, fewest) in found.items()
        ]
        if cases:
            more = f"; and in {len(cases) - 5} more regions" if len(cases) > 5 else ""
            self._problem.warn(
                "regrowth-from-under-one",
                f"an outbreak{component} regrew from less than one infected person "
                f"({'; '.join(cases[:5])}{more}). The equations allow that, but a real infection "
                "would probably have died out there until it was brought back",
            )

    @cached_property
    def _vectors(self) -> list[Any]:
        return [self._system.layout.vector() for _ in range(3)]

    def _by_region(self, share: Array) -> Array:
        """Convert a share at the nodes to people in each region, and last in the whole domain."""
        people = self._totals.people(share)
        return np.append(self._problem.domain.regions.totals(people), people.sum())

    def _travel_inflow_rate(self, t: float, values: Array) -> Array:
        """Return the part of the carriers' rate of change at each node that is due to travel."""
        rates = self._system.reactions.rates
        alone = rates.given(t, values, without=(VISITED, PRESENT))
        brought = rates.at_nodes(t, values) - rates.at_nodes(t, values, given=alone)
        return np.asarray(brought[self._carriers].sum(axis=0))

    def _inflow_rate(self, t: float, values: Array) -> Array:
        """Return the net share that each node gains a day from transport and outside sources."""
        system, (without, zero_rate, residual) = self._system, self._vectors
        system.layout.write(without)[:] = values
        system.layout.write(without)[self._rows] = self._disease_free
        # With this component disease-free, only its sources remain: importation, boundaries and
        # other components.
        system.residual(t, without, zero_rate, residual)
        leaving = system.layout.read(residual)[self._carriers].sum(axis=0)
        for row in self._carriers:
            self._outflows.add(row, t, values[row], leaving)
        return np.asarray(-leaving * self._free)
