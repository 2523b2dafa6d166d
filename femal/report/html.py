"""A self-contained HTML page, built from parts. All text is escaped here."""

import base64
import json
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

from femal.model.quantities import Unit
from femal.report.pictures import fitted, shown_width
from femal.report.words import number

BROWSER = Path(__file__).with_name("browser")
# In the order in which they are run.
SCRIPTS = (
    *("dom", "words", "packing", "scales", "chart", "shapes", "raster", "gestures", "map"),
    *("profile", "runs", "readout", "places", "player", "explorer", "tables", "main"),
)
# Limits in bytes. Once the page's rows exceed PLAIN_ROWS, long tables are compressed. Beyond
# ALL_ROWS, they are cut short. PICTURES limits the embedded images.
PLAIN_ROWS, ALL_ROWS, PICTURES = 2_000_000, 4_500_000, 3_500_000
# A table's FIRST_ROWS are always plain HTML. One of over LONG rows is laid out only when in view.
FIRST_ROWS, LONG = 50, 500
# A picture shrinks to this share of its width at most, and then scrolls sideways.
LEGIBLE = 0.55


class Ranged(NamedTuple):
    """A number and its interval."""

    value: float
    lower: float
    upper: float


class Precise(float):
    """A number that a table shows to six digits."""


class Card(NamedTuple):
    """One of the figures that the page opens with."""

    title: str
    value: float | Ranged
    unit: Unit = ""
    remark: str = ""


class _Picture(NamedTuple):
    name: str
    caption: str


class Page:
    """A page built part by part. `images` has each picture by file name, to be saved too."""

    def __init__(self, title: str) -> None:
        self._title, self._row_bytes = title, 0
        self._parts: list[str | _Picture] = []
        self._sections: list[str] = []
        self.images: dict[str, bytes] = {}

    def heading(self, text: str, level: int = 2) -> None:
        if level == 2:
            self._sections.append(text)
        anchor = f' id="section-{len(self._sections)}"' * (level == 2)
        self._parts.append(f"<h{level}{anchor}>{escape(text)}</h{level}>")

    def text(self, text: str, alert: bool = False) -> None:
        self._parts.append(f"<p{' class=alert' * alert}>{escape(text)}</p>")

    def items(self, texts: Iterable[str]) -> None:
        self._parts.append(
            f"<ul class=alert>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"
        )

    def cards(self, cards: Iterable[Card], kind: str = "") -> None:
        self._parts.append(f'<dl class="cards {kind}">{"".join(map(_card, cards))}</dl>')

    def markup(self, html: str) -> None:
        """Add HTML without escaping it. It must contain no text from a user."""
        self._parts.append(html)

    @contextmanager
    def folded(self, title: str, kind: str = "") -> Iterator[None]:
        """Put the enclosed parts in a collapsed section. "stills" stay open if scripts are off."""
        opened = " open" * (kind == "stills")
        self._parts.append(f'<details class="{kind}"{opened}><summary>{escape(title)}</summary>')
        yield
        self._parts.append("</details>")

    def image(self, name: str, data: bytes, caption: str) -> None:
        self.images[name] = data
        self._parts.append(_Picture(name, caption))

    def animation(self, name: str, data: bytes, caption: str) -> None:
        """Add an animation, shown only if scripts are off. The reader can collapse it."""
        self._parts.append("<noscript>")
        with self.folded("Animation"):
            self.image(name, data, caption)
        self._parts.append("</noscript>")

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[Any]],
        units: Sequence[Unit] = (),
        districts_of: str | None = None,
        ends_in_total: bool = False,
    ) -> None:
        """Add a table, with an optional unit for each column.

        `districts_of` names a run whose districts are the first rows, in order. Those rows then
        link to its map. With `ends_in_total`, the last row stays below the others, however they are
        sorted or filtered.
        """
        rows = list(rows)
        plain: Iterable[Unit] = repeat("")
        lines = [f"<tr>{''.join(map(_cell, row, units or plain))}</tr>" for row in rows]
        kinds = [{isinstance(row[k], float | Ranged) for row in rows} for k in range(len(header))]
        head = "".join(
            f"<th scope=col{' class=number' * (kind == {True})}>{escape(name)}</th>"
            for name, kind in zip(header, kinds, strict=True)
        )
        mixed = " class=mixed" * ({True, False} in kinds)
        scroll = '"scroll long"' if len(rows) > LONG else "scroll"
        link = "" if districts_of is None else f' data-run="{quoted(districts_of)}"'
        foot = f"<tfoot>{lines.pop()}</tfoot>" if ends_in_total and len(lines) > 1 else ""
        body, more, note = self._within_limits(lines)
        self._parts.append(
            f"<div class=table{link}{more}><div class={scroll} tabindex=0><table{mixed}>"
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody>{foot}</table></div>{note}</div>"
        )

    def html(self) -> str:
        """Return the page without the map's data, which `with_data` adds in the room left."""
        shown, scale = fitted(self.images, PICTURES)
        parts = [
            part
            if isinstance(part, str)
            else _figure(part, shown.get(part.name), shown_width(self.images[part.name]))
            for part in self._parts
        ]
        if scale < 1:
            parts.append(
                "<p class=note>To keep this page small, its pictures are reduced. The folder "
                "figures has them at full size.</p>"
            )
        links = "".join(
            f'<a href="#section-{k}">{escape(text)}</a>' for k, text in enumerate(self._sections, 1)
        )
        style = "".join((BROWSER / f"{n}.css").read_text("utf-8") for n in ("page", "explorer"))
        code = "\n".join((BROWSER / f"{name}.js").read_text("utf-8") for name in SCRIPTS)
        title, body = escape(self._title), "\n".join(parts)
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<link rel="icon" href="data:,"><title>femal: {title}</title><style>{style}</style>'
            f"</head>\n<body><header><p>femal report</p><h1>{title}</h1><nav>{links}</nav></header>"
            f'\n<main>{body}</main>\n<script type="module">\n{code}</script>\n</body></html>\n'
        )

    def _within_limits(self, lines: list[str]) -> tuple[str, str, str]:
        """Return the HTML of the plain rows, an attribute with the compressed rest, and a note."""
        body = "\n".join(lines)
        if len(lines) <= FIRST_ROWS or self._row_bytes + len(body) <= PLAIN_ROWS:
            self._row_bytes += len(body)
            return body, "", ""
        first, others = "\n".join(lines[:FIRST_ROWS]), "\n".join(lines[FIRST_ROWS:])
        packed = base64.b64encode(zlib.compress(others.encode(errors="backslashreplace"))).decode()
        note = (
            f"<p class=note>These are the first {FIRST_ROWS} of {len(lines):,} rows, to keep this "
            "page small. The run's folder has them all.</p>"
        )
        if self._row_bytes + len(packed) > ALL_ROWS:
            return first, "", note
        self._row_bytes += len(packed)
        return first, f' data-rows="{packed}"', f"<noscript>{note}</noscript>"


