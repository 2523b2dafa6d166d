"""Checking that each intervention is periodic over the window that `r0` and `steady` repeat.

The window is the pair (first day, last day) of one time.period.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from mpi4py import MPI

from femal.coefficients.campaigns import Campaign
from femal.coefficients.coefficient import Coefficient, Role
from femal.errors import InputError, percent
from femal.fem.problem import Problem
from femal.kernels.pointwise import Array
from femal.model.interventions import Intervention
from femal.model.parameters import WIND, parameters_of
from femal.parallel import together

# A field counts as periodic if a shift of one period changes it by less than this fraction.
REPEATS = 1e-4
# The number of later periods with which the window's coverage is compared.
PERIODS_AHEAD = 10
# No period longer than this, in days, is suggested.
CENTURY = 36_525
# The tolerance, in days, for rounding errors in the time of a round.
ROUNDING = 1e-6

FREEZE_ADVICE = "use --at T for the conditions of one day, or `run` for the course of events"


def misfits(problem: Problem, window: tuple[float, float]) -> Iterator[str]:
    """Yield a warning for each intervention that is not periodic over the window. Collective."""
    acting = _acting(problem)
    remedy = _remedy(problem, acting)
    for key, intervention, coverage in acting:
        scales = _scales(problem, intervention)
        cause = _schedule_mismatch(intervention, scales, window, remedy)
        if coverage.varies and not cause:
            cause = _coverage_mismatch(intervention, scales, coverage, window, problem.comm)
        if cause:
            yield (
                f"{key} does not repeat with time.period = {window[1] - window[0]:g}, but days "
                f"{window[0]:g} to {window[1]:g} are taken as repeating for ever: {cause}"
            )


def period_hint(problem: Problem) -> str:
    """Return advice to add to the error that time.period is missing, or "". Collective."""
    acting = _acting(problem)
    keys = [key for key, intervention, _ in acting if _cycle(intervention)]
    if not keys or _has_seasons(problem, acting):
        return ""
    return f"; for the rounds of {', '.join(keys)}, {_remedy(problem, acting)}"


def _acting(problem: Problem) -> list[Campaign]:
    """Return the interventions that change anything. Collective."""
    return [
        campaign
        for campaign in problem.campaigns.given
        if (campaign.intervention.cure or _scales(problem, campaign.intervention))
        and _covers(problem, campaign)
    ]


def _covers(problem: Problem, campaign: Campaign) -> bool:
    """Whether the campaign's coverage is above 0 at any of a sample of times. Collective."""
    coverage, end = campaign.coverage, problem.scenario.time.end
    if not coverage.varies:
        return bool(problem.comm.allreduce(bool(np.any(coverage.at(0.0))), MPI.LOR))
    start = max(campaign.intervention.start, 0.0)
    times = start + PERIODS_AHEAD * end * np.linspace(0, 1, 2000) ** 2
    try:
        with together(problem.comm), np.errstate(all="ignore"):
            seen = [np.any(coverage.trace(times))]
        seen += [np.any(coverage.at(t)) for t in times[::20].tolist()]
    except InputError:  # a function need not have values after time.end
        return True
    return bool(problem.comm.allreduce(any(seen), MPI.LOR))


def _scales(problem: Problem, intervention: Intervention) -> bool:
    """Whether the intervention multiplies some nonzero parameter by a factor other than 1."""
    given = {name: allowed.default for name, allowed in parameters_of(problem.model).items()}
    values = {**given, **problem.scenario.parameters, WIND: len(problem.wind)}
    return any(factor != 1 and values[name] != 0 for name, factor in intervention.multiply.items())


def _cycle(intervention: Intervention) -> float | None:
    """Return the days between rounds, or None for one round or for a constant effect."""
    repeat = intervention.repeat
    unchanging = not (intervention.cure or intervention.half_life)
    return None if repeat and unchanging and intervention.duration >= repeat else repeat


def _schedule_mismatch(
    intervention: Intervention, scales: bool, window: tuple[float, float], remedy: str
) -> str | None:
    """Return why the times of the rounds are not periodic over the window, or None if they are.

    `scales` says whether the intervention changes a parameter. `remedy` is the advice to give.
    """
    (first, last), start, cycle = window, intervention.start, _cycle(intervention)
    starts = intervention.starts(last)
    rounds = int(np.sum((starts > first - ROUNDING) & (starts < last - ROUNDING)))
    stop = math.inf if intervention.until is None else intervention.until
    if not intervention.repeat:
        stop = min(stop, start + intervention.duration) if scales else start

    if start > last - ROUNDING:
        lasts = stop == math.inf and (cycle or not (intervention.half_life or intervention.cure))
        return f"it starts on day {start:g}, and so is left out. To count it, " + (
            remedy if lasts else FREEZE_ADVICE
        )
    if intervention.cure and not intervention.repeat:
        fate = "is given again in every period" if rounds else "is left out"
        if scales and stop < math.inf:
            fate += f", and its round, which ends on day {stop:g}, " + _fate(stop, window)
        return f"its one cure, on day {start:g}, {fate}. Give it a `repeat`, or use `run`"
    if stop < math.inf:
        return f"it ends on day {stop:g}, and {_fate(stop, window)}. Instead, {FREEZE_ADVICE}"
    if intervention.half_life and not cycle:
        left = percent(float(intervention.strength(max(first, start))))
        return (
            f"it wears off and is never renewed, yet is put back to {left} of its coverage "
            f"in every period. Give it a `repeat`, or {FREEZE_ADVICE}"
        )
    if cycle:
        count = (last - first) / cycle
        if not _divides(cycle, last - first):
            return (
                f"its rounds come every {cycle:g} days, so other periods differ from this one. "
                f"Instead, {remedy}"
            )
        # A periodic schedule would have a round one cycle before the first real one. That round is
        # missed if it would still act in the window. `age` is its age when the window opens.
        age = first - (start - cycle)
        cut = start > first + ROUNDING and age < intervention.duration - ROUNDING
        cut &= 0.5 ** (max(age, 0) / (intervention.half_life or math.inf)) > REPEATS
        missing = (scales and cut) or (intervention.cure and rounds < round(count) and age <= 0)
        if intervention.cure and not missing and rounds != round(count):
            return f"{rounds} of its cures fall in those days. Make `repeat` divide the period"
    else:
        missing = start > first + ROUNDING
    if missing:
        return (
            f"it starts only on day {start:g}, and so is missing from the first part of every "
            f"period. Instead, {remedy}"
        )
    return None


