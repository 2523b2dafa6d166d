"""Reading a mesh file into arrays in km, with checks for common mistakes."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import basix
import numpy as np

from femal.errors import InputError, Warn
from femal.meshes.arrays import DIMENSIONS, MeshArrays
from femal.meshes.attributes import Attributes
from femal.meshes.exchange import distinct_rows
from femal.meshes.groups import Groups
from femal.meshes.tidying import tidied
from femal.readers.meshes.contents import Contents
from femal.readers.meshes.formats import read_contents
from femal.scenario.domains import UNITS, MeshFile

# No country is wider than this, in km, so larger coordinates are probably in another unit.
WIDEST = 20_000


def sidecar(path: Path) -> Path:
    """Return the path of the JSON file in which `femal mesh` keeps a mesh's crs and names."""
    return path.with_name(f"{path.name}.json")


def read_mesh(source: MeshFile, warn: Warn) -> MeshArrays:
    path, key = Path(source.mesh), "domain.mesh"
    try:
        contents, notes = _contents(path, key, warn), _read_sidecar(path)
        if source.facets is not None:
            path, key = Path(source.facets), "domain.facets"
            _add_facets(contents, _contents(path, key, warn))
            path, key = Path(source.mesh), "domain.mesh"
        mesh = _named(tidied(contents, warn), notes)
        if not np.isfinite(mesh.points).all():
            raise InputError("some of its coordinates are not numbers")
        mesh = _in_km(_flattened(mesh), source.unit, source.crs or notes.get("crs"), warn)
        _check_cells(mesh, warn)
    except InputError as error:
        raise InputError(f"{path}: {error.cause}", error.key or key) from error
    return mesh


def _contents(path: Path, key: str, warn: Warn) -> Contents:
    contents = read_contents(path)
    for note in contents.notes:
        warn("mesh-file", f"{key}: {path.name}: {note}")
    return contents


def _named(mesh: MeshArrays, notes: dict[str, Any]) -> MeshArrays:
    """Return the mesh with the names, and any outline's attributes, from its sidecar file."""

    def renamed(groups: Groups, saved: dict[str, str]) -> Groups:
        pairs = zip(groups.names, map(str, groups.tags), strict=True)
        return replace(groups, names=tuple(saved.get(n, n) if n == t else n for n, t in pairs))

    try:
        regions = renamed(mesh.regions, notes.get("regions", {}))
        boundaries = renamed(mesh.boundaries, notes.get("boundaries", {}))
        if notes.get("outline"):
            numbers = {tag: k for k, tag in enumerate(regions.tags) if tag is not None}
            regions = replace(
                regions, attributes=Attributes(**notes["outline"]).renumbered(numbers)
            )
        elif (
            # A sidecar of version 1.0 has no "outline" entry. A mesh that came from an outline is
            # then recognised by its projection and the names of its boundaries.
            "outline" not in notes
            and "+proj=laea" in (notes.get("crs") or "")
            and boundaries.names in (("outline",), ("outline", "holes"))
        ):
            regions = replace(regions, attributes=Attributes())
    except (AttributeError, LookupError, TypeError) as error:
        raise InputError("the .json file beside it is damaged; run `femal mesh` again") from error
    return replace(mesh, regions=regions, boundaries=boundaries)


def _read_sidecar(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(sidecar(path).read_text("utf-8"))) if sidecar(path).exists() else {}
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{sidecar(path).name} beside it cannot be read: {error}") from error


def _add_facets(contents: Contents, tags: Contents) -> None:
    """Add the tagged facets of a second file, matching its points to the mesh's if they differ."""
    dimension = max((block.dimension for block in contents.blocks), default=0)
    blocks = [block for block in tags.blocks if block.dimension == dimension - 1 and block.groups]
    if not blocks:
        raise InputError(f"it holds no tagged elements of dimension {dimension - 1}")
    if len(tags.points) and not np.array_equal(tags.points, contents.points):
        from scipy.spatial import KDTree

        ours, theirs = (
            np.pad(p, [(0, 0), (0, 3 - p.shape[1])]) for p in (contents.points, tags.points)
        )
        gap, nearest = KDTree(ours).query(theirs)
        for block in blocks:
            if gap[block.corners].max() > 1e-6 * np.ptp(ours, axis=0).max():
                raise InputError("its points are not those of the mesh")
            block.nodes = nearest[block.corners]
    contents.blocks += blocks


def _flattened(mesh: MeshArrays) -> MeshArrays:
    """Drop trailing coordinates that are constant, such as the z of a plane mesh."""
    extent, axes = np.ptp(mesh.points, axis=0), mesh.points.shape[1]
    if axes < DIMENSIONS[mesh.cell_type]:
        raise InputError(f"its {mesh.cell_type}s have only {axes} coordinates")
    while axes > DIMENSIONS[mesh.cell_type] and extent[axes - 1] <= 1e-12 * extent.max():
        axes -= 1
    return replace(mesh, points=np.ascontiguousarray(mesh.points[:, :axes]))


