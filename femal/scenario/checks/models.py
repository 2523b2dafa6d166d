"""Checking a scenario's model, its parameters and the interventions that change them."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from femal.errors import InputError, suggestion
from femal.model.compartments import Model
from femal.model.interventions import Intervention
from femal.model.parameters import POPULATION, WIND, parameters_of
from femal.scenario import values
from femal.scenario.checks.equations import checked_equations
from femal.scenario.checks.fields import FieldChecks
from femal.scenario.checks.tables import checked_table_keys
from femal.scenario.limits import checked
from femal.scenario.scenario import Gravity, ModelOptions, Travel

EQUATION_KEYS = ("compartments", "parameters", "definitions", "outputs", "incidence")
MOST_ROUNDS = 10_000


def checked_model(options: Any, field: FieldChecks) -> ModelOptions:
    if not isinstance(options, ModelOptions):
        options = ModelOptions(options)
    options = checked(options, ModelOptions, "model")
    if isinstance(options.kind, Model):
        known = parameters_of(options.kind)
        for c in options.kind.compartments:
            if c.diffusion is not None and c.diffusion not in known:
                cause = f"{c.name} diffuses at no parameter; {suggestion(str(c.diffusion), known)}"
                raise InputError(cause, "model")
            field(c.disease_free, f"model.compartments.{c.name}.disease_free", c.allowed)
    elif values.choice(options.kind, "model.kind", ("full", "reduced", "custom")) == "custom":
        return checked_equations(options, field)
    if misplaced := [name for name in EQUATION_KEYS if getattr(options, name) is not None]:
        raise InputError(
            'belongs to equations of your own, which need kind = "custom"', f"model.{misplaced[0]}"
        )
    return options


def checked_travel(given: Any, options: ModelOptions, parameters: Mapping[str, Any]) -> Travel:
    travel = checked(given, Travel, "travel")
    if (travel.table is None) == (travel.gravity is None):
        raise InputError("needs exactly one of table, gravity", "travel")
    if POPULATION not in parameters:
        raise InputError("needs parameters.population, to count who is present", "travel")
    if options.degree > 1 or (options.custom and options.custom.terms):
        other = "model.degree = 2" if options.degree > 1 else "a model's extra `terms`"
        raise InputError(f"cannot go with {other}, whose equations are assembled", "travel")
    if travel.table is not None:
        if travel.days is not None and travel.nights is None:
            raise InputError("is needed with `days`: the mean length of a stay", "travel.nights")
        if travel.nights is not None and travel.days is None and travel.time is None:
            cause = "is needed with `nights`: the time over which the trips were counted"
            raise InputError(cause, "travel.days")
        return checked_table_keys(travel, "travel", ("origin", "destination", "share", "trips"))
    gravity = vars(travel.gravity) if isinstance(travel.gravity, Gravity) else travel.gravity
    numbers = values.table(gravity, "travel.gravity", [key.name for key in fields(Gravity)])
    if "away" not in numbers:
        raise InputError("is missing", "travel.gravity.away")
    return Travel(gravity=checked(Gravity(**numbers), Gravity, "travel.gravity"))


def checked_parameters(given: Any, options: ModelOptions, field: FieldChecks) -> dict[str, Any]:
    allowed = parameters_of(options.custom) | {POPULATION: values.NOT_NEGATIVE}
    parameters: dict[str, Any] = {}
    for name, value in values.table(given, "parameters", [*allowed, WIND]).items():
        key = f"parameters.{name}"
        if name != WIND:
            parameters[name] = field(value, key, allowed[name])
        elif isinstance(value, str) or values.is_number(value):
            raise InputError("must be a list with one field for each axis, such as [0.2, 0]", key)
        else:
            parameters[name] = tuple(
                field(part, f"{key}.{k}", values.ANY)
                for k, part in enumerate(values.items(value, key))
            )
    if options.kind == "reduced":
        _refuse_what_needs_mosquitoes(parameters)
    return parameters


def checked_interventions(
    given: Any, model: Model | None, end: float, field: FieldChecks
) -> tuple[Intervention, ...]:
    interventions: list[Intervention] = []
    names: set[str | None] = set()
    for k, item in enumerate(values.items(given, "intervention")):
        if not isinstance(item, Intervention):
            raise InputError(
                f"must be an Intervention, not {values.shown(item)}", f"intervention.{k}"
            )
        name = values.optional_text(item.name, f"intervention.{k}.name")
        if name and name in names:
            raise InputError(f'two interventions are called "{name}"', f"intervention.{k}.name")
        names.add(name)
        key = f"intervention.{name or k}"
        factors = values.table(item.multiply, f"{key}.multiply", [*parameters_of(model), WIND])
        item = replace(
            _checked_timing(item, key, end),
            regions=None if item.regions is None else values.labels(item.regions, f"{key}.regions"),
            coverage=field(item.coverage, f"{key}.coverage", values.SHARE),
            multiply={
                n: values.real(f, f"{key}.multiply.{n}", values.NOT_NEGATIVE)
                for n, f in factors.items()
            },
            cure=values.real(item.cure, f"{key}.cure", values.SHARE),
        )
        interventions.append(item)
    return tuple(interventions)


def _checked_timing(item: Intervention, key: str, end: float) -> Intervention:
    item = replace(
        item,
        start=values.real(item.start, f"{key}.start", values.NOT_NEGATIVE),
        end=values.optional(item.end, f"{key}.end"),
        until=values.optional(item.until, f"{key}.until"),
        repeat=values.optional(item.repeat, f"{key}.repeat", values.POSITIVE),
        half_life=values.optional(item.half_life, f"{key}.half_life", values.POSITIVE),
    )
    for name, time in (("end", item.end), ("until", item.until)):
        if time is not None and time <= item.start:
            raise InputError(f"must be after the start, day {item.start:g}", f"{key}.{name}")
    if item.repeat and (min(end, item.until or end) - item.start) / item.repeat > MOST_ROUNDS:
        raise InputError(f"gives more than the limit of {MOST_ROUNDS:,} rounds", f"{key}.repeat")
    return item


def _refuse_what_needs_mosquitoes(parameters: Mapping[str, Any]) -> None:
    given = {
        "mosquito_latency": [parameters.get("mosquito_latency", 0)],
        WIND: parameters.get(WIND, []),
    }
    for name, parts in given.items():
        if any(part != 0 for part in parts):
            raise InputError(
                "the reduced model has no equation for mosquitoes, so it cannot take this; "
                'use [model] kind = "full"',
                f"parameters.{name}",
            )
