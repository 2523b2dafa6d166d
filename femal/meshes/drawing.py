"""Reading an outline's files. Meshing uses only the `Drawing`, and never the files themselves."""

from dataclasses import dataclass
from pathlib import Path

from femal.errors import Warn
from femal.geography.projection import Projection
from femal.readers.vectors import Features, read_features
from femal.scenario.domains import Outline, RedrawnOutline


@dataclass(frozen=True)
class Drawing:
    """An outline's polygons as they were read, and the projection in which to mesh them."""

    land: Features
    lakes: Features | None
    projection: Projection
    closeness: float  # how many times more closely than usual to follow small polygons


def read_drawing(source: Outline, warn: Warn) -> Drawing:
    """Read the land and the lakes, and centre a projection on the land. Not collective."""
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
