"""Numbers as people write them, with either decimal mark and any grouping of digits."""

import math
import re
from collections.abc import Iterable

MISSING = ("", "na", "n/a", "nan", "null", "none", "-", "--", "–", "—", ".", "..", "#n/a")

_SIMPLE = {".": re.compile(r"-?[0-9]+(\.[0-9]*)?"), ",": re.compile(r"-?[0-9]+")}
_GROUPED = {".": r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?", ",": r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"}
_DECIMAL = {mark: rf"(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?|inf" for mark in ".,"}


def parse_number(text: str, mark: str) -> float | None:
    """Parse a cell with this decimal mark. Return NaN if it is missing, and None if invalid."""
    if _SIMPLE[mark].fullmatch(text):
        return float(text)
    if text.casefold() in MISSING:
        return math.nan
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3}(\D|$))", "", text.replace("\u2212", "-").lower())
    scale = (-1 if text.startswith("-") else 1) / (100 if text.endswith("%") else 1)
    digits = re.sub(r"^[-+]|\s*%$", "", text)
    if re.fullmatch(_GROUPED[mark], digits):
        digits = digits.replace(",.".replace(mark, ""), "")
    return scale * float(digits.replace(",", ".")) if re.fullmatch(_DECIMAL[mark], digits) else None


def is_number(text: str) -> bool:
    found = (parse_number(text, mark) for mark in ".,")
    return any(number is not None and not math.isnan(number) for number in found)


def marks_in(cells: Iterable[str]) -> list[str]:
    """Return the decimal marks, "." or ",", that some of these cells use unambiguously."""
    valid = {tuple(m for m in ".," if parse_number(cell, m) is not None) for cell in set(cells)}
    return [mark for mark in ".," if (mark,) in valid]
