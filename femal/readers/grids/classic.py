"""Detecting a truncated NetCDF-3 file, whose missing part the library would read as zeros."""

import math
from pathlib import Path
from typing import BinaryIO

from femal.errors import InputError

# Bytes in each external type, by its code.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def refuse_truncated(path: Path) -> None:
    size = path.stat().st_size
    try:
        with path.open("rb") as file:
            needed = _Header(file, size).end_of_data()
    except EOFError:
        raise InputError("it is truncated within its header; download or copy it again") from None
    except LookupError:
        raise InputError("its header is damaged; download or copy it again") from None
    if size < needed:
        raise InputError(
            f"it is truncated, with {size:,} of its {needed:,} bytes; download or copy it again"
        )


class _Header:
    """Parses the header of the classic, 64-bit offset and 64-bit data formats.

    They differ only in the widths of their counts and offsets.
    """

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size = file, size
        self._count, self._offset = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[self._number(4) % 256]

    def end_of_data(self) -> int:
        """Return the length in bytes that the header implies for the file."""
        records, lengths = self._number(), []
        for _ in self._list():
            self._skip(self._number())
            lengths.append(self._number())
        self._skip_attributes()
        ends, slabs = [0], []
        for _ in self._list():
            self._skip(self._number())
            shape = [lengths[self._number()] for _ in range(self._number())]
            self._skip_attributes()
            size = _SIZES[self._number(4)] * math.prod(length or 1 for length in shape)
            self._number()  # its stated size, which overflows for a large variable
            begin = self._number(self._offset)
            if shape[:1] == [0]:
                slabs.append((begin, size))
            else:
                ends.append(begin + size)
        if 0 < records < 256**self._count - 1:  # the greatest count means "unknown"
            # A lone record variable is not padded.
            record = sum(size + (-size % 4 if len(slabs) > 1 else 0) for _, size in slabs)
            ends += [begin + (records - 1) * record + size for begin, size in slabs]
        return max(ends)

    def _number(self, width: int = 0) -> int:
        width = width or self._count
        if len(data := self._file.read(width)) < width:
            raise EOFError
        return int.from_bytes(data, "big")

    def _list(self) -> range:
        self._number(4)  # its tag
        return range(self._number())

    def _skip(self, count: int) -> None:
        if count > self._size:
            raise EOFError
        self._file.seek(count + -count % 4, 1)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._number())
            self._skip(_SIZES[self._number(4)] * self._number())
