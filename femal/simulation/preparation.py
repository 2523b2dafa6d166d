"""From a scenario to discrete equations, with everything that can be checked before solving."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from femal.errors import InputError, Warnings
from femal.fem.census import Census
from femal.fem.domain import Domain
from femal.fem.kernels import Array
from femal.fem.meshes import build_domain
from femal.fem.probes import Probes
from femal.fem.problem import Problem
from femal.fem.quality import warn_if_coarse
from femal.fem.reactions import Formula
from femal.fem.system import System
from femal.fem.tuned import TunedSystem
from femal.output.checkpoint import read_checkpoint
from femal.scenario.scenario import LonLat, Scenario
from femal.scenario.schedule import output_times
from femal.solvers.timeline import Timeline

import numpy as np


class Preparation:
    """A validated scenario on its mesh. Building one is collective."""

    def __init__(self, scenario: Scenario, comm: MPI.Comm, domain: Domain | None = None) -> None:
        self.scenario, self.comm = scenario, comm
        self.warnings = Warnings(comm.rank)
        self.times = output_times(scenario, self.warnings)
        self.domain = domain or build_domain(scenario.domain, comm, self.warnings)
        self.problem = Problem(scenario, self.domain, self.warnings)
        self.timeline = Timeline(self.problem, scenario.time.end)
        self.system = discretise(self.problem)
        self.census = Census(self.problem)
        self.probes = Probes(self.problem.sites.space, self._probe_points())

    def initial_values(self) -> Array:
        """The scenario's start, after any treatment given at t = 0."""
        problem, earlier = self.problem, self.scenario.initial_from
        if earlier is None:
            return problem.cured(0.0, problem.initial_values())
        state = read_checkpoint(earlier, problem.sites.space).state
        if (saved := set(state) - {"arrival_time"}) != set(problem.model.names):
            raise InputError(
                f"that run has the compartments {', '.join(sorted(saved))}, but this model has "
                f"{', '.join(problem.model.names)}",
                "initial.from",
            )
        return problem.cured(0.0, np.array([state[name] for name in problem.model.names]))

    def warn_if_coarse(self) -> None:
        times = self.timeline.survey() if self.problem.sampler.varying else [0.0]
        warn_if_coarse(self.problem, self.system.reactions, times)

    def mesh_facts(self) -> dict[str, Any]:
        topology = self.domain.mesh.topology
        return {
            "vertices": topology.index_map(0).size_global,
            "cells": topology.index_map(topology.dim).size_global,
            "measure": self.census.measure,
            "crs": self.domain.crs,
            "cell_type": topology.cell_name(),
            "dimension": topology.dim,
        }

    def _probe_points(self) -> dict[str, Any]:
        points = {}
        for name, place in self.scenario.output.probes.items():
            if isinstance(place, LonLat):
                raise InputError("lon and lat need a domain with a crs", f"output.probes.{name}")
            points[name] = place
        return points


def discretise(problem: Problem, rates: Formula | None = None) -> System:
    """The tuned path where it applies, and otherwise the general one."""
    if problem.sites.degree == 1 and problem.model.terms is None:
        return TunedSystem(problem, rates)
    from femal.fem.general import GeneralSystem

    return GeneralSystem(problem, rates)


def communicator(scenario: Scenario, comm: MPI.Comm | None) -> MPI.Comm:
    """The one given, or that of the scenario's own DOLFINx mesh, or else all ranks."""
    own = getattr(getattr(scenario.domain, "mesh", None), "comm", None)
    return next(c for c in (comm, own, MPI.COMM_WORLD) if c is not None)
