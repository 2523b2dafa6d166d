"""Checking the tables of a scenario's own equations."""

import dataclasses
import keyword
import math
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from femal.errors import InputError, suggestion
from femal.model.compartments import Compartment, Parameter
from femal.model.parameters import PARAMETERS, POPULATION, WIND
from femal.scenario import values
from femal.scenario.checks.fields import FieldChecks, refuse_cycles
from femal.scenario.equations import TERMS
from femal.scenario.parser import parse
from femal.scenario.scenario import ModelOptions

# These would be mistaken for keys of [initial] or [[boundary]], or for columns of the tables.
_KEYS = ("from", "where", "kind", "species", "rate", "time", "probe", "region", "arrival_time")
_LIMIT = replace(values.ANY, may_be_infinite=True)


def checked_equations(options: ModelOptions, field: FieldChecks) -> ModelOptions:
    """Check a custom model's tables, and return the options with those in plain form."""
    tables = {
        part: values.table(getattr(options, part) or {}, f"model.{part}")
        for part in ("parameters", "compartments", "definitions", "outputs")
    }
    if not tables["compartments"]:
        cause = "a custom model needs a table for each of its compartments, or else --model FILE.py"
        raise InputError(cause, "model.compartments")
    _check_names(tables, field.own_names)
    known = [*tables["compartments"], *tables["definitions"], *tables["parameters"], *PARAMETERS]
    known += [*field.known, POPULATION]

    def term(text: Any, key: str) -> str | float:
        if values.is_number(text):
            return values.real(text, key)
        if unknown := parse(values.text(text, key), key, term=True).names - {*known}:
            name = min(unknown)
            raise InputError(f'unknown name "{name}"; {suggestion(name, known)}', key)
        return str(text)

    def terms(part: str) -> dict[str, Any] | None:
        return {n: term(text, f"model.{part}.{n}") for n, text in tables[part].items()} or None

    def compartment(name: str, table: Any) -> dict[str, Any]:
        key = f"model.compartments.{name}"
        keys = [f.name for f in dataclasses.fields(Compartment)][1:]
        table = values.table(table, key, [*keys, *TERMS])
        checks: dict[str, Any] = {
            **dict.fromkeys([*TERMS, "diffusion"], term),
            **dict.fromkeys(["species", "cured_to"], values.text),
            "infected": values.optional_flag,
            "bounds": _bounds,
            "disease_free": lambda value, key: value,
        }
        table = {n: checks[n](v, f"{key}.{n}") for n, v in table.items() if v is not None}
        if "disease_free" in table:
            allowed = Compartment(name, bounds=table.get("bounds", (0, 1))).allowed
            table["disease_free"] = field(table["disease_free"], f"{key}.disease_free", allowed)
        return table

    checked = replace(
        options,
        parameters={
            n: _parameter(v, f"model.parameters.{n}") for n, v in tables["parameters"].items()
        }
        or None,
        definitions=terms("definitions"),
        compartments={name: compartment(name, t) for name, t in tables["compartments"].items()},
        outputs=terms("outputs"),
        incidence=None
        if options.incidence is None
        else str(term(options.incidence, "model.incidence")),
    )
    uses = {n: parse(str(text), term=True).names for n, text in tables["definitions"].items()}
    refuse_cycles(uses, "model.definitions")
    return checked


def _check_names(tables: Mapping[str, Mapping[Any, Any]], fields: Collection[str]) -> None:
    """Refuse names that are not identifiers, are reserved, or are already in use."""
    taken = dict.fromkeys([POPULATION, WIND, "pi", "inf"], "femal itself")
    for part, table in tables.items():
        for name in table:
            key = f"model.{part}.{name}"
            if not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
                raise InputError(
                    "a name must be a letter, then letters, digits and underscores", key
                )
            if (plain := unicodedata.normalize("NFKC", name)) != name:
                raise InputError(f'terms would read this name as "{plain}"; write that', key)
            if keyword.iskeyword(name) or (name in _KEYS and part in ("compartments", "outputs")):
                raise InputError(f'"{name}" is a reserved word; call it "{name}_"', key)
            if name in taken and (part != "outputs" or name in tables["compartments"]):
                raise InputError(f"this name is already used by {taken[name]}", key)
        taken |= dict.fromkeys(table, f"model.{part}")
        # A parameter may have the name of a standard one or of a field, but later tables may not.
        if part == "parameters":
            taken |= dict.fromkeys(PARAMETERS, "a parameter") | dict.fromkeys(fields, "a field")


def _parameter(value: Any, key: str) -> Any:
    if isinstance(value, Parameter):
        value = vars(value)
    if values.is_number(value):
        return values.real(value, key)
    if not isinstance(value, Mapping) or {"regions", "table", "raster", "monthly"} & set(value):
        raise InputError("must be a number; to vary it, give a field in [parameters] too", key)
    table = values.table(value, key, [f.name for f in dataclasses.fields(Parameter)])
    for name, given in table.items():
        if name == "unit":
            table[name] = str(given)
        elif name in ("positive", "may_be_infinite"):
            values.optional_flag(given, f"{key}.{name}")
        else:
            table[name] = values.real(given, f"{key}.{name}", _LIMIT)
    if "default" not in table:
        raise InputError("is missing", f"{key}.default")
    if table["default"] < 0:
        table.setdefault("low", -math.inf)
    values.real(table["default"], f"{key}.default", Parameter(**table))
    return table


def _bounds(value: Any, key: str) -> tuple[float, float]:
    pair = [math.inf if end == "inf" else end for end in values.items(value, key, 2)]
    low, high = (values.real(end, key, _LIMIT) for end in pair)
    if low >= high:
        raise InputError("must be the least value and then the greatest, such as [0, inf]", key)
    return low, high
