"""Reading XDMF as DOLFIN and DOLFINx write it: with several grids, which meshio refuses."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from femal import stack
from femal.errors import InputError
from femal.readers.meshes.contents import Block, Contents, scalars


def read_xdmf(path: Path) -> Contents:
    """Points come from the first grid that has any. Of a series in time, the first is read."""
    contents = Contents(np.empty((0, 3)), [])
    seen: dict[tuple[str, str], Block] = {}
    for grid in ElementTree.parse(path).iter("Grid"):
        points = grid.findall("Geometry/DataItem")
        if points and not len(contents.points):
            contents.points = np.column_stack([_values(item, path) for item in points]).astype(
                float
            )
            if contents.points.shape[1] == 1:
                kind = next(grid.iter("Geometry")).get("GeometryType", "XYZ")
                contents.points = contents.points.reshape(-1, len(kind))
        block = contents.blocks[0] if contents.blocks else None
        for topology in grid.findall("Topology[DataItem]"):
            shape, item = topology.get("TopologyType") or topology.get("Type") or "", topology[0]
            if (source := (shape, item.text or "")) not in seen:
                nodes = _values(item, path)
                count = topology.get("NumberOfElements") or topology.get("Dimensions") or len(nodes)
                seen[source] = Block(
                    shape, nodes.reshape(int(count), -1) if nodes.size else nodes.reshape(0, 8)
                )
                contents.blocks.append(seen[source])
            block = seen[source]
        for attribute in grid.findall("Attribute[DataItem]"):
            on_cells = attribute.get("Center") == "Cell" and block is not None
            target = block.data if block and on_cells else contents.point_data
            if (name := attribute.get("Name", "")) not in target and attribute.get(
                "Center"
            ) != "Other":
                target |= scalars({name: _values(attribute[0], path)})
    return contents


def _values(item: ElementTree.Element, path: Path) -> np.ndarray:
    text, shape = (item.text or "").strip(), [int(n) for n in item.get("Dimensions", "-1").split()]
    whole = "Int" in (item.get("NumberType") or item.get("DataType") or "Float")
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), float).astype(int if whole else float).reshape(shape)
    name, _, dataset = text.rpartition(":") if item.get("Format") == "HDF" else (text, "", "")
    file = next(
        (f for f in (path.parent / name, path.parent / Path(name).name) if f.is_file()), None
    )
    if file is None:
        raise InputError(f"its data file {name} is missing")
    if not dataset:
        kind = f"{'i' if whole else 'f'}{item.get('Precision', '4')}"
        return np.fromfile(file, kind).reshape(shape)
    with stack.import_hdf5_user("h5py").File(file, "r") as data:
        return np.asarray(data[dataset])
