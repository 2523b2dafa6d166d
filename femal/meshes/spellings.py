"""Finding a name or a code among many, however it is spelled, in constant time."""

import re
from collections.abc import Iterable, Sequence

from femal.readers.text import plain

type Key = tuple[str, ...]

# 1.000 may be a thousand, so it is no spelling of 1.
_CODE = re.compile(r"([+-]?)0*([0-9]+)(?:[.,](?!000$)0+)?")
_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d+)?")
_BETWEEN_DIGITS = re.compile(r"(?<=\d)[\W_]+(?=\d)")


def loose(text: str) -> str:
    """Normalise a name or code, so that 1, 01 and 1.0 agree, as do names in different cases.

    Separators between digits are kept, so A.1.11 and A.11.1 remain distinct.
    """
    if code := _CODE.fullmatch(text):
        return code[1].strip("+") + code[2]
    return ".".join(map(plain, _BETWEEN_DIGITS.split(text))) or text


class Spellings:
    """An index that tolerates differences of spelling. Each key is a tuple of table cells."""

    def __init__(self, keys: Iterable[Key]) -> None:
        self.rows: dict[Key, list[int]] = {}  # the positions at which each key occurs in `keys`
        for row, key in enumerate(keys):
            self.rows.setdefault(key, []).append(row)
        self._loose: dict[Key, list[Key]] = {}
        self._plain: dict[Key, list[Key]] = {}
        for key in self.rows:
            self._loose.setdefault(tuple(map(loose, key)), []).append(key)
            self._plain.setdefault(tuple(map(plain, key)), []).append(key)

    def nearest(self, cells: Sequence[str]) -> list[Key]:
        """Return the key that matches exactly, or else all that differ only in spelling."""
        if (key := tuple(cells)) in self.rows:
            return [key]
        if found := self._loose.get(tuple(map(loose, key))):
            return found
        if any(_NUMBER.fullmatch(cell) or not plain(cell) for cell in key):
            return []
        # TZ-01-02 matches TZ0102, but two codes that group their digits differently do not match.
        alike = self._plain.get(tuple(map(plain, key)), [])
        return [
            other for other in alike if not (_has_digit_groups(key) and _has_digit_groups(other))
        ]

    def find(self, cells: Sequence[str]) -> list[int]:
        """Return the rows of all the nearest keys."""
        return [row for key in self.nearest(cells) for row in self.rows[key]]


def _has_digit_groups(key: Key) -> bool:
    return any(_BETWEEN_DIGITS.search(cell) for cell in key)
