"""Numbers and dates, as the text that a CSV file would hold."""

import datetime
import math
import re
from decimal import Decimal
from typing import Any

import numpy as np

_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def as_text(value: Any, number_format: str = "") -> str:
    """Return a typed value as text. A spreadsheet's `number_format` may hide a date's day."""
    if isinstance(value, datetime.date):
        shown = re.sub(r'\[[^]]*\]|"[^"]*"|\\.', "", number_format.lower())
        if "d" not in shown and "y" in shown:
            return f"{value:%Y-%m}" if "m" in shown else f"{value:%Y}"
        return value.isoformat()
    if isinstance(value, float | Decimal):
        if math.isnan(value):
            return ""
        text = f"{value:.0f}" if float(value).is_integer() else str(value)
        # Write 1.234 as 1.234e0, so that its point cannot be taken for a thousands separator.
        return f"{text}e0" if _AMBIGUOUS.fullmatch(text) else text
    return "" if value is None else str(value)


def single_as_text(value: float | None) -> str:
    """Return a 32-bit float as text, with only the digits that it holds: 0.1, not 0.1000000015."""
    if value is None or value.is_integer():
        return as_text(value)
    return as_text(float(str(np.float32(value))))


def days_as_text(first: datetime.date, last: datetime.date) -> str:
    """Return a period by its first and last days, which no convention about weeks can change."""
    return f"{first} to {last}"
