"""Lending Python objects to PETSc."""

import weakref
from typing import Any


class Lent:
    """Stands for an object as a PETSc context, without keeping it alive.

    In parallel PETSc defers destroying its objects, and loses those that a context lets go of
    meanwhile. Each solve would then leak its whole mesh.
    """

    def __init__(self, owner: object) -> None:
        self._owner = weakref.ref(owner)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._owner(), name)
