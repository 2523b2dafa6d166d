"""Telling a table's rows of totals from its rows of data."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from femal.errors import InputError, Warn
from femal.readers.sheets import Column, Indices, Mask, Sheet
from femal.readers.text import plain

_AROUND = r"(grand|sub|sous|national)?({})(general|generale|geral|national|nacional)?"
_TOTAL = re.compile(_AROUND.format("tota(l|ls|ux|is|les)"))
# These are also the names of places.
_TOTAL_OR_PLACE = re.compile(_AROUND.format("tota(l|ls|ux|is|les)|sum|somme|soma|suma"))
_EVERY = re.compile("all|allages|overall|both|bothsexes|tous|toutes|ensemble|todos|todas|ambos")


def is_total(cell: str) -> bool:
    """Whether a cell may label a total, as "Total", "Total général" and "Benue Total" do."""
    return _has_word(cell, _TOTAL_OR_PLACE)


def is_every_kind(cell: str) -> bool:
    """Whether a category is the total of the others, as "Total", "All ages" and "Ensemble" are."""
    return is_total(cell) or bool(_EVERY.fullmatch(plain((cell.split() or [""])[0])))


def is_only_total(cell: str) -> bool:
    """Whether a cell says nothing else than that it is a total."""
    return bool(_TOTAL.fullmatch(plain(cell)))


def confirmed_totals(
    labels: Sequence[Column], suspects: Mask, values: NDArray[np.float64], period: Indices
) -> Mask:
    """Return those of the `suspects` that are totals by more than their name.

    A total is the sum of the other rows: of all, of those of its `period`, or of those between it
    and the next suspect on either side. Rates have no sum, so a row that has the word "total" is
    also confirmed if its value is no whole number and lies among the others.
    """
    rows, others = np.flatnonzero(suspects), np.where(suspects, 0.0, np.nan_to_num(values))
    running = np.append(0.0, others.cumsum())
    blocks = np.diff(running[[0, *rows, -1]])
    sums = [running[-1], np.bincount(period, others)[period[rows]], blocks[:-1], blocks[1:]]
    own, data = values[rows], values[~suspects & ~np.isnan(values)]
    adds_up = np.any([np.isclose(own, total, rtol=1e-3) for total in sums], axis=0)
    is_rate = (data % 1).any() & ~(own < data.min(initial=np.inf)) & ~(own > data.max(initial=0.0))
    worded = np.any([c.mapped(lambda cell: _has_word(cell, _TOTAL))[rows] for c in labels], axis=0)
    confirmed = np.zeros_like(suspects)
    confirmed[rows] = adds_up | (worded & (is_rate | np.isnan(own)))
    return confirmed


def without_totals(sheet: Sheet, rows: Mask, warn: Warn) -> Sheet:
    if rows.all():
        raise InputError(f"{sheet.path}: it holds nothing but totals")
    if rows.any():
        warn("totals-left-out", f"a row of totals is left out ({sheet.where(rows)})")
    return sheet.without(rows)


def _has_word(cell: str, pattern: re.Pattern[str]) -> bool:
    words = cell.split() or [""]
    return any(pattern.fullmatch(plain(part)) for part in (cell, words[0], words[-1]))
