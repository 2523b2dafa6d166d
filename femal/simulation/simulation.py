"""A run in progress: its state, what it has accumulated, and its snapshots."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from femal.diagnostics.conservation import Conservation
from femal.diagnostics.fronts import Fronts
from femal.diagnostics.histories import Arrival, RunningTotal
from femal.diagnostics.monotonicity import bounds_condition, positive_couplings
from femal.diagnostics.regrowth import Regrowth
from femal.diagnostics.remnants import RemnantError
from femal.errors import InputError
from femal.kernels.pointwise import Array
from femal.output.checkpoint import Checkpoint
from femal.output.files import ARRIVAL
from femal.output.writer import Snapshot
from femal.simulation.setup import Setup
from femal.simulation.snapshots import snapshot_of
from femal.solvers.stepping.stepper import Stepper


class Simulation:
    """A time integration from `values` at t = 0, with its monitors. Every method is collective."""

    def __init__(self, setup: Setup, values: Array) -> None:
        self._setup, self._totals = setup, setup.totals
        self.stepper = Stepper(setup.system, setup.breakpoints, values)
        self._begin(Checkpoint(0.0, {}, {}))

    def restore(self, checkpoint: Checkpoint) -> None:
        values = np.array([checkpoint.state[name] for name in self._setup.problem.model.names])
        self.stepper.restart(values, checkpoint.time)
        self._begin(checkpoint)

    def advance(self, stop: float) -> Iterator[float]:
        """Step to `stop`, yielding each time at which a checkpoint could be taken."""
        for settled in self.stepper.advance(stop):
            self._follow()
            if settled:
                yield self.stepper.t

    def snapshot(self) -> Snapshot:
        stepper = self.stepper
        so_far = {name: running.total for name, running in self._cumulative.items()}
        snapshot = snapshot_of(
            self._setup, stepper.t, stepper.coefficient_time, stepper.values, so_far
        )
        return replace(snapshot, fields={**snapshot.fields, ARRIVAL: self._arrival.times})

    def checkpoint(self) -> Checkpoint:
        state = self._setup.problem.named(self.stepper.values)
        extras: dict[str, Any] = {"solver": self.work}
        extras["remnants"] = {name: remnant.state for name, remnant in self._remnants.items()}
        extras["regrowth"] = {name: regrowth.state for name, regrowth in self._regrowths.items()}
        extras["fronts"] = self._fronts.state
        extras |= {name: running.total.tolist() for name, running in self._cumulative.items()}
        return Checkpoint(self.stepper.t, state | {ARRIVAL: self._arrival.times}, extras)

    @property
    def work(self) -> dict[str, float]:
        """The solver's counts, with those from before the run was resumed."""
        return {key: self._earlier_work.get(key, 0) + n for key, n in self.stepper.work.items()}

    def report(self) -> None:
        """Give the warnings that sum up the whole run."""
        self._fronts.warn(self._setup.breakpoints)
        self._report_bounds()
        self._conservation.report(self.stepper.values)
        for name, regrowth in self._regrowths.items():
            regrowth.report(f" of {name}" if len(self._regrowths) > 1 else "")

    def _report_bounds(self) -> None:
        """Warn if values left their bounds by more than the tolerance, with the likely cause."""
        bounds, problem = self.stepper.bounds, self._setup.problem
        if bounds.excess > problem.scenario.time.tolerance:
            cause = bounds_condition(problem, positive_couplings(problem))
            problem.warn(
                "out-of-bounds",
                f"undershoot or overshoot: {bounds.worst}, outside its range by "
                f"{bounds.excess:.2g}, "
                f"and was not clipped; {cause}",
            )

    def _begin(self, start: Checkpoint) -> None:
        """Start the running totals and the monitors, from what the checkpoint saved of them."""
        self._earlier_work = start.extras.get("solver", {})
        threshold, share = (
            self._setup.scenario.output.arrival_threshold,
            self.stepper.values[self._totals.watched],
        )
        self._arrival = Arrival(threshold, start.time, share, start.state.get(ARRIVAL))
        self._cumulative = {
            name: RunningTotal(np.array(start.extras.get(name, 0 * rate)))
            for name, rate in self._totals.rates(start.time, self.stepper.values).items()
        }
        if start.snapshots and (new := self._cumulative.keys() - start.extras.keys()):
            raise InputError(
                f"that run did not count {min(new)}, so it must start anew", "--resume"
            )
        self._conservation = Conservation(self._setup.problem, self.stepper.values)
        self._watch_components(start.extras)
        self._follow()

    def _watch_components(self, saved: Mapping[str, Any]) -> None:
        """Create the monitors of fronts, and of remnants in each strongly connected component."""
        system, problem = self._setup.system, self._setup.problem
        continued = problem.scenario.initial_from is not None
        self._fronts = Fronts(system, self.stepper.tolerances.components, saved.get("fronts", {}))
        self._remnants: dict[str, RemnantError] = {}
        self._regrowths: dict[str, Regrowth] = {}
        for component, rows in enumerate(self.stepper.tolerances.components):
            first = problem.model.compartments[rows[0]]
            if not first.infected:
                continue
            earlier = saved.get("remnants", {}).get(first.name, {})
            self._remnants[first.name] = RemnantError(system, self.stepper, component, earlier)
            if problem.population is not None and {*rows} & {*self._totals.infected_humans}:
                earlier = saved.get("regrowth", {}).get(first.name, {})
                regrowth = Regrowth(system, self._totals, rows, earlier, continued)
                self._regrowths[first.name] = regrowth

    def _follow(self) -> None:
        """Pass the current state to every monitor and running total."""
        stepper = self.stepper
        values = stepper.values
        self._arrival.follow(stepper.t, values[self._totals.watched])
        self._fronts.follow(stepper.coefficient_time, values)
        for remnant in self._remnants.values():
            remnant.follow(values)
        for regrowth in self._regrowths.values():
            regrowth.follow(stepper.t, stepper.coefficient_time, values)
        for name, rate in self._totals.rates(stepper.coefficient_time, values).items():
            self._cumulative[name].follow(stepper.t, rate)
