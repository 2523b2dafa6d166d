"""Recognising a file's format by its content, and refusing those that are not read."""

import re
from io import BytesIO
from pathlib import Path, PurePath
from typing import NamedTuple
from zipfile import ZipFile

from femal.errors import InputError
from femal.readers.table_files.archives import check_size
from femal.readers.table_files.damage import unreadable


class _Other(NamedTuple):
    """A format that is not read."""

    name: str
    remedy: str


def _in_r(call: str) -> str:
    return f'convert it in R with write.csv({call}, "table.csv", row.names = FALSE)'


_SAVE = "open it in a spreadsheet program, and save it as .xlsx or CSV"
_COPY = "copy its table into a spreadsheet, and save that as .xlsx or CSV"
_UNPACK = "unpack it, and name the table inside"
_GIS = "export its table as CSV with QGIS, or with ogr2ogr -f CSV table.csv FILE"
_RASTER = "if it holds a map, give it as a `raster`; otherwise export its table as CSV"

_RDS = _Other("an R data file (.rds)", _in_r("readRDS(FILE)"))
_RDATA = _Other("an R workspace (.RData)", _in_r("get(load(FILE)[1])"))
_SPSS = _Other("an SPSS file (.sav)", _in_r("haven::as_factor(haven::read_sav(FILE))"))
_WORD = _Other("a Word document", _COPY)
_NUMBERS = _Other("an Apple Numbers document", "in Numbers, export it to Excel or CSV")

