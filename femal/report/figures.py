"""Whole figures of a run's fields, whatever the dimension of its mesh."""

import io
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, SymLogNorm, TwoSlopeNorm
from matplotlib.figure import Figure
from PIL import Image

from femal.errors import InputError
from femal.output.files import ARRIVAL
from femal.output.kinds import RUN, kind_of
from femal.output.saved import SavedRun
from femal.report.curves import draw_means, draw_profile, evenly
from femal.report.maps import colour_scale, is_flat, map_of
from femal.report.style import (
    DIVERGING,
    SEQUENTIAL,
    InWords,
    label,
    panels,
    quiet_glyphs,
    styled,
    time_axis,
)
from femal.report.words import area_unit, has_state, moment, origin

MOST_FRAMES = 36

type Picture = tuple[SavedRun, str, float | None, str]  # a run, a field, a time and a title


def plot(run: Any, field: str | None = None, time: float | None = None) -> Figure:
    """A field at an output time, by default the last, beside the means over time.

    `run` is a `Result`, a `SavedRun` or a folder. A result that was not written to a folder has
    only its means to show. The figure is pyplot's, so a notebook displays it.
    """
    from matplotlib import pyplot

    folder = run if isinstance(run, str | os.PathLike) else run.folder
    if folder is None and (field or time is not None or kind_of(run.record) is not RUN):
        raise InputError("fields are drawn from a run's folder; give the run an output")
    # Made outside the style, which would otherwise undo a notebook's setting-up of pyplot.
    figure = pyplot.figure()
    with styled():
        if folder is None:
            figure, (ax,) = panels(1, figure=figure)
            draw_means(ax, run.summary)
            return figure
        saved = SavedRun(folder)
        series = len(saved.times) > 1 and has_state(saved)
        figure, axes = panels(1 + series, size=(4.5, 4), figure=figure)
        _draw(
            figure,
            axes[:1],
            [(saved, field or main_field(saved), time, moment(saved, saved.time_of(time)))],
        )
        if series:
            draw_means(axes[1], saved.summary)
            time_axis(axes[1].xaxis, origin(saved))
    return figure


def main_field(run: SavedRun) -> str:
    """Return the name of the infectious humans' field, or of a custom model's equivalent."""
    wanted = ("humans", run.record.get("arrival_of"))
    return next((str(name) for name in wanted if name in run.names), run.names[0])


def on_a_line(run: SavedRun) -> bool:
    return run.record["mesh"]["axes"] == 1


def side_by_side(pictures: Sequence[Picture], one_scale: bool = True) -> Figure:
    run = pictures[0][0]
    size = (4.0, 3.1) if on_a_line(run) else map_of(run).size
    most = 4 if size[0] < 2.6 else 3
    columns = math.ceil(len(pictures) / math.ceil(len(pictures) / most))
    bars = 0.9 / (columns if one_scale else 1)
    figure, axes = panels(len(pictures), columns, (size[0] + bars, size[1]))
    for group in [slice(None)] if one_scale else [slice(k, k + 1) for k in range(len(axes))]:
        _draw(figure, axes[group], pictures[group])
    return figure


def map_panels(run: SavedRun, count: int) -> tuple[Figure, list[Any]]:
    """Return a figure and its axes for `count` maps: in a row, or in a column if they are wide."""
    width, height = map_of(run).size
    if height < 0.55 * width:
        return panels(count, 1, (1.5 * width + 1, height))
    return panels(count, count, (width + 0.5 + 0.5 / count, height))


def draw_maps(
    figure: Figure,
    axes: Sequence[Any],
    run: SavedRun,
    fields: Mapping[str, Any],
    scale: ScalarMappable,
    name: str,
    by_patch: bool = False,
) -> None:
    """Draw each of the `fields` under its key as title, with one colour bar labelled `name`."""
    view = map_of(run)
    images = view.images([*fields.values()], scale, by_patch)
    for ax, title, image in zip(axes, fields, images, strict=True):
        view.draw(ax, image)
        ax.set_title(title)
    figure.colorbar(scale, ax=list(axes), label=name, shrink=0.7, aspect=30, format=InWords())


