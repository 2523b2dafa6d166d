"""Noticing a mark for missing data that a raster does not declare.

A mark is a customary number that is the least or greatest value, and far from all the others.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from femal.errors import InputError
from femal.geography.projection import Array
from femal.readers.grids.packing import ROUNDING, Packing

_SHORT = (-32768, -32767, 32767, 65535)
LIMITS = (*_SHORT, -(2**31), 2**31 - 1, 2**32 - 1, -(2**63), 2**63 - 1, 2**64 - 1)
# No measurement is these,
SURE = (
    *(-9999, -99999, -999999, -9999999, -999.9, -9999.9, -99999.9, -999.99, -9999.99, 9999.9),
    *(sign * 10.0**power for sign in (-1, 1) for power in (15, 20, 30)),
    *(limit / 10**power for limit in _SHORT for power in (1, 2, 3, 4)),
    0.02 * 65535,
)
# but a depth or a town may be these, in a few pixels.
LIKELY = (-99, -99.9, -99.99, -999, -8888, -9998, 999.9, 9999, 99999, 999999)
FEW = 8
# Satellite products count down from the limit, with a mark for each reason.
CODES = (*range(32760, 32767), *range(65528, 65535))
# Values within this share of a mark are its fellows, not data.
FELLOWS = 0.002
ABSURD = 1e30

_ALL = (*LIMITS, *SURE, *LIKELY, *CODES, 255)


@dataclass(frozen=True)
class NodataValue:
    value: float  # unpacked
    nodata: float  # as a user would give it
    sure: bool

    def complaint(self) -> str:
        number = written(self.nodata)
        return (
            f"it holds {number}, which {'looks like' if self.sure else 'may be'} a mark for "
            f"missing data that the file does not declare; {'' if self.sure else 'if so, '}add "
            f"nodata = {number}, or nodata = [] if it is real"
        )


@dataclass
class Extremes:
    """The ends of each window's values, and what comes next to an end that may be a mark."""

    values: set[float] = field(default_factory=set)
    counts: Counter[float] = field(default_factory=Counter)

    def add(self, pixels: Array, packing: Packing) -> None:
        for end in {float(f.reduce(pixels, axis=None)) for f in (np.fmin, np.fmax)}:
            if np.isnan(end):
                return
            if abs(end) > ABSURD:  # which would spoil any sum
                raise InputError(NodataValue(end, end, True).complaint())
            self.values.add(end)
            if _among(end, _ALL) or _among(packing.stored(end), _ALL):
                self.counts[end] += int((pixels == end).sum())
                if (rest := _others(pixels, end, packing)).size:
                    self.values |= {float(rest.min()), float(rest.max())}


def suspects(parts: Sequence[Extremes], packing: Packing, counts: bool) -> Iterator[NodataValue]:
    """The marks in a layer that was read in these parts. `counts` cannot be negative."""
    values = np.array(sorted({value for part in parts for value in part.values}))
    for end in sorted({*values[:1].tolist(), *values[-1:].tolist()}):
        others, pixels = _others(values, end, packing), sum(part.counts[end] for part in parts)
        views = [(end, others)]
        if packing.packed and not _spans_its_type(end, others, packing):
            views.insert(0, (packing.stored(end), (others - packing.offset) / packing.scale))
        marks = [
            NodataValue(end, number, sure)
            for number, rest in views
            if (sure := _judged(number, rest, pixels, packing)) is not None
        ]
        if counts and end <= -1:
            marks.append(NodataValue(end, end, True))
        if marks:
            yield max(marks, key=lambda mark: mark.sure)


def written(number: float) -> str:
    return f"{number:.0f}" if number % 1 == 0 and abs(number) < 1e12 else f"{number:.7g}"


def _judged(number: float, others: Array, pixels: int, packing: Packing) -> bool | None:
    """True for a mark, False for a doubt and None for data."""
    if not others.size:
        return _among(number, (*LIMITS, *SURE, -999)) or None
    gap = (np.sign(number) * (number - others)).min()
    if _among(number, LIMITS) and gap > max(np.ptp(others), abs(number) / 50):
        return True
    if gap < abs(number) / 2:
        return None
    if _among(number, (*LIMITS, *SURE)):
        return True
    if _among(number, LIKELY) or (packing.whole and number in CODES):
        return bool(pixels > FEW or number < 0 <= others.min())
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
    return values[np.abs(values - end) > FELLOWS * min(abs(end), abs(end - packing.offset))]


def _among(number: float, marks: Sequence[float]) -> bool:
    return any(abs(number - mark) <= ROUNDING * abs(mark) for mark in marks)