def with_data(html: str, data: Any) -> str:
    """Return the page with JSON for its scripts. "<" is escaped, so no name can end the element."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    element = f'<script type="application/json" id="data">{text}</script>'
    return html.replace("</main>", f"</main>\n{element}", 1)


def quoted(name: str) -> str:
    """Encode a name as JSON for an attribute, since HTML parsers alter some plain characters."""
    return escape(json.dumps(name))


def _figure(picture: _Picture, data: bytes | None, width: int) -> str:
    caption = escape(picture.caption)
    if data is None:
        return f"<p class=note>{caption} See figures/{picture.name}, which did not fit here.</p>"
    kind, text = picture.name.rpartition(".")[2], base64.b64encode(data).decode()
    size = f'width={width} style="min-width:{LEGIBLE * width:.0f}px"'
    image = f'<img src="data:image/{kind};base64,{text}" {size} alt="{caption}">'
    return f"<figure><div>{image}</div><figcaption>{caption}</figcaption></figure>"


def _card(card: Card) -> str:
    value, *ends = (number(v, card.unit) for v in _numbers(card.value))
    remarks = [f"90% interval: {ends[0]} to {ends[1]}"] if ends else []
    notes = "".join(f"<dd>{escape(text)}</dd>" for text in (*remarks, card.remark) if text)
    return f"<div><dt>{escape(card.title)}</dt><dd class=value>{value}</dd>{notes}</div>"


def _cell(value: Any, unit: Unit) -> str:
    """Return a table's cell. Its attribute data-v holds the number to sort by."""
    if isinstance(value, bool):
        return f"<td>{'yes' if value else 'no'}</td>"
    if not isinstance(value, float | Ranged):
        return f"<td>{escape(str(value))}</td>"
    numbers = _numbers(value)
    text, *ends = (number(v, unit, 6 if isinstance(v, Precise) else 3) for v in numbers)
    interval = f" <span>({ends[0]} to {ends[1]})</span>" if ends else ""
    exact = f"{numbers[0]:.12g}".replace("inf", "Infinity")
    return f"<td data-v={'NaN' if math.isnan(numbers[0]) else exact}>{text}{interval}</td>"


def _numbers(value: float | Ranged) -> Sequence[float]:
    return value if isinstance(value, Ranged) else [value]
