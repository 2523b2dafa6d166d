"""Arrays as short text. browser/packing.js reads them back."""

import base64
import zlib
from typing import Any

import numpy as np

# Below the least power of ten of a float; and the codes of what is not finite.
LEAST_POWER, INFINITE, MISSING = -330, 2**30, 2**30 + 1


def pack_integers(rows: Any) -> dict[str, Any]:
    """Neighbours are alike along both axes, so their differences compress well."""
    steps = np.array(rows, np.int32, order="C")
    for axis in (0, 1):
        steps = np.diff(steps, axis=axis, prepend=np.int32(0))
    folded = np.ascontiguousarray((steps << 1) ^ (steps >> 31), "<i4")  # the sign goes last
    planes = folded.view(np.uint8).reshape(-1, 4).T.tobytes()
    squeezer = zlib.compressobj(strategy=zlib.Z_RLE)
    data = squeezer.compress(planes) + squeezer.flush()
    return {"shape": steps.shape, "data": base64.b64encode(data).decode()}


def pack_numbers(rows: Any, digits: int) -> dict[str, Any]:
    """Rounded to up to 6 significant digits, however faint they are."""
    return pack_integers([_codes(np.asarray(row, float), digits) for row in rows]) | {
        "digits": digits
    }


def _codes(values: Any, digits: int) -> Any:
    """Each number's place among all decimals of these digits, counted from 0."""
    ordinary = np.isfinite(values) & (values != 0)
    logarithm = np.log10(np.abs(values), where=ordinary, out=np.zeros_like(values))
    power, least = np.floor(logarithm), 10 ** (digits - 1)
    mantissa = np.rint(least * 10 ** (logarithm - power))
    codes = np.where(ordinary, (power - LEAST_POWER) * 9 * least + mantissa - least, INFINITE)
    return np.where(np.isnan(values), MISSING, np.sign(values) * codes).astype(np.int32)
