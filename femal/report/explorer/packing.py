"""Compression of arrays into short text. browser/packing.js decodes it."""

import base64
import zlib
from typing import Any

import numpy as np

# LEAST_POWER is below the decimal exponent of any float. The others are the codes of ∞ and NaN.
LEAST_POWER, INFINITE, MISSING = -330, 2**30, 2**30 + 1


def pack_integers(rows: Any) -> dict[str, Any]:
    """Compress a 2D array of integers without loss, and return its shape and its base64 text.

    Neighbours are alike, so the array is delta-encoded along both axes. Zigzag encoding then makes
    small negative numbers small positive ones. The bytes are grouped by significance, which gives
    long runs of zeros for zlib's run-length mode.
    """
    deltas = np.array(rows, np.int32, order="C")
    for axis in (0, 1):
        deltas = np.diff(deltas, axis=axis, prepend=np.int32(0))
    zigzag = np.ascontiguousarray((deltas << 1) ^ (deltas >> 31), "<i4")
    planes = zigzag.view(np.uint8).reshape(-1, 4).T.tobytes()
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    data = compressor.compress(planes) + compressor.flush()
    return {"shape": deltas.shape, "data": base64.b64encode(data).decode()}


def pack_numbers(rows: Any, digits: int) -> dict[str, Any]:
    """Compress a 2D array of floats of any magnitude, rounded to at most 6 significant `digits`."""
    return pack_integers([_codes(np.asarray(row, float), digits) for row in rows]) | {
        "digits": digits
    }


def _codes(values: Any, digits: int) -> Any:
    """Return each value's signed rank among the decimals with this many significant digits.

    Zero has the code 0, and close values have close codes.
    """
    ordinary = np.isfinite(values) & (values != 0)
    logarithm = np.log10(np.abs(values), where=ordinary, out=np.zeros_like(values))
    power, least = np.floor(logarithm), 10 ** (digits - 1)
    mantissa = np.rint(least * 10 ** (logarithm - power))
    codes = np.where(ordinary, (power - LEAST_POWER) * 9 * least + mantissa - least, INFINITE)
    return np.where(np.isnan(values), MISSING, np.sign(values) * codes).astype(np.int32)
