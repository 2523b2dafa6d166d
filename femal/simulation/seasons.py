"""Choosing the time that `r0` and `steady` analyse: one instant, or the last period."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from femal.coefficients.coefficient import Coefficient, Role
from femal.diagnostics.recurrence import REPEATS, misfits, period_hint, seasonal_fields
from femal.errors import InputError
from femal.scenario import values
from femal.scenario.scenario import LONGEST_RUN, Scenario
from femal.scenario.validation import validate
from femal.simulation.setup import Setup


def reaching(scenario: Scenario, at: float | None) -> Scenario:
    """Validate the scenario, and extend it to day `at`, or else to at least one period.

    Any fixed time.step is removed.
    """
    scenario = validate(scenario)
    if at is not None:
        values.real(at, "--at", replace(values.NOT_NEGATIVE, high=LONGEST_RUN))
    needed = (scenario.time.period or 0.0) if at is None else at
    return replace(
        scenario, time=replace(scenario.time, end=max(scenario.time.end, needed), step=None)
    )


def is_seasonal(setup: Setup, at: float | None) -> bool:
    """Whether the analysis covers a repeating period, and not one instant."""
    return at is None and bool(_varying(setup))


def _varying(setup: Setup) -> list[str]:
    """Return the scenario's keys that make the equations depend on time."""
    scenario, ignored = setup.scenario, {Role.INITIAL}
    if scenario.time.period is None and all(i.is_constant for i in scenario.interventions):
        ignored.add(Role.INTERVENED)
    keys = [each.key for each in setup.problem.sampler.varying if each.role not in ignored]
    return keys + ["intervention"] * any(i.cure for i in scenario.interventions)


def last_period(setup: Setup, at: float | None) -> tuple[float, float] | None:
    """Return the (start, end) of the repeating period, or None for one instant. Collective."""
    time, keys = setup.scenario.time, _varying(setup)
    cures = any(intervention.cure for intervention in setup.scenario.interventions)
    if at is not None:
        if cures:
            setup.warnings(
                "cure-left-out",
                "--at freezes the coefficients, so mass treatment (`cure`) is left out",
            )
        return None
    if not keys:
        return None
    if time.period is None:
        raise InputError(
            "varies in time, so give time.period for the seasons, or --at T to freeze the "
            f"coefficients at one time{period_hint(setup.problem)}",
            keys[0],
        )
    start = time.end - time.period
    for key, field in seasonal_fields(setup.problem):
        if not _repeats(field, start, time.period, setup.comm):
            raise InputError(
                f"is {time.period:g} days, but {key} does not repeat with that period",
                "time.period",
            )
    for warning in misfits(setup.problem, (start, time.end)):
        setup.warnings("intervention-not-periodic", warning)
    return start, time.end


def period_times(setup: Setup, window: tuple[float, float]) -> list[float]:
    """Return the output times in the window: every `output.every`, or 12 equal intervals."""
    start, end = window
    every = setup.scenario.output.every or (end - start) / 12
    return [*np.arange(start, end - 1e-6 * every, every).tolist(), end]


def describe(window: tuple[float, float] | None, at: float | None) -> str:
    if window:
        # The first period may reach beyond the time.end that was given.
        which = "the last period before time.end" if window[0] else "the first period"
        return (
            f"seasonal: days {window[0]:g} to {window[1]:g}, {which}, are taken as repeating, "
            "with their interventions and cures"
        )
    return (
        "the coefficients are constant in time"
        if at is None
        else f"the coefficients are frozen at t = {at:g}"
    )


def _repeats(field: Coefficient, start: float, period: float, comm: MPI.Comm) -> bool:
    """Whether the field has this period, judged at a sample of times. Collective."""
    other = -period if start >= period else period
    # Multiples of √2 modulo 1 spread evenly over the period, and do not land on a jump.
    times = start + period * (np.arange(1, 2000) * np.sqrt(2) % 1)
    pairs = [(field.trace(times), field.trace(times + other))]
    pairs += [
        (np.asarray(field.at(t)), np.asarray(field.at(t + other))) for t in times[:4].tolist()
    ]
    size = comm.allreduce(
        max(np.abs(a[np.isfinite(a)]).max(initial=0.0) for a, _ in pairs), MPI.MAX
    )
    alike = all(np.allclose(a, b, rtol=0, atol=REPEATS * size) for a, b in pairs)
    return bool(comm.allreduce(alike, MPI.LAND))
