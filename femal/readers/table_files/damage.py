"""The errors that the readers of several formats share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from femal.errors import FemalError, InputError


@contextmanager
def unreadable(path: Path, kind: str) -> Iterator[None]:
    """Turn a library's failure to read a file of this kind into an `InputError`."""
    try:
        yield
    except (FemalError, MemoryError, ImportError):
        raise
    except BaseException as error:
        # A damaged file can fail in any layer of a library. A panic in Rust is no `Exception`.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{path}: cannot be read as {kind} ({error}); is it cut short, protected by a "
            "password, or of another kind?"
        ) from error


def uncomputed(path: Path, cell: str) -> InputError:
    return InputError(
        f"{path}: cell {cell} holds a formula that was never computed; open the workbook in a "
        "spreadsheet program, and save it"
    )
