"""Text as people save it: encodings, dates, and names that differ only in their spelling."""

import codecs
import datetime
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from femal.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"[T ]\s*(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?$", re.I
)


def read_text(path: Path, most_bytes: int) -> str:
    """A file's text, whether UTF-8, UTF-16 or Windows-1252, with \\n for every line ending."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot be read: {getattr(error, 'strerror', error)}", file=path
        ) from error
    if len(data) > most_bytes:
        raise InputError(f"is larger than the limit of {most_bytes / 1e6:g} MB", file=path)
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:400].count(0) > len(data[:400]) / 4:  # UTF-16 without a mark
        encodings = ["utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"]
    # A file that is UTF-8 but for a stray byte would be garbled as Windows-1252.
    accented = not data.decode(errors="ignore").isascii() and b"\xc3" in data
    for encoding in encodings or ["utf-8", *([] if accented else ["cp1252"])]:
        try:
            text = data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r*\n|\r", "\n", unicodedata.normalize("NFC", text))
    raise InputError(
        "is not text in one of UTF-8, UTF-16 and Windows-1252; save it as UTF-8", file=path
    )


def plain(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(
        c for c in letters if c.isalnum() or (unicodedata.combining(c) and ord(c) > 0x36F)
    )


def read_dates(texts: Sequence[str]) -> list[datetime.datetime]:
    """Dates that share a spelling. A month with no day stands for its middle.

    The order of day and month is taken from the whole list, and refused if either would do.
    """
    readings = []
    for day_first in (True, False):
        dates = [_read_date(text, day_first) for text in texts]
        if None not in dates:
            readings.append([date for date in dates if date])
    if not readings:
        bad = [t for t in texts if not _read_date(t, True) and not _read_date(t, False)]
        cause = f'"{bad[0]}" is not a date' if bad else "the dates mix day/month and month/day"
        raise InputError(f"{cause}; write dates as 2022-01-31")
    for text, first, second in zip(texts, readings[0], readings[-1], strict=True):
        if first != second:
            raise InputError(
                f'the date "{text}" is ambiguous: it could be {first:%d %B} or {second:%d %B}; '
                "write dates as 2022-01-31"
            )
    return readings[0]


def _read_date(text: str, day_first: bool) -> datetime.datetime | None:
    text, clock = text.strip(), datetime.timedelta()
    if found := _CLOCK.search(text):
        hour, minute, second = (int(part or 0) for part in found.groups()[:3])
        hour = hour % 12 + 12 * (found[4].lower() == "pm") if found[4] else hour
        text, clock = (
            text[: found.start()],
            datetime.timedelta(hours=hour, minutes=minute, seconds=second),
        )
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    numbers = re.findall(r"\d+", text)
    months = [
        MONTHS.index(w[:3]) + 1 for w in re.findall(r"[a-z]{3,}", text.lower()) if w[:3] in MONTHS
    ]
    if not months and re.search(r"[a-z]", text, re.I):
        return None
    years = [n for n in numbers if len(n) == 4]
    if not years and len(numbers) + len(months) == 3 and len(numbers[-1]) == 2:
        years = [str(datetime.datetime.strptime(numbers.pop(), "%y").year)]
    rest = [int(n) for n in numbers if len(n) < 3]
    if (
        len(years) != 1
        or len(rest) + len(months) not in (1, 2)
        or any(len(n) in (3, 5) for n in numbers)
    ):
        return None
    if not months and day_first and numbers[0] != years[0]:
        rest.reverse()
    month, *day = months + rest
    try:
        first = datetime.datetime(int(years[0]), month, day[0] if day else 1)
        following = (first + datetime.timedelta(31)).replace(day=1)
    except (ValueError, OverflowError):
        return None
    return first + (clock if day else (following - first) / 2)
