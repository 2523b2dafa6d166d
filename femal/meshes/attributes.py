"""What an outline says of its regions, kept so that a table can be joined on any of it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from femal.errors import InputError, suggestion
from femal.meshes.spellings import Spellings
from femal.readers.text import plain

# In a name that is made of several attributes.
BETWEEN_PARTS = " / "


@dataclass(frozen=True)
class Attributes:
    """Each list has an entry for each feature. A region may be made of several."""

    naming: Sequence[str] = ()  # the attributes that name the regions
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    regions: Sequence[int] = ()
    parts: Sequence[Sequence[str]] = ()  # of its region's name

    def renumbered(self, numbers: Mapping[int, int]) -> "Attributes":
        """With only these regions, under their new numbers."""
        kept = [k for k, region in enumerate(self.regions) if region in numbers]
        return replace(
            self,
            columns={name: [column[k] for k in kept] for name, column in self.columns.items()},
            regions=[numbers[self.regions[k]] for k in kept],
            parts=[self.parts[k] for k in kept],
        )

    def column(self, attribute: str) -> str:
        """The attribute's name as the outline spells it."""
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
        """The features, by their values of these attributes."""
        if columns not in self._indexes:
            self._indexes[columns] = Spellings(
                zip(*map(self.columns.__getitem__, columns), strict=True)
            )
        return self._indexes[columns]

    def divided(self, columns: tuple[str, ...]) -> set[int]:
        """The regions whose features disagree on these attributes."""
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
