"""From a TOML file to a `Scenario`."""

import dataclasses
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from femal.errors import InputError, suggestion
from femal.model.compartments import Model
from femal.model.interventions import Intervention
from femal.model.parameters import PARAMETERS, POPULATION, WIND
from femal.readers.sources import Points, Raster, Table
from femal.scenario import values
from femal.scenario.checks.models import EQUATION_KEYS
from femal.scenario.control import Optimise
from femal.scenario.document import Overrides, override, read_document, settings
from femal.scenario.domains import ExistingMesh, Interval, MeshFile, Outline, Rectangle
from femal.scenario.fields import MeshData, Monthly, Regions
from femal.scenario.inference import Fit, Unknown
from femal.scenario.observations import KINDS
from femal.scenario.resolved import as_document, flattened
from femal.scenario.scenario import Boundary, ModelOptions, Output, Scenario, Time, Travel
from femal.scenario.validation import error_context, validate

TABLES = (
    *("domain", "model", "fields", "parameters", "initial"),
    *("boundary", "intervention", "travel", "time", "output", "solver"),
    *("unknowns", "observations", "fit", "optimise"),
)
DOMAINS = {"interval": Interval, "rectangle": Rectangle, "mesh": MeshFile, "outline": Outline}
# The first of these keys that a table holds decides its form.
FIELD_FORMS = {
    "raster": Raster,
    "table": Table,
    "points": Points,
    "regions": Regions,
    "data": MeshData,
    "monthly": Monthly,
}
PATH_KEYS = ("mesh", "facets", "outline", "holes", "raster", "table", "points", *KINDS)
FIELD_KEYS = ("resolution", "coverage", "rate")


def load(
    path: str | os.PathLike[str], overrides: Overrides = (), *, model: Model | None = None
) -> Scenario:
    """Read and check the scenario in a TOML file.

    Args:
        path: the file, or a folder that holds scenario.toml.
        overrides: settings such as ["time.end=90"], or a dict such as {"time.end": 90}.
        model: a model of your own, whose compartments and parameters the file may then use.
    """
    path = Path(path)
    path = path / "scenario.toml" if (path / "scenario.toml").is_file() else path
    return from_document(read_document(path), overrides, path, model)


def from_document(
    document: dict[str, Any], overrides: Overrides, source: Path | None, model: Model | None = None
) -> Scenario:
    """Return the scenario that these tables describe. Their paths are relative to `source`."""
    with error_context(source):
        pairs = settings(overrides)
        typed = {str(value) for _, value in flattened(dict(pairs))}
        override(document, pairs)
        scenario = _Reader(source.absolute().parent if source else Path.cwd(), typed).scenario(
            document
        )
    if model:
        no_text: dict[str, Any] = dict.fromkeys(EQUATION_KEYS)
        options = dataclasses.replace(scenario.model, kind=model, **no_text)
        scenario = dataclasses.replace(scenario, model=options)
    return validate(dataclasses.replace(scenario, source=source))


def varied(scenario: Scenario, overrides: Overrides) -> Scenario:
    """Return a copy of a scenario, whether from a file or from code, with some keys changed."""
    scenario = validate(scenario)
    document = as_document(scenario)
    file = document["model"].pop("file", None)
    fitted = document.pop("fitted", None)
    changed = from_document(document, overrides, scenario.source)
    model = dataclasses.replace(changed.model, file=file)
    return dataclasses.replace(changed, model=model, fitted=fitted)


