"""Finding where fronts form, or could, so that wide cells are warned of only there.

The criteria are femal's own heuristics.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from femal.diagnostics.front_checks import PulledFronts, PushedFronts, ResolutionCheck, Upwinding
from femal.diagnostics.outflows import Outflows
from femal.fem.reactions import Nodes
from femal.fem.system import System
from femal.kernels.pointwise import Array
from femal.solvers.starts import saturated
from femal.solvers.stepping.breakpoints import Breakpoints

# At a front's leading edge, a compartment lies between these fractions of its maximum.
EDGE = (1e-5, 3e-3)
# There, transport adds at least this fraction of the local growth rate. At the edge of a Fisher–KPP
# front the two are equal.
MIN_INFLOW = 0.5
# A pushed front may stand still, so one is suspected whenever some node is below CONTRAST times the
# maximum. It is sought at the nodes between the two fractions of the maximum in SLOPE.
CONTRAST, SLOPE = 0.05, (1e-8, 0.5)
# A front may be pushed if infection grows this many times faster within it than at its edge.
# That is tested at these LEVELS, as fractions of the way from disease-free to saturated.
PUSHED_RATIO, LEVELS = 1.1, (0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8)
# After the first few time steps, only one in this many is examined.
STRIDE = 4


class Fronts:
    """Monitors a run for fronts that the cells do not resolve. Every method is collective.

    `components` lists the rows of each strongly connected component of the compartments. `saved` is
    the `state` of an earlier run, to resume from.
    """

    def __init__(
        self, system: System, components: Sequence[list[int]], saved: Mapping[str, Any]
    ) -> None:
        self._system, self._problem = system, system.problem
        self._components = [
            r for r in components if self._problem.model.compartments[r[0]].infected
        ]
        self._pulled = PulledFronts(system.problem, system.reactions, saved.get("spots", ()))
        self._had_contrast = bool(saved.get("had_contrast"))
        self._on_a_slope = np.zeros(system.layout.shape[1], bool)
        self._outflows = Outflows(system)
        self._steps = 0

    @property
    def state(self) -> dict[str, Any]:
        return {"spots": self._pulled.state, "had_contrast": self._had_contrast}

    def follow(self, t: float, values: Array) -> None:
        """Examine a step. The reactions must still be linearised as that step left them."""
        self._steps += 1
        if self._steps == 1 or (self._steps > 2 * STRIDE and self._steps % STRIDE):
            return
        for rows in self._components:
            nodes = self._leading_edge(rows[0], values[rows[0]])
            if self._problem.comm.allreduce(len(nodes)):
                self._pulled.consider(t, self._fed_by_neighbours(t, rows, nodes, values))

    def warn(self, breakpoints: Breakpoints) -> None:
        """Warn if a front formed on cells that are too wide for it."""
        # A resumed run knows that there was a slope but not where, so it then checks all nodes.
        nodes = self._on_a_slope | (not self._problem.comm.allreduce(int(self._on_a_slope.sum())))
        if not (
            self._had_contrast and _warn_of_pushed(self._system, breakpoints, np.flatnonzero(nodes))
        ):
            self._pulled.warn()
        _warn_of_wind(self._system, breakpoints)

    def _leading_edge(self, row: int, values: Array) -> Nodes:
        """Return the nodes with values in the range EDGE, and note where a pushed front may be."""
        comm = self._problem.comm
        top = comm.allreduce(float(values.max(initial=0.0)), MPI.MAX)
        if self._problem.scenario.model.custom:
            low = (values < CONTRAST * top) & (self._system.layout.free()[row] > 0)
            if comm.allreduce(bool(low.any()), MPI.LOR):
                self._had_contrast = True
                self._on_a_slope |= (values > SLOPE[0] * top) & (values < SLOPE[1] * top)
        return np.flatnonzero((values > EDGE[0] * top) & (values < EDGE[1] * top))

    def _fed_by_neighbours(self, t: float, rows: list[int], nodes: Nodes, values: Array) -> Nodes:
        """Return those nodes whose relative inflow exceeds MIN_INFLOW times their growth rate."""
        compartments, inflow = self._problem.model.compartments, np.zeros(len(nodes))
        for row in {(compartments[k].species, compartments[k].diffusion): k for k in rows}.values():
            own, leaving = values[row, nodes], np.zeros(values.shape[1])
            self._outflows.add(row, t, values[row], leaving)
            inflow = np.maximum(inflow, -leaving[nodes] / np.where(own > 0, own, np.inf))
        nodes, inflow = nodes[inflow > 0], inflow[inflow > 0]
        return nodes[self._system.reactions.slower_than(inflow / MIN_INFLOW, nodes)]


def warn_of_fronts_to_come(system: System, breakpoints: Breakpoints, start: Array) -> None:
    """Warn of cells too wide for a front that could invade what starts uninfected. Collective."""
    problem = system.problem
    free = system.layout.free(infected_only=True) > 0
    tops = np.max(problem.comm.allgather(start.max(axis=1, initial=0.0, where=free)), axis=0)
    empty = (free & ((start < CONTRAST * tops[:, None]) | (not tops.any()))).any(axis=0)
    if problem.comm.allreduce(int(empty.sum())):
        everywhere = np.arange(len(empty))
        if not (problem.scenario.model.custom and _warn_of_pushed(system, breakpoints, everywhere)):
            _survey(
                PulledFronts(problem, system.reactions), system, breakpoints, np.flatnonzero(empty)
            )
    _warn_of_wind(system, breakpoints)


def _warn_of_wind(system: System, breakpoints: Breakpoints) -> None:
    """Check the upwinding at every node, since it smears the solution even without a front."""
    problem = system.problem
    if problem.wind and any(c.infected for c in problem.model.compartments):
        check = Upwinding(problem, system.reactions)
        _survey(check, system, breakpoints, np.arange(system.layout.shape[1]))


def _survey(check: ResolutionCheck, system: System, breakpoints: Breakpoints, nodes: Nodes) -> None:
    """Run a check at these nodes at a sample of times, linearised without infection."""
    uninfected = system.problem.uninfected()
    for t in _times(system, breakpoints):
        system.reactions.linearise(t, uninfected)
        check.consider(t, nodes)
    check.warn()


def _warn_of_pushed(system: System, breakpoints: Breakpoints, nodes: Nodes) -> bool:
    """Warn if cells at these nodes are too wide for a pushed front. Return whether they are."""
    problem, reactions = system.problem, system.reactions
    check, low = PushedFronts(problem, reactions), problem.uninfected()
    rise = saturated(problem, problem.conserved()) - low
    # One species may lag far behind the other in a front, so each is also raised alone.
    species = np.array([[c.species] for c in problem.model.compartments])
    directions = [
        rise,
        *(rise * (species == one) for one in problem.masses if (species != one).any()),
    ]
    for t in _times(system, breakpoints):
        reactions.linearise(t, low)
        at_the_edge = np.maximum(reactions.growth_rates(nodes), 1e-6)
        for direction, level in itertools.product(directions, LEVELS):
            reactions.linearise(t, low + level * direction)
            check.consider(t, nodes[~reactions.slower_than(PUSHED_RATIO * at_the_edge, nodes)])
    return check.warn()


def _times(system: System, breakpoints: Breakpoints) -> list[float]:
    """Return a few times that between them show the range of the coefficients."""
    if not system.problem.sampler.varying:
        return [0.0]
    # A short campaign may fall between the survey's times, so add midpoints between jumps.
    jumps = breakpoints.jumps[breakpoints.jumps >= 0][:13]
    return [*breakpoints.survey(), *((jumps[1:] + jumps[:-1]) / 2).tolist()]
