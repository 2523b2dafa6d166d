"""Named or numbered groups of cells or facets, which may overlap."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError, Warn, ignore, listed, suggestion
from femal.meshes.attributes import BETWEEN_PARTS, Attributes
from femal.meshes.spellings import Spellings, loose


class Group(NamedTuple):
    """A group as a file gives it."""

    name: str | None
    tag: int | None
    entities: NDArray[np.intp]


@dataclass(frozen=True)
class Groups:
    """The regions or the boundaries of a mesh. Every rank holds the same copy.

    A patch is a set of entities that belong to exactly the same groups, so each entity is in one
    patch, and `members[patch]` lists those groups in order.
    """

    kind: str  # "region" or "boundary", for messages
    names: tuple[str, ...]  # an unnamed group is called by its tag number
    tags: tuple[int | None, ...]
    members: tuple[tuple[int, ...], ...]
    attributes: Attributes | None = None  # only for an outline, whose tags just count its regions

    @classmethod
    def of(
        cls, kind: str, groups: Sequence[Group], count: int, attributes: Attributes | None = None
    ) -> tuple["Groups", NDArray[np.int32]]:
        """Return the groups of `count` entities, and each entity's patch.

        Patch 0 holds the entities that are in no group.
        """
        patch = np.zeros(count, np.int64)
        holds: list[tuple[int, ...]] = [()]
        for k, group in enumerate(groups):
            earlier, within = np.unique(patch[group.entities], return_inverse=True)
            patch[group.entities] = len(holds) + within
            holds += [(*holds[old], k) for old in earlier]
        used, patch = np.unique(np.append(patch, 0), return_inverse=True)
        names = tuple(group.name or str(group.tag) for group in groups)
        tags, members = tuple(group.tag for group in groups), tuple(holds[old] for old in used)
        return cls(kind, names, tags, members, attributes), patch[:-1].astype(np.int32)

    def patches_of(self, group: int) -> NDArray[np.intp]:
        """Return the patches that a group holds, in order."""
        patches, starts = self._by_group
        return patches[starts[group] : starts[group + 1]]

    def patches_in(self, groups: Iterable[int]) -> NDArray[np.intp]:
        """Return the patches that any of these groups holds, in order."""
        return np.unique(np.concatenate([np.empty(0, np.intp), *map(self.patches_of, groups)]))

    def homes(self, among: Container[int], harm: str, key: str) -> NDArray[np.intp]:
        """Return, for each patch, which of the groups `among` holds it, or `len(names)` if none.

        If two of those groups overlap, raise an error about `key` that gives `harm` as the
        consequence.
        """
        held = [[group for group in groups if group in among] for groups in self.members]
        if overlaps := [groups for groups in held if len(groups) > 1]:
            first, second = overlaps[0][:2]
            cause = f'the regions "{self.names[first]}" and "{self.names[second]}" overlap'
            raise InputError(f"{cause}, so {harm}", key)
        return np.array([groups[0] if groups else len(self.names) for groups in held])

    def totals(self, by_patch: NDArray[Any]) -> NDArray[np.float64]:
        """Return the sum over each group of an array whose last axis runs over the patches."""
        patches, starts = self._by_group
        totals = np.zeros((*np.shape(by_patch)[:-1], len(self.names)))
        if len(held := np.flatnonzero(np.diff(starts))):
            values = np.asarray(by_patch, float)[..., patches]
            totals[..., held] = np.add.reduceat(values, starts[held], axis=-1)
        return totals

    def lookup(self, parts: Sequence[str], match: Sequence[str] = ()) -> list[int]:
        """Return the groups, if any, that a table row's key refers to. Refuse an ambiguous key.

        `parts` are the key's cells. `match` names attributes of the outline to find them in.
        """
        cells = [part.strip() for part in parts]
        if match:
            return self._by_attributes(cells, match)
        if len(cells) > 1 and self.attributes and 0 < len(self.attributes.naming) < len(cells):
            raise InputError(
                f"the key has {len(cells)} columns, but the regions are named by "
                f"{listed(self.attributes.naming)} alone; list an attribute for each column, in "
                "domain.regions or in `match`"
            )
        text = BETWEEN_PARTS.join(cells)
        if exact := self._names.rows.get((text,)):
            return list(exact)
        named = self._by_name(cells)
        tagged = [] if self.attributes else self._tags.get(loose(text), [])
        if named and tagged and named != tagged:
            raise InputError(
                f'"{text}" could be the {self.kind} called "{self.names[named[0]]}", or the one '
                f'with that tag, "{self.names[tagged[0]]}"; write the name exactly'
            )
        return named or list(tagged)

    def hint(self, name: str | Sequence[str]) -> str:
        """Return the end of a message about a key that matched nothing. It searches every name."""
        cells = [cell.strip() for cell in ([name] if isinstance(name, str) else name)]
        text, about = BETWEEN_PARTS.join(cells), self.attributes or Attributes()
        holding = [
            column
            for column in about.columns
            if text and column not in about.naming[-1:] and about.index((column,)).nearest([text])
        ]
        if not holding:
            return suggestion(text, self.names)
        choices = " or ".join(f'match = "{column}"' for column in holding[:4])
        return (
            f"it is a value of the outline's {listed(holding, 4)}, on which a table is joined "
            f"with {choices}. Known: {listed(self.names)}"
        )

    def find(self, name: str | int, key: str, warn: Warn) -> list[int]:
        """Return the groups that a scenario refers to by a name or a tag number."""
        text = str(name).strip()
        exact, tagged = self._names.rows.get((text,), []), self._tags.get(text, [])
        if not self.attributes and tagged and not (exact and isinstance(name, str)):
            return tagged
        try:
            if found := self.lookup([text]):
                return found
        except InputError as error:
            raise InputError(error.cause, key) from None
        if not tagged:
            boundaries = self.kind == "boundary"
            hint = suggestion(text, ["all", *self.names]) if boundaries else self.hint(text)
            raise InputError(f'unknown {self.kind} "{name}"; {hint}', key)
        warn(
            "region-by-number",
            f"{key}: no region is called {text}, so it was taken as number {text} in the order of "
            f'the features, "{self.names[tagged[0]]}"; write that name if it is the one meant',
        )
        return tagged

    def patches_named(self, names: Iterable[str | int], key: str, warn: Warn) -> NDArray[np.intp]:
        """Return the patches that the groups with these names or tag numbers hold, in order."""
        return self.patches_in(k for name in names for k in self.find(name, key, warn))

    def patches(self, name: str | int, key: str, warn: Warn = ignore) -> NDArray[np.bool_]:
        """Return a mask of the patches that the group with this name or tag number holds."""
        held = np.zeros(len(self.members), bool)
        held[self.patches_named([name], key, warn)] = True
        return held

    def describe(self, patches: NDArray[np.bool_]) -> str:
        """List the groups of the patches in this mask, for a message."""
        groups = sorted({k for patch in np.flatnonzero(patches) for k in self.members[patch]})
        return listed([self.names[k] for k in groups]) or "the cells that are in no region"

    def _by_name(self, cells: list[str]) -> list[int]:
        text = BETWEEN_PARTS.join(cells)
        found: list[int] = []
        if self.attributes and len(self.attributes.naming) > 1:
            # A key may give only the last parts of a name, in separate cells or joined in one.
            for parts in (cells, [part.strip() for part in text.split(BETWEEN_PARTS.strip())]):
                if not found and len(parts) <= len(self._endings):
                    rows = self._endings[len(parts) - 1].find(parts)
                    found = sorted({self.attributes.regions[row] for row in rows})
        found = found or self._names.find([text])
        if len(names := list(dict.fromkeys(self.names[k] for k in found))) > 1:
            columns = (
                ", or key the table by a column for each of its parts"
                if self.attributes and len(self.attributes.naming) > len(cells)
                else ""
            )
            raise InputError(
                f'"{text}" is ambiguous: it could be {_either(names)}; write the whole name '
                f"exactly{columns}"
            )
        return found

    def _by_attributes(self, cells: list[str], match: Sequence[str]) -> list[int]:
        about, text = self.attributes or Attributes(), BETWEEN_PARTS.join(cells)
        columns = tuple(map(about.column, match))
        if len(columns) != len(cells):
            raise InputError(
                f"`key` and `match` must be equally long, but have {len(cells)} and {len(columns)} "
                "entries; give an attribute for each column"
            )
        index = about.index(columns)
        if not any(cells) or not (keys := index.nearest(cells)):
            return []
        if len(keys) > 1:
            spelled = _either([BETWEEN_PARTS.join(key) for key in keys])
            raise InputError(f'"{text}" is ambiguous: it could be {spelled}; write it exactly')
        found = sorted({about.regions[row] for row in index.rows[keys[0]]})
        if divided := about.divided(columns).intersection(found):
            raise InputError(
                f'"{text}" is only part of the region "{self.names[min(divided)]}", whose features '
                f"differ in {listed(columns)}; name the regions by that too, in domain.regions"
            )
        # Regions share a province's code by design, but their own name only by chance.
        if len(found) > 1 and about.naming[-1] in columns:
            raise InputError(
                f'"{text}" is ambiguous: it could be {_either([self.names[k] for k in found])}; '
                f"key the table by a column for each of {listed(about.naming)}, or match a code"
            )
        return found

    @cached_property
    def _by_group(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The patches of all groups in one array, and the offset at which each group's begin."""
        groups = np.array([k for held in self.members for k in held], np.intp)
        patches = np.arange(len(self.members)).repeat([len(held) for held in self.members])
        order = np.argsort(groups, kind="stable")
        return patches[order], np.searchsorted(groups[order], np.arange(len(self.names) + 1))

    @cached_property
    def _names(self) -> Spellings:
        return Spellings((name,) for name in self.names)

    @cached_property
    def _endings(self) -> list[Spellings]:
        """Indexes of the features by the last part of their region's name, the last two, etc."""
        about = self.attributes or Attributes()
        return [
            Spellings(tuple(parts[-1 - k :]) for parts in about.parts)
            for k in range(len(about.naming))
        ]

    @cached_property
    def _tags(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for k, tag in enumerate(self.tags):
            if tag is not None:
                found.setdefault(str(tag), []).append(k)
        return found


def _either(names: Sequence[str]) -> str:
    more = f" or {len(names) - 5} more" if len(names) > 5 else ""
    return " or ".join(f'"{name}"' for name in names[:5]) + more
