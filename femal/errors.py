"""What can go wrong, and the warnings a run collects."""

import difflib
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from os import PathLike
from pathlib import Path

type Warn = Callable[[str], None]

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


class Warnings(list[str]):
    """A `Warn` that keeps each distinct message, and logs it on rank 0."""

    def __init__(self, rank: int = 0) -> None:
        super().__init__()
        self._logs = rank == 0
        self._seen: set[str] = set()

    def __call__(self, message: str) -> None:
        if len(self._seen) != len(self):  # it was changed as a list
            self._seen = set(self)
        if message not in self._seen:
            self._seen.add(message)
            self.append(message)
            if self._logs:
                log.warning(message)


def ignore(message: str) -> None:
    """A `Warn` for a trial or a look ahead, whose warnings are given elsewhere if they matter."""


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
