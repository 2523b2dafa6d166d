"""Rewrites docs/reference.md from the signatures and docstrings of femal's public names.

    python scripts/manual/reference.py

Signatures are read from the source, so types keep the names that they were written with.
"""

import ast
import dataclasses
import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeAliasType

import femal
from femal import theory

PAGE = Path(__file__).resolve().parents[2] / "docs/reference.md"
WIDTH = 88
OPENING = """\
<!-- Made from the docstrings. Change those, and run: python scripts/manual/reference.py -->

# Python reference

This page lists every public name of `femal` and `femal.theory`. [Python](python.md) shows how they
work together. In a signature, the arguments after `*` must be given by name.
"""
# A name belongs to the section that has the longest start of its module's name.
SECTIONS = {
    "Solving": ["simulation", "studies"],
    "Scenarios": ["scenario", "model.interventions"],
    "Domains": ["scenario.domains"],
    "Fields": ["scenario.fields", "readers"],
    "Fits and plans": [
        *("scenario.inference", "scenario.observations", "scenario.control"),
        *("studies.fits", "studies.plans"),
    ],
    "Models of your own": ["model"],
    "Results": ["simulation.result", "output", "report", "studies.fronts"],
    "Errors": ["errors"],
    "Theory": ["theory"],
}


@cache
def definitions(module: str) -> dict[str, Any]:
    """The syntax of a module's functions, classes and type aliases, by name."""
    return {
        node.name.id if isinstance(node, ast.TypeAlias) else node.name: node
        for node in ast.parse(inspect.getsource(sys.modules[module])).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.TypeAlias)
    }


def code(node: ast.AST) -> str:
    """The source of an expression, in the project's double quotes."""
    return ast.unparse(node).replace("'", '"')


def argument(name: str, kind: ast.expr | None, default: ast.expr | None) -> str:
    if isinstance(kind, ast.Subscript) and code(kind.value) == "Annotated":
        kind = kind.slice.elts[0]  # The rest is a limit, which the docstring puts in words.
    if isinstance(default, ast.Call) and code(default.func) == "field":
        given = {keyword.arg: code(keyword.value) for keyword in default.keywords}
        made = f"{given.get('default_factory')}()".replace("dict()", "{}")
        default = ast.Name(given.get("default", made))
    return name + (f": {code(kind)}" if kind else "") + (f" = {code(default)}" if default else "")


def fields(kind: type) -> list[str]:
    """The arguments of a dataclass, with those that it inherits, in the order of its signature."""
    written = {
        code(f.target): argument(code(f.target), f.annotation, f.value)
        for owner in reversed(kind.__mro__)
        if dataclasses.is_dataclass(owner)
        for f in definitions(owner.__module__)[owner.__name__].body
        if isinstance(f, ast.AnnAssign)
    }
    given = inspect.signature(kind).parameters.values()
    by_name = [written[p.name] for p in given if p.kind is p.KEYWORD_ONLY]
    by_place = [written[p.name] for p in given if p.kind is not p.KEYWORD_ONLY]
    return by_place + ["*"] * bool(by_name) + by_name


def arguments(node: ast.FunctionDef | ast.ClassDef, kind: Any = None) -> list[str]:
    """Those of a function, of a class's `__init__`, or of the dataclass `kind`."""
    if isinstance(node, ast.ClassDef):
        if "__init__" in methods(node):
            return arguments(methods(node)["__init__"])
        return fields(kind) if dataclasses.is_dataclass(kind) else []
    a = node.args
    defaults = [*[None] * (len(a.args) - len(a.defaults)), *a.defaults]
    found = [argument(p.arg, p.annotation, d) for p, d in zip(a.args, defaults, strict=True)]
    if a.vararg:
        found.append(argument(f"*{a.vararg.arg}", a.vararg.annotation, None))
    elif a.kwonlyargs:
        found.append("*")
    named = zip(a.kwonlyargs, a.kw_defaults, strict=True)
    found += [argument(p.arg, p.annotation, d) for p, d in named]
    if a.kwarg:
        found.append(argument(f"**{a.kwarg.arg}", a.kwarg.annotation, None))
    return [text for text in found if text != "self"]


def methods(node: ast.ClassDef) -> dict[str, ast.FunctionDef]:
    return {member.name: member for member in node.body if isinstance(member, ast.FunctionDef)}


def returns(node: ast.FunctionDef | ast.ClassDef) -> str:
    return f" -> {code(node.returns)}" if isinstance(node, ast.FunctionDef) and node.returns else ""


def signature(name: str, node: ast.FunctionDef | ast.ClassDef, kind: Any = None) -> str:
    """On one line if it fits, and otherwise with a line for each argument."""
    given = arguments(node, kind)
    line = f"{name}({', '.join(given)}){returns(node)}"
    if len(line) <= WIDTH:
        return line
    return f"{name}(\n" + "".join(f"    {text},\n" for text in given) + f"){returns(node)}"


