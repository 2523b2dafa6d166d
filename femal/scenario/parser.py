"""Parsing a formula into an `Expression`. Python's parser reads the text, but nothing runs it."""

import ast
import math
import re
import warnings
from functools import lru_cache
from itertools import pairwise

from femal.errors import InputError, suggestion
from femal.model.travel import PRESENT, VISITED
from femal.scenario.expressions import Expression, name, number
from femal.scenario.functions import FUNCTIONS

MOST_CHARACTERS = 20_000
MOST_DEPTH = 60
MOST_PARTS = 20_000

_OPERATORS = {ast.Div: "/", ast.Pow: "**", ast.Mod: "mod", ast.BitAnd: "and", ast.BitOr: "or"}
_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_TYPOGRAPHY = str.maketrans({"^": "**", "\u2212": "-", "\u00d7": "*", "π": "pi"})


def parse(text: str, key: str | None = None, term: bool = False) -> Expression:
    """Parse a formula. `key` names it in errors.

    If it is a model's `term`, it may also call `visited` and `present`.
    """
    try:
        return _Reader(term).read(_tree(text), 0) if term else _field(text)
    except InputError as error:
        shown = text if len(text) < 80 else text[:60] + "..."
        raise InputError(f'{error.cause}, in "{" ".join(shown.split())}"', key) from None


def understood(text: str) -> str:
    """Return a formula as it was parsed, with even spaces and only the necessary brackets."""
    try:
        return ast.unparse(_tree(text)).replace(" ** ", "^")
    except RecursionError:  # a long sum nests one level deeper for each term
        return _source(text).replace("**", "^")


@lru_cache(maxsize=1024)
def _field(text: str) -> Expression:
    return _Reader(False).read(_tree(text), 0)


def _source(text: str) -> str:
    """Return the text as one line of Python, without comments or typographic symbols."""
    return " ".join(re.sub(r"#[^\n]*", "", text).translate(_TYPOGRAPHY).split())


def _tree(text: str) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"an expression may have at most {MOST_CHARACTERS:,} characters")
    if re.fullmatch(r"\s*-?\d+,\d+\s*", text):
        raise InputError("write decimals with a point, not a comma")
    if re.fullmatch(r"\s*[\d.]+\s*%\s*", text):
        raise InputError("write a share, such as 0.8, not a percentage")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_source(text), mode="eval")
    except (RecursionError, MemoryError):
        raise InputError("the expression is nested too deeply") from None
    except (SyntaxError, ValueError) as error:
        cause = getattr(error, "msg", error)
        raise InputError(f"not a formula ({cause}); products need a *") from None
    return tree.body


class _Reader:
    def __init__(self, term: bool) -> None:
        self._parts = 0
        self._arguments = {name: function.arguments for name, function in FUNCTIONS.items()}
        self._arguments |= dict.fromkeys((VISITED, PRESENT) if term else (), 1)

    def read(self, node: ast.expr, depth: int) -> Expression:
        self._parts += 1
        if depth > MOST_DEPTH or self._parts > MOST_PARTS:
            raise InputError(f"the expression is too large, or nested over {MOST_DEPTH} deep")

        def of(operation: str, *nodes: ast.expr) -> Expression:
            return Expression(operation, tuple(self.read(n, depth + 1) for n in nodes))

        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                return number(float(value) if value < 1e308 else math.inf)
            case ast.Name("pi" | "inf" as constant):
                return number(getattr(math, constant))
            case ast.Name(text):
                return name(text)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return of("+", *_chain(node, (ast.Add, ast.Sub)))
            case ast.BinOp(op=ast.Mult()):
                return of("*", *_chain(node, (ast.Mult,)))
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr(), right) if not all(
                isinstance(side, ast.Compare | ast.BinOp) for side in (left, right)
            ):
                raise InputError("use `and` and `or`, or put each comparison in brackets")
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return of(_OPERATORS[type(operator)], left, right)
            case ast.UnaryOp(ast.USub(), operand):
                return of("negative", operand)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.read(operand, depth + 1)
            case ast.UnaryOp(ast.Not(), operand):
                return of("==", operand, ast.Constant(0))
            case ast.BoolOp(operator, values):
                return of("and" if isinstance(operator, ast.And) else "or", *values)
            case ast.Compare(left, tests, others) if all(type(t) in _COMPARISONS for t in tests):
                pairs = zip(tests, pairwise([left, *others]), strict=True)
                return Expression(
                    "and", tuple(of(_COMPARISONS[type(t)], *pair) for t, pair in pairs)
                )
            case ast.Call(ast.Name(function), arguments, []):
                _check_call(function, len(arguments), self._arguments)
                place = [ast.Name("lon"), ast.Name("lat")] if function == "distance" else []
                return of(function, *arguments, *place)
        raise InputError("only numbers, names, arithmetic, comparisons and functions are allowed")


def _chain(node: ast.expr, operators: tuple[type, ...]) -> list[ast.expr]:
    """Flatten a sum or product into its terms. Python's parser nests one level for each."""
    terms: list[ast.expr] = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, operators):
        terms.append(
            ast.UnaryOp(ast.USub(), node.right) if isinstance(node.op, ast.Sub) else node.right
        )
        node = node.left
    return [node, *reversed(terms)]


def _check_call(function: str, given: int, arguments: dict[str, int]) -> None:
    if function not in arguments:
        raise InputError(f'unknown function "{function}"; {suggestion(function, arguments)}')
    wanted = arguments[function]
    if given != wanted if wanted else given < 2:
        raise InputError(f"{function} takes {wanted or 'two or more'} arguments, not {given}")
