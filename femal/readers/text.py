"""Decoding text files, and comparing names that differ only in case, accents or punctuation."""

import codecs
import re
import unicodedata
from pathlib import Path

from femal.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_bytes: int) -> str:
    """A file's text, whether UTF-8, UTF-16 or Windows-1252, with \\n for every line ending."""
    return decoded(read_bytes(path, most_bytes + 1), path, most_bytes)


def read_bytes(path: Path, count: int) -> bytes:
    """A file's first `count` bytes."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot be read: {getattr(error, 'strerror', error)}", file=path
        ) from error


def decoded(data: bytes, path: Path, most_bytes: int) -> str:
    """The text in the bytes of the file `path`, with \\n for every line ending."""
    if len(data) > most_bytes:
        raise InputError(f"is larger than the limit of {most_bytes / 1e6:g} MB", file=path)
    encodings = [encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)][:1]
    if not encodings and data[:400].count(0) > len(data[:400]) / 4:  # UTF-16 without a BOM
        encodings = ["utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"]
    # A file that is UTF-8 but for a stray byte would be garbled as Windows-1252.
    accented = not data.decode(errors="ignore").isascii() and b"\xc3" in data
    for encoding in encodings or ["utf-8", *([] if accented else ["cp1252"])]:
        try:
            text = data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = unicodedata.normalize("NFC", text)
            if "\r\r" in text:
                text = re.sub(r"\r+\n", "\n", text)
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(
        "is not text in one of UTF-8, UTF-16 and Windows-1252; save it as UTF-8", file=path
    )


def plain(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(
        c for c in letters if c.isalnum() or (unicodedata.combining(c) and ord(c) > 0x36F)
    )
