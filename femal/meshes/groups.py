"""Named or numbered groups of cells or facets, which may overlap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError, suggestion
from femal.readers.text import plain


class Group(NamedTuple):
    """A group as a file gives it."""

    name: str | None
    tag: int | None
    entities: NDArray[np.intp]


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

    @classmethod
    def of(
        cls, kind: str, groups: Sequence[Group], count: int
    ) -> tuple["Groups", NDArray[np.int32]]:
        """The groups of `count` entities, and each entity's patch. Patch 0 is in no group."""
        patch = np.zeros(count, np.int64)
        holds: list[tuple[int, ...]] = [()]
        for k, group in enumerate(groups):
            earlier, within = np.unique(patch[group.entities], return_inverse=True)
            patch[group.entities] = len(holds) + within
            holds += [(*holds[old], k) for old in earlier]
        used, patch = np.unique(np.append(patch, 0), return_inverse=True)
        members = np.zeros((len(used), len(groups)), bool)
        for row, old in zip(members, used, strict=True):
            row[list(holds[old])] = True
        names = tuple(group.name or str(group.tag) for group in groups)
        return cls(kind, names, tuple(group.tag for group in groups), members), patch[:-1].astype(
            np.int32
        )

    def find(self, name: str | int) -> list[int]:
        """The groups with this name, or else this tag number, or else this name loosely spelled."""
        text = str(name).strip()
        by_name = [k for k, known in enumerate(self.names) if known == text]
        by_tag = [k for k, tag in enumerate(self.tags) if tag is not None and str(tag) == text]
        exact = by_name or by_tag if isinstance(name, str) else by_tag or by_name
        loose = (
            []
            if exact
            else [k for k, known in enumerate(self.names) if plain(known) == plain(text)]
        )
        return exact or (loose if len(loose) == 1 and not text.lstrip("-").isdecimal() else [])

    def describe(self, patches: NDArray[np.bool_]) -> str:
        """The groups of these patches, for a message."""
        return (
            ", ".join(np.compress(self.members[patches].any(axis=0), self.names))
            or "the cells that are in no region"
        )

    def patches(self, name: str | int, key: str) -> NDArray[np.bool_]:
        """Which patches the group with this name or tag number holds."""
        if not (found := self.find(name)):
            known = ["all", *self.names] if self.kind == "boundary" else self.names
            raise InputError(f'unknown {self.kind} "{name}"; {suggestion(str(name), known)}', key)
        return np.asarray(self.members[:, found].any(axis=1))
