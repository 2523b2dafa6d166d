"""Detecting nodata values that a raster uses but does not declare.

The test is femal's own heuristic. It looks for a customary number, such as -9999, that is the
layer's least or greatest value and is far from all the others.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from femal.errors import InputError
from femal.geography.projection import Array
from femal.readers.grids.packing import ROUNDING, Packing

# The limits of the integer types.
_SHORT = (-32768, -32767, 32767, 65535)
LIMITS = (*_SHORT, -(2**31), 2**31 - 1, 2**32 - 1, -(2**63), 2**63 - 1, 2**64 - 1)
# Customary nodata values that are never real measurements.
CERTAIN = (
    *(-9999, -99999, -999999, -9999999, -999.9, -9999.9, -99999.9, -999.99, -9999.99, 9999.9),
    *(sign * 10.0**power for sign in (-1, 1) for power in (15, 20, 30)),
    *(limit / 10**power for limit in _SHORT for power in (1, 2, 3, 4)),
    0.02 * 65535,
)
# Customary nodata values that could be real, as a depth or a town's population, if at most
# `FEW_PIXELS` pixels hold them.
LIKELY = (-99, -99.9, -99.99, -999, -8888, -9998, 999.9, 9999, 99999, 999999)
FEW_PIXELS = 8
# Satellite products use the values just below a type's limit as codes for why data is missing.
CODES = (*range(32760, 32767), *range(65528, 65535))
# Values within this relative distance of a nodata value are taken as related codes, not as data.
CODE_SPREAD = 0.002
# A value of greater magnitude than this is always taken as nodata.
ABSURD = 1e30

_ALL = (*LIMITS, *CERTAIN, *LIKELY, *CODES, 255)


@dataclass(frozen=True)
class NodataValue:
    """A suspected nodata value. If it affects the domain, it is an error only when `certain`."""

    value: float  # unpacked
    nodata: float  # as a user would give it
    certain: bool

    def message(self) -> str:
        number = written(self.nodata)
        return (
            f"it holds {number}, which {'looks like' if self.certain else 'may be'} a mark for "
            f"missing data that the file does not declare; {'' if self.certain else 'if so, '}add "
            f"nodata = {number}, or nodata = [] if it is real"
        )


@dataclass
class Extremes:
    """The extreme values of the windows read so far.

    `values` has each window's least and greatest value. If one of those is a customary nodata
    value, `counts` has its number of pixels, and `values` also has the extremes of the other
    pixels.
    """

    values: set[float] = field(default_factory=set)
    counts: Counter[float] = field(default_factory=Counter)

    def add(self, pixels: Array, packing: Packing) -> None:
        for end in {float(f.reduce(pixels, axis=None)) for f in (np.fmin, np.fmax)}:
            if np.isnan(end):
                return
            if abs(end) > ABSURD:  # it would swamp any sum
                raise InputError(NodataValue(end, end, True).message())
            self.values.add(end)
            if _among(end, _ALL) or _among(packing.stored(end), _ALL):
                self.counts[end] += int((pixels == end).sum())
                if (rest := _others(pixels, end, packing)).size:
                    self.values |= {float(rest.min()), float(rest.max())}


def undeclared_nodata(
    parts: Sequence[Extremes], packing: Packing, counts: bool
) -> Iterator[NodataValue]:
    """Yield the suspected nodata values of a layer, given the extremes of its parts.

    With `counts`, the layer cannot be negative, so an extreme of -1 or less is certainly nodata.
    """
    values = np.array(sorted({value for part in parts for value in part.values}))
    for end in sorted({*values[:1].tolist(), *values[-1:].tolist()}):
        others, pixels = _others(values, end, packing), sum(part.counts[end] for part in parts)
        views = [(end, others)]
        if packing.packed and not _spans_its_type(end, others, packing):
            views.insert(0, (packing.stored(end), (others - packing.offset) / packing.scale))
        candidates = [
            NodataValue(end, number, certain)
            for number, rest in views
            if (certain := _classify(number, rest, pixels, packing)) is not None
        ]
        if counts and end <= -1:
            candidates.append(NodataValue(end, end, True))
        if candidates:
            yield max(candidates, key=lambda candidate: candidate.certain)


def written(number: float) -> str:
    return f"{number:.0f}" if number % 1 == 0 and abs(number) < 1e12 else f"{number:.7g}"


def _classify(number: float, others: Array, pixels: int, packing: Packing) -> bool | None:
    """Return True if `number` is nodata, False if it only may be, and None if it is data.

    `pixels` is the number of pixels that hold it, and `others` are the layer's other extremes.
    """
    if not others.size:
        return _among(number, (*LIMITS, *CERTAIN, -999)) or None
    gap = (np.sign(number) * (number - others)).min()
    if _among(number, LIMITS) and gap > max(np.ptp(others), abs(number) / 50):
        return True
    if gap < abs(number) / 2:
        return None
    if _among(number, (*LIMITS, *CERTAIN)):
        return True
    if _among(number, LIKELY) or (packing.whole and number in CODES):
        return bool(pixels > FEW_PIXELS or number < 0 <= others.min())
    # Bytes do reach 255, and a mask may hold only that and 0.
    return False if number == 255 and packing.dtype == np.uint8 and others.any() else None


def _spans_its_type(end: float, others: Array, packing: Packing) -> bool:
    """Whether the packing may have been chosen to put real values at the limits of its type."""
    if not (packing.whole and packing.offset):
        return False
    limits = np.iinfo(packing.dtype)
    span = abs(packing.scale) * (limits.max - limits.min)
    at_limit = min(packing.stored(end) - limits.min, limits.max - packing.stored(end)) < 8
    return bool(
        not others.size
        or abs(end) <= abs(packing.scale)
        or (at_limit and (packing.declared or np.abs(others - end).max() > 0.99 * span))
    )


def _others(values: Array, end: float, packing: Packing) -> Array:
    """Return the values that are not within `CODE_SPREAD` of the extreme `end`."""
    return values[np.abs(values - end) > CODE_SPREAD * min(abs(end), abs(end - packing.offset))]


def _among(number: float, candidates: Sequence[float]) -> bool:
    return any(abs(number - candidate) <= ROUNDING * abs(candidate) for candidate in candidates)
