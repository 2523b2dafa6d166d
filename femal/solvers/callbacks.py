"""Python objects that PETSc calls back: holding them weakly, and getting their exceptions."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

# petsc4py chains what was raised to the first of these, and slepc4py that to the second.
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
    """Stands for an object as a PETSc context, without keeping it alive.

    In parallel PETSc defers destroying its objects, and loses those that a context lets go of
    meanwhile. Each solve would then leak its whole mesh.
    """

    def __init__(self, owner: object) -> None:
        self._owner = weakref.ref(owner)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._owner(), name)
