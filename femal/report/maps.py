"""Pictures of fields on a mesh: a north-up map in 2D, and a rendered view of anything else."""

import ctypes.util
import hashlib
import os
import sys
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba

from femal.errors import FemalError
from femal.output.saved import SavedRun, patches_of
from femal.report.pixels import Pixels

PIXELS = 900
NO_VALUE = "#d9d9d9"


class Map:
    """A flat mesh seen from above, with its borders and a scale bar, on matplotlib's axes."""

    def __init__(self, run: SavedRun) -> None:
        self._run, self._extent = run, np.ptp(run.points, axis=0)

    @property
    def size(self) -> tuple[float, float]:
        """The width and height of one panel, in inches."""
        aspect = np.clip(self._extent[1] / self._extent[0], 0.35, 2.0)
        width = min(3.6, 2.9 / np.sqrt(aspect))
        return width, width * aspect + 0.5

    def images(
        self, fields: Sequence[Any], scale: ScalarMappable, by_patch: bool = False
    ) -> list[Any]:
        """Return an RGBA image of each field, given at the nodes or, with `by_patch`, by patch."""
        # A colour's four bytes are moved as one number, which is several times as fast.
        colours = np.vstack(
            [scale.cmap(np.arange(256), bytes=True), 255 * np.array(to_rgba(NO_VALUE))]
        )
        palette, images = colours.astype(np.uint8).view(np.uint32).ravel(), []
        for field in fields:
            values = field[self._pixels.patches] if by_patch else self._pixels.inside(field)
            shades = np.clip(256 * np.ma.filled(scale.norm(values), 0), 0, 255)
            shades[~np.isfinite(values)] = 256
            image = np.ascontiguousarray(self._pixels.image(palette[shades.astype(np.intp)], 0))
            images.append(image.view(np.uint8).reshape(*image.shape, 4))
        return images

    def draw(self, ax: Any, image: Any) -> None:
        west, east, south, north = extent = self._pixels.extent
        ax.imshow(image, extent=extent, interpolation="nearest", interpolation_stage="rgba")
        for segments, colour, width in zip(
            self._lines, ("white", "black"), (0.35, 0.5), strict=True
        ):
            apart = np.pad(segments, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
            ax.plot(*apart.reshape(-1, 2).T, "-", color=colour, linewidth=width)
        length = max(
            b for k in (1, 2, 5) for e in range(-9, 7) if (b := k * 10.0**e) <= (east - west) / 3
        )
        gap = 0.04 * max(north - south, (east - west) / 2)
        ax.plot([east - length, east], [south - gap] * 2, "k-", linewidth=2, solid_capstyle="butt")
        ax.text(
            east - length - gap / 2,
            south - gap,
            f"{length:g} km",
            ha="right",
            va="center",
            fontsize=7,
        )
        ax.text(
            west,
            south - gap,
            "↑ N" if self._run.record["mesh"]["crs"] else "↑ y",
            va="center",
            fontsize=7,
        )
        ax.set(xlim=(west - gap / 4, east + gap / 4), ylim=(south - 2 * gap, north + gap / 4))
        ax.set_axis_off()

    @cached_property
    def _pixels(self) -> Pixels:
        return Pixels(self._run, self._extent[:2].max() / PIXELS)

    @cached_property
    def _lines(self) -> tuple[Any, Any]:
        """The segments of the regions' borders, and of the domain's edge."""
        ends, sides = borders(self._run)
        segments, is_edge = self._run.points[:, :2][ends], sides[:, 1] < 0
        return segments[~is_edge], segments[is_edge]


class View(Map):
    """A solid, a curved surface or a network, rendered by PyVista."""

    @property
    def size(self) -> tuple[float, float]:
        return 3.2, 3.2

    def images(
        self, fields: Sequence[Any], scale: ScalarMappable, by_patch: bool = False
    ) -> list[Any]:
        import pyvista

        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            if not ctypes.util.find_library("OSMesa"):  # VTK would crash
                raise FemalError(
                    "drawing in 3D without a display needs OSMesa: on Debian, libosmesa6"
                )
            os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkOSOpenGLRenderWindow")
        grid, images = self._run.mesh(), []
        plotter = pyvista.Plotter(off_screen=True, window_size=[700, 700])
        plotter.add_axes()
        for field in fields:
            # PyVista's colour scale is always linear, so it gets the places on the colour bar.
            values = np.where(np.isfinite(field), np.ma.filled(scale.norm(field), 0), np.nan)
            if by_patch:
                grid.cell_data["field"] = values[patches_of(self._run)]
            else:
                grid.point_data["field"] = values
            colours = {"cmap": scale.cmap, "clim": (0, 1), "nan_color": NO_VALUE}
            plotter.add_mesh(
                grid,
                scalars="field",
                name="field",
                show_scalar_bar=False,
                ambient=0.8,
                diffuse=0.25,
                line_width=3,
                **colours,
            )
            plotter.render()
            images.append(plotter.screenshot())
        plotter.close()
        return images

    def draw(self, ax: Any, image: Any) -> None:
        ax.imshow(image)
        ax.text(
            0.5,
            -0.05,
            " × ".join(f"{side:.3g}" for side in self._extent) + " km",
            transform=ax.transAxes,
            ha="center",
            fontsize=7,
        )
        ax.set_axis_off()


def is_flat(run: SavedRun) -> bool:
    """Whether it is a plane, or terrain that can be seen from above."""
    extent = np.ptp(run.points, axis=0)
    return bool(run.record["mesh"]["dimension"] == 2 and extent[2] < 0.05 * extent[:2].min())


@lru_cache(maxsize=4)
def borders(run: SavedRun) -> tuple[Any, Any]:
    """Return the edges of a 2D mesh that lie between two patches or on its boundary.

    The first array has each edge's two nodes. The second has the patches on its two sides, with -1
    for the outside.
    """
    cells = run.cells.astype(np.int64)
    ends = np.sort(np.stack([cells, np.roll(cells, 1, axis=1)], axis=2).reshape(-1, 2))
    keys = ends[:, 0] * len(run.points) + ends[:, 1]
    order = np.argsort(keys)
    keys, patches = keys[order], patches_of(run)[order // cells.shape[1]]
    shared = np.r_[keys[1:] == keys[:-1], False]
    others = np.where(shared, np.roll(patches, -1), -1)
    kept = ~np.roll(shared, 1) & (patches != others)
    return ends[order[kept]], np.column_stack([patches, others])[kept]


@lru_cache(maxsize=4)
def mesh_key(run: SavedRun) -> str:
    """Return a hash that is equal for runs with the same mesh, regions and degree of element."""
    digest = hashlib.sha256(
        repr((run.record["mesh"], run.record["scenario"]["model"]["degree"])).encode()
    )
    for array in (run.points, run.cells, patches_of(run)):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


_maps: dict[str, Map] = {}


def map_of(run: SavedRun) -> Map:
    """Return the run's map. The last four are cached, since locating the pixels is slow."""
    if (key := mesh_key(run)) not in _maps:
        if len(_maps) == 4:
            del _maps[next(iter(_maps))]
        _maps[key] = Map(run) if is_flat(run) else View(run)
    return _maps[key]


def colour_scale(fields: Sequence[Any], cmap: str) -> ScalarMappable:
    """Return one linear colour scale for all these fields, which starts at 0 or below."""
    finite = [values[np.isfinite(values)] for values in fields]
    low = min(values.min(initial=0.0) for values in finite)
    high = max(values.max(initial=-np.inf) for values in finite)
    return ScalarMappable(Normalize(low, high if high > low else low + 1), cmap)
