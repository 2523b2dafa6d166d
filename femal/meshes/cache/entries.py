"""Converting a mesh and its warnings to and from the JSON and arrays that the store holds."""

from typing import Any

from femal.errors import Notice
from femal.meshes.arrays import MeshArrays
from femal.meshes.attributes import Attributes
from femal.meshes.cache.store import Entry
from femal.meshes.groups import Groups

_ARRAYS = ("points", "cells", "cell_patches", "facets", "facet_patches")


def as_entry(mesh: MeshArrays, warnings: list[Notice]) -> Entry:
    assert not (mesh.point_data or mesh.cell_data)
    about = {
        "cell_type": mesh.cell_type,
        "crs": mesh.crs,
        "regions": _as_json(mesh.regions),
        "boundaries": _as_json(mesh.boundaries),
        "warnings": warnings,
    }
    return about, [getattr(mesh, name) for name in _ARRAYS]


def from_entry(entry: Entry) -> tuple[MeshArrays, list[Notice]]:
    about, arrays = entry
    named: dict[str, Any] = dict(zip(_ARRAYS, arrays, strict=True))
    mesh = MeshArrays(
        about["cell_type"],
        regions=_groups(about["regions"]),
        boundaries=_groups(about["boundaries"]),
        crs=about["crs"],
        **named,
    )
    return mesh, [Notice(*pair) for pair in about["warnings"]]


def _as_json(groups: Groups) -> list[Any]:
    about = groups.attributes
    attributes = about and [about.naming, about.columns, about.regions, about.parts]
    return [groups.kind, groups.names, groups.tags, groups.members, attributes]


def _groups(saved: list[Any]) -> Groups:
    kind, names, tags, members, attributes = saved
    if attributes:
        naming, columns, regions, parts = attributes
        attributes = Attributes(tuple(naming), columns, regions, list(map(tuple, parts)))
    return Groups(kind, tuple(names), tuple(tags), tuple(map(tuple, members)), attributes)