def _fate(stop: float, window: tuple[float, float]) -> str:
    """Return a phrase on how repeating the window treats an intervention that ends at `stop`."""
    if stop <= window[0] + ROUNDING:
        return "so is left out"
    return "yet comes back in every period" if stop < window[1] else "yet is taken never to end"


def _remedy(problem: Problem, acting: list[Campaign]) -> str:
    """Return advice on a time.period and time.end that suit the seasons and all lasting rounds."""
    time = problem.scenario.time
    lasting = [
        i for _, i, _ in acting if i.until is None and (i.repeat or (i.end is None and not i.cure))
    ]
    cycles = [cycle for i in lasting if (cycle := _cycle(i))]
    period = time.period or 0.0
    if cycles and not (period and all(_divides(cycle, period) for cycle in cycles)):
        period = _common_period([period] * _has_seasons(problem, acting) + cycles)
    if not period:
        return "choose a `repeat` that shares a period with all else that varies, or use `run`"
    settings = [f"time.period = {period:.10g}"] * (period != time.period)
    end = max((i.start for i in lasting), default=0.0) + period
    settings += [f"time.end = {end:.10g} or later"] * (end > time.end or not settings)
    return f"set {' and '.join(settings)}"


def _has_seasons(problem: Problem, acting: list[Campaign]) -> bool:
    return any(coverage.varies for _, _, coverage in acting) or bool(seasonal_fields(problem))


def seasonal_fields(problem: Problem) -> list[tuple[str, Coefficient]]:
    """Return (key, field) for each parameter that varies in time apart from interventions."""
    return [(v.key, v.field) for v in problem.sampler.varying if v.role is Role.PARAMETER]


def _divides(cycle: float, period: float) -> bool:
    return abs(math.remainder(period, cycle)) <= REPEATS * period


def _common_period(cycles: list[float]) -> float:
    """Return the cycles' least common multiple, or 0 if that is too long to be of use."""
    ratios = [Fraction(cycle / cycles[0]).limit_denominator(10_000) for cycle in cycles]
    period = cycles[0] * math.lcm(*(ratio.numerator for ratio in ratios))
    return period if period <= max(CENTURY, *cycles) else 0.0


def _coverage_mismatch(
    intervention: Intervention,
    scales: bool,
    coverage: Coefficient,
    window: tuple[float, float],
    comm: MPI.Comm,
) -> str | None:
    """Return why the coverage of periodic rounds is not periodic, or None if it is. Collective."""
    first, last = window
    period, starts = last - first, intervention.starts(last)
    starts = starts[(starts > first - ROUNDING) & (starts < last - ROUNDING)]
    # Multiples of √2 modulo 1 spread evenly, and do not land on a jump. The coverage matters only
    # while a round acts, so it is sampled only then.
    spread = np.arange(1, 500) * np.sqrt(2) % 1
    times = starts[:500]
    if scales and _cycle(intervention):
        length = min(intervention.duration, intervention.repeat or period)
        during = first + (np.resize(starts, len(spread)) + length * spread - first) % period
        times = np.concatenate([times[:12], during]) if intervention.cure else during
    elif scales:
        times = first + period * spread

    def samples(shift: int) -> Iterator[Array]:
        """Yield the coverage `shift` periods later.

        It is sampled at a few places for all the times, and then everywhere for the first 36.
        """
        with together(comm):
            traced = coverage.trace(times + shift * period)
        yield traced
        for t in (times[:36] + shift * period).tolist():
            yield np.asarray(coverage.at(t))

    def differs(shift: int) -> bool:
        with np.errstate(all="ignore"):
            same = [
                np.allclose(a, b, rtol=0, atol=REPEATS)
                for a, b in zip(samples(0), samples(shift), strict=True)
            ]
        return not comm.allreduce(all(same), MPI.LAND)

    earlier = range(-1, -1 - int((times.min() - max(intervention.start, 0)) // period), -1)[:100]
    try:
        changes = any(map(differs, range(1, PERIODS_AHEAD + 1)))
    except InputError:  # a function need not have values after time.end
        changes = any(map(differs, earlier[:1]))
    if changes:
        return (
            "its coverage is different in other periods. Set time.period to one that the "
            f"coverage has, or {FREEZE_ADVICE}"
        )
    covers = comm.allreduce(sum(bool(np.any(values > REPEATS)) for values in samples(0)))
    if not covers and any(map(differs, earlier)):
        return (
            f"its coverage has fallen to 0 by then, and so it is left out. Instead, {FREEZE_ADVICE}"
        )
    return None
