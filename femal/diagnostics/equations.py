"""The equations as femal understood them, and what the scenario gives that they never use."""

from collections.abc import Mapping
from types import SimpleNamespace as Names
from typing import Any

import ufl
from ufl import classes

from femal.errors import InputError
from femal.fem.local_terms import LocalTerms
from femal.fem.problem import Problem
from femal.fem.weak_form import guarded_rates
from femal.kernels.pointwise import symbols
from femal.model.compartments import Term
from femal.model.parameters import POPULATION, WIND
from femal.model.travel import mixing
from femal.scenario.equations import TERMS
from femal.scenario.parser import understood

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_CALLS = {
    classes.Abs: "abs",
    classes.Ln: "log",
    classes.MaxValue: "max",
    classes.MinValue: "min",
    classes.Conditional: "where",
}


def equations_in_words(problem: Problem) -> list[str]:
    """A line for each definition and compartment. The transmission is in square brackets."""
    options, model = problem.scenario.model, problem.model
    lines = [f"{n} = {understood(str(text))}" for n, text in (options.definitions or {}).items()]
    if options.compartments:
        tables = list(options.compartments.values())
        terms = [[understood(str(table.get(kind, 0))) for table in tables] for kind in TERMS]
        diffusions = [t.get("diffusion") and understood(str(t["diffusion"])) for t in tables]
    else:
        terms, diffusions = _traced(problem), [c.diffusion for c in model.compartments]
    for c, diffusion, transmission, reactions in zip(
        model.compartments, diffusions, *terms, strict=True
    ):
        parts = []
        if diffusion:
            diffusion = diffusion if diffusion.isidentifier() else f"({diffusion})"
            weighted = c.species == "humans" and problem.population is not None
            moved = f"{diffusion} grad {c.name}"
            parts += [f"div(population {moved}) / population" if weighted else f"div({moved})"]
        parts += [f"-wind · grad {c.name}"] * problem.drifts(c)
        parts += [f"[{transmission}]"] * (transmission not in ("0", "0.0"))
        parts += [reactions] * (reactions not in ("0", "0.0"))
        parts += ["the model's `terms`"] * bool(model.terms)
        lines.append(f"{c.name}_t = {' + '.join(parts) or 0}".replace("+ -", "- "))
    return lines


def warn_of_unused(problem: Problem) -> None:
    """A key that reaches no term would change nothing, in silence. Collective."""
    scenario, model = problem.scenario, problem.model
    if scenario.model.custom is None:
        return
    rates = LocalTerms(problem, lambda y, p: guarded_rates(model, y, p), ())
    if scenario.travel and not rates.mixed:
        raise InputError("would change nothing, since no term uses visited or present", "travel")
    if model.terms:
        return
    others = LocalTerms(
        problem, lambda y, p: [*model.written(y, p).values(), model.new_infections(y, p)], ()
    )
    used = {*rates.used, *others.used, *(c.diffusion for c in model.compartments), POPULATION}
    used |= {WIND for c in model.compartments if c.species == "mosquitoes"}
    for formula, _ in (
        equations.coefficients.values() if (equations := scenario.model.equations) else ()
    ):
        used |= formula.names
    given = {f"parameters.{name}": name for name in scenario.parameters}
    for key, intervention, _ in problem.campaigns.given:
        given |= {f"{key}.multiply.{name}": name for name in intervention.multiply}
    for key, name in given.items():
        if name not in used:
            problem.warn(f"{key} changes nothing, since the model's equations do not use {name}")


def _traced(problem: Problem) -> list[list[str]]:
    y, p = (
        dict(zip(names, symbols(len(names)), strict=True))
        for names in (problem.model.names, problem.parameters)
    )
    names = {symbol: name for name, symbol in (y | p).items()}

    def mixer(kind: str, term: Term) -> Term:
        if not problem.trips:
            return term
        (symbol,) = symbols(1)
        names[symbol] = f"{kind}({_text(ufl.as_ufl(term), names)})"
        return symbol

    model, given = problem.model, (Names(**y), Names(**p))
    with mixing(mixer):
        both = model.transmission_rates(*given), model.reaction_rates(*given)
    return [[_text(ufl.as_ufl(term), names) for term in terms] for terms in both]


def _text(term: Any, names: Mapping[Any, str], within: int = _SUM) -> str:
    """In brackets if it binds less tightly than what it stands `within`."""
    parts, binds = term.ufl_operands, _ATOM
    if isinstance(term, classes.Zero | classes.RealValue):
        text, binds = f"{float(term):.15g}", _PRODUCT if float(term) < 0 else _ATOM
    elif not parts:
        text = names.get(term) or f"{float(getattr(term, 'value', 0)):.15g}"
    elif isinstance(term, classes.Sum):
        texts = sorted(
            (_text(part, names) for part in _chain(term)), key=lambda t: (t[0] == "-", t)
        )
        text, binds = " + ".join(texts).replace("+ -", "- "), _SUM
    elif isinstance(term, classes.Product):
        texts = [_text(part, names, _PRODUCT) for part in _chain(term)]
        sign = "-" * (sum(text[0] == "-" for text in texts) % 2)
        texts = sorted((t.removeprefix("-") for t in texts), key=lambda t: (t[0] == "(", t))
        text, binds = sign + (" * ".join(t for t in texts if t != "1") or "1"), _PRODUCT
    elif isinstance(term, classes.Division):
        text, binds = (
            f"{_text(parts[0], names, _PRODUCT)} / {_text(parts[1], names, _POWER)}",
            _PRODUCT,
        )
    elif isinstance(term, classes.Power):
        text, binds = "^".join(_text(part, names, _ATOM) for part in parts), _POWER
    elif isinstance(term, classes.BinaryCondition):
        text = f"({f' {term._name} '.join(_text(part, names) for part in parts)})"
    elif isinstance(term, classes.Variable):
        return _text(parts[0], names, within)
    else:
        call = _CALLS.get(type(term)) or getattr(term, "_name", type(term).__name__)
        text = f"{call}({', '.join(_text(part, names) for part in parts)})"
    return f"({text})" if binds < within else text


def _chain(term: Any) -> list[Any]:
    return [
        link
        for part in term.ufl_operands
        for link in (_chain(part) if type(part) is type(term) else [part])
    ]
