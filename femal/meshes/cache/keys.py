"""The name of an outline's mesh, from the content of what it is made of."""

import hashlib
import json
from typing import Any

import shapely

from femal.geography.projection import Projection
from femal.meshes.cache.reach import Reach, is_written
from femal.meshes.drawing import Drawing
from femal.readers.vectors import Features
from femal.scenario.fields import Regions

# This many vertices show whether PROJ still shifts a datum by the same grids.
PROBES = 1000


def mesh_key(drawing: Drawing, reach: Reach, software: list[str]) -> str:
    """It leaves out a resolution's data and functions: the sizes they give must be compared."""
    fields = {name: _written(field) for name, field in reach.fields.items()}
    about = [software, drawing.projection.name, _written(reach.resolution), fields, reach.unknowns]
    about.append(drawing.closeness)
    about += [
        features and _content(features, drawing.projection)
        for features in (drawing.land, drawing.lakes)
    ]
    return hashlib.sha256(json.dumps(about).encode()).hexdigest()[:40]


def _content(features: Features, projection: Projection) -> list[Any]:
    """Of what was read, not of the files, so no sidecar is missed and none can change meanwhile."""
    digest = hashlib.sha256()
    for shape in shapely.to_wkb(features.shapes):
        digest.update(shape)
    points = shapely.get_coordinates(features.shapes)
    for axis in projection.from_other(features.crs, *points[:: len(points) // PROBES + 1].T):
        digest.update(axis.tobytes())
    names = [features.names, features.naming, features.attributes, sorted(features.measures)]
    return [digest.hexdigest(), features.crs.to_wkt(), *names]


def _written(field: Any) -> Any:
    if isinstance(field, Regions):  # in order, since the later wins
        pieces = [[name, _written(piece)] for name, piece in field.regions.items()]
        return {"regions": pieces, "default": _written(field.default)}
    return field if is_written(field) else {"sampled": type(field).__name__}
