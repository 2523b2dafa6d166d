"""Saving a mesh with its regions and boundaries, for `domain.mesh` to read again."""

import contextlib
import io
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from femal import stack
from femal.errors import InputError
from femal.indexing import runs
from femal.meshes.arrays import DIMENSIONS, FACETS, REORDER, MeshArrays
from femal.meshes.files import sidecar
from femal.meshes.groups import Groups
from femal.output import files
from femal.output.folder import refuse_overwriting_inputs

FORMATS = {".msh": "gmsh22", ".vtu": "vtu", ".xdmf": "xdmf"}
_SHAPES = {"point": "vertex", "interval": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


def refuse_path(path: Path, overwrite: bool, inputs: Mapping[str, Path]) -> None:
    if path.suffix not in FORMATS:
        raise InputError(f"must end in {', '.join(FORMATS)}", file=path)
    written = [path, sidecar(path), *([path.with_suffix(".h5")] if path.suffix == ".xdmf" else [])]
    refuse_overwriting_inputs(inputs, written)
    for file in written:
        if file.exists() and not overwrite:
            raise InputError("exists; pass --overwrite to replace it", file=file)


def write_mesh(path: Path, mesh: MeshArrays) -> None:
    """Write a mesh, with coordinates in km.

    A JSON file beside it holds the coordinate system, the regions' attributes, and any names that
    the format cannot store.
    """
    stack.import_hdf5_user("h5py")
    import meshio

    dimension, gmsh = DIMENSIONS[mesh.cell_type], path.suffix == ".msh"
    notes: dict[str, Any] = {"crs": mesh.crs, "regions": {}, "boundaries": {}}
    blocks, tags, physical = [], [], {}
    data: dict[str, list[np.ndarray]] = {
        name: [] for name in mesh.cell_data if not name.startswith("gmsh:")
    }
    for kind, shape, elements, groups, patches in (
        ("regions", mesh.cell_type, mesh.cells, mesh.regions, mesh.cell_patches),
        ("boundaries", FACETS[mesh.cell_type], mesh.facets, mesh.boundaries, mesh.facet_patches),
    ):
        numbers = _tags(groups)
        # An element is listed once for each of its groups, and with tag 0 if it has none.
        rows, group = _listings(groups, patches)
        if len(rows):
            blocks.append(
                (_SHAPES.get(shape, shape), elements[rows][:, REORDER.get(shape, slice(None))])
            )
            tags.append(np.array([*numbers, 0], np.int32)[group])
            for name, parts in data.items():
                parts.append(
                    mesh.cell_data[name][rows] if kind == "regions" else np.zeros(len(rows))
                )
        for name, number in zip(groups.names, numbers, strict=True):
            if (
                gmsh
                and name not in physical
                and name.isprintable()
                and not set(name) & set('"\\')
                and name != str(number)
            ):
                physical[name] = np.array([number, dimension - (kind != "regions")])
            else:
                notes[kind][str(number)] = name
    if about := mesh.regions.attributes:
        by_tag = about.renumbered(dict(enumerate(_tags(mesh.regions))))
        notes["outline"] = asdict(by_tag)
    else:
        notes["outline"] = None
    if gmsh:
        data |= {"gmsh:physical": tags, "gmsh:geometrical": tags}
    elif mesh.regions.names or mesh.boundaries.names:
        data["region"] = tags
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
    arrays = [points, *(cells for _, cells in blocks), *mesh.point_data.values()]
    arrays += [part for parts in data.values() for part in parts]
    if path.suffix == ".xdmf":  # h5py crashes on a full disk
        files.reserve(path, sum(array.nbytes for array in arrays) + 2**16)
    with contextlib.redirect_stderr(io.StringIO()):
        meshio.Mesh(points, blocks, dict(mesh.point_data), data, physical).write(
            path, FORMATS[path.suffix]
        )
    files.write_json(sidecar(path), notes)


def _listings(groups: Groups, patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the element and the group of each membership, as two arrays.

    An element that is in no group is listed once, with the group -1.
    """
    held = [members or (-1,) for members in groups.members]
    counts = np.array([len(members) for members in held])
    ends = counts.cumsum()[patches]
    rows = np.arange(len(patches)).repeat(counts[patches])
    return rows, np.concatenate(held)[runs(ends - counts[patches], ends)]


def _tags(groups: Groups) -> list[int]:
    """Return each group's tag, with an unused number for each group that has none."""
    spare = max([0, *filter(None, groups.tags)]) + 1
    return [tag or spare + k for k, tag in enumerate(groups.tags)]
