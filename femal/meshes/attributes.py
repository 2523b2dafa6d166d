"""The attributes of an outline's features, kept so that a table can be joined on any of them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from femal.errors import InputError, suggestion
from femal.meshes.spellings import Spellings
from femal.readers.text import plain

# This separates the parts of a region's name, where several attributes make it up.
BETWEEN_PARTS = " / "


@dataclass(frozen=True)
class Attributes:
    """An outline's attribute table. A region may consist of several features.

    `regions`, `parts` and each of the `columns` have one entry for each feature.
    """

    naming: Sequence[str] = ()  # the attributes that name the regions
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    regions: Sequence[int] = ()  # the region that each feature belongs to
    parts: Sequence[Sequence[str]] = ()  # the parts of that region's name

    def renumbered(self, numbers: Mapping[int, int]) -> "Attributes":
        """Return a copy with only the regions in `numbers`, which maps old numbers to new."""
        kept = [k for k, region in enumerate(self.regions) if region in numbers]
        return replace(
            self,
            columns={name: [column[k] for k in kept] for name, column in self.columns.items()},
            regions=[numbers[self.regions[k]] for k in kept],
            parts=[self.parts[k] for k in kept],
        )

    def column(self, attribute: str) -> str:
        """Return the attribute's name as the outline spells it."""
        if attribute in self.columns:
            return attribute
        if found := self._plain_names.get(plain(attribute)):
            return found
        if not self.columns:
            raise InputError(
                f'match = "{attribute}" needs the attributes of an outline, and this domain has '
                "none; use an outline with domain.regions, or a mesh that `femal mesh` has made "
                "from one in this version"
            )
        raise InputError(
            f'the outline has no attribute "{attribute}"; {suggestion(attribute, self.columns)}'
        )

    def index(self, columns: tuple[str, ...]) -> Spellings:
        """Return an index of the features by their values of these attributes."""
        if columns not in self._indexes:
            self._indexes[columns] = Spellings(
                zip(*map(self.columns.__getitem__, columns), strict=True)
            )
        return self._indexes[columns]

    def divided(self, columns: tuple[str, ...]) -> set[int]:
        """Return the regions whose features disagree on these attributes."""
        if columns not in self._divided:
            counts = Counter(
                region
                for key, rows in self.index(columns).rows.items()
                if any(key)
                for region in {self.regions[row] for row in rows}
            )
            self._divided[columns] = {region for region, count in counts.items() if count > 1}
        return self._divided[columns]

    @cached_property
    def _plain_names(self) -> dict[str, str]:
        return {plain(name): name for name in reversed(list(self.columns))}

    @cached_property
    def _indexes(self) -> dict[tuple[str, ...], Spellings]:
        return {}

    @cached_property
    def _divided(self) -> dict[tuple[str, ...], set[int]]:
        return {}
