"""Printing the equations as femal parsed them, and checking a scenario's keys against them."""

from collections.abc import Collection, Mapping
from types import SimpleNamespace as Names
from typing import Any

import ufl
from mpi4py import MPI
from ufl import classes
from ufl.corealg.traversal import unique_pre_traversal

from femal.errors import InputError
from femal.fem.local_terms import LocalTerms
from femal.fem.paths import is_tuned
from femal.fem.problem import RELATIVE_DENSITY, Problem
from femal.fem.weak_form import guarded_rates
from femal.kernels.pointwise import symbols
from femal.model.compartments import Model, Term, Terms
from femal.model.parameters import PARAMETERS, POPULATION, WIND, parameters_of
from femal.model.travel import mixing
from femal.scenario.equations import TERMS
from femal.scenario.parser import understood
from femal.scenario.resolved import plain
from femal.scenario.scenario import Scenario

# Levels of operator precedence, from the loosest to the tightest.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_CALLS = {
    classes.Abs: "abs",
    classes.Ln: "log",
    classes.MaxValue: "max",
    classes.MinValue: "min",
    classes.Conditional: "where",
}


def equations_in_words(problem: Problem) -> list[str]:
    """Return a line for each definition and compartment, with transmission in square brackets."""
    options, model = problem.scenario.model, problem.model
    lines = [f"{n} = {understood(str(text))}" for n, text in (options.definitions or {}).items()]
    if options.compartments:
        tables = list(options.compartments.values())
        terms = [[understood(str(table.get(kind, 0))) for table in tables] for kind in TERMS]
        diffusions = [t.get("diffusion") and understood(str(t["diffusion"])) for t in tables]
    else:
        terms, diffusions = [], [c.diffusion for c in model.compartments]
        for given in (model.transmission, model.reactions):
            traced = (
                _traced(given, model.names, problem.parameters, bool(problem.trips))
                if given
                else {}
            )
            terms.append([traced.get(name, "0") for name in model.names])
    for c, diffusion, transmission, reactions in zip(
        model.compartments, diffusions, *terms, strict=True
    ):
        parts = []
        if diffusion:
            diffusion = diffusion if diffusion.isidentifier() else f"({diffusion})"
            weighted = c.species == "humans" and problem.population is not None
            flux = f"{diffusion} grad {c.name}"
            parts += [f"div(population {flux}) / population" if weighted else f"div({flux})"]
        advection = f"-wind · grad {c.name}" if c.is_share else f"-div(wind {c.name})"
        parts += [advection] * problem.is_advected(c)
        parts += [f"[{transmission}]"] * (transmission not in ("0", "0.0"))
        parts += [reactions] * (reactions not in ("0", "0.0"))
        parts += ["the model's `terms`"] * bool(model.terms)
        lines.append(f"{c.name}_t = {' + '.join(parts) or 0}".replace("+ -", "- "))
    return lines


def python_model_in_words(scenario: Scenario) -> dict[str, str]:
    """Describe each part of a Python `Model` as text, so that a change to it can be detected."""
    model = scenario.model.kind
    if not isinstance(model, Model):
        return {}
    words: dict[str, str] = {}
    for c in model.compartments:
        given = {key: value for key, value in vars(c).items() if key != "name"}
        words |= {f"{c.name}.{key}": str(plain(value)) for key, value in given.items()}

    def terms(y: Names, p: Names) -> dict[str, Term]:
        found = {f"outputs.{name}": term for name, term in model.written(y, p).items()}
        for kind, rates in zip(
            TERMS, (model.transmission_rates, model.reaction_rates), strict=True
        ):
            found |= {f"{n}.{kind}": t for n, t in zip(model.names, rates(y, p), strict=True)}
        return found | {"incidence": model.new_infections(y, p)}

    parameters = [*parameters_of(model), RELATIVE_DENSITY]
    try:
        return words | _traced(terms, model.names, parameters, scenario.travel is not None)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"its terms could not be evaluated: {error}", "model") from error


def warn_of_counted_people(problem: Problem) -> None:
    """Warn if the human compartments hold counts, though there is a population. Collective.

    They would be taken as shares, and multiplied by the population.
    """
    compartments = problem.model.compartments
    rows = [k for k, c in enumerate(compartments) if c.species == "humans" and not c.is_share]
    if problem.population is None or not rows:
        return
    most = problem.initial_values()[rows].sum(axis=0).max(initial=0.0)
    if (most := problem.comm.allreduce(most, MPI.MAX)) > 1.001:
        problem.warn(
            "counts-as-shares",
            f"the humans' compartments add up to {most:.3g}, but with a population they are taken "
            "as shares of it: movement is weighted by it, and infected_people and new_infections "
            "are multiplied by it. If they count people, leave parameters.population out",
        )


def warn_of_default_deaths(problem: Problem) -> None:
    """Warn if a real population is given the default disease_death_rate. Collective.

    The default is the paper's. It reproduces the paper's waves, but is far too high for people.
    """
    scenario, name = problem.scenario, "disease_death_rate"
    if name in scenario.parameters or (problem.population is None and not scenario.observations):
        return
    custom = scenario.model.custom
    if custom and (
        name in custom.parameters or name not in _rates(problem).used | _in_formulas(problem)
    ):
        return
    problem.warn(
        "default-death-rate",
        f"parameters.{name} is left at the paper's {PARAMETERS[name].default:g} a day, which ends "
        f"an infection within {1 / PARAMETERS[name].default:g} days on average. For real people "
        "that makes new infections many times too high; give it, usually as 0",
    )


