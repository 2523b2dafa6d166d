"""The calendar of a run that starts from an earlier one's state."""

import datetime
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from femal.errors import InputError, Warn
from femal.output import files
from femal.output.kinds import FIT, kind_of
from femal.parallel import on_root
from femal.readers.calendar import YEAR, Calendar
from femal.scenario.scenario import Scenario


def continuing(scenario: Scenario, comm: MPI.Comm, warn: Warn) -> Scenario:
    """Return the scenario with time.start set to the date of initial.from's state. Collective.

    Nothing changes if that state has no date. A time.start that is given is kept, with a warning if
    it differs.
    """
    earlier = scenario.initial_from
    if not earlier or not (date := on_root(comm, lambda: _date_of_state(Path(earlier)))):
        return scenario
    if scenario.time.start is None:
        return replace(scenario, time=replace(scenario.time, start=date))
    if scenario.time.start != date:
        warn(
            "calendar-restarted",
            f"initial.from: that state is of {date}, but time.start puts it on "
            f"{scenario.time.start}, so dated data is read from there. To go on from that state, "
            f"set time.start = {date}",
        )
    return scenario


def warn_of_restart(scenario: Scenario, calendar: Calendar, comm: MPI.Comm, warn: Warn) -> None:
    """Warn if monthly data restarts in January, but the initial state is mid-year. Collective."""
    if not (earlier := scenario.initial_from) or not calendar.has_months or scenario.time.start:
        return
    days = on_root(comm, lambda: _age_of_state(Path(earlier))[0])
    if 1 < days % YEAR < YEAR - 1:
        warn(
            "calendar-restarted",
            f"initial.from: that state is of day {days:g} of a run with no date, but the months "
            "start again in January. To go on with its seasons, give time.start",
        )


def _date_of_state(folder: Path) -> datetime.date | None:
    """Return the date of the folder's saved state, to the nearest day, or None if it has none."""
    days, start = _age_of_state(folder)
    if not (days and start):
        return None
    return datetime.date.fromisoformat(start) + datetime.timedelta(round(days))


def _age_of_state(folder: Path) -> tuple[float, str | None]:
    """Return the day of the folder's saved state, and the ISO date of its day 0 if there is one.

    A steady state or a cycle is saved as day 0, and belongs to no particular year.
    """
    with suppress(InputError):  # the error is reported later, when the state is read
        record, checkpoint = (files.read_json(folder / n) for n in (files.RECORD, files.CHECKPOINT))
        fit = record["scenario"].get("fit", {}) if kind_of(record) is FIT else {}
        fits_a_run = fit.get("state") == "run"
        days = record["scenario"]["time"]["end"] if fits_a_run else checkpoint["time"]
        return days, record.get("start")
    return 0.0, None
