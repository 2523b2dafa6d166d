"""A run in progress: its state, what it has accumulated, and its snapshots."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from femal.fem.census import Row
from femal.fem.kernels import Array
from femal.fem.quality import bounds_condition, positive_couplings
from femal.output.checkpoint import Checkpoint
from femal.output.writer import Snapshot
from femal.simulation.histories import Arrival, RunningTotal
from femal.simulation.preparation import Preparation
from femal.solvers.stepper import Stepper

ARRIVAL = "arrival_time"


class Simulation:
    """Starts from `values` at t = 0, or continues a checkpoint. Every method is collective."""

    def __init__(self, ready: Preparation, start: Array | Checkpoint) -> None:
        self._ready, self._census = ready, ready.census
        problem = ready.problem
        if not isinstance(start, Checkpoint):
            start = Checkpoint(0.0, dict(zip(problem.model.names, start, strict=True)), {})
        values = np.array([start.state[name] for name in problem.model.names])
        self.stepper = Stepper(ready.system, ready.timeline, values, start.time)
        self._earlier_work = start.extras.get("solver", {})

        # The infectious humans, or whatever a user's model has in their place.
        names = problem.model.names
        self._watched = names.index("humans") if "humans" in names else [*self._census.infected_humans, 0][0]
        threshold = ready.scenario.output.arrival_threshold
        self._arrival = Arrival(threshold, start.time, values[self._watched], start.state.get(ARRIVAL))
        self._infections = None
        if problem.population is not None:
            none_yet = np.zeros(len(ready.domain.regions.members))
            self._infections = RunningTotal(np.array(start.extras.get("new_infections", none_yet)))
        self._follow()

    def advance(self, stop: float) -> Iterator[float]:
        """Step to `stop`, yielding each time at which a checkpoint could be taken."""
        for settled in self.stepper.advance(stop):
            self._follow()
            if settled:
                yield self.stepper.t

    def snapshot(self) -> Snapshot:
        stepper, probes = self.stepper, self._ready.probes
        values = stepper.values
        fields = self._census.fields(stepper.coefficient_time, values)
        total = self._infections.total if self._infections else None
        summary, regions = self._census.tables(fields, values, total)
        probed = {name: probes(field) for name, field in fields.items()}
        rows: list[Row] = [
            {"probe": probe, **{name: float(column[k]) for name, column in probed.items()}}
            for k, probe in enumerate(self._ready.scenario.output.probes)
        ]
        return Snapshot(stepper.t, fields | {ARRIVAL: self._arrival.times}, summary, rows, regions)

    def checkpoint(self) -> Checkpoint:
        state = dict(zip(self._ready.problem.model.names, self.stepper.values, strict=True))
        extras: dict[str, Any] = {"solver": self.progress()["solver"]}
        if self._infections:
            extras["new_infections"] = self._infections.total.tolist()
        return Checkpoint(self.stepper.t, state | {ARRIVAL: self._arrival.times}, extras)

    def progress(self) -> dict[str, Any]:
        """The parts of the run's record that change as it goes."""
        work = {key: self._earlier_work.get(key, 0) + n for key, n in self.stepper.work.items()}
        return {"warnings": list(self._ready.warnings), "solver": work}

    def report_bounds(self) -> None:
        """Say how far values strayed, if that is more than the tolerance, and why they could."""
        bounds, problem = self.stepper.bounds, self._ready.problem
        if bounds.excess > problem.scenario.time.tolerance:
            cause = bounds_condition(problem, positive_couplings(problem))
            problem.warn(
                f"undershoot or overshoot: {bounds.worst}, outside its range by {bounds.excess:.2g}, "
                f"and was not clipped; {cause}"
            )

    def _follow(self) -> None:
        stepper = self.stepper
        values = stepper.values
        self._arrival.follow(stepper.t, values[self._watched])
        if self._infections:
            self._infections.follow(stepper.t, self._census.incidence(stepper.coefficient_time, values))