def refuse_derivatives_in_space(problem: Problem) -> None:
    """Refuse a spatial derivative in a Python model's local terms.

    Those terms are evaluated point by point, where the derivative would be 0. The general path
    assembles the reactions as a form, so there a derivative in them is only warned of.
    """
    model = problem.scenario.model.kind
    if not isinstance(model, Model):
        return
    y, p = (
        Names(**{name: ufl.Coefficient(problem.quadrature.space) for name in names})
        for names in (model.names, problem.parameters)
    )
    parts = {
        "reactions or transmission": guarded_rates(model, y, p),
        "outputs or incidence": [
            *model.written(y, p).values(),
            model.incidence and model.incidence(y, p),
        ],
    }
    for (part, terms), assembled in zip(parts.items(), (not is_tuned(problem), False), strict=True):
        formulas = [term for term in terms if isinstance(term, classes.Expr)]
        nodes = (node for term in formulas for node in unique_pre_traversal(term))
        if any(isinstance(node, classes.CompoundDerivative) for node in nodes):
            cause, remedy = (
                f"its {part} hold a derivative in space",
                "put it in the model's `terms`",
            )
            if not assembled:
                raise InputError(f"{cause}, but must be local; in an equation, {remedy}", "model")
            problem.warn(
                "spatial-derivative",
                f"model: {cause}, which local_r0 and sensitivities leave out; {remedy}",
            )


def _rates(problem: Problem) -> LocalTerms:
    return LocalTerms(problem, lambda y, p: guarded_rates(problem.model, y, p), ())


def _in_formulas(problem: Problem) -> set[str]:
    """Return the names used by those parts of the equations that are sampled as coefficients."""
    equations = problem.scenario.model.equations
    parts = equations.coefficients.values() if equations else ()
    return {name for formula, _ in parts for name in formula.names}


def warn_of_unused(problem: Problem) -> None:
    """Warn of keys that a user's model never uses, and refuse unused travel. Collective."""
    scenario, model = problem.scenario, problem.model
    if scenario.model.custom is None:
        return
    rates = _rates(problem)
    if scenario.travel and not rates.mixed:
        raise InputError("would change nothing, since no term uses visited or present", "travel")
    if model.terms:
        return
    others = LocalTerms(
        problem, lambda y, p: [*model.written(y, p).values(), model.new_infections(y, p)], ()
    )
    used = {*rates.used, *others.used, *(c.diffusion for c in model.compartments), POPULATION}
    used |= {WIND for c in model.compartments if c.species == "mosquitoes"}
    used |= _in_formulas(problem)
    given = {f"parameters.{name}": name for name in scenario.parameters}
    for key, intervention, _ in problem.campaigns.given:
        given |= {f"{key}.multiply.{name}": name for name in intervention.multiply}
    for key, name in given.items():
        if name not in used:
            problem.warn(
                "unused-key",
                f"{key} changes nothing, since the model's equations do not use {name}",
            )


def _traced(
    terms: Terms, compartments: Collection[str], parameters: Collection[str], travel: bool
) -> dict[str, str]:
    """Evaluate the terms on symbols, and return each as a formula in text."""
    y, p = (dict(zip(n, symbols(len(n)), strict=True)) for n in (compartments, parameters))
    names = {symbol: name for name, symbol in (y | p).items()}

    def mixer(kind: str, term: Term) -> Term:
        if not travel:
            return term
        (symbol,) = symbols(1)
        names[symbol] = f"{kind}({_text(ufl.as_ufl(term), names)})"
        return symbol

    with mixing(mixer):
        found = terms(Names(**y), Names(**p))
    return {name: _text(ufl.as_ufl(term), names) for name, term in found.items()}


def _text(term: Any, names: Mapping[Any, str], within: int = _SUM) -> str:
    """Format a UFL expression, in brackets if its precedence is lower than `within`."""
    parts, precedence = term.ufl_operands, _ATOM
    if isinstance(term, classes.Zero | classes.RealValue):
        text, precedence = f"{float(term):.15g}", _PRODUCT if float(term) < 0 else _ATOM
    elif not parts:
        text = names.get(term) or f"{float(getattr(term, 'value', 0)):.15g}"
    elif isinstance(term, classes.Sum):
        texts = sorted(
            (_text(part, names) for part in _flattened_operands(term)),
            key=lambda t: (t[0] == "-", t),
        )
        text, precedence = " + ".join(texts).replace("+ -", "- "), _SUM
    elif isinstance(term, classes.Product):
        texts = [_text(part, names, _PRODUCT) for part in _flattened_operands(term)]
        sign = "-" * (sum(text[0] == "-" for text in texts) % 2)
        texts = sorted((t.removeprefix("-") for t in texts), key=lambda t: (t[0] == "(", t))
        text, precedence = sign + (" * ".join(t for t in texts if t != "1") or "1"), _PRODUCT
    elif isinstance(term, classes.Division):
        text, precedence = (
            f"{_text(parts[0], names, _PRODUCT)} / {_text(parts[1], names, _POWER)}",
            _PRODUCT,
        )
    elif isinstance(term, classes.Power):
        text, precedence = "^".join(_text(part, names, _ATOM) for part in parts), _POWER
    elif isinstance(term, classes.BinaryCondition):
        text = f"({f' {term._name} '.join(_text(part, names) for part in parts)})"
    elif isinstance(term, classes.Variable):
        return _text(parts[0], names, within)
    else:
        call = _CALLS.get(type(term)) or getattr(term, "_name", type(term).__name__)
        text = f"{call}({', '.join(_text(part, names) for part in parts)})"
    return f"({text})" if precedence < within else text


def _flattened_operands(term: Any) -> list[Any]:
    """Return the operands of a nested sum or product as one list."""
    return [
        link
        for part in term.ufl_operands
        for link in (_flattened_operands(part) if type(part) is type(term) else [part])
    ]
