"""Noticing that two places were made one region, only because they have the same name."""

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

# Features are far apart beyond this share of their width, or this many km.
FAR_SHARE, FAR = 0.25, 10.0

# By their names: attributes in which one district's islands differ, and those that give a place.
_OF_A_PIECE = re.compile(r"area|leng|perim|km2|sqkm|^pop|^(f|o|g|object|feature)?id$|^part$")
_OF_A_PLACE = re.compile(r"cod|cd$|iso|adm|prov|state|reg|dist")


def warn_of_namesakes(
    names: Sequence[str], about: Attributes, measures: Collection[str], shapes: Any, warn: Warn
) -> None:
    """`shapes` are the features', in km. `measures` are attributes that hold fractions."""
    if len(names) == len(shapes):
        return
    rows = rows_by_label(np.array(about.regions), len(names))
    several = {region: own for region, own in enumerate(rows) if len(own) > 1}
    hulls = shapely.convex_hull(shapes)
    places = {region: _places(own, hulls, shapes) for region, own in several.items()}
    telling: dict[str, list[int]] = {}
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
            telling[name] = differing
    if not telling:
        return
    best = max(telling, key=lambda name: (len(telling[name]), -len(set(about.columns[name]))))
    first = telling[best][0]
    values = list(dict.fromkeys(filter(None, (about.columns[best][row] for row in rows[first]))))
    one, *rest = (shapely.geometrycollections(hulls[part]) for part in places[first])
    others = [names[k] for k in sorted({k for found in telling.values() for k in found} - {first})]
    remedy = ", ".join(f'"{name}"' for name in (best, *about.naming))
    warn(
        "namesakes-joined",
        f'domain.regions: features called "{names[first]}" lie '
        f"{round(shapely.distance(one, rest).max(), 1):,g} km apart and differ in {best} "
        f"({listed(values, 4)}), but were made one region"
        + (f", as were those called {listed(others, 8)}" if others else "")
        + f"; if they are different places, set regions = [{remedy}]",
    )


def _places(rows: np.ndarray, hulls: Any, shapes: Any) -> list[np.ndarray]:
    """These features, in sets that are far from one another."""
    far = min(FAR, FAR_SHARE * np.sqrt(shapely.area(shapes[rows]).mean()))
    near = shapely.STRtree(hulls[rows]).query(hulls[rows], "dwithin", far)
    links = sparse.csr_array((np.ones(near.shape[1]), tuple(near)), (len(rows), len(rows)))
    count, place = sparse.csgraph.connected_components(links, directed=False)
    return [rows[own] for own in rows_by_label(place, count)]


def _tells_places_apart(name: str, column: Sequence[str], regions: Sequence[int]) -> bool:
    """Whether it is like a province or a district's code, and not a serial number or a size."""
    name = plain(name)
    if _OF_A_PIECE.search(name):
        return False
    pairs = {pair for pair in zip(column, regions, strict=True) if pair[0]}
    values = {value for value, _ in pairs}
    if len(values) < len(pairs) or _OF_A_PLACE.search(name):
        return True
    return not (name.endswith("id") or all(value.lstrip("-").isdecimal() for value in values))
