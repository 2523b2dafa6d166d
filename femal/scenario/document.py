"""A scenario file as nested tables: reading its TOML, and applying `--set`."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from femal.errors import InputError, suggestion
from femal.readers.text import read_text

type Overrides = Iterable[str] | Mapping[str, Any]

MOST_BYTES = 1_000_000
MOST_NESTING = 40

_WINDOWS_PATH = re.compile(r'"[^"\n]{1,1000}\.[A-Za-z]\w{0,8}"|(?<=from = )"[^"\n]*"')
_LONE_BACKSLASH = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")


def read_document(path: Path) -> dict[str, Any]:
    text = read_text(path, MOST_BYTES)
    # TOML would read the \t of data\towns.csv as a tab.
    text = _WINDOWS_PATH.sub(lambda found: _LONE_BACKSLASH.sub("/", found[0]), text)
    try:
        return parse_toml(re.sub("[\u00a0\u202f]", " ", text))
    except InputError as error:
        raise InputError(error.cause + _hint(text, error.cause), file=path) from None


def parse_toml(text: str) -> dict[str, Any]:
    too_deep = InputError(f"tables and lists may nest at most {MOST_NESTING} deep")
    if re.search(r"(?:\.[ \t]*[\w\"'-]{1,64}[ \t]*){100}", text):  # tomllib is slow on long keys
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None
    level: list[Any] = [document]
    for _ in range(MOST_NESTING):
        level = [
            v
            for part in level
            if isinstance(part, dict | list)
            for v in (part.values() if isinstance(part, dict) else part)
        ]
    if level:
        raise too_deep
    return document


def settings(overrides: Overrides) -> list[tuple[str, Any]]:
    """Return (key, value) pairs from texts such as "time.end=90", or from a mapping."""
    if isinstance(overrides, Mapping):
        return copy.deepcopy(list(overrides.items()))
    return [setting(text) for text in ([overrides] if isinstance(overrides, str) else overrides)]


def override(document: dict[str, Any], pairs: Iterable[tuple[str, Any]]) -> None:
    """Set each dotted key to its value in the document, in place, adding tables as needed."""
    for key, value in pairs:
        parts = _parts(key)
        if parts == ["initial", "from"]:  # this replaces the file's own initial values
            document.pop("initial", None)
        parent: Any = document
        for depth, part in enumerate(parts):
            if isinstance(parent, list):
                index: Any = _position(parent, part, key)
            elif isinstance(parent, dict):
                index = part
                parent.setdefault(
                    part,
                    []
                    if parts[: depth + 1] in (["boundary"], ["intervention"], ["observations"])
                    else {},
                )
            else:
                raise InputError(f"{'.'.join(parts[:depth])} is not a table", key)
            if depth == len(parts) - 1:
                parent[index] = value
            parent = parent[index]


def setting(text: str) -> tuple[str, Any]:
    """Return the key and value of KEY=VALUE. A value that is not TOML is taken as text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f'"{text}" must have the form KEY=VALUE, such as time.end=90', "--set")
    try:
        return key, parse_toml(f"value = {value}")["value"]
    except InputError as error:
        if value[0] in "[{":
            raise InputError(error.cause, key) from None
        return key, value


def _parts(key: str) -> list[str]:
    parts = re.findall(r'"[^"]*"|[^.\[\]]+', key)
    if not 0 < len(parts) <= MOST_NESTING:
        raise InputError("is not a key, such as time.end", key[:80] or "--set")
    return [part.strip().strip('"') for part in parts]


def _position(entries: list[Any], part: str, key: str) -> int:
    """Return the index of the list entry that `part` refers to, by its name or its number."""
    names = [
        str(e.get("name", k)) if isinstance(e, dict) else str(k) for k, e in enumerate(entries)
    ]
    if part in names:
        return names.index(part)
    if part.isdecimal() and len(part) < 9 and int(part) < len(entries):
        return int(part)
    raise InputError(f'there is no entry "{part}"; {suggestion(part, names)}', key)


def _hint(text: str, cause: str) -> str:
    """Return the line that a TOML error points to, with advice if it shows a common mistake."""
    found = re.search(r"line (\d+)", cause)
    line = [*text.split("\n"), ""][int(found[1]) - 1].strip() if found else ""
    hints = {
        "[\u2018\u2019\u201c\u201d]": "use straight quotes, not curly ones",
        r"=\s*-?\d+,\d+\s*(#|$)": "write decimals with a point, not a comma",
        r"=\s*\d+[/.]\d+[/.]\d+": "write dates as 2022-01-31",
        r"\d\s*%": "write a share, such as 0.8, not a percentage",
        r"=\s*(True|False|TRUE|FALSE)": "write true and false in lower case",
        r"=\s*[^\s\"'\[{]": "text and expressions go in quotes",
    }
    advice = next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
    return f": {line[:100]}{advice}" if line else ""
