"""What can go wrong, and the warnings a run collects."""

import difflib
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

# Takes a warning's code and its text. A code, such as "site-outside", names the kind of warning.
type Warn = Callable[[str, str], None]
# Takes a line on how a long task is going.
type Progress = Callable[[str], None]

log = logging.getLogger("femal")


class FemalError(Exception):
    """A failure that femal can explain. It reads `file: key: cause`.

    It is raised on every rank. Its `exit_status` is that of the command: 2 for bad input, else 1.

    Args:
        cause: what is wrong, and often the remedy.
        key: the scenario's key, or the argument, that it is about.
        file: the file that it is about.
    """

    exit_status = 1

    def __init__(
        self, cause: str, key: str | None = None, file: str | PathLike[str] | None = None
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.key = key
        self.file = file

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.key, self.cause) if part)


class InputError(FemalError):
    """A scenario, a file it names or an argument is wrong."""

    exit_status = 2


class SolveError(FemalError):
    """The equations could not be solved."""


class OutputError(FemalError):
    """Results could not be written."""


class Interrupted(FemalError):
    """A run was asked to stop, and did."""


class Notice(NamedTuple):
    """One warning."""

    code: str
    text: str


class Warnings:
    """A `Warn` that keeps each distinct warning, and logs it on rank 0. It iterates `Notice`s."""

    def __init__(self, rank: int = 0) -> None:
        self._logs = rank == 0
        self._codes: dict[str, str] = {}  # by text

    def __call__(self, code: str, text: str) -> None:
        if text not in self._codes and self._logs:
            log.warning(text)
        self._codes[text] = code

    def __iter__(self) -> Iterator[Notice]:
        return iter([Notice(code, text) for text, code in self._codes.items()])

    def replace(self, notices: Iterable[Notice]) -> None:
        """Keep only these, without logging them."""
        self._codes = {text: code for code, text in notices}

    def as_record(self) -> dict[str, list[str]]:
        """Their part of run.json."""
        return {"warnings": list(self._codes), "warning_codes": list(self._codes.values())}


def notices_of(record: Mapping[str, Any]) -> list[Notice]:
    """The warnings in a run.json. Up to release 1.1 they had no codes, and get the code ""."""
    texts = record["warnings"]
    return list(map(Notice, record.get("warning_codes", [""] * len(texts)), texts))


def prefixed(prefix: str, warn: Warn) -> Warn:
    """A `Warn` whose texts start with this, such as the key that they are about."""
    return lambda code, text: warn(code, f"{prefix}: {text}")


def ignore(code: str, text: str) -> None:
    """A `Warn` for a trial or a look ahead, whose warnings are given elsewhere if they matter."""


def silent(line: str) -> None:
    """A `Progress` that shows nothing."""


@contextmanager
def unlogged() -> Iterator[None]:
    """Keep the warnings of the block out of the log, for a caller that reports them itself."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    log.addFilter(drop)
    try:
        yield
    finally:
        log.removeFilter(drop)


def describe(error: BaseException) -> str:
    """One line on any error, whether or not femal expected it."""
    if isinstance(error, FemalError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, MemoryError):
        return "there is not enough memory; use fewer cells, or more machines"
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest match, and what is known."""
    names = list(known)
    if not names:
        return "there are none"
    folded = {known.casefold(): known for known in names}
    nearest = [folded[n] for n in difflib.get_close_matches(name.casefold()[:200], folded, n=1)]
    return (f'did you mean "{nearest[0]}"? ' if nearest else "") + f"Known: {listed(names)}"


def listed(names: Sequence[str], most: int = 60) -> str:
    """Names for a message, which stays short however many there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def percent(share: float, digits: int = 3) -> str:
    """A share for a message, with no exponent."""
    return f"{Decimal(f'{100 * share:.{digits}g}'):,f}%"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's refusal, such as a full disk, as an error about this path."""
    try:
        yield
    except OSError as error:
        cause = f"cannot be written: {error.strerror or error}; what was written before is kept"
        raise OutputError(cause, file=path) from error
