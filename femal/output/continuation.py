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
    """With t = 0 on the date of the state that it starts from, if that has one. Collective."""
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
    """Of months that start again in January, though the state is of another time. Collective."""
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
    """To the nearest day."""
    days, start = _age_of_state(folder)
    if not (days and start):
        return None
    return datetime.date.fromisoformat(start) + datetime.timedelta(round(days))


def _age_of_state(folder: Path) -> tuple[float, str | None]:
    """Its day, and the date of day 0. A steady state or a cycle is of day 0, and of no year."""
    with suppress(InputError):  # reading the state reports that
        record, checkpoint = (files.read_json(folder / n) for n in (files.RECORD, files.CHECKPOINT))
        fit = record["scenario"].get("fit", {}) if kind_of(record) is FIT else {}
        fits_a_run = fit.get("state") == "run"
        days = record["scenario"]["time"]["end"] if fits_a_run else checkpoint["time"]
        return days, record.get("start")
    return 0.0, None