# How binary files begin. These are tried only on a file with control characters, since a header
# such as "PAR1,PAR2" may begin in the same way.
_BINARY: dict[bytes, str | _Other] = {
    rb"\x1f\x8b": "gzip",
    rb"PK(\x03\x04|\x05\x06|\x07\x08)": "zip",
    rb"\xd0\xcf\x11\xe0": "compound",
    rb"\x09[\0\x02\x04\x08][\x04-\x10]\0..\x10\0": "xls",  # before Excel 5
    rb"PAR1": "parquet",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "dta",
    rb"X\n\0\0\0": _RDS,
    rb"RD[XB][23]\n": _RDATA,
    rb"\$FL[23]": _SPSS,
    rb"\0{12}\xc2\xea\x81\x60": _Other("a SAS file (.sas7bdat)", _in_r("haven::read_sas(FILE)")),
    rb"\0\x01\0\0Standard (Jet|ACE)": _Other("an Access database", "export the table as .xlsx"),
    rb"ARROW1|FEA1|\xff{4}": _Other("a Feather or Arrow file", _in_r("arrow::read_feather(FILE)")),
    rb"\x89HDF|\x0e\x03\x13\x01": _Other("an HDF5, HDF4 or NetCDF file", _RASTER),
    rb"CDF[\x01\x02\x05]": _Other("a NetCDF file", _RASTER),
    rb"GRIB": _Other("a GRIB file", _RASTER),
    rb"II[*+]\0|MM\0[*+]": _Other("a TIFF image", _RASTER),
    rb"SQLite format 3\0.{52}GP": _Other("a GeoPackage", _GIS),
    rb"SQLite format 3\0": _Other(
        "an SQLite database", 'export a table with sqlite3 -header -csv FILE "select * from TABLE"'
    ),
    rb".{8}DUCK": _Other("a DuckDB database", "export a table with COPY TABLE TO 'table.csv'"),
    rb"\0\0\x27\x0a": _Other("a shapefile", _GIS),
    rb"MATLAB \d": _Other("a MATLAB file", "save the table as CSV with writetable"),
    rb"\x93NUMPY": _Other("a NumPy array", "save it as CSV, with a header, with numpy.savetxt"),
    rb"\x80[\x02-\x05]": _Other("a Python pickle", "save the table with pandas' to_csv"),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": _Other("a picture", "type its table into a spreadsheet"),
    rb"7z\xbc\xaf": _Other("a 7z archive", _UNPACK),
    rb"Rar!\x1a": _Other("a RAR archive", _UNPACK),
    rb"\xfd7zXZ": _Other("an xz archive", _UNPACK),
    rb"BZh\d1AY": _Other("a bzip2 archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": _Other("a Zstandard archive", _UNPACK),
    rb".{257}ustar": _Other("a tar archive", _UNPACK),
    rb"[\x03-\x05\x30-\x32\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\0\0": _Other(
        "a dBase table (.dbf)", _SAVE
    ),
}

# How other kinds of text begin. None of these is a likely start of a header or a title.
_TEXTUAL: dict[bytes, _Other] = {
    rb"%PDF-": _Other("a PDF document", _COPY),
    rb"\{\\rtf": _Other("an RTF document", _COPY),
    rb"A\n[23]\n\d+\n\d+\n": _RDS,
    rb"RDA[23]\n": _RDATA,
    rb"HEADER RECORD\*{7}": _Other("a SAS transport file (.xpt)", _in_r("haven::read_xpt(FILE)")),
    rb"<[?!a-zA-Z].*<(\w+:)?Workbook\b": _Other("an Excel 2003 XML spreadsheet", _SAVE),
    rb"<\?xml.*<office:document\b": _Other("a flat OpenDocument file (.fods)", _SAVE),
    rb"(?i:(<[?!].*)?<(!doctype html|html|head|body|meta|table|div|style)[\s>]|mime-version:)": (
        _Other("a web page (HTML)", f"download the table as CSV, or {_SAVE}")
    ),
    rb"<\?xml|<[\w:]+\s+xmlns": _Other("an XML file", "export the table from its source as CSV"),
    rb'\{\s*"[^"\n]*"\s*:|\[\s*(\{\s*"|\[\s*["\d-])': _Other(
        "a JSON file",
        f"export the table from its source as CSV, or {_in_r('jsonlite::fromJSON(FILE)')}",
    ),
    rb"version https://git-lfs": _Other("a Git LFS pointer", "fetch the file with git lfs pull"),
}

# The parts that tell apart the formats that are zip archives.
_PARTS: dict[str, str | _Other] = {
    r"xl/workbook\.bin": _Other("a binary Excel workbook (.xlsb)", _SAVE),
    r"word/document\.xml": _WORD,
    r"ppt/presentation\.xml": _Other("a PowerPoint presentation", _COPY),
    r"\[Content_Types\]\.xml": "xlsx",
    r"(.*/)?Index/Document\.iwa": _NUMBERS,
    r"content\.xml": "ods",
}

# The streams that tell apart the formats of Microsoft's compound files.
_STREAMS: dict[str, str | _Other] = {
    "EncryptedPackage": _Other("a workbook protected by a password", "save a copy without one"),
    "Workbook": "xls",  # which may have a Word document embedded in it
    "WordDocument": _WORD,
}

# R compresses its files in several ways, and a suffix tells more than the compression does.
_SUFFIXES = {".rds": _RDS, ".rdata": _RDATA, ".rda": _RDATA}


def format_of(path: Path, name: str, data: bytes) -> str:
    """Return "text", "gzip", "zip", "xlsx", "xls", "ods", "parquet" or "dta".

    `data` is the content of the file `name`, which is either `path` or a file packed in it.
    """
    found = _recognised(path, data)
    if isinstance(found, str):
        return found
    if found.remedy == _UNPACK:
        found = _SUFFIXES.get(PurePath(name).suffix.lower(), found)
    verb = "is" if name == path.name else "holds"
    raise InputError(
        f"{path}: it {verb} {found.name}, which is not read as a table; {found.remedy}"
    )


def _recognised(path: Path, data: bytes) -> str | _Other:
    head = data[:4096]
    if re.search(rb"[\0-\x08\x0e-\x19]", head):
        found = next((v for start, v in _BINARY.items() if re.match(start, head, re.S)), None)
        if found == "zip":
            return _zipped(path, data)
        if found == "compound":
            return next((v for k, v in _STREAMS.items() if _has_stream(data, k)), "xls")
        if found:
            return found
    # Without its byte order mark and its zeros, the ASCII in UTF-16 looks like that in UTF-8.
    head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return next((v for start, v in _TEXTUAL.items() if re.match(start, head, re.S)), "text")


def _zipped(path: Path, data: bytes) -> str | _Other:
    kind = {".xlsx": "an .xlsx workbook", ".ods": "an .ods workbook"}.get(path.suffix.lower())
    with unreadable(path, kind or "a zip file or a workbook"), ZipFile(BytesIO(data)) as archive:
        names = archive.namelist()
        for part, found in _PARTS.items():
            if any(re.fullmatch(part, name) for name in names):
                check_size(path, sum(member.file_size for member in archive.infolist()))
                is_other = found == "ods" and re.search(rb"opendocument\.(text|pres)", data[:200])
                return _Other("an OpenDocument text or presentation", _COPY) if is_other else found
    return "zip"


def _has_stream(data: bytes, name: str) -> bool:
    """A compound file's directory holds each name in 64 bytes, and then the name's length."""
    entry = f"{name}\0".encode("utf-16-le")
    return entry.ljust(64, b"\0") + bytes([len(entry), 0]) in data
