"""All that an outline's files hold. Meshing reads nothing else of them."""

from dataclasses import dataclass
from pathlib import Path

from femal.errors import Warn
from femal.geography.projection import Projection
from femal.readers.vectors import Features, read_features
from femal.scenario.domains import Outline, RedrawnOutline


@dataclass(frozen=True)
class Drawing:
    land: Features
    lakes: Features | None
    projection: Projection
    closeness: float


def read_drawing(source: Outline, warn: Warn) -> Drawing:
    """Not collective."""
    land = read_features(
        Path(source.outline), source.layer, source.crs, source.regions, "outline", warn
    )
    projection = Projection.centred_on(*land.degrees())
    lakes = None
    if source.holes is not None:
        path = Path(source.holes)
        lakes = read_features(path, source.holes_layer, source.crs, None, "holes", warn)
    closeness = source.closeness if isinstance(source, RedrawnOutline) else 1.0
    return Drawing(land, lakes, projection, closeness)
