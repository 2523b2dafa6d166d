"""`femal gradient`: a result's derivative with respect to every unknown, by the adjoint method."""

from contextlib import ExitStack

import numpy as np
from mpi4py import MPI

from femal.coefficients.coefficient import unknowns_of
from femal.derivatives.parameter_derivative import refuse_underivable
from femal.derivatives.tangent_adjoint import TangentAdjoint
from femal.errors import InputError, ignore
from femal.kernels.pointwise import Array
from femal.output import kinds
from femal.output.writer import Snapshot
from femal.scenario.parser import parse
from femal.scenario.scenario import Scenario
from femal.simulation.forward import RepeatedR0, for_derivatives, forward_solver, quantity
from femal.simulation.progress import progress_lines
from femal.simulation.r0 import without_boundary_infection
from femal.simulation.recorder import Recorder
from femal.simulation.result import Result
from femal.simulation.seasons import describe, last_period
from femal.simulation.setup import Folder, Setup, set_up, with_fit
from femal.solvers.options import option_sets


def gradient(
    scenario: Scenario,
    of: str,
    output: Folder = None,
    *,
    steady: bool = False,
    at: float | None = None,
    fitted: Folder = None,
    overwrite: bool = False,
    progress: bool = True,
    comm: MPI.Comm | None = None,
) -> Result:
    """A result's derivative by every unknown, for the cost of a few solves. All ranks must call it.

    The `findings` hold its "value", and its "gradient" by unknown. For a field that is the effect
    of raising it everywhere; `functions` has its map, for each km², and `regions` its parts.

    Args:
        scenario: what to solve, from `load` or built in code.
        of: "r0", or a mean or count of a run's summary at its end, such as "humans_mean".
        output: a folder to write to; by default nothing is written.
        steady: whether to take the steady state, or the mean over a cycle, in place of the run.
        at: for those, and for R0, a day at which to freeze the coefficients.
        fitted: the folder of a fit, whose values the unknowns take.
        overwrite: whether to replace an earlier result in the folder.
        progress: whether a long search shows how it is going.
        comm: the MPI ranks to use; by default all.
    """
    is_run = of != "r0" and not steady
    scenario = for_derivatives(with_fit(scenario, fitted), is_run, at)
    if not scenario.unknowns:
        raise InputError(
            "there are none, so there is nothing to differentiate by", "unknowns", scenario.source
        )
    with set_up(
        without_boundary_infection(scenario) if of == "r0" else scenario, output, overwrite, comm
    ) as setup:
        refuse_underivable(setup.problem)
        _refuse_unused(setup)
        value, weights, method = (
            _of_r0(setup, at, progress) if of == "r0" else _of_state(setup, of, is_run, at)
        )
        totals, snapshot = _summed(setup, value, weights)
        headers = {
            "summary": ["time", *snapshot.summary],
            "probes": ["time", "probe"],
            "regions": ["time", "region", *(f"by_{name}" for name in snapshot.fields)],
        }
        recorder = Recorder(setup, kinds.GRADIENT)
        findings = {"of": of, "value": value, "gradient": totals, "method": method}
        recorder.record["findings"] = findings
        with recorder.open(output, headers, overwrite):
            recorder.add(snapshot)
        return recorder.result()


def _summed(
    setup: Setup, value: float, weights: dict[str, Array]
) -> tuple[dict[str, float], Snapshot]:
    """Sum the gradient's `weights`, which are given by quadrature point.

    Return each unknown's total derivative, and a snapshot. For each unknown field, the snapshot has
    the derivative per unit area at the nodes, and its integral over each region.
    """
    quadrature, regions = setup.problem.quadrature, setup.domain.regions
    maps, parts, totals = {}, {}, {}
    for name, unknown in setup.scenario.unknowns.items():
        weight = weights[name][0] if name in weights else np.zeros(quadrature.size)
        totals[name] = float(setup.comm.allreduce(weight.sum()))
        if unknown.range:
            maps[name] = quadrature.node_sum(weight) / quadrature.node_sum(quadrature.weights)
            parts[name] = regions.totals(setup.totals.integrals(weight / quadrature.weights))
    summary = {"value": value, **{f"by_{name}": total for name, total in totals.items()}}
    rows = [
        {"region": region, **{f"by_{name}": float(part[k]) for name, part in parts.items()}}
        for k, region in enumerate(regions.names)
    ]
    return totals, Snapshot(0.0, maps, summary, [], rows)


def _of_state(
    setup: Setup, of: str, is_run: bool, at: float | None
) -> tuple[float, dict[str, Array], str]:
    """Return a quantity's value, its gradient by quadrature point, and the method in words."""
    with option_sets(setup.scenario.petsc, ignore) as options, ExitStack() as stack:
        solutions, window = forward_solver(setup, is_run, at, options, stack)
        end = setup.scenario.time.end
        observable = quantity(setup, of, (0.0, end) if is_run else window, is_run, "--of")
        tangent_adjoint, trajectory = TangentAdjoint(setup.system, options), solutions()
        traced = observable.along(trajectory)
        weights = tangent_adjoint.adjoint(trajectory, [traced], np.ones((1, 1)))
    method = f"the run, on day {end:g}" if is_run else describe(window, at)
    if window:
        method += f"; the value is the cycle's {'mean' if observable.is_mean else 'total'}"
    return float(traced.values()[0]), weights, method


def _of_r0(setup: Setup, at: float | None, progress: bool) -> tuple[float, dict[str, Array], str]:
    """Return R0, its gradient by quadrature point, and the method in words."""
    window, show_progress = last_period(setup, at), progress_lines(progress, setup.comm.rank)
    with option_sets(setup.scenario.petsc, ignore) as options:
        r0 = RepeatedR0(setup, window, at or 0.0, options, show_progress)
        found = r0()
        return found.r0, r0.gradient(found), describe(window, at)


def _refuse_unused(setup: Setup) -> None:
    """Raise an InputError if the scenario has an unknown that nothing uses."""
    problem, scenario = setup.problem, setup.scenario
    fields = [*problem.parameters.values(), *problem.wind, *problem.disease_free.given.values()]
    fields += [field for field, _ in problem.initial_fields.values()]
    fields += [campaign.coverage for campaign in problem.campaigns.given]
    # An unknown that only the observations use is accepted, and has a derivative of 0.
    texts = [entry._formula for entry in scenario.observations]
    observed = {name for text in texts for name in parse(text, term=True).names}
    fields += [
        problem.sampler.named(n, n)
        for n in sorted(observed)
        if n in {*scenario.fields, *scenario.unknowns}
    ]
    if unused := sorted(scenario.unknowns.keys() - unknowns_of(fields)):
        raise InputError("nothing uses it", f"unknowns.{unused[0]}")
