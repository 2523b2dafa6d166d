"""A self-contained HTML page, built from parts. All text is escaped here."""

import base64
import math
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple


class Ranged(NamedTuple):
    """A table's cell that holds a number and its interval."""

    value: float
    lower: float
    upper: float


class Page:
    """`images` holds each picture by file name, to be saved beside the page too."""

    def __init__(self, title: str) -> None:
        self._title, self._parts = title, [f"<h1>{escape(title)}</h1>"]
        self.images: dict[str, bytes] = {}

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def text(self, text: str, alert: bool = False) -> None:
        self._parts.append(f"<p{' class=alert' * alert}>{escape(text)}</p>")

    def items(self, texts: Iterable[str]) -> None:
        self._parts.append(
            f"<ul class=alert>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"
        )

    def image(self, name: str, data: bytes, caption: str) -> None:
        self.images[name] = data
        source = f"data:image/{name.rpartition('.')[2]};base64,{base64.b64encode(data).decode()}"
        self._parts.append(
            f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>'
            f"{escape(caption)}</figcaption></figure>"
        )

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        head = "".join(f"<th>{escape(name)}</th>" for name in header)
        body = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows)
        self._parts.append(
            f"<div class=table><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
            "</div>"
        )

    def html(self) -> str:
        style = Path(__file__).with_name("page.css").read_text("utf-8")
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>'
            f"{escape(self._title)}</title>"
        )
        return (
            f'<!doctype html>\n<html lang="en"><head>{head}<style>{style}</style></head>\n<body>\n'
            + "\n".join(self._parts)
            + "\n</body></html>\n"
        )


def _cell(value: Any) -> str:
    if isinstance(value, Ranged):
        return "<td class=number>{} ({}&nbsp;to&nbsp;{})</td>".format(*map(_number, value))
    if not isinstance(value, float):
        return f"<td>{escape(str(value))}</td>"
    return f"<td class=number>{_number(value)}</td>"


def _number(value: float) -> str:
    return "–" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
