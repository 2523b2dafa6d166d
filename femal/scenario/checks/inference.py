"""Checking a scenario's unknowns and observations."""

from collections.abc import Collection
from typing import Any

from femal.errors import InputError
from femal.scenario import values
from femal.scenario.checks.tables import checked_table_keys
from femal.scenario.inference import Unknown
from femal.scenario.limits import checked
from femal.scenario.observations import KINDS, Observations


def checked_unknowns(given: Any) -> dict[str, Unknown]:
    unknowns = values.table(given, "unknowns").items()
    return {name: checked(unknown, Unknown, f"unknowns.{name}") for name, unknown in unknowns}


def checked_observations(given: Any, parameters: Collection[str]) -> tuple[Observations, ...]:
    entries = enumerate(values.items(given, "observations"))
    return tuple(_observations(entry, f"observations.{k}", parameters) for k, entry in entries)


def _observations(entry: Any, key: str, parameters: Collection[str]) -> Observations:
    kind = next((kind for kind in KINDS.values() if isinstance(entry, kind)), None)
    if kind is None:
        known = " or ".join(kind.__name__ for kind in KINDS.values())
        raise InputError(f"must be {known}, not {values.shown(entry)}", key)
    if missing := [name for name in kind._needs if name not in parameters]:
        raise InputError(f"counts of {kind._file_key} need parameters.{missing[0]}", key)
    observations: Observations = checked(entry, type(entry), key)
    return checked_table_keys(observations, key, observations._column_names)
