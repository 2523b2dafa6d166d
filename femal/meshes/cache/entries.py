"""What is remembered of one meshing, and its form as JSON and arrays."""

import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from femal.meshes.arrays import MeshArrays
from femal.meshes.attributes import Attributes
from femal.meshes.cache.store import Entry
from femal.meshes.groups import Groups

_ARRAYS = ("points", "cells", "cell_patches", "facets", "facet_patches")


class Sample(NamedTuple):
    """One time that meshing asked for the cell size."""

    points: NDArray[np.float64]
    patches: NDArray[np.int32]
    sizes: str  # a digest of the answer


@dataclass(frozen=True)
class Meshing:
    mesh: MeshArrays
    warnings: list[str]
    samples: list[Sample]
    districts: Groups | None  # whose patches the samples have

    def entry(self) -> Entry:
        mesh = self.mesh
        assert not (mesh.point_data or mesh.cell_data)
        about = {
            "cell_type": mesh.cell_type,
            "crs": mesh.crs,
            "regions": _as_json(mesh.regions),
            "boundaries": _as_json(mesh.boundaries),
            "districts": self.districts and _as_json(self.districts),
            "warnings": self.warnings,
            "sizes": [sample.sizes for sample in self.samples],
        }
        asked = [array for sample in self.samples for array in (sample.points, sample.patches)]
        return about, [*(getattr(mesh, name) for name in _ARRAYS), *asked]

    @classmethod
    def of(cls, entry: Entry) -> "Meshing":
        about, arrays = entry
        own: dict[str, Any] = dict(zip(_ARRAYS, arrays, strict=False))
        mesh = MeshArrays(
            about["cell_type"],
            regions=_groups(about["regions"]),
            boundaries=_groups(about["boundaries"]),
            crs=about["crs"],
            **own,
        )
        asked = arrays[len(_ARRAYS) :]
        samples = list(map(Sample, asked[::2], asked[1::2], about["sizes"]))
        districts = about["districts"] and _groups(about["districts"])
        return cls(mesh, about["warnings"], samples, districts)


def digest_of(sizes: NDArray[np.float64]) -> str:
    return hashlib.sha256(np.asarray(sizes, float).tobytes()).hexdigest()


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
