"""Runs of the users' own solver, on one rank, with their profiles kept in memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from femal.scenario.domains import Interval
from femal.scenario.scenario import ModelOptions, Output, Scenario, Time
from femal.simulation.commands import run
from femal.studies.fronts import Array, crossing, front_speed
from femal.theory import RossMacdonald, spreading_front

PAPER = RossMacdonald()


@dataclass(frozen=True)
class History:
    """`u` and `v` have a row for each time, and a column for each node, in order of x."""

    t: Array
    x: Array
    u: Array
    v: Array

    def positions(self, level: float, side: int = 1) -> Array:
        """Return the front's position at each time: to the right, or for `side` -1 to the left."""
        return np.array([crossing(side * self.x[::side], u[::side], level) for u in self.u])

    def speed(self, side: int = 1) -> float:
        return front_speed(self.t, self.positions(self.u[-1].max() / 2, side)).speed


def scenario_of(model: RossMacdonald, domain: Any, time: Time, **settings: Any) -> Scenario:
    parameters = {
        **model.parameters,
        **({"wind": [model.wind]} if model.wind else {}),
        **settings.pop("parameters", {}),
    }
    return Scenario(
        domain,
        time,
        model=ModelOptions(
            model.kind,
            human_stages=model.stages["human_stages"],
            mosquito_stages=model.stages["mosquito_stages"],
        ),
        parameters=parameters,
        **settings,
    )


def simulate(
    model: RossMacdonald,
    domain: Any,
    end: float,
    initial: dict[str, Any],
    times: Any = 60,
    tolerance: float = 1e-4,
    **settings: Any,
) -> History:
    """Run the model and return its profiles. `times` lists them, or counts equal intervals."""
    kept: list[tuple[Array, Array]] = []
    output = Output(every=end / times) if isinstance(times, int) else Output(times=times)
    result = run(
        scenario_of(
            model,
            domain,
            Time(end, tolerance=tolerance),
            initial=initial,
            output=output,
            **settings,
        ),
        observer=lambda t, f: kept.append((f["humans"].x.array, f["mosquitoes"].x.array)),
        progress=False,
        comm=MPI.COMM_SELF,
    )
    x = result.functions["humans"].function_space.tabulate_dof_coordinates()[:, 0]
    order = np.argsort(x)
    return History(result.times, x[order], *np.array(kept).transpose(1, 0, 2)[:, :, order])


def outbreak(
    model: RossMacdonald,
    precise: bool = False,
    both_ways: bool = False,
    tail: float | None = None,
    size: float | None = None,
) -> History:
    """Simulate a front that starts from a step, or from exp(-tail x), on cells of `size` km.

    Theory only chooses the domain, the duration and the default cell size, with room to spare. It
    does not enter the measured speed.
    """
    front = spreading_front(model)
    assert front and front.decay
    e_folds, cell, tolerance = (200, 0.07, 3e-6) if precise else (100, 0.14, 3e-5)
    end, width = e_folds / model.growth_rate, 1 / front.decay
    reach = (1.6 if tail else 1.15) * front.speed * end + 40 * width
    cells = (1 + both_ways) * reach / (size or cell * width)
    start = f"0.1 * exp(-{tail} * x)" if tail else f"0.1 * (abs(x) < {4 * width})"
    return simulate(
        model,
        Interval([-reach * both_ways, reach], int(cells)),
        end,
        {"humans": start},
        tolerance=tolerance,
    )
