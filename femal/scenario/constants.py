"""Converting a scenario to a model with constant parameters, as `femal.theory` needs."""

import math
from collections.abc import Mapping
from typing import Any

from femal.errors import InputError, Warn
from femal.model.parameters import POPULATION, WIND, parameters_of
from femal.scenario.expressions import Expression
from femal.scenario.parser import parse
from femal.scenario.scenario import Scenario
from femal.scenario.validation import error_context
from femal.theory import RossMacdonald
from femal.theory.own_models import UniformModel


def uniform_model(scenario: Scenario, warn: Warn, fitted: Mapping[str, Any]) -> RossMacdonald:
    """Return the scenario's built-in model. `fitted` holds values for its unknowns."""
    options = scenario.model
    with error_context(scenario.source):
        constants = _Constants(scenario, warn, fitted)
        return RossMacdonald(
            str(options.kind),
            human_stages=options.human_stages,
            mosquito_stages=options.mosquito_stages,
            wind=constants.wind,
            **constants.parameters,
        )


def uniform_own_model(scenario: Scenario, warn: Warn, fitted: Mapping[str, Any]) -> UniformModel:
    """Return the scenario's custom model. `fitted` holds values for its unknowns."""
    model, equations = scenario.model.custom, scenario.model.equations
    assert model
    with error_context(scenario.source):
        if model.terms:
            raise InputError("closed forms cannot take a model's extra `terms`", "model")
        constants = _Constants(scenario, warn, fitted)
        p = {name: float(allowed.default) for name, allowed in parameters_of(model).items()}
        p |= constants.parameters
        for name, (formula, key) in equations.coefficients.items() if equations else ():
            p[name] = constants.evaluated(formula, key, p)
        healthy = {
            c.name: constants.of(c.disease_free, f"model.compartments.{c.name}.disease_free")
            for c in model.compartments
        }
    initial = {n: v for n, v in scenario.initial.items() if isinstance(v, float)}
    return UniformModel(
        model, p, [*healthy.values()], [*(healthy | initial).values()], constants.wind
    )


class _Constants:
    """A scenario's parameters and wind speed as numbers. A field that varies is refused."""

    def __init__(self, scenario: Scenario, warn: Warn, fitted: Mapping[str, Any]) -> None:
        self._warn, given = warn, dict(scenario.parameters)
        self._fields = {POPULATION: given.get(POPULATION), **scenario.fields}
        self._fields |= {name: unknown.mean for name, unknown in scenario.unknowns.items()}
        self._fields |= fitted
        self._named: dict[str, float] = {}
        if scenario.interventions:
            warn(
                "theory-omits",
                "the closed forms leave out the interventions; `femal r0` includes them",
            )
        if scenario.travel:
            warn("theory-omits", "the closed forms leave out travel, which outruns any front")
        if not isinstance(given.pop(POPULATION, 1.0), float):
            warn("theory-omits", "the closed forms take the population to be even")
        wind: Any = given.pop(WIND, ())
        self.wind = math.hypot(*(self.of(part, f"parameters.{WIND}") for part in wind))
        self.parameters = {n: self.of(field, f"parameters.{n}") for n, field in given.items()}

    def of(self, field: Any, key: str) -> float:
        """Return the constant value of a field."""
        if isinstance(field, str):
            return self.evaluated(parse(field, key), key, {})
        if not isinstance(field, int | float):
            raise InputError(
                "varies, but closed forms need a constant: give one with --set, or use `femal r0`",
                key,
            )
        return float(field)

    def evaluated(self, formula: Expression, key: str, given: Mapping[str, float]) -> float:
        """Return a formula's value. Names that are not `given` are taken from the named fields."""
        for name in sorted(formula.names - given.keys()):
            if name not in self._named:
                self._named[name] = self.of(self._fields.get(name), key)
        return float(formula.evaluate({**self._named, **given}, self._warn))
