"""The forms that a field may take. These classes only describe a field, and do not sample it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from femal.readers.sources import Points, Raster, Table


@dataclass(frozen=True)
class Regions:
    """A field in pieces, such as Regions({"north": 3, 7: "1 + x"}, default=2).

    Args:
        regions: a field for each region, by name or tag number. Where they overlap the later wins.
        default: the field everywhere else.
    """

    regions: Mapping[str | int, "Field"]
    default: "Field | None" = None


@dataclass(frozen=True)
class MeshData:
    """A field from the point or cell data that the mesh file stores under the name `data`."""

    data: str


@dataclass(frozen=True)
class Monthly:
    """A field of time alone: twelve `monthly` values from January, at the months' middles.

    They are joined linearly, and repeat every 365 days.
    """

    monthly: Sequence[float]


@dataclass(frozen=True)
class Chosen:
    """A placeholder for the coverage that a plan chooses, which is the unknown called `name`."""

    name: str

    def __call__(self, x: Any) -> float:
        return 0.0


# A string is an expression. A callable is f(x) or f(x, t), with x of shape (3, n) in km.
type Field = (
    float | str | Callable[..., Any] | Regions | MeshData | Raster | Table | Points | Monthly
)


def identity(field: Any) -> Any:
    """Return a hashable key that is equal for equal fields, so each is sampled only once."""
    try:
        hash(field)
    except TypeError:
        return ("unhashable", id(field))
    return field


def nested(fields: Iterable[Any]) -> Iterator[Any]:
    """Yield each of these fields, with lists and `Regions` replaced by the fields in them."""
    for field in fields:
        if isinstance(field, Regions):
            yield from nested([*field.regions.values(), field.default])
        elif isinstance(field, list | tuple):
            yield from nested(field)
        else:
            yield field
