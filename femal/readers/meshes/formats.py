"""Reading a mesh file of any format."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from femal import stack
from femal.errors import FemalError, InputError
from femal.readers.meshes.contents import Block, Contents, scalars

# Integer arrays that are known to hold group tags, the most telling first.
TAG_ARRAYS = (
    *("region", "regions", "MaterialIDs", "medit:ref", "CellEntityIds"),
    *("cell_tags", "facet_tags", "name_to_read", "subdomains", "tags"),
)
MOST_UNNAMED_GROUPS = 1000


def read_contents(path: Path) -> Contents:
    """Parse a file, turning whatever its reader trips on into an error that names it."""
    try:
        # meshio prints its complaints, and exits when it gives up.
        with (
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()) as said,
        ):
            contents = _read(path)
    except FemalError:
        raise
    except (Exception, SystemExit) as error:
        cause = " ".join(said.getvalue().split()) if isinstance(error, SystemExit) else error
        raise InputError(
            f"cannot be read as a mesh; is it truncated or damaged? ({cause})"
        ) from error
    if not any(block.groups for block in contents.blocks):
        _groups_from_tags(contents.blocks)
    return contents


def _read(path: Path) -> Contents:
    with path.open("rb") as file:
        head = file.read(4096)
        file.seek(max(0, path.stat().st_size - 256))
        tail = file.read().split()
    if not tail:
        raise InputError("the file is empty")
    if path.suffix.lower() in (".xdmf", ".xmf") and b'"mixed"' not in path.read_bytes().lower():
        from femal.readers.meshes.xdmf import read_xdmf

        return read_xdmf(path)
    words = head.split()
    is_gmsh = b"$MeshFormat" in words[:-1]
    if is_gmsh and not tail[-1].startswith(b"$End"):
        raise InputError("the file is truncated: its last section has no end")
    if words[:1] == [b"$MeshFormat"] and words[1].startswith(b"4"):
        # meshio drops unnamed groups that overlap, and fails if only some entities are grouped.
        with contextlib.suppress(Exception):
            from femal.readers.meshes.gmsh_files import read_gmsh

            return read_gmsh(path)
    stack.import_hdf5_user("h5py")
    import meshio

    return _from_meshio(meshio.read(path, "gmsh" if is_gmsh else None))


def _from_meshio(mesh: Any) -> Contents:
    blocks = []
    for k, cells in enumerate(mesh.cells):
        block = Block(
            cells.type,
            np.asarray(cells.data),
            scalars({n: d[k] for n, d in mesh.cell_data.items()}),
        )
        names = {
            int(tag[0]): name
            for name, tag in mesh.field_data.items()
            if np.shape(tag) == (2,) and tag[1] == block.dimension
        }
        if "gmsh:physical" in block.data:
            block.group_by(block.data["gmsh:physical"], names, untagged=0)
        tags = {name: tag for tag, name in names.items()}
        for name, rows in mesh.cell_sets.items():
            if (
                not name.startswith("gmsh:")
                and k < len(rows)
                and rows[k] is not None
                and len(rows[k])
            ):
                block.groups[name, tags.get(name)] = np.asarray(rows[k], np.intp)
        blocks.append(block)
    return Contents(np.asarray(mesh.points, float), blocks, scalars(mesh.point_data))


def _groups_from_tags(blocks: list[Block]) -> None:
    """Take groups from tags: an array with a well-known name, or the only one of integers."""
    for dimension in {block.dimension for block in blocks}:
        alike = [block for block in blocks if block.dimension == dimension]
        arrays = {name: values for block in alike for name, values in block.data.items()}
        known = [n for n in TAG_ARRAYS if n in arrays and (arrays[n] % 1 == 0).all()]
        whole = [
            name
            for name, values in arrays.items()
            if values.dtype.kind in "iu"
            and not name.startswith(("gmsh:", "vtk"))
            and len(np.unique(values)) <= MOST_UNNAMED_GROUPS
        ]
        for name in known[:1] or (whole if len(whole) == 1 else []):
            for block in alike:
                if name in block.data:
                    block.group_by(block.data[name], {})
