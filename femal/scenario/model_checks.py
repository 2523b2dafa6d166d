"""Checking a scenario's model, its parameters and the interventions that change them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from femal.errors import InputError, suggestion
from femal.model.compartments import Model
from femal.model.interventions import Intervention
from femal.model.parameters import POPULATION, WIND, parameters_of
from femal.scenario import values
from femal.scenario.field_checks import FieldChecks
from femal.scenario.scenario import ModelOptions

MOST_STAGES = 50
MOST_ROUNDS = 10_000


def checked_model(options: Any) -> ModelOptions:
    if not isinstance(options, ModelOptions):
        options = ModelOptions(options)
    if custom := options.custom:
        known = parameters_of(custom)
        for c in custom.compartments:
            if c.diffusion is not None and c.diffusion not in known:
                cause = f"{c.name} diffuses at no parameter; {suggestion(str(c.diffusion), known)}"
                raise InputError(cause, "model")
    return ModelOptions(
        custom or values.choice(options.kind, "model.kind", ("full", "reduced")),
        degree=values.whole(options.degree, "model.degree", 1, 2),
        human_stages=values.whole(options.human_stages, "model.human_stages", 1, MOST_STAGES),
        mosquito_stages=values.whole(
            options.mosquito_stages, "model.mosquito_stages", 1, MOST_STAGES
        ),
    )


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