def fenced(text: str) -> str:
    return f"```py\n{text}\n```"  # the tests would run a block that is marked `python`


def prose(text: str) -> str:
    """Plain text, with what Markdown would take for markup escaped, except in `code`."""
    return re.sub(r"(`[^`]+`)|[*$]|<(?=\w)", lambda found: found[1] or f"\\{found[0]}", text)


def item(text: str) -> str:
    lines = textwrap.wrap(" ".join(text.split()), 98, break_on_hyphens=False)
    # A sign at the start of a line would begin a list, or a quotation.
    return "- " + re.sub(r"\n  ([-+>]) ", r" \1\n  ", "\n  ".join(lines))


def paragraphs(docstring: str) -> Iterator[str]:
    """A docstring in Google's style, as Markdown."""
    for paragraph in docstring.split("\n\n"):
        title, _, rest = paragraph.partition("\n")
        if title == "Example:":
            yield from (title, fenced(textwrap.dedent(rest)))
        elif title in ("Args:", "Attributes:"):
            entries = re.split(r"\n(?=\S)", textwrap.dedent(rest))
            yield title.replace("Args", "Arguments")
            yield "\n".join(
                item(re.sub(r"(\w+)", r"`\1`", names) + ":" + prose(meaning))
                for names, _, meaning in (entry.partition(":") for entry in entries)
            )
        else:
            yield prose(paragraph)


def members(node: ast.ClassDef) -> Iterator[str]:
    for name, member in methods(node).items():
        if not name.startswith("_"):
            if any("property" in code(decorator) for decorator in member.decorator_list):
                call = argument(name, member.returns, None)
            else:
                call = f"{name}({', '.join(arguments(member))}){returns(member)}"
            text = " ".join(prose(ast.get_docstring(member) or "").split())
            yield f"- `{call}`" + (f"\\\n {item(text)[1:]}" if text else "")


def heading(thing: Any) -> str:
    """It tells a class from a function, so that `Fit` and `fit` have different anchors."""
    return f"class `{thing.__name__}`" if inspect.isclass(thing) else f"`{thing.__name__}()`"


def link(thing: Any) -> str:
    anchor = re.sub(r"[^\w ]", "", heading(thing).lower()).replace(" ", "-")
    return f"[`{thing.__name__}`](#{anchor})"


def entry(package: str, thing: Any) -> Iterator[str]:
    node, name = definitions(thing.__module__)[thing.__name__], f"{package}.{thing.__name__}"
    yield f"### {heading(thing)}"
    if inspect.isclass(thing) and not (dataclasses.is_dataclass(thing) or arguments(node)):
        yield fenced(f"class {name}({', '.join(map(code, node.bases))})")
    else:
        yield fenced(signature(name, node, thing))
    yield from paragraphs(ast.get_docstring(node) or "")
    if isinstance(node, ast.ClassDef) and (listed := "\n".join(members(node))):
        yield from ("Properties and methods:", listed)


def aliases(things: list[Any]) -> str:
    """The definitions of the type aliases that these signatures use, directly or not."""
    found: dict[str, str] = {}

    def follow(text: str, module: str) -> None:
        for name in re.findall(r"\w+", text):
            alias = getattr(sys.modules[module], name, None)
            home = str(alias.__module__) if isinstance(alias, TypeAliasType) else ""
            if home.startswith("femal.") and name not in found:
                found[name] = code(definitions(home)[name].value)
                follow(found[name], home)

    for thing in things:
        node = definitions(thing.__module__)[thing.__name__]
        listed = members(node) if isinstance(node, ast.ClassDef) else ()
        follow(" ".join([signature("", node, thing), *listed]), thing.__module__)
    return "\n".join(
        textwrap.fill(f"{name} = {value}", WIDTH, subsequent_indent="    ")
        for name, value in sorted(found.items())
    )


def section_of(thing: Any) -> str:
    module = thing.__module__.removeprefix("femal.")
    fits = [
        (len(start), title)
        for title, starts in SECTIONS.items()
        for start in starts
        if module.startswith(start)
    ]
    return max(fits, default=(0, "Other names"))[1]


def page() -> str:
    public = [(m.__name__, getattr(m, name)) for m in (femal, theory) for name in m.__all__]
    public.sort(key=lambda pair: (inspect.isclass(pair[1]), pair[1].__name__))
    sections: dict[str, list[tuple[str, Any]]] = {title: [] for title in SECTIONS}
    for package, thing in public:
        sections.setdefault(section_of(thing), []).append((package, thing))
    contents, body = ["| section | names |", "|---|---|"], []
    for title, named in sections.items():
        contents.append(f"| {title} | {', '.join(link(thing) for _, thing in named)} |")
        body += [f"## {title}", *(text for pair in named for text in entry(*pair))]
    types = aliases([thing for _, thing in public])
    body += ["## Names for types", "The signatures above use these short names.", fenced(types)]
    return OPENING + "\n" + "\n\n".join(["\n".join(contents), *body]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
