"""What every figure shares: colours that stay distinct for colour-blind readers, and saving."""

import datetime
import io
import math
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter

from femal.model.quantities import QUANTITIES
from femal.report.words import number

# The palette of Okabe and Ito (2008).
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#56B4E9", "#CC79A7", "#000000")
SEQUENTIAL, TIMES, DIVERGING = "viridis", "cividis", "RdBu_r"
DPI = 200


def label(name: str, counts: Collection[str] = ()) -> str:
    """Return the label of a field or a column, with its unit. Fields in `counts` are not shares."""
    if name.endswith("_mean"):
        return f"{label(name.removesuffix('_mean'), counts)}, mean"
    if name in counts:
        return f"infectious {name}" if name in ("humans", "mosquitoes") else name
    return QUANTITIES[name].label if name in QUANTITIES else name


def styled() -> Any:
    """A context in which figures take this style, and names from users are never read as TeX."""
    cycle = cycler(linestyle=["-", "--", ":"]) * cycler(color=COLOURS)
    settings: Any = {
        "axes.prop_cycle": cycle,
        "font.size": 9,
        "text.parse_math": False,
        "legend.frameon": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    return matplotlib.rc_context(settings)


class InWords(Formatter):
    """Ticks such as "20 million", which need no factor at the end of their axis."""

    def __call__(self, value: float, pos: int | None = None) -> str:
        axis: Any = self.axis
        if axis.get_scale() == "linear" and abs(value) < 1e-9 * np.ptp(axis.get_view_interval()):
            return "0"  # the tick is 0 up to rounding
        return number(value, digits=6)


def time_axis(axis: Any, origin: datetime.datetime | None) -> None:
    """Label an axis of days, with dates if there is an `origin`. Call it after plotting."""
    first, last = axis.get_view_interval()
    if origin is None or last > (datetime.datetime.max - origin).days / 2:
        axis.set_label_text("day")
        return
    locator = AutoDateLocator(minticks=3, maxticks=7)
    ends = (origin.replace(tzinfo=datetime.UTC) + datetime.timedelta(t) for t in (first, last))
    zero = date2num(origin)
    ticks = [tick for tick in locator.tick_values(*ends) if first <= tick - zero <= last]
    formatter = ConciseDateFormatter(locator)
    axis.set_ticks(np.array(ticks) - zero, formatter.format_ticks(ticks))
    axis.set_label_text(formatter.get_offset() or "date")


def panels(
    count: int,
    columns: int = 3,
    size: tuple[float, float] = (4.0, 3.1),
    figure: Figure | None = None,
) -> tuple[Figure, list[Any]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = figure or Figure()
    figure.set_size_inches(columns * size[0], rows * size[1])
    figure.set_layout_engine("constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


@contextmanager
def quiet_glyphs() -> Iterator[None]:
    """Silence the warnings of letters that the font lacks. The page's text still shows them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def png(figure: Figure, dpi: float = DPI) -> bytes:
    image = io.BytesIO()
    with quiet_glyphs():
        figure.savefig(image, format="png", dpi=dpi)
    return image.getvalue()
