"""Named or numbered groups of cells or facets, which may overlap."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError, suggestion


@dataclass(frozen=True)
class Groups:
    """The regions or the boundaries of a mesh. Every rank holds the same copy.

    A patch is a set of entities that belong to exactly the same groups, so each entity is in one
    patch, and `members[patch, group]` says which groups that is.
    """

    kind: str  # "region" or "boundary", for messages
    names: tuple[str, ...]  # an unnamed group is called by its tag number
    tags: tuple[int | None, ...]
    members: NDArray[np.bool_]

    def patches(self, name: str | int, key: str) -> NDArray[np.bool_]:
        """Which patches the group with this name or tag number holds."""
        text = str(name)
        found = [i for i, known in enumerate(self.names) if known == text]
        found = found or [i for i, tag in enumerate(self.tags) if str(tag) == text]
        if not found:
            raise InputError(f'unknown {self.kind} "{text}"; {suggestion(text, self.names)}', key)
        return np.asarray(self.members[:, found].any(axis=1))
