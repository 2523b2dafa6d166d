"""Repairing districts and lakes into a polygonal coverage, whose shared borders match exactly."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from femal.errors import InputError, Warn
from femal.geography.projection import Array
from femal.indexing import rows_by_label

type Resolution = Callable[[Array], Array]  # the cell size wanted at points of shape (n, 2)

# With h the cell size, vertices closer than SNAP h are merged. Gaps and strips narrower than
# SLIVER h are slivers. Islands and lakes with an area below (ISLET h)² are too small to mesh.
SNAP, SLIVER, ISLET = 0.01, 0.04, 0.1
# Anything wider than this, in km, may be a real strait or pond, and is never taken for a sliver.
WIDEST_SLIVER = 0.25
_NO_REGION = -1
DROPPED = "islets and slivers too small for the cells were dropped"


@dataclass(frozen=True)
class Land:
    """Polygons in km whose shared borders have the same vertices, and the region of each."""

    polygons: Any
    regions: NDArray[np.intp]
    lakes: Any  # one geometry: everything that was cut out


def repaired(districts: Any, lakes: Any, resolution: Resolution, warn: Warn) -> Land:
    """Return the land, with overlaps and slivers resolved and the lakes cut out.

    `districts` has one geometry for each region.
    """
    finest = resolution(shapely.get_coordinates(districts)).min()
    cleaned = _cleaned(districts, finest, warn)
    whole, drawn = shapely.area(cleaned).sum(), shapely.area(districts).sum()
    if abs(whole - drawn) > 1e-4 * whole:
        change = (
            "overlaps between regions were given to the smaller one"
            if drawn > whole
            else "slivers between regions were closed"
        )
        warn("outline-repaired", f"domain.outline: {change} ({abs(whole - drawn):.4g} km²)")
    if cleaned is not districts:
        _warn_of_snapped_islets(districts, cleaned, warn)

    lakes = shapely.union_all(lakes)
    # All lines are overlaid at once, so neighbours share the vertex where a shore cuts a border.
    lines = shapely.union_all(
        [*shapely.boundary(cleaned), lakes.boundary], grid_size=min(1e-6, 1e-4 * finest)
    )
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
    inner = shapely.point_on_surface(faces)
    regions = np.full(len(faces), _NO_REGION)
    district, face = shapely.STRtree(inner).query(cleaned, "contains")
    regions[face] = district
    shapely.prepare(lakes)
    wet = shapely.contains(lakes, inner)
    if not (regions[~wet] != _NO_REGION).any():
        raise InputError("they cover the whole outline", "domain.holes")
    if not lakes.is_empty and not (regions[wet] != _NO_REGION).any():
        warn(
            "holes-elsewhere",
            "domain.holes: none of them touches the outline; is their coordinate system right?",
        )
    cut = wet | (regions == _NO_REGION)
    regions[wet] = _NO_REGION
    water = shapely.union_all(faces[cut])
    _absorb_specks(faces, regions, resolution(shapely.get_coordinates(inner)), warn)

    present = np.unique(regions[regions != _NO_REGION])
    faces_of = rows_by_label(regions, len(districts))
    merged = [
        shapely.make_valid(shapely.coverage_union_all(faces[faces_of[k]]), method="structure")
        for k in present
    ]
    polygons, index = shapely.get_parts(merged, return_index=True)
    return Land(polygons, present[index], water)


def _cleaned(districts: Any, size: float, warn: Warn) -> Any:
    """Return the districts without overlaps or narrow gaps, which would block diffusion.

    `size` is the finest cell size. A valid coverage is returned as the same object.
    """
    gap = min(SLIVER * size, WIDEST_SLIVER)
    if shapely.coverage_is_valid(shapely.get_parts(districts), gap_width=gap):
        return districts
    union = shapely.union_all(districts)
    reach = min(SNAP * size, gap, np.sqrt(shapely.area(districts).min()) / 20)
    # Snapping can lose a whole polygon whose vertices are far closer than the snapping distance.
    # So the area is checked, and other distances and precision grids are tried if too much is lost.
    for snap, grid in (
        (reach, 0),
        (reach, reach / 2),
        (reach / 4, reach / 8),
        (reach / 16, 0),
        (0, 0),
    ):
        with suppress(shapely.errors.GEOSException):
            thinned = shapely.set_precision(shapely.set_precision(districts, grid), 0)
            cleaned = _coverage(thinned, gap, snap)
            if (
                union.area - shapely.area(cleaned).sum()
                <= snap * union.length / 4 + 1e-9 * union.area
            ):
                if not snap:
                    warn(
                        "outline-gaps",
                        "domain.outline: neighbours that do not quite touch could not be joined",
                    )
                return cleaned
    raise InputError("its polygons could not be made to fit together", "domain.outline")


def _coverage(districts: Any, gap: float, snap: float) -> Any:
    """Close gaps, and give each overlap to the smallest of the districts that cover it."""
    options = {"gap_width": gap, "snapping_distance": snap}
    cleaned = shapely.coverage_clean(districts, merge_strategy="min_area", **options)
    # GEOS compares the areas that it has handed out so far, not those that were drawn, so a
    # province can win its own district. Ranking the districts prevents that. It also changes how
    # vertices snap, and so the mesh of a checkpoint, so it is kept only if it moves real land.
    drawn = shapely.area(districts)
    slack = np.minimum(gap * shapely.length(districts) / 4, drawn / 100)
    if (drawn - shapely.area(cleaned) <= slack).all():
        return cleaned
    order = np.argsort(drawn, kind="stable")
    ranked = shapely.coverage_clean(districts[order], merge_strategy="min_index", **options)
    ranked = ranked[np.argsort(order)]
    return cleaned if (abs(shapely.area(ranked) - shapely.area(cleaned)) <= slack).all() else ranked


def _warn_of_snapped_islets(districts: Any, cleaned: Any, warn: Warn) -> None:
    parts = shapely.get_parts(districts)
    kept = shapely.STRtree(parts).query(shapely.get_parts(cleaned), "intersects")[1]
    if len(lost := shapely.area(np.delete(parts, kept))):
        warn("specks-changed", f"domain.outline: {len(lost)} {DROPPED} ({lost.sum():.4g} km²)")


def _absorb_specks(faces: Any, regions: NDArray[np.intp], sizes: Array, warn: Warn) -> None:
    """Merge each face that is too small to mesh into its main neighbour, whether land or water.

    This changes `regions` in place. `sizes` holds the cell size at each face.
    """
    areas = shapely.area(faces)
    thin = 2 * areas / shapely.length(faces) < np.minimum(SLIVER * sizes, WIDEST_SLIVER) / 2
    speck = thin | (areas < (ISLET * sizes) ** 2)
    for own in rows_by_label(regions, int(regions.max()) + 1):
        if len(own):  # every region stays, however small
            speck[own[areas[own].argmax()]] = False
    tree, before = shapely.STRtree(faces), regions.copy()
    for k in sorted(np.flatnonzero(speck), key=lambda k: -areas[k]):
        near = np.setdiff1d(tree.query(faces[k]), [k])
        borders = shapely.clip_by_rect(shapely.boundary(faces[near]), *faces[k].buffer(1e-3).bounds)
        shared = shapely.length(shapely.intersection(faces[k].boundary, borders))
        dry = shared * (regions[near] != _NO_REGION) * ~speck[near]
        if regions[k] != _NO_REGION or dry.sum() > faces[k].length / 2:
            regions[k] = regions[near[dry.argmax()]] if dry.any() else _NO_REGION
        speck[k] = False
    was_land, is_land = before != _NO_REGION, regions != _NO_REGION
    for changed, what in (
        (was_land & ~is_land, DROPPED),
        (~was_land & is_land, "ponds and gaps too small for the cells were filled"),
        (
            was_land & is_land & (before != regions),
            "slivers of a region were joined to its neighbour",
        ),
    ):
        if changed.any():
            warn(
                "specks-changed",
                f"domain.outline: {changed.sum()} {what} ({areas[changed].sum():.4g} km²)",
            )
