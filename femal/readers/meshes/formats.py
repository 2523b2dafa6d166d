"""Reading a mesh file of any format."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from femal import stack
from femal.errors import FemalError, InputError
from femal.readers.meshes.contents import Block, Contents, Names, scalars
from femal.readers.meshes.gmsh_files import physical_names, read_gmsh
from femal.readers.meshes.vtk_files import SUFFIXES, read_vtk

# The names of integer arrays that usually hold group tags, in order of preference.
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
    contents.notes += _meshio_notes(said.getvalue())
    if not any(block.groups for block in contents.blocks):
        _groups_from_tags(contents.blocks)
    _groups_from_parts(contents.blocks)
    return contents


def _meshio_notes(printed: str) -> list[str]:
    """Turn meshio's printed warnings into notes. Raise an error if it dropped any cells."""
    plain = re.sub(r"\x1b\[[\d;]*m", "", printed)
    said = [" ".join(text.split()) for text in re.split(r"^Warning:", plain, flags=re.M)[1:]]
    if dropped := [text for text in said if "cannot handle" in text]:
        raise InputError(
            f"some of its cells cannot be read ({dropped[0]}); save it as VTU or Gmsh, with "
            "triangles or tetrahedra"
        )
    # Gmsh 2's further tags say only how it was partitioned.
    said = [text for text in dict.fromkeys(said) if "tag data that couldn't" not in text]
    return [f"part of it may have been left out, since its reader says: {text}" for text in said]


def _read(path: Path) -> Contents:
    with path.open("rb") as file:
        head = file.read(4096)
        file.seek(max(0, path.stat().st_size - 256))
        tail = file.read().split()
    if not tail:
        raise InputError("the file is empty")
    if path.suffix.lower() in (".xdmf", ".xmf"):
        from femal.readers.meshes.xdmf import read_xdmf

        return read_xdmf(path)
    if path.suffix.lower() in SUFFIXES:
        return _read_vtk(path)
    words = head.split()
    is_gmsh = b"$MeshFormat" in words[:-1]
    if is_gmsh and not tail[-1].startswith(b"$End"):
        raise InputError("the file is truncated: its last section has no end")
    if words[:1] == [b"$MeshFormat"] and words[1].startswith(b"4"):
        # meshio drops unnamed groups that overlap, and fails if only some entities are grouped.
        with contextlib.suppress(Exception):
            return read_gmsh(path)
    return _read_meshio(path, is_gmsh)


def _read_vtk(path: Path) -> Contents:
    try:
        return read_vtk(path)
    except ValueError:
        # meshio is more lenient, as with points of two coordinates, but reads only one piece.
        if path.suffix.lower() in (".vtu", ".vtk") and path.read_bytes().count(b"<Piece") < 2:
            with contextlib.suppress(Exception, SystemExit):
                return _read_meshio(path, False)
        raise


def _read_meshio(path: Path, is_gmsh: bool) -> Contents:
    stack.import_hdf5_user("h5py")
    import meshio

    mesh = meshio.read(path, "gmsh" if is_gmsh else None)
    names = {
        (int(tag[1]), int(tag[0])): name
        for name, tag in mesh.field_data.items()
        if np.shape(tag) == (2,)
    }
    return _from_meshio(mesh, physical_names(path) if is_gmsh else names)


def _from_meshio(mesh: Any, names: Names) -> Contents:
    tags = {(dimension, name): tag for (dimension, tag), name in names.items()}
    blocks = []
    for k, cells in enumerate(mesh.cells):
        block = Block(
            cells.type,
            np.asarray(cells.data),
            scalars({n: d[k] for n, d in mesh.cell_data.items()}),
        )
        block.group_as_gmsh(names)
        for name, rows in mesh.cell_sets.items():
            if (
                not name.startswith("gmsh:")
                and k < len(rows)
                and rows[k] is not None
                and len(rows[k])
            ):
                block.groups[name, tags.get((block.dimension, name))] = np.asarray(rows[k], np.intp)
        blocks.append(block)
    return Contents(np.asarray(mesh.points, float), blocks, scalars(mesh.point_data))


def _groups_from_parts(blocks: list[Block]) -> None:
    """Where there are no tags, each named block of the file is a group."""
    tagged = {block.dimension for block in blocks if block.groups}
    for block in blocks:
        if block.part and block.dimension not in tagged:
            block.groups[block.part, None] = np.arange(len(block.nodes))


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
        if known or len(whole) == 1:
            name = (known or whole)[0]
            for block in alike:
                if name in block.data:
                    block.group_by(block.data[name], {})
