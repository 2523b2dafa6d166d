"""A scenario as the theory sees it: with parameters that are the same everywhere and always."""

import math
from typing import Any

from femal.errors import InputError, Warn
from femal.model.parameters import POPULATION, WIND
from femal.scenario.parser import parse
from femal.scenario.scenario import Scenario
from femal.scenario.validation import blaming
from femal.theory import RossMacdonald


def uniform_model(scenario: Scenario, warn: Warn) -> RossMacdonald:
    named: dict[str, float] = {}

    def constant(field: Any, key: str) -> float:
        if (
            isinstance(field, str)
            and (formula := parse(field, key)).names <= scenario.fields.keys()
        ):
            for name in formula.names:
                if name not in named:
                    named[name] = constant(scenario.fields[name], key)
            return float(formula.evaluate(named, warn))
        if not isinstance(field, float):
            raise InputError(
                "varies, but closed forms need a constant: give one with --set, or use `femal r0`",
                key,
            )
        return field

    given, options = dict(scenario.parameters), scenario.model
    if scenario.interventions:
        warn("the closed forms leave out the interventions; `femal r0` includes them")
    if not isinstance(given.pop(POPULATION, 1.0), float):
        warn("the closed forms take the population to be even")
    wind: Any = given.pop(WIND, ())
    with blaming(scenario.source):
        return RossMacdonald(
            str(options.kind),
            human_stages=options.human_stages,
            mosquito_stages=options.mosquito_stages,
            wind=math.hypot(*(constant(part, f"parameters.{WIND}") for part in wind)),
            **{name: constant(field, f"parameters.{name}") for name, field in given.items()},
        )