def gradient(run: SavedRun, field: str) -> Figure:
    """Draw a gradient: red where raising the field raises the result, blue where it lowers it."""
    values, unit = run.field(field), area_unit(run)
    name = f"∂ {run.record['findings']['of']} / ∂ {field}, for each {unit}"
    if on_a_line(run):
        figure, (ax,) = panels(1, size=(7, 3.4))
        draw_profile(ax, run, name, values)
        return figure
    figure, axes = map_panels(run, 1)
    most, usual = np.abs(values).max() or 1.0, np.abs(values).mean()
    # On a linear scale, one peak such as a city would leave the rest of the map blank.
    norm = SymLogNorm(usual, 1, -most, most) if most > 20 * usual > 0 else Normalize(-most, most)
    draw_maps(figure, axes, run, {field: values}, ScalarMappable(norm, DIVERGING), name)
    return figure


def animation(run: SavedRun, field: str, most: int = MOST_FRAMES) -> bytes:
    """Return a GIF of a field over time, with at most `most` frames on one scale."""
    times = evenly(run.times, most)
    fields, view = [run.field(field, t) for t in times], map_of(run)
    scale, frames = scale_of(field, fields), []
    figure, (ax,) = panels(
        1, size=(6, 3.5) if on_a_line(run) else (1.4 * view.size[0] + 1, 1.4 * view.size[1])
    )
    if on_a_line(run):
        draw_profile(ax, run, field, fields[0])
        ax.set_ylim(scale.get_clim()[0], 1.05 * scale.get_clim()[1])
        order = np.argsort(run.points[:, 0])
        moving, shown = ax.lines[0], [(run.points[order, 0], values[order]) for values in fields]
    else:
        figure.colorbar(scale, ax=ax, label=label(field, run.counts), shrink=0.7, format=InWords())
        step = 2 if is_flat(run) else 1  # a frame has half of a map's pixels across
        shown = [image[::step, ::step] for image in view.images(fields, scale)]
        view.draw(ax, shown[0])
        moving = ax.images[0]
    # Only what changes is drawn again, and the borders are laid over it.
    figure.set_dpi(90)
    ax.set_title(moment(run, times[-1]))
    canvas, lines = FigureCanvasAgg(figure), [line for line in ax.lines if line is not moving]
    with quiet_glyphs():
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        ax.title.set_text(" ")
        moving.set_visible(False)
        background = _layer(canvas, [figure])
        moving.set_visible(True)
    overlay = _layer(canvas, lines)
    for t, data in zip(times, shown, strict=True):
        moving.set_data(data)
        ax.title.set_text(moment(run, t))
        frame = Image.alpha_composite(background, _layer(canvas, [moving, ax.title]))
        frame = Image.alpha_composite(frame, overlay).convert("RGB")
        frames.append(frame.quantize(method=Image.Quantize.FASTOCTREE))
    movie = io.BytesIO()
    frames[0].save(movie, "GIF", save_all=True, append_images=frames[1:], duration=300, loop=0)
    return movie.getvalue()


def _layer(canvas: Any, artists: Sequence[Any]) -> Image.Image:
    """Render only these artists, on a transparent background."""
    renderer = canvas.get_renderer()
    renderer.clear()
    for artist in artists:
        artist.draw(renderer)
    return Image.fromarray(np.array(renderer.buffer_rgba()))


def _draw(figure: Figure, axes: Sequence[Any], pictures: Sequence[Picture]) -> None:
    """Draw each picture on its axes, all on one scale."""
    fields = [run.field(field, time) for run, field, time, _ in pictures]
    name = pictures[0][1]
    scale, views = scale_of(name, fields), {run: map_of(run) for run, *_ in pictures}
    for ax, values, (run, field, _, title) in zip(axes, fields, pictures, strict=True):
        if on_a_line(run):
            draw_profile(ax, run, field, values)
            if ax is not axes[0] and on_a_line(pictures[0][0]):
                ax.sharey(axes[0])
                ax.autoscale(axis="y")
        else:
            views[run].draw(ax, views[run].images([values], scale)[0])
        ax.set_title(title)
    if not all(map(on_a_line, views)):
        title = label(name, pictures[0][0].counts)
        figure.colorbar(scale, ax=list(axes), label=title, shrink=0.7, aspect=30, format=InWords())


def scale_of(field: str, fields: Sequence[Any]) -> ScalarMappable:
    """Return one colour scale for these values of a field. That of local R0 diverges about 1."""
    scale = colour_scale(fields, "plasma" if field == ARRIVAL else SEQUENTIAL)
    if field == "local_r0":
        return ScalarMappable(TwoSlopeNorm(1, 0, max(scale.get_clim()[1], 2)), DIVERGING)
    return scale
