"""Checking one value's type and range, with an error that names its key."""

import datetime
import math
import numbers
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from femal.errors import InputError, suggestion
from femal.model.compartments import Parameter
from femal.readers.dates import read_dates

ANY = Parameter(0.0, low=-math.inf)
NOT_NEGATIVE = Parameter(0.0)
POSITIVE = Parameter(1.0, positive=True)
SHARE = Parameter(0.0, high=1.0)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def real(value: Any, key: str, allowed: Parameter = ANY) -> float:
    if not is_number(value):
        raise InputError(f"must be a number, not {shown(value)}", key)
    if abs(value) > 1e308:  # an integer this large has no float
        value = math.inf if value > 0 else -math.inf
    value = float(value)
    if allowed.refuses(value):
        raise InputError(allowed.complaint(value), key)
    return float(value)


def optional(value: Any, key: str, allowed: Parameter = ANY) -> float | None:
    return None if value is None else real(value, key, allowed)


def whole(value: Any, key: str, least: int, most: int) -> int:
    if real(value, key) % 1 or not least <= value <= most:
        raise InputError(
            f"must be a whole number from {least} to {most:,}, not {shown(value)}", key
        )
    return int(value)


def text(value: Any, key: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"must be text, not {shown(value)}", key)
    return value


def optional_text(value: Any, key: str) -> str | None:
    return None if value is None else text(value, key)


def names(value: Any, key: str) -> str | tuple[str, ...]:
    """Check one text, or a list of them."""
    if isinstance(value, list | tuple) and value:
        return tuple(text(item, key) for item in value)
    return text(value, key)


def selection(value: Any, key: str) -> dict[str, str | int]:
    """Check a table that gives a name or a whole number for each of some columns."""
    return {
        text(name, key): label(cell, f"{key}.{name}") for name, cell in table(value, key).items()
    }


def optional_flag(value: Any, key: str) -> bool | None:
    if not isinstance(value, bool | None):
        raise InputError(f"must be true or false, not {shown(value)}", key)
    return value


def flag(value: Any, key: str) -> bool:
    return bool(optional_flag(value, key))


def crs(value: Any, key: str) -> str | None:
    return f"EPSG:{value}" if is_number(value) else optional_text(value, key)


def date(value: Any, key: str) -> datetime.date:
    if isinstance(value, str):
        try:
            value = read_dates([value])[0]
        except InputError as error:
            raise InputError(error.cause, key) from None
    if isinstance(value, datetime.datetime):
        return value.date()
    if isinstance(value, datetime.date):
        return value
    raise InputError(f"must be a date, such as 2022-01-31, not {shown(value)}", key)


def label(value: Any, key: str) -> str | int:
    """Check a name or a tag number."""
    return whole(value, key, -(2**31), 2**31) if is_number(value) else text(value, key)


def labels(value: Any, key: str) -> tuple[str | int, ...]:
    listed = [value] if isinstance(value, str) or is_number(value) else items(value, key)
    if not listed:
        raise InputError("must name at least one", key)
    return tuple(label(item, key) for item in listed)


def choice(value: Any, key: str, known: Collection[str]) -> str:
    if text(value, key) not in known:
        raise InputError(f'unknown choice "{value}"; {suggestion(value, known)}', key)
    return str(value)


def items(value: Any, key: str, count: int | None = None) -> list[Any]:
    """Check a list, which must have `count` items if that is given."""
    listed = isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim
    )
    if not listed or count not in (None, len(value)):
        raise InputError(
            f"must be a list{f' of {count}' if count else ''}, not {shown(value)}", key
        )
    return list(value)


def table(value: Any, key: str, known: Collection[str] | None = None) -> dict[Any, Any]:
    """Check a mapping, and return a copy. If `known` is given, every key must be in it."""
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table, not {shown(value)}", key)
    for name in value:
        if known is not None and name not in known:
            where = f"{key}.{name}" if key else str(name)
            raise InputError(f"unknown key; {suggestion(str(name), known)}", where)
    return dict(value)


def existing(value: Any, key: str) -> Path:
    """Check that a file or folder exists, and return its absolute path."""
    path = Path(value if isinstance(value, os.PathLike) else text(value, key))
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on an impossible name
        near = [p.name for p in path.parent.iterdir()] if os.path.isdir(path.parent) else []  # noqa: PTH112
        hint = suggestion(path.name, near).partition("Known")[0].strip() if near else ""
        raise InputError(f"there is no file {path}" + (f"; {hint}" if hint else ""), key)
    return path.absolute()


def shown(value: Any) -> str:
    """Return a value as TOML would write it, shortened for a message."""
    written = _written(value, 3)
    return written if len(written) < 60 else written[:57] + "..."


def _written(value: Any, depth: int) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str | os.PathLike):
        return f'"{value.name if isinstance(value, Path) else value}"'
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(_written(v, depth - 1) for v in value[:30]) if depth else '...'}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real | datetime.date | datetime.time):
        return str(value)
    if value is None:
        return "nothing"
    return "a table" if isinstance(value, Mapping) else f"a {type(value).__name__}"


def seed(value: Any) -> int:
    return whole(value, "--seed", 0, 2**32)
