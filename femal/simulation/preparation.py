"""From a scenario to discrete equations, with everything that can be checked before solving."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from femal import stack
from femal.errors import InputError, Warnings
from femal.fem.census import Census, Row
from femal.fem.domain import projection_of
from femal.fem.kernels import Array, Values
from femal.fem.memory import BYTES_PER_RANK, memory_needed, refuse_too_large
from femal.fem.paths import discretise, is_tuned
from femal.fem.probes import Probes
from femal.fem.problem import Problem
from femal.fem.pushed import warn_if_pushed_is_coarse
from femal.fem.resolution import warn_if_coarse
from femal.model.parameters import POPULATION, WIND
from femal.output.checkpoint import read_checkpoint
from femal.output.record import new_record
from femal.output.store import NodeStore
from femal.output.writer import Snapshot
from femal.scenario.scenario import LonLat, Scenario
from femal.scenario.schedule import output_times
from femal.simulation.meshing import Meshes
from femal.solvers.options import warn_if_replaced
from femal.solvers.timeline import Timeline


class Preparation:
    """A validated scenario on its mesh. Building one is collective."""

    def __init__(self, scenario: Scenario, comm: MPI.Comm, meshes: Meshes) -> None:
        self.scenario, self.comm = scenario, comm
        PETSc.garbage_cleanup(comm)  # in parallel, an earlier run's objects wait for this
        self.warnings = Warnings(comm.rank)
        warn_if_replaced(scenario.petsc, self.warnings)
        self.times = output_times(scenario, self.warnings)
        self.domain = meshes.of(scenario, comm, self.warnings)
        self.problem = Problem(scenario, self.domain, self.warnings)
        refuse_too_large(comm, self._cells, self.memory_needed(), "domain")
        self.timeline = Timeline(self.problem, scenario.time.end)
        self.system = discretise(self.problem)
        self.census = Census(self.problem)
        self.probes = self._probes()

    @cached_property
    def store(self) -> NodeStore:
        return NodeStore(self.problem.sites)

    @property
    def _cells(self) -> int:
        topology = self.domain.mesh.topology
        return topology.index_map(topology.dim).size_global

    def memory_needed(self) -> float:
        """In bytes, over all ranks."""
        problem, dimension = self.problem, self.domain.mesh.topology.dim
        kind = len(problem.model.names), problem.sites.degree, not is_tuned(problem)
        return self.comm.size * BYTES_PER_RANK + memory_needed(self._cells, dimension, *kind)

    def initial_values(self) -> Array:
        """The scenario's start, after any treatment given at t = 0."""
        problem, earlier = self.problem, self.scenario.initial_from
        if earlier is None:
            return problem.cured(0.0, problem.initial_values())
        try:
            checkpoint = read_checkpoint(Path(earlier), self.store)
        except InputError as error:
            raise InputError(str(error), "initial.from") from error
        state, period = checkpoint.state, self.scenario.time.period
        if period and abs(math.remainder(checkpoint.time, period)) > 1e-6 * period:
            self.warnings(
                f"initial.from: that run ended on day {checkpoint.time:g}, in another season than "
                "this run's day 0"
            )
        if (saved := set(state) - {"arrival_time"}) != set(problem.model.names):
            raise InputError(
                f"that run has the compartments {', '.join(sorted(saved))}, but this model has "
                f"{', '.join(problem.model.names)}",
                "initial.from",
            )
        return problem.cured(0.0, np.array([state[name] for name in problem.model.names]))

    def warn_if_coarse(self) -> None:
        times = self.timeline.survey() if self.problem.sampler.varying else [0.0]
        # The built-in models' fronts are all pulled.
        if self.scenario.model.custom:
            # A short campaign falls between the survey's times.
            jumps = self.timeline.jumps[self.timeline.jumps >= 0][:13]
            between = ((jumps[1:] + jumps[:-1]) / 2).tolist()
            if warn_if_pushed_is_coarse(self.problem, [*times, *between], self.initial_values()):
                return
        warn_if_coarse(self.problem, self.system.reactions, times)

    def mesh_facts(self) -> dict[str, Any]:
        topology, regions = self.domain.mesh.topology, self.domain.regions
        return {
            "vertices": topology.index_map(0).size_global,
            "cells": self._cells,
            "measure": self.census.measure,
            "crs": self.domain.crs,
            "cell_type": topology.cell_name(),
            "dimension": topology.dim,
            "axes": self.domain.mesh.geometry.dim,
            "regions": [
                {"name": name, "tag": tag, "patches": np.flatnonzero(inside).tolist()}
                for name, tag, inside in zip(
                    regions.names, regions.tags, regions.members.T, strict=True
                )
            ],
            "boundaries": list(self.domain.boundaries.names),
        }

    def record(self, kind: str) -> dict[str, Any]:
        """The start of run.json."""
        return new_record(kind, self.scenario, self.mesh_facts(), self.comm) | {
            "warnings": self.warnings
        }

    def headers(self) -> dict[str, list[str]]:
        """The columns of a run's tables."""
        names = self.census.names
        counts = [] if self.problem.population is None else ["infected_people", "new_infections"]
        return {
            "summary": [
                "time",
                *(f"{n}_{of}" for n in names for of in ("mean", "min", "max")),
                *counts,
            ],
            "probes": ["time", "probe", *names],
            "regions": ["time", "region", "area", *(f"{name}_mean" for name in names), *counts],
        }

    def named(self, values: Array) -> dict[str, Array]:
        return dict(zip(self.problem.model.names, values, strict=True))

    def probed(self, fields: Mapping[str, Array]) -> list[Row]:
        columns = {name: self.probes(field) for name, field in fields.items()}
        return [
            {"probe": probe, **{name: float(column[k]) for name, column in columns.items()}}
            for k, probe in enumerate(self.scenario.output.probes)
        ]

    def snapshot(
        self, t: float, coefficient_time: float, values: Array, new_infections: Array | None
    ) -> Snapshot:
        fields = self.census.fields(coefficient_time, values)
        summary, regions = self.census.tables(fields, self.census.counts(values, new_infections))
        extra = self.coefficients(self.scenario.output.fields, coefficient_time)
        return Snapshot(t, fields | extra, summary, self.probed(fields), regions)

    def share_warnings(self) -> None:
        """Pass on to rank 0 what only other ranks noticed."""
        for message in self.comm.allreduce(list(self.warnings)):
            self.warnings(message)

    def coefficients(self, names: Iterable[str], t: float) -> dict[str, Array]:
        """Parameters or named fields at the owned nodes."""
        problem, fields = self.problem, {}
        for name in names:
            if name == POPULATION and problem.population is not None:
                values: Values = problem.population
            else:
                values = (problem.parameters.get(name) or problem.sampler.named(name, name)).at(t)
            fields[name] = problem.sites.node_mean(values)
        return fields

    def given_coefficients(self) -> dict[str, Array]:
        """Every parameter that the scenario gives, and each named field in use, at t = 0."""
        used = [name for name in self.scenario.fields if self.problem.sampler.has_sampled(name)]
        fields = self.coefficients(
            [*used, *(p for p in self.scenario.parameters if p != WIND)], 0.0
        )
        for axis, wind in zip("xyz", self.problem.wind, strict=False):
            fields[f"{WIND}_{axis}"] = self.problem.sites.node_mean(wind.at(0.0))
        return fields

    def _probes(self) -> Probes:
        places, key = self.scenario.output.probes, "output.probes"
        points = {
            name: projection_of(self.domain.crs, f"{key}.{name}").place(at.lon, at.lat)
            if isinstance(at, LonLat)
            else at
            for name, at in places.items()
        }
        try:
            return Probes(self.problem.sites, points, key)
        except InputError as error:
            if isinstance(places[str(error.key).removeprefix(f"{key}.")], LonLat):
                error.cause += "; are lon and lat swapped, or is it just off a simplified coast?"
            raise


def communicator(scenario: Scenario, comm: MPI.Comm | None) -> MPI.Comm:
    """The ranks of the scenario's own DOLFINx mesh, or those given, or else all."""
    own = getattr(getattr(scenario.domain, "mesh", None), "comm", None)
    if own is None:
        return comm or stack.world()
    # An equal one that will outlive the mesh is better.
    lasting = (
        c for c in (comm, MPI.COMM_WORLD, MPI.COMM_SELF) if c and c.Compare(own) <= MPI.CONGRUENT
    )
    return next(lasting, None) or own.Dup()