def _in_km(mesh: MeshArrays, unit: str, crs: str | None, warn: Warn) -> MeshArrays:
    """Convert the coordinates to km, projecting degrees, and warn if their unit looks wrong."""
    points = mesh.points * UNITS[unit]
    if crs is not None:
        from femal.geography.projection import Projection, read_crs

        if points.shape[1] < 2:
            raise InputError("a line has no place on a map", "domain.crs")
        if read_crs(crs, "domain.crs").is_geographic:
            x, y = mesh.points[:, :2].T
            if np.abs(y).max() > 90 or np.abs(x).max() > 360:
                raise InputError(
                    f"its coordinates are not the degrees that {crs} has", "domain.crs"
                )
            projection = Projection.centred_on(x, y)
            points[:, 0], points[:, 1] = projection.from_other(crs, x, y)
            warn(
                "mesh-projected", f"the mesh is in degrees, and was projected to {projection.name}"
            )
            return replace(mesh, points=points, crs=projection.name)
        _warn_if_distorted(mesh, points, crs, warn)
    extent, reach = np.ptp(points, axis=0), np.abs(points).max(axis=0)
    if reach.max() > WIDEST or (unit == "km" and len(extent) > 1 and extent.max() > WIDEST / 4):
        warn(
            "mesh-unit",
            f"the mesh is {extent.max():,.0f} km across and reaches {reach.max():,.0f} km from its "
            'origin; if its coordinates are metres, set domain.unit = "m"',
        )
    elif unit == "km" and crs is None and len(extent) > 1 and _look_like_degrees(points):
        warn(
            "mesh-unit",
            "the mesh's coordinates are taken as km, but look like degrees; if they are longitude "
            'and latitude, set domain.crs = "EPSG:4326"',
        )
    return replace(mesh, points=points, crs=crs)


def _warn_if_distorted(mesh: MeshArrays, points: np.ndarray, crs: str, warn: Warn) -> None:
    """Warn if the mesh's coordinate system distorts areas.

    The mesh is not reprojected, because the scenario's x and y, and its probes, are in that system.
    """
    from femal.geography.distortion import sample, warn_if_distorted

    halves = {"triangle": [[0, 1, 2]], "quadrilateral": [[0, 1, 2], [1, 2, 3]]}.get(mesh.cell_type)
    triangles = None if halves is None else points[:, :2][mesh.cells[:, halves].reshape(-1, 3)]
    warn_if_distorted(crs, sample(points), warn, triangles)


def _look_like_degrees(points: np.ndarray) -> bool:
    """Return whether the points are in the range of degrees, and away from the origin.

    A shape that was drawn in km usually lies around or beside the origin.
    """
    low, high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    in_range = (low >= [-180, -90]).all() and (high <= [360, 90]).all()
    return bool(in_range and (np.maximum(low, -high) > np.maximum(1, (high - low) / 4)).any())


def _check_cells(mesh: MeshArrays, warn: Warn) -> None:
    """Refuse degenerate cells, and warn of nodes that coincide.

    A cell is degenerate if the Gram determinant of the edges at a corner is negligible beside the
    product of their squared lengths. One corner is enough to test a simplex.
    """
    shape = basix.CellType[mesh.cell_type]
    element = basix.create_element(basix.ElementFamily.P, shape, 1)
    vertices = basix.geometry(shape)
    gradients = element.tabulate(
        1, vertices[: 1 if len(vertices) == DIMENSIONS[mesh.cell_type] + 1 else None]
    )[1:, :, :, 0]
    corners, flat = mesh.points[mesh.cells], np.zeros(len(mesh.cells), bool)
    for at_vertex in gradients.transpose(1, 0, 2):
        edges = at_vertex @ corners
        lengths = (edges**2).sum(axis=2).prod(axis=1)
        flat |= np.linalg.det(edges @ edges.transpose(0, 2, 1)) <= 1e-15 * lengths
    if flat.any():
        place = ", ".join(f"{c:.6g}" for c in corners[flat.argmax()].mean(axis=0))
        raise InputError(
            f"{flat.sum()} of its cells have zero size or a flat corner, the first at ({place}) km"
        )
    if duplicates := len(mesh.points) - len(distinct_rows(mesh.points)[0]):
        warn(
            "nodes-coincide",
            f"{duplicates} of the mesh's nodes lie on top of others; cells that meet there are not "
            "joined, and nothing moves between them",
        )
