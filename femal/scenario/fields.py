"""The forms a value may take wherever it may vary. These only describe; `fem` samples them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Regions:
    """A field for each region, by name or tag number. Where regions overlap the later wins."""

    regions: Mapping[str | int, "Field"]
    default: "Field | None" = None


@dataclass(frozen=True)
class MeshData:
    """Point or cell data stored in the mesh file."""

    data: str


@dataclass(frozen=True)
class Raster:
    """A GeoTIFF or NetCDF file, or twelve monthly files."""

    raster: str | Path | Sequence[str | Path]
    _: KW_ONLY
    band: int | str | None = None
    variable: str | None = None
    crs: str | None = None
    fill: float | str | None = None
    nodata: float | None = None  # a value that marks missing data, where the file does not say
    monthly: bool = False


@dataclass(frozen=True)
class Table:
    """A value for each region from a CSV table; with `time`, a series for each."""

    table: str | Path
    _: KW_ONLY
    key: str
    column: str
    time: str | None = None
    default: float | None = None


@dataclass(frozen=True)
class Points:
    """Values at sites listed in a CSV table, interpolated between them."""

    points: str | Path
    _: KW_ONLY
    column: str
    time: str | None = None


@dataclass(frozen=True)
class Monthly:
    """Twelve mid-month values, joined linearly and repeating every 365 days."""

    monthly: Sequence[float]


# A string is an expression. A callable is f(x) or f(x, t), with x of shape (3, n) in km.
type Field = (
    float | str | Callable[..., Any] | Regions | MeshData | Raster | Table | Points | Monthly
)


def nested(fields: Iterable[Any]) -> Iterator[Any]:
    """Every field among these, or inside a list or a table by regions."""
    for field in fields:
        if isinstance(field, Regions):
            yield from nested([*field.regions.values(), field.default])
        elif isinstance(field, list | tuple):
            yield from nested(field)
        else:
            yield field
