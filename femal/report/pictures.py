"""Smaller copies of a page's pictures, for when they would make it too large."""

import io
import math
from collections.abc import Mapping

from PIL import Image

# The smallest factor on a picture's width. Its lettering is then barely legible.
SMALLEST = 0.3


def fitted(images: Mapping[str, bytes], room: int) -> tuple[dict[str, bytes], float]:
    """Return the images that fit in `room` bytes of base64, and the factor on their widths.

    Animations are the first to be left out.
    """
    room = room * 3 // 4
    stills = {name: data for name, data in images.items() if name.endswith(".png")}
    scale, size = 1.0, sum(map(len, stills.values()))
    if size > room:
        # A palette saves about two thirds by itself.
        scale = max(SMALLEST, min(0.75, math.sqrt(2 * room / size)))
        stills = {name: _reduced(data, scale) for name, data in stills.items()}
    kept = {}
    for name, data in (stills | {n: d for n, d in images.items() if n not in stills}).items():
        if len(data) <= room:
            kept[name], room = data, room - len(data)
    return kept, scale


def shown_width(data: bytes) -> int:
    """Return a GIF's or PNG's width on the page, in CSS pixels, from its header.

    The scale gives all figures lettering of one size, near that of the text.
    """
    if data.startswith(b"GIF"):
        return int.from_bytes(data[6:8], "little")
    return round(0.55 * int.from_bytes(data[16:20]))


def _reduced(data: bytes, scale: float) -> bytes:
    image, saved = Image.open(io.BytesIO(data)).convert("RGB"), io.BytesIO()
    size = (round(image.width * scale), round(image.height * scale))
    image = image.resize(size, Image.Resampling.BOX)
    image.quantize(method=Image.Quantize.FASTOCTREE).save(saved, "PNG")
    return saved.getvalue()
