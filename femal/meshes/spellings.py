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
    """One form for 1, 01 and 1.0, and for a name in any case. A.1.11 and A.11.1 stay apart."""
    if code := _CODE.fullmatch(text):
        return code[1].strip("+") + code[2]
    return ".".join(map(plain, _BETWEEN_DIGITS.split(text))) or text


class Spellings:
    """An index of keys, each of one or several cells."""

    def __init__(self, keys: Iterable[Key]) -> None:
        self.rows: dict[Key, list[int]] = {}  # where each key stands in the list
        for row, key in enumerate(keys):
            self.rows.setdefault(key, []).append(row)
        self._loose: dict[Key, list[Key]] = {}
        self._plain: dict[Key, list[Key]] = {}
        for key in self.rows:
            self._loose.setdefault(tuple(map(loose, key)), []).append(key)
            self._plain.setdefault(tuple(map(plain, key)), []).append(key)

    def nearest(self, cells: Sequence[str]) -> list[Key]:
        """The key spelled just so, or else all that differ only in spelling."""
        if (key := tuple(cells)) in self.rows:
            return [key]
        if found := self._loose.get(tuple(map(loose, key))):
            return found
        if any(_NUMBER.fullmatch(cell) or not plain(cell) for cell in key):
            return []
        # TZ-01-02 is TZ0102, but two codes that divide their digits differently are not one.
        alike = self._plain.get(tuple(map(plain, key)), [])
        return [other for other in alike if not (_divided(key) and _divided(other))]

    def find(self, cells: Sequence[str]) -> list[int]:
        """The rows of all the nearest keys."""
        return [row for key in self.nearest(cells) for row in self.rows[key]]


def _divided(key: Key) -> bool:
    return any(_BETWEEN_DIGITS.search(cell) for cell in key)
