"""Helpers for Python objects that PETSc calls back: weak references, and their exceptions."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

# petsc4py wraps a callback's exception in a PETSc.Error, and slepc4py wraps that in a SystemError.
_WRAPPERS = (PETSc.Error, SystemError)


@contextmanager
def callback_errors() -> Iterator[None]:
    """Raise what a callback raised, in place of PETSc's "error code 101".

    Put it round every call into PETSc or SLEPc that can call Python.
    """
    try:
        yield
    except _WRAPPERS as error:
        cause: BaseException = error
        while isinstance(cause, _WRAPPERS) and cause.__cause__:
            cause = cause.__cause__
        raise cause from cause.__cause__


class WeakContext:
    """A proxy that serves as a PETSc context without keeping its owner alive.

    In parallel, PETSc defers destroying its objects, and loses any that a context releases while it
    does so. With a strong reference, each solve would leak its whole mesh.
    """

    def __init__(self, owner: object) -> None:
        self._owner = weakref.ref(owner)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._owner(), name)
