"""Checking a field of any form, and the names that expressions use."""

import keyword
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from femal.errors import InputError, ignore, suggestion
from femal.model.compartments import Parameter
from femal.readers.sources import POSITION, Points, Raster, Table, as_list
from femal.scenario import values
from femal.scenario.checks.tables import checked_table_keys
from femal.scenario.fields import Field, MeshData, Monthly, Regions, nested
from femal.scenario.functions import FUNCTIONS
from femal.scenario.parser import parse

VARIABLES = ("x", "y", "z", "t", "lon", "lat")
MOST_NAMED_FIELDS = 500
MOST_NESTING = 30


class FieldChecks:
    """Checks a scenario's named fields, and then any field that may use them."""

    def __init__(self, named: Any, unknowns: Collection[str] = ()) -> None:
        named = values.table(named, "fields")
        if len(named) > MOST_NAMED_FIELDS:
            raise InputError(f"there may be at most {MOST_NAMED_FIELDS}", "fields")
        if clashes := {*named} & {*unknowns}:
            name = min(clashes)
            raise InputError("this name is already that of a field", f"unknowns.{name}")
        for name in (*named, *unknowns):
            key = f"{'fields' if name in named else 'unknowns'}.{name}"
            if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name):
                raise InputError("a name must be letters, digits and underscores", key)
            if name in (*VARIABLES, "pi", "inf", *FUNCTIONS):
                raise InputError("this name already has a meaning in expressions", key)
        self.own_names = [*named, *unknowns]
        self.known = [*VARIABLES, *self.own_names]
        self.named = {name: self(field, f"fields.{name}") for name, field in named.items()}
        uses = {
            name: {used for f in nested([field]) if isinstance(f, str) for used in parse(f).names}
            for name, field in self.named.items()
        }
        refuse_cycles(uses, "fields")

    def __call__(self, field: Any, key: str, allowed: Parameter | None = None) -> Field:
        """Check a field, and return its plain form. Constants must lie within `allowed`."""
        allowed = allowed or replace(values.ANY, may_be_infinite=True)
        if key.count(".regions.") > MOST_NESTING:
            raise InputError("regions are nested too deeply", key[:80])
        match field:
            case str():
                return self._expression(field, key, allowed)
            case Regions():
                by_region = values.table(field.regions, f"{key}.regions")
                return Regions(
                    {
                        values.label(name, key): self(value, f"{key}.regions.{name}", allowed)
                        for name, value in by_region.items()
                    },
                    None
                    if field.default is None
                    else self(field.default, f"{key}.regions.default", allowed),
                )
            case MeshData():
                return MeshData(values.text(field.data, f"{key}.data"))
            case Monthly():
                months = values.items(field.monthly, f"{key}.monthly", 12)
                finite = replace(allowed, may_be_infinite=False)
                return Monthly(tuple(values.real(m, f"{key}.monthly", finite) for m in months))
            case Raster():
                return _raster(field, key)
            case Table() | Points():
                return _tabulated(field, key, allowed)
        if callable(field):
            return field
        if not values.is_number(field):
            cause = f"must be a number, an expression or another field, not {values.shown(field)}"
            raise InputError(cause, key)
        return values.real(field, key, allowed)

    def _expression(self, text: str, key: str, allowed: Parameter) -> str:
        expression = parse(text, key)
        if undefined := expression.names - set(self.known):
            name = min(undefined)
            raise InputError(f'unknown name "{name}"; {suggestion(name, [*self.known, "pi"])}', key)
        if not expression.names:
            values.real(float(expression.evaluate({}, ignore)), key, allowed)
        return text


def names_used(fields: Iterable[Any], named: Mapping[str, Field]) -> set[str]:
    """Return the names of the `named` fields that `fields` use, directly or indirectly."""
    used: set[str] = set()
    waiting = list(fields)
    while waiting:
        texts = (field for field in nested([waiting.pop()]) if isinstance(field, str))
        new = {name for text in texts for name in parse(text).names if name in named} - used
        used |= new
        waiting += [named[name] for name in new]
    return used


def _raster(field: Raster, key: str) -> Raster:
    if not isinstance(field.monthly, bool):
        raise InputError("must be true or false", f"{key}.monthly")
    several = isinstance(field.raster, list | tuple)
    files = values.items(field.raster, f"{key}.raster") if several else [field.raster]
    if not files:
        raise InputError("must name at least one file", f"{key}.raster")
    paths = tuple(values.existing(file, f"{key}.raster") for file in files)
    fill, nodata = field.fill, field.nodata
    if field.counts is True and fill is not None and not (values.is_number(fill) and fill == 0):
        raise InputError(
            "with counts = true, a pixel with no data counts as 0; leave `fill` out", f"{key}.fill"
        )
    return Raster(
        paths if several else paths[0],
        band=None if field.band is None else values.label(field.band, f"{key}.band"),
        variable=values.optional_text(field.variable, f"{key}.variable"),
        crs=values.crs(field.crs, f"{key}.crs"),
        fill=values.choice(fill, f"{key}.fill", ["nearest"])
        if isinstance(fill, str)
        else values.optional(fill, f"{key}.fill"),
        nodata=tuple(values.real(number, f"{key}.nodata") for number in nodata)
        if isinstance(nodata, list | tuple)
        else values.optional(nodata, f"{key}.nodata"),
        monthly=field.monthly or len(paths) == 12,
        counts=values.optional_flag(field.counts, f"{key}.counts"),
    )


def _tabulated(field: Table | Points, key: str, allowed: Parameter) -> Table | Points:
    field = replace(field, column=values.optional_text(field.column, f"{key}.column"))
    if isinstance(field, Points):
        points = checked_table_keys(field, key, [*POSITION, *as_list(field.column)])
        return replace(points, points=values.existing(field.points, f"{key}.points"))
    regions = values.names(field.key, f"{key}.key")
    return replace(
        checked_table_keys(field, key, [*as_list(regions), *as_list(field.column)]),
        table=values.existing(field.table, f"{key}.table"),
        key=regions,
        default=values.optional(field.default, f"{key}.default", allowed),
        match=None if field.match is None else values.names(field.match, f"{key}.match"),
        counts=values.optional_flag(field.counts, f"{key}.counts"),
    )


def refuse_cycles(uses: Mapping[str, Collection[str]], table: str) -> None:
    """Refuse definitions that are circular, or that nest too deeply.

    `uses` maps each entry of the scenario's `table` to the names that it needs.
    """
    depth: dict[str, int] = {}
    try:
        for name in TopologicalSorter(uses).static_order():
            depth[name] = 1 + max((depth[used] for used in uses.get(name, ())), default=0)
            if depth[name] > MOST_NESTING:
                raise InputError(f"names may nest at most {MOST_NESTING} deep", f"{table}.{name}")
    except CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"these are defined by one another, in a cycle: {' -> '.join(cycle)}"
        raise InputError(cause, f"{table}.{cycle[0]}") from None
