"""A validated scenario as plain data, with its defaults filled in, and the files it reads."""

import dataclasses
import datetime
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from femal.model.compartments import Model
from femal.model.parameters import parameters_of
from femal.scenario.domains import ExistingMesh
from femal.scenario.scenario import Scenario


def resolved(scenario: Scenario) -> dict[str, Any]:
    """Return the scenario's TOML tables in a form that JSON can hold.

    Values that only Python code can give, such as functions, are described in words.
    """
    tables: dict[str, Any] = _plain(_tables(scenario), str)
    return tables


def plain(value: Any) -> Any:
    """Return any part of a scenario in the form that `resolved` gives it."""
    return _plain(value, str)


def input_files(scenario: Scenario) -> dict[str, Path]:
    """Return the path of each file that the scenario reads, by its dotted key."""
    tables = _plain(_tables(scenario), Path)
    return {key: value for key, value in flattened(tables) if isinstance(value, Path)}


def as_document(scenario: Scenario) -> dict[str, Any]:
    """Return tables from which the scenario can be read again. Python objects stay as they are."""
    tables = _tables(scenario) | {"parameters": scenario.parameters}
    if isinstance(domain := scenario.domain, ExistingMesh):
        tables["domain"] = {"existing": domain, "refine": domain.refine}
    document: dict[str, Any] = _plain(tables, None)
    return document


def flattened(value: Any, key: str = "", whole_lists: bool = False) -> Iterator[tuple[str, Any]]:
    """Yield the dotted key and value of every leaf in nested tables and lists.

    With `whole_lists`, a list counts as a leaf unless it is a list of tables.
    """
    if isinstance(value, Mapping) or (
        isinstance(value, list) and (not whole_lists or all(isinstance(v, Mapping) for v in value))
    ):
        for name, part in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from flattened(part, f"{key}.{name}" if key else str(name), whole_lists)
    else:
        yield key, value


def _tables(scenario: Scenario) -> dict[str, Any]:
    defaults = {name: p.default for name, p in parameters_of(scenario.model.custom).items()}
    domain: Any = scenario.domain
    if isinstance(domain, ExistingMesh):
        domain = {"mesh": "a DOLFINx mesh", "crs": domain.crs, "refine": domain.refine}
    return {
        "domain": domain,
        "model": scenario.model,
        "fields": scenario.fields,
        "parameters": {**defaults, **scenario.parameters},
        "initial": {**scenario.initial, "from": scenario.initial_from},
        "boundary": [{**vars(b), "values": None, **b.values} for b in scenario.boundaries],
        "intervention": scenario.interventions,
        "travel": scenario.travel,
        "unknowns": scenario.unknowns or None,
        "observations": scenario.observations or None,
        "fit": scenario.fit,
        "fitted": scenario.fitted,
        "optimise": scenario.optimise,
        "time": scenario.time,
        "output": scenario.output,
        "solver": {"petsc": scenario.petsc},
    }


def _plain(value: Any, path: type | None) -> Any:
    """Convert a value to nested dicts and lists, and each path to the type `path`.

    If `path` is None, every leaf stays as it is. Otherwise functions, models, dates and numbers
    that are not finite become text.
    """
    if path is None and (callable(value) or isinstance(value, Model | ExistingMesh)):
        return value
    if isinstance(value, Model):
        return f"{value.name} ({', '.join(value.names)})"
    if callable(value):
        return f"the function {getattr(value, '__qualname__', type(value).__name__)}"
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        parts = ((name, part) for name, part in value.items() if part is not None)
        return {str(name) if path else name: _plain(part, path) for name, part in parts}
    if isinstance(value, list | tuple):
        return [_plain(part, path) for part in value]
    if path is None:
        return value
    if isinstance(value, Path):
        return path(value)
    if isinstance(value, datetime.date) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    return value
