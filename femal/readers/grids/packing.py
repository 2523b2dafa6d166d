"""From the numbers that a raster stores to its values: scale, offset and missing data."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError
from femal.geography.projection import Array

# The relative tolerance for matching a nodata value, which may have been rounded to single
# precision or to text.
ROUNDING = 1e-6
# Packing keeps a value's decimals in an integer, so a true scale is hardly ever one of these.
_DIVISORS = (1e2, 1e3, 1e4, 1e5, 1e6)


@dataclass(frozen=True)
class Packing:
    """How a raster stores its values: value = `scale` × stored number + `offset`.

    `nodata_values` and the `valid` range are stored numbers.
    """

    dtype: np.dtype[Any]
    scale: float = 1.0
    offset: float = 0.0
    nodata_values: tuple[float, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)
    declared: bool = False  # whether the file says what is missing
    wrap: int = 0  # 2^bits if unsigned data is stored in a signed type, and otherwise 0

    @property
    def whole(self) -> bool:
        return self.dtype.kind in "iu"

    @property
    def packed(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def doubt(self, unit: str | None) -> str | None:
        """Return a warning if the scale looks like a divisor, as in MODIS's vegetation indices."""
        # Pressure is truly stored in hundreds of pascals.
        if self.scale not in _DIVISORS or (self.scale, unit) == (100, "Pa"):
            return None
        scale = f"{self.scale:.0f}"
        remedy = f"raw / {self.scale**2:.0f}"
        if self.offset:
            remedy = f"((raw - {self.offset:.12g}) / {scale} - {self.offset:.12g}) / {scale}"
        return (
            f"its values were multiplied by {scale}, the scale that it states. But such a scale is "
            f"usually meant as a divisor, as in MODIS's products, and then the values are "
            f"{self.scale**2:,.0f} times too large. If so, give the raster a name of its own in "
            f'[fields], such as raw, and use "{remedy}"'
        )

    def unpack(self, stored: NDArray[Any]) -> Array:
        """Convert stored numbers to values, with NaN where there is no data."""
        numbers = np.ma.getdata(stored)
        values = numbers.astype(float)
        np.copyto(values, np.nan, where=self.missing(numbers) | np.ma.getmask(stored))
        return self.unpacked(values) if self.packed else values

    def missing(self, stored: NDArray[Any]) -> NDArray[np.bool_]:
        missing = ~np.isfinite(stored)
        for nodata in self.nodata_values:
            missing |= self.equal(stored, nodata)
        if self.valid != (-np.inf, np.inf):
            with np.errstate(over="ignore"):
                missing |= (stored < self.valid[0]) | (stored > self.valid[1])
        return missing

    def equal(self, stored: NDArray[Any], nodata: float) -> NDArray[np.bool_]:
        if self.whole:
            return stored == nodata
        margin = ROUNDING * abs(nodata)
        with np.errstate(over="ignore"):
            return (stored >= nodata - margin) & (stored <= nodata + margin)

    def unpacked(self, stored: Any) -> Any:
        return stored * self.scale + self.offset

    def stored(self, value: float) -> float:
        number = (value - self.offset) / self.scale
        return float(np.rint(number)) if self.whole and self.packed else number

    def holds(self, number: float) -> bool:
        """Whether this number can be stored."""
        if not self.whole:
            return bool(np.isfinite(number))
        return number % 1 == 0 and np.iinfo(self.dtype).min <= number <= np.iinfo(self.dtype).max

    def unsigned(self, number: float) -> float:
        return number + self.wrap if -self.wrap / 2 <= number < 0 else number

    def interpretations(self, value: float) -> list[float]:
        """Return the stored numbers that a nodata value may mean: itself, and its packed form."""
        both = dict.fromkeys([self.unsigned(value), self.stored(value)])
        return [number for number in both if self.holds(number)]


def cf_packing(dtype: np.dtype[Any], about: Mapping[str, Any], default_fill: float) -> Packing:
    """Read the packing from a NetCDF variable's attributes (CF conventions, 2.5.1 and 8.1)."""
    sign = {"true": "u", "false": "i"}.get(str(about.get("_Unsigned")).lower(), dtype.kind)
    flipped = dtype.kind in "iu" and sign != dtype.kind
    packing = Packing(
        np.dtype(f"{sign if flipped else dtype.kind}{dtype.itemsize}"),
        _factor(about, "scale_factor", 1.0),
        _factor(about, "add_offset", 0.0),
        wrap=256**dtype.itemsize if flipped and sign == "u" else 0,
    )
    if not packing.scale:
        raise InputError("its scale_factor is 0, so it is damaged; get the file again")
    given = [*_numbers(about, "_FillValue"), *_numbers(about, "missing_value")]
    if flipped and sign == "i":
        given = [n - 256**dtype.itemsize * (n >= 256**dtype.itemsize / 2) for n in given]
    nodata_values = [nodata for number in given for nodata in packing.interpretations(number)[:1]]
    # Unwritten pixels hold the format's default fill value. For bytes, that could be real data.
    if "_FillValue" not in about and dtype.itemsize > 1 and not flipped:
        nodata_values.append(float(default_fill))
    valid = _valid(packing, about)
    declared = bool(given) or bool(np.isfinite(valid).any())
    return replace(packing, nodata_values=tuple(nodata_values), valid=valid, declared=declared)


def _valid(packing: Packing, about: Mapping[str, Any]) -> tuple[float, float]:
    """Return the valid range (low, high), as stored numbers."""
    ranged = len(_numbers(about, "valid_range")) == 2
    names = ["valid_range"] if ranged else [n for n in ("valid_min", "valid_max") if n in about]
    low, high = (
        _numbers(about, "valid_range")
        if ranged
        else (
            (_numbers(about, "valid_min") or [-np.inf])[0],
            (_numbers(about, "valid_max") or [np.inf])[0],
        )
    )
    finite = [limit for limit in (low, high) if np.isfinite(limit)]
    # Limits should be stored numbers, but older files give them unpacked, and so as floats.
    floats = any(np.asarray(about[name]).dtype.kind == "f" for name in names)
    if (
        floats
        and packing.whole
        and packing.packed
        and (
            all(packing.holds(packing.stored(limit)) for limit in finite)
            or not all(packing.holds(packing.unsigned(limit)) for limit in finite)
        )
    ):
        low, high = sorted([packing.stored(low), packing.stored(high)])
        return low, high
    if packing.unsigned(low) <= packing.unsigned(high):
        return packing.unsigned(low), packing.unsigned(high)
    return low, high


def _numbers(about: Mapping[str, Any], name: str) -> list[float]:
    value = about.get(name, ())
    with suppress(ValueError):
        words = value.replace(",", " ").split() if isinstance(value, str) else np.ravel(value)
        return [float(word.rstrip("fF") if isinstance(word, str) else word) for word in words]
    return []


def _factor(about: Mapping[str, Any], name: str, default: float) -> float:
    try:
        # Convert through text, so that a single-precision 0.1 becomes the double 0.1.
        factor = float(str(np.ravel(about.get(name, default))[0]))
    except (ValueError, IndexError):
        factor = np.nan
    if not np.isfinite(factor):
        raise InputError(f"its {name} is not a number, so it cannot be unpacked; correct the file")
    return factor
