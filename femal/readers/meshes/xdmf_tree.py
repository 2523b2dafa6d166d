"""XDMF's XML, with its includes and references followed, and the arrays that it points to."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from femal import stack
from femal.errors import InputError

type Select = Callable[[Element, str], list[Element]]

_FOLDER = "femal-folder"  # an attribute added to each DataItem: the folder of its XML file


def parse(path: Path) -> Element:
    """Parse an XDMF file, replacing each include and reference by the elements it points to."""
    root = ElementTree.parse(path).getroot()
    for item in root.iter("DataItem"):
        item.set(_FOLDER, str(path.parent))
    select = cache(_select)  # every step of a long series points to the same mesh
    for parent in list(root.iter()):
        parent[:] = [
            found for child in parent for found in _resolved(child, parent, root, path, select)
        ]
    return root


def _resolved(
    element: Element, parent: Element, root: Element, path: Path, select: Select
) -> list[Element]:
    """Return the elements that a reference or include points to, or else the element itself."""
    if reference := element.get("Reference"):
        found = select(root, (element.text or "") if reference == "XML" else reference)[:1]
    elif element.tag.endswith("}include"):
        if name := element.get("href"):
            if not (path.parent / name).is_file():
                raise InputError(f"the file {name} that it includes is missing")
            root = parse(path.parent / name)
        found = select(root, pointer) if (pointer := element.get("xpointer")) else [root]
    else:
        return [element]
    holds_grids = parent.tag == "Domain" or parent.get("GridType") in ("Collection", "Tree")
    if not found and holds_grids:
        raise InputError("it refers to a grid that cannot be found; save it as VTU")
    # A file of tags may refer to a mesh that is in another.
    return [other for other in found if other is not element]


def _select(root: Element, pointer: str) -> list[Element]:
    """Return the elements that a pointer selects, in the subset of XPath that XDMF writers use."""
    pointer = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
    if steps := re.fullmatch(r"element\(/1((?:/\d+)*)\)", pointer):
        for step in steps[1].split("/")[1:]:
            root = root[int(step) - 1]
        return [root]
    tags = re.findall(r"self::(\w+)", pointer)
    above = Element("above")
    above.append(root)
    try:
        found = above.findall("." + re.sub(r"\[self::.*\]$", "", pointer))
    except SyntaxError:
        return []
    return [element for element in dict.fromkeys(found) if not tags or element.tag in tags]


def values(item: Element) -> np.ndarray:
    """A DataItem's array."""
    if (kind := item.get("ItemType", "Uniform")).lower() != "uniform":
        raise InputError(f"its arrays of the type {kind} are not supported; save it as VTU")
    text, shape = (item.text or "").strip(), [int(n) for n in item.get("Dimensions", "-1").split()]
    whole = "Int" in (item.get("NumberType") or item.get("DataType") or "Float")
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), float).astype(int if whole else float).reshape(shape)
    name, _, dataset = text.rpartition(":") if item.get("Format") == "HDF" else (text, "", "")
    folder = Path(item.attrib[_FOLDER])
    file = next((f for f in (folder / name, folder / Path(name).name) if f.is_file()), None)
    if file is None:
        raise InputError(f"its data file {name} is missing")
    if not dataset:
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        kind = f"{order}{'i' if whole else 'f'}{item.get('Precision', '4')}"
        count, offset = int(np.prod(shape)), int(item.get("Seek", 0))
        return np.fromfile(file, kind, count, offset=offset).reshape(shape)
    with stack.import_hdf5_user("h5py").File(file, "r") as data:
        return np.asarray(data[dataset])
