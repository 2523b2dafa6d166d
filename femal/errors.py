"""femal's exceptions, the warnings that a run collects, and helpers for wording messages."""

import difflib
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

# A callback that takes a warning's code and text. The code, such as "site-outside", is its kind.
type Warn = Callable[[str, str], None]
# A callback that takes one line of text about the progress of a long task.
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
    """A `Warn` that keeps each distinct warning, and logs it on rank 0.

    Iterating over it yields a `Notice` for each warning, in the order of their first arrival.
    """

    def __init__(self, rank: int = 0) -> None:
        self._logs = rank == 0
        self._codes: dict[str, str] = {}  # each warning's code, by its text

    def __call__(self, code: str, text: str) -> None:
        if text not in self._codes and self._logs:
            log.warning(text)
        self._codes[text] = code

    def __iter__(self) -> Iterator[Notice]:
        return iter([Notice(code, text) for text, code in self._codes.items()])

    def replace(self, notices: Iterable[Notice]) -> None:
        """Replace the stored warnings by these, without logging them."""
        self._codes = {text: code for code, text in notices}

    def as_record(self) -> dict[str, list[str]]:
        """Return the entries of run.json that hold the warnings."""
        return {"warnings": list(self._codes), "warning_codes": list(self._codes.values())}


def notices_of(record: Mapping[str, Any]) -> list[Notice]:
    """Return the warnings in a run.json. Records from release 1.1 or before get the code ""."""
    texts = record["warnings"]
    return list(map(Notice, record.get("warning_codes", [""] * len(texts)), texts))


def prefixed(prefix: str, warn: Warn) -> Warn:
    """Return a `Warn` that puts `prefix`, such as a scenario's key, before each text."""
    return lambda code, text: warn(code, f"{prefix}: {text}")


def ignore(code: str, text: str) -> None:
    """Discard a warning. This is the `Warn` for trial work, whose warnings are given elsewhere."""


def silent(line: str) -> None:
    """Discard a line of progress. This is the `Progress` that shows nothing."""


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
    """Return a one-line description of any error, whether or not femal expected it."""
    if isinstance(error, FemalError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, MemoryError):
        return "there is not enough memory; use fewer cells, or more machines"
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the nearest match and the known names."""
    names = list(known)
    if not names:
        return "there are none"
    folded = {known.casefold(): known for known in names}
    nearest = [folded[n] for n in difflib.get_close_matches(name.casefold()[:200], folded, n=1)]
    return (f'did you mean "{nearest[0]}"? ' if nearest else "") + f"Known: {listed(names)}"


def listed(names: Sequence[str], most: int = 60) -> str:
    """Join names for a message. Those beyond the first `most` are only counted."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def percent(share: float, digits: int = 3) -> str:
    """Format a share as a percentage, to `digits` significant digits and with no exponent."""
    return f"{Decimal(f'{100 * share:.{digits}g}'):,f}%"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the block, such as a full disk, into an `OutputError` about `path`."""
    try:
        yield
    except OSError as error:
        cause = f"cannot be written: {error.strerror or error}; what was written before is kept"
        raise OutputError(cause, file=path) from error
