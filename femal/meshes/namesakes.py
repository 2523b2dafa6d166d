"""Warning that distant places were joined into one region only because they share a name.

The tests are femal's own heuristics.
"""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from femal.errors import Warn, listed
from femal.indexing import rows_by_label
from femal.meshes.attributes import Attributes
from femal.readers.text import plain

# Features are far apart if their gap exceeds FAR_SHARE of their typical width, or FAR km.
FAR_SHARE, FAR = 0.25, 10.0

# These match attributes' names. The first matches those that differ even between the islands of one
# district, such as an area. The second matches those that identify a place, such as a code.
_PIECE_ATTRIBUTE = re.compile(r"area|leng|perim|km2|sqkm|^pop|^(f|o|g|object|feature)?id$|^part$")
_PLACE_ATTRIBUTE = re.compile(r"cod|cd$|iso|adm|prov|state|reg|dist")


def warn_of_namesakes(
    names: Sequence[str], about: Attributes, measures: Collection[str], shapes: Any, warn: Warn
) -> None:
    """Warn if a region's features lie far apart and differ in an attribute such as the province.

    `names` are the regions' names, and `shapes` are the features' geometries in km. `measures` are
    the attributes that hold fractional numbers, which cannot identify a place.
    """
    if len(names) == len(shapes):
        return
    rows = rows_by_label(np.array(about.regions), len(names))
    several = {region: own for region, own in enumerate(rows) if len(own) > 1}
    hulls = shapely.convex_hull(shapes)
    places = {region: _clusters(own, hulls, shapes) for region, own in several.items()}
    conflicts: dict[str, list[int]] = {}  # by attribute, the regions whose clusters differ in it
    for name, column in about.columns.items():
        if name in measures or not _tells_places_apart(name, column, about.regions):
            continue
        mixed, differing = 0, []
        for region, parts in places.items():
            held = [frozenset(plain(column[row]) for row in part) - {""} for part in parts]
            mixed += sum(len(part) for part, v in zip(parts, held, strict=True) if len(v) > 1)
            differing += [region] * (len(set(filter(None, held))) > 1)
        # Where neighbours mostly differ too, districts are being merged into provinces on purpose.
        if differing and mixed <= len(shapes) / 2:
            conflicts[name] = differing
    if not conflicts:
        return
    best = max(conflicts, key=lambda name: (len(conflicts[name]), -len(set(about.columns[name]))))
    first = conflicts[best][0]
    values = list(dict.fromkeys(filter(None, (about.columns[best][row] for row in rows[first]))))
    one, *rest = (shapely.geometrycollections(hulls[part]) for part in places[first])
    others = [
        names[k] for k in sorted({k for found in conflicts.values() for k in found} - {first})
    ]
    remedy = ", ".join(f'"{name}"' for name in (best, *about.naming))
    warn(
        "namesakes-joined",
        f'domain.regions: features called "{names[first]}" lie '
        f"{round(shapely.distance(one, rest).max(), 1):,g} km apart and differ in {best} "
        f"({listed(values, 4)}), but were made one region"
        + (f", as were those called {listed(others, 8)}" if others else "")
        + f"; if they are different places, set regions = [{remedy}]",
    )


def _clusters(rows: np.ndarray, hulls: Any, shapes: Any) -> list[np.ndarray]:
    """Group these features into clusters that are far from one another, by single linkage."""
    far = min(FAR, FAR_SHARE * np.sqrt(shapely.area(shapes[rows]).mean()))
    near = shapely.STRtree(hulls[rows]).query(hulls[rows], "dwithin", far)
    links = sparse.csr_array((np.ones(near.shape[1]), tuple(near)), (len(rows), len(rows)))
    count, place = sparse.csgraph.connected_components(links, directed=False)
    return [rows[own] for own in rows_by_label(place, count)]


def _tells_places_apart(name: str, column: Sequence[str], regions: Sequence[int]) -> bool:
    """Return whether an attribute is like a province or a code, and not a serial number or size."""
    name = plain(name)
    if _PIECE_ATTRIBUTE.search(name):
        return False
    pairs = {pair for pair in zip(column, regions, strict=True) if pair[0]}
    values = {value for value, _ in pairs}
    if len(values) < len(pairs) or _PLACE_ATTRIBUTE.search(name):
        return True
    return not (name.endswith("id") or all(value.lstrip("-").isdecimal() for value in values))
