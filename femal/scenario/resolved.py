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
    """The tables of its TOML file, fit for JSON. What only code can give is described in words."""
    tables: dict[str, Any] = _plain(_tables(scenario), str)
    return tables


def plain(value: Any) -> Any:
    """Any part of a scenario, as `resolved` would give it."""
    return _plain(value, str)


def input_files(scenario: Scenario) -> dict[str, Path]:
    """Each file it reads, by its dotted key."""
    tables = _plain(_tables(scenario), Path)
    return {key: value for key, value in flattened(tables) if isinstance(value, Path)}


def as_document(scenario: Scenario) -> dict[str, Any]:
    """Tables that give the scenario again, with what only code can give left as it is."""
    tables = _tables(scenario) | {"parameters": scenario.parameters}
    if isinstance(domain := scenario.domain, ExistingMesh):
        tables["domain"] = {"existing": domain, "refine": domain.refine}
    document: dict[str, Any] = _plain(tables, None)
    return document


def flattened(value: Any, key: str = "", whole_lists: bool = False) -> Iterator[tuple[str, Any]]:
    """The dotted key of every value in nested tables and lists, or only in lists of tables."""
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
    """Paths become `path`; for None, whatever is no table or list stays as it is."""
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
