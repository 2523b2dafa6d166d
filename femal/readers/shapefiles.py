"""Checks for two faults of a Shapefile that GDAL ignores: truncation and undeclared UTF-8."""

import struct
import zipfile
from pathlib import Path

import numpy as np

from femal.errors import InputError

type File = Path | zipfile.Path

_HEADER = 100  # bytes, of a .shp and of a .shx


class Shapefile:
    """The files called `stem` in a folder, which may be inside an archive."""

    def __init__(self, folder: File, stem: str) -> None:
        self._parts: dict[str, File] = {
            file.suffix.lower(): file for file in folder.iterdir() if file.stem == stem
        }

    def refuse_damage(self, needs_attributes: bool) -> None:
        """Raise an error if a part is missing, truncated or from another Shapefile.

        GDAL would read what there is, and give the remaining features no shape or no name.
        """
        if ".shp" not in self._parts:
            return
        for suffix in (".shx", *[".dbf"] * needs_attributes):
            if suffix not in self._parts:
                raise InputError(f"its {suffix} file is missing; copy all of the Shapefile's parts")
        index = self._parts[".shx"].read_bytes()
        self._refuse_short(".shx", len(index), max(_HEADER, 2 * int.from_bytes(index[24:28])))
        # The index lists each shape's offset and length, in words of two bytes.
        shapes = np.frombuffer(index, ">u4", (len(index) - _HEADER) // 8 * 2, _HEADER)
        starts, lengths = 2 * shapes.astype(np.int64).reshape(-1, 2).T
        with self._parts[".shp"].open("rb") as file:
            size = file.seek(0, 2)
            self._refuse_short(".shp", size, int((starts + 8 + lengths).max(initial=_HEADER)))
            file.seek(last := int(starts.max(initial=0)))
            # An interrupted download may have its full size, but end in zeros.
            if last and not any(file.read(8)):
                self._refuse_short(".shp", last, size)
        if ".dbf" in self._parts:
            table = self._parts[".dbf"].read_bytes()
            self._refuse_short(".dbf", len(table), 32)
            rows, header, width = struct.unpack_from("<IHH", table, 4)
            self._refuse_short(".dbf", len(table), header + rows * width)
            if rows != len(starts) and (needs_attributes or 0 < rows < len(starts)):
                raise InputError(
                    f"it has {len(starts):,} shapes but {rows:,} rows in its .dbf, so its parts "
                    "do not belong together; copy or export the Shapefile again"
                )

    def is_undeclared_utf8(self) -> bool:
        """Whether the .dbf holds UTF-8 text although no .cpg file declares an encoding.

        Text in other encodings is hardly ever valid UTF-8. But a fixed-width field may cut a
        character in half, so valid non-ASCII characters need only outnumber invalid ones.
        """
        declared = ".cpg" in self._parts and self._parts[".cpg"].read_bytes().strip()
        if declared or ".dbf" not in self._parts:
            return False
        table = self._parts[".dbf"].read_bytes()
        header = int.from_bytes(table[8:10], "little")
        names = [table[k : k + 11].partition(b"\0")[0] for k in range(32, header - 32, 32)]
        text = b" ".join([*names, table[header:]]).decode(errors="replace")
        invalid = text.count("\ufffd")
        return len(text) - len(text.encode("ascii", "ignore")) - invalid > invalid

    def _refuse_short(self, suffix: str, size: int, needed: int) -> None:
        if size < needed:
            raise InputError(
                f"{self._parts[suffix].name} is cut short (truncated): it has {size:,} of its "
                f"{needed:,} bytes; copy or download the Shapefile again"
            )