class _Reader:
    """Builds a `Scenario` from TOML tables, whose paths are relative to `folder`.

    `typed` holds the values of the overrides. A path among those may also be relative to the
    working folder.
    """

    def __init__(self, folder: Path, typed: Collection[str]) -> None:
        self._folder, self._typed = folder, typed

    def scenario(self, document: dict[str, Any]) -> Scenario:
        _refuse_unknown(document, "", TABLES)
        initial = values.table(document.get("initial", {}), "initial")
        earlier = initial.pop("from", None)
        solver = values.table(document.get("solver", {}), "solver", ["petsc"])
        if "domain" not in document:
            raise InputError(f"is missing; give one of {', '.join(DOMAINS)}", "domain")
        return Scenario(
            self._domain(document["domain"]),
            self._build(Time, document.get("time", {}), "time"),
            model=self._model(document.get("model", {})),
            travel=self._build(Travel, document["travel"], "travel")
            if "travel" in document
            else None,
            fields=self._fields(document.get("fields", {}), "fields"),
            parameters=self._fields(document.get("parameters", {}), "parameters"),
            initial=self._fields(initial, "initial"),
            initial_from=None if earlier is None else self._path(earlier, "initial.from"),
            boundaries=[self._boundary(*entry) for entry in _entries(document, "boundary")],
            interventions=[
                self._build(Intervention, *e) for e in _entries(document, "intervention")
            ],
            output=self._build(Output, document.get("output", {}), "output"),
            unknowns={
                name: self._build(Unknown, table, f"unknowns.{name}")
                for name, table in values.table(document.get("unknowns", {}), "unknowns").items()
            },
            observations=[
                self._one_of(KINDS, *entry, only=True)
                for entry in _entries(document, "observations")
            ],
            fit=self._build(Fit, document["fit"], "fit") if "fit" in document else None,
            optimise=self._optimise(document["optimise"]) if "optimise" in document else None,
            petsc=solver.get("petsc", {}),
        )

    def _optimise(self, table: Any) -> Optimise:
        given = self._build(Optimise, table, "optimise")
        return dataclasses.replace(given, cost=self._fields(given.cost, "optimise.cost"))

    def _domain(self, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(given := table.get("existing"), ExistingMesh):
            _refuse_unknown(table, "domain", ["existing", "refine"])
            return dataclasses.replace(given, refine=table["refine"])
        return self._one_of(DOMAINS, table, "domain", only=True)

    def _model(self, table: Any) -> ModelOptions:
        table = values.table(table, "model")
        _refuse_unknown(table, "model", [key for key in _keys(ModelOptions) if key != "file"])
        if "compartments" in table:
            tables = values.table(table["compartments"], "model.compartments")
            table["compartments"] = {
                name: self._compartment(keys, f"model.compartments.{name}")
                for name, keys in tables.items()
            }
        return ModelOptions(**table)

    def _compartment(self, table: Any, key: str) -> dict[str, Any]:
        return {
            name: self._field(value, f"{key}.{name}") if name == "disease_free" else value
            for name, value in values.table(table, key).items()
        }

    def _boundary(self, entry: dict[str, Any], key: str) -> Boundary:
        own = {
            name: entry.pop(name) for name in ("where", "kind", "species", "rate") if name in entry
        }
        return dataclasses.replace(self._build(Boundary, own, key), values=self._fields(entry, key))

    def _fields(self, table: Any, key: str) -> dict[str, Any]:
        return {
            name: self._field(v, f"{key}.{name}") for name, v in values.table(table, key).items()
        }

    def _field(self, value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [self._field(part, f"{key}.{k}") for k, part in enumerate(value)]
        if not isinstance(value, dict):
            return value
        field = self._one_of(FIELD_FORMS, value, key, only=False)
        if isinstance(field, Regions):
            by_region = self._fields(field.regions, f"{key}.regions")
            return Regions(dict(by_region.items()), self._field(field.default, f"{key}.default"))
        return field

    def _one_of(self, forms: Mapping[str, type], table: Any, key: str, only: bool) -> Any:
        """Build the one of these `forms` whose key the table holds.

        If it holds several, the first is taken, unless `only` makes that an error.
        """
        named = [name for name in forms if name in values.table(table, key)]
        if not named:
            _refuse_unknown(
                table, key, dict.fromkeys(n for form in forms.values() for n in _keys(form))
            )
        if not named or (only and len(named) > 1):
            raise InputError(f"needs exactly one of {', '.join(forms)}", key)
        return self._build(forms[named[0]], table, key)

    def _build(self, kind: type, table: Any, key: str) -> Any:
        """Build the dataclass `kind` from a table, and resolve its paths and fields."""
        table = values.table(table, key)
        _refuse_unknown(table, key, _keys(kind))
        for field in dataclasses.fields(kind):
            required = field.default is field.default_factory is dataclasses.MISSING
            if required and field.name not in table:
                raise InputError("is missing", f"{key}.{field.name}")
        for name, value in table.items():
            if name in PATH_KEYS:
                table[name] = self._path(value, f"{key}.{name}")
            elif name in FIELD_KEYS:
                table[name] = self._field(value, f"{key}.{name}")
        return kind(**table)

    def _path(self, value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [self._path(part, key) for part in value]
        text = os.fspath(value) if isinstance(value, os.PathLike) else values.text(value, key)
        # A backslash is probably a Windows separator, but it may be part of a file's name.
        spellings = [os.path.expanduser(t) for t in (text.replace("\\", "/"), text)]  # noqa: PTH111
        paths = [self._folder / spelling for spelling in spellings]
        paths += map(Path, spellings if text in self._typed else ())
        return next((path for path in paths if os.path.exists(path)), paths[0])  # noqa: PTH110


def _keys(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def _entries(document: dict[str, Any], name: str) -> list[tuple[dict[str, Any], str]]:
    """Return each table of the array `name` with its dotted key. A lone table is accepted."""
    entries = document.get(name, [])
    entries = [entries] if isinstance(entries, dict) else values.items(entries, name)
    return [(values.table(entry, f"{name}.{k}"), f"{name}.{k}") for k, entry in enumerate(entries)]


def _refuse_unknown(table: dict[str, Any], key: str, known: Collection[str]) -> None:
    """Refuse the first key that is not `known`, and say if it belongs in another table."""
    homes = {
        "parameters": [*PARAMETERS, POPULATION, WIND],
        "time": _keys(Time),
        "output": _keys(Output),
        "model": [key for key in _keys(ModelOptions) if key not in ("file", "parameters")],
    }
    if unknown := [name for name in table if name not in known]:
        name = unknown[0]
        home = [f"it belongs in [{h}]. " for h, keys in homes.items() if name in keys][:1]
        cause = f"unknown key; {''.join(home)}{suggestion(name, known)}"
        raise InputError(cause, f"{key}.{name}" if key else name)
