"""Reading MSH 4 with Gmsh itself, and the names of groups in any version."""

import mmap
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from femal.geography.mesher import gmsh_model
from femal.readers.meshes.contents import Block, Contents, Names


def physical_names(path: Path) -> Names:
    """Read the names of a Gmsh file's physical groups, by dimension and tag.

    meshio keeps only one group of each name, although a boundary and a region may share one.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        sections = re.findall(rb"\$PhysicalNames\s(.*?)\$EndPhysicalNames", data, re.S)
    try:
        text = b"".join(sections).decode()
    except UnicodeDecodeError:
        text = b"".join(sections).decode("cp1252", errors="replace")
    entries = re.findall(r'^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', text, re.M)
    return {(int(dimension), int(tag)): name for dimension, tag, name in entries if name}


def read_gmsh(path: Path) -> Contents:
    names = physical_names(path)
    with gmsh_model() as gmsh, tempfile.TemporaryDirectory() as alone:
        # Gmsh would also run any script that lies beside the mesh, so open it from an empty folder.
        link = Path(alone) / "mesh.msh"
        link.symlink_to(path.absolute())
        earlier = set(gmsh.view.getTags())
        gmsh.merge(str(link))
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        order = np.argsort(tags)
        tags = tags[order]
        contents = Contents(coordinates.reshape(-1, 3)[order], [])
        numbers = []
        for dimension, entity in gmsh.model.getEntities():
            groups = gmsh.model.getPhysicalGroupsForEntity(dimension, entity)
            labels = [(names.get((dimension, g)), g) for g in np.abs(groups).tolist()]
            for kind, elements, nodes in zip(
                *gmsh.model.mesh.getElements(dimension, entity), strict=True
            ):
                shape = gmsh.model.mesh.getElementProperties(kind)[0]
                rows = np.searchsorted(tags, nodes).reshape(len(elements), -1)
                data = {"gmsh:geometrical": np.full(len(rows), entity)}
                data["gmsh:physical"] = np.full(len(rows), labels[0][1] if labels else 0)
                contents.blocks.append(
                    Block(shape, rows, data, dict.fromkeys(labels, np.arange(len(rows))))
                )
                numbers.append(elements)
        for view in set(gmsh.view.getTags()) - earlier:
            _add_data(gmsh, view, contents, tags, numbers)
            gmsh.view.remove(view)
    if not contents.blocks:
        raise ValueError("Gmsh found no elements")
    return contents


def _add_data(
    gmsh: Any, view: int, contents: Contents, nodes: np.ndarray, elements: list[np.ndarray]
) -> None:
    """Copy a Gmsh view into the point or cell data, if it is scalar. Missing values are NaN."""
    name = gmsh.view.option.getString(view, "Name")
    kind, tags, values, _, components = gmsh.view.getHomogeneousModelData(view, 0)
    if components != 1 or not len(tags):
        return
    order = np.argsort(tags)

    def at(wanted: np.ndarray) -> np.ndarray:
        found = order[np.searchsorted(tags, wanted, sorter=order).clip(max=len(tags) - 1)]
        return np.where(tags[found] == wanted, values[found], np.nan)

    if kind == "NodeData":
        contents.point_data[name] = at(nodes)
    elif kind == "ElementData":
        for block, numbers in zip(contents.blocks, elements, strict=True):
            block.data[name] = at(numbers)
