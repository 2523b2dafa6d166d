"""Each format of table gives the text that a CSV file would hold, or is refused by its name."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import pickle
import sqlite3
import struct
import subprocess
import sys
import tarfile
import zipfile
from contextlib import closing

import h5py
import numpy as np
import openpyxl
import pytest
import xlwt
from arro3.core import Array, DataType, Field, Schema, Table
from arro3.io import write_ipc, write_parquet

from femal.errors import InputError
from femal.readers.table_files import archives, open_table

CSV = b"district,cases\nWest,90\n"
ROWS = [(1, ["district", "cases"]), (2, ["West", "90"])]
DAY = datetime.datetime(2022, 3, 1)


@pytest.fixture
def read(tmp_path):
    def read(data, name="t.csv", page=0):
        (tmp_path / name).write_bytes(data)
        with open_table(tmp_path / name) as pages:
            return list(pages[page].rows())

    return read


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def columns(rows):
    header = rows[0][1]
    padded = [cells + [""] * (len(header) - len(cells)) for _, cells in rows[1:]]
    return dict(zip(header, map(list, zip(*padded, strict=True)), strict=True))


def test_a_text_has_a_page_for_each_separator(tmp_path):
    text = 'sep=;\r\na; b ;;\r\n;;\r\n"x\r\ny";\u200bWést\r\nWést ;1,5\r\n'
    (tmp_path / "t.csv").write_bytes(text.encode("utf-16"))
    with open_table(tmp_path / "t.csv") as pages:
        assert [(page.title, page.separator) for page in pages] == [("", s) for s in ",;\t|"]
        rows = list(pages[1].rows())
        assert rows == [(2, ["a", "b"]), (5, ["x\ny", "Wést"]), (6, ["Wést", "1,5"])]
        assert rows[1][1][1] is rows[2][1][0]
        assert list(pages[1].rows()) == rows
        assert not pages[1].copies()


def test_a_long_text_keeps_its_lines(read):
    rows = read(b'"two\nlines",1\n' * 20_000)
    assert rows == [(2 * k, ["two\nlines", "1"]) for k in range(1, 20_001)]
    with pytest.raises(InputError, match=r"line \d+: .* is a quote unclosed"):
        read(b'a,b\n"1' + b",2\n" * 60_000)


@pytest.mark.parametrize(
    "header", ["PAR1,PAR2", "GRIB,a", "<5,>5", "[district],[cases]", "{a},b", "<none>,a", "X", "A"]
)
def test_a_header_may_begin_as_another_format_does(read, header):
    assert read(f"{header}\n2\n3\n".encode())[0] == (1, header.split(","))


def xlsx():
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Cases")
    sheet.append([])
    sheet.append([None, "year", "cases"])
    sheet.append([None, 2022, 1.234, 5, DAY, DAY, DAY])
    sheet.append([None, None, "#DIV/0!", 0.5, True])
    sheet["F3"].number_format, sheet["G3"].number_format = "mmm-yy", "yyyy"
    sheet.merge_cells("C2:D2")
    sheet.merge_cells("B3:B5")
    return saved(book.save)


def xls():
    book = xlwt.Workbook()
    book.add_sheet("Sheet")
    sheet = book.add_sheet("Cases")
    sheet.write(1, 1, "year")
    sheet.write_merge(1, 1, 2, 3, "cases")
    sheet.write_merge(2, 4, 1, 1, 2022)
    for line, k, value in (2, 2, 1.234), (2, 3, 5), (3, 3, 0.5), (3, 4, True):
        sheet.write(line, k, value)
    for k, shown in enumerate(["dd/mm/yyyy", "MMM-YY", "yyyy"], 4):
        sheet.write(2, k, DAY, xlwt.easyxf(num_format_str=shown))
    sheet.row(3).set_cell_error(2, "#DIV/0!")
    return saved(book.save)


def ods(more=""):
    def cell(kind, value, extra=""):
        key = {"float": "value"}.get(kind, f"{kind}-value")
        return f'<table:table-cell office:value-type="{kind}" office:{key}="{value}" {extra}/>'

    empty, covered = "<table:table-cell/>", "<table:covered-table-cell/>"
    rows = [
        empty,
        empty
        + cell("string", "year")
        + cell("string", "cases", 'table:number-columns-spanned="2"')
        + covered,
        empty
        + cell("float", 2022, 'table:number-rows-spanned="3"')
        + cell("float", 1.234)
        + cell("float", 5)
        + cell("date", "2022-03-01T00:00:00", 'table:number-columns-repeated="2"')
        + cell("date", "2022-03-01", 'table:style-name="heir"'),
        empty + covered + '<table:table-cell office:value-type="string" office:string-value="" '
        'calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
        + cell("float", 0.5)
        + cell("boolean", "true")
        + more,
    ]
    spaces = {name: name for name in ("office", "table", "style", "text")} | {"number": "datastyle"}
    content = (
        "<office:document-content "
        + "".join(
            f'xmlns:{k}="urn:oasis:names:tc:opendocument:xmlns:{v}:1.0" ' for k, v in spaces.items()
        )
        + 'xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0">'
        '<office:automatic-styles><number:date-style style:name="N1"><number:month/><number:year/>'
        '</number:date-style><number:date-style style:name="N2"><number:year/></number:date-style>'
        '<style:style style:name="month" style:data-style-name="N1"/>'
        '<style:style style:name="heir" style:parent-style-name="year"/>'
        '<style:style style:name="year" style:data-style-name="N2"/></office:automatic-styles>'
        '<office:body><office:spreadsheet><table:table table:name="Sheet"></table:table>'
        '<table:table table:name="Cases"><table:table-column table:number-columns-repeated="5"/>'
        '<table:table-column table:default-cell-style-name="month"/>'
        + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        + '<table:table-row table:number-rows-repeated="1048000">'
        '<table:table-cell table:number-columns-repeated="1024"/></table:table-row>'
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "content.xml": content, "META-INF/manifest.xml": "<m/>"})


@pytest.mark.parametrize("make", [xlsx, xls, ods])
def test_workbooks_agree_whatever_their_suffix(tmp_path, make):
    (tmp_path / "t.csv").write_bytes(make())
    with open_table(tmp_path / "t.csv") as pages:
        assert [page.title for page in pages] == ["Sheet", "Cases"]
        assert not list(pages[0].rows())
        assert next(pages[1].rows())[0] == 2
        assert pages[1].copies() == {(2, 3), (4, 1)}
        assert list(pages[1].rows()) == [
            (2, ["", "year", "cases", "cases"]),
            (3, ["", "2022", "1.234e0", "5", "2022-03-01T00:00:00", "2022-03", "2022"]),
            (4, ["", "2022", "#DIV/0!", "0.5", "True"]),
        ]


def test_a_formula_without_a_result_is_refused(read):
    book = openpyxl.Workbook()
    book.active.append([1, "=A1"])
    with pytest.raises(InputError, match="cell B1 holds a formula that was never computed"):
        read(saved(book.save))
    with pytest.raises(InputError, match="cell 6 of line 4 holds a formula"):
        read(ods('<table:table-cell table:formula="of:=1"/>'), page=1)


def parquet(arrays, fields=None, metadata=None):
    schema = Schema(
        [Field(k, v.type, metadata=(fields or {}).get(k)) for k, v in arrays.items()],
        metadata=metadata,
    )
    table = Table.from_arrays(list(arrays.values()), schema=schema)
    return saved(lambda file: write_parquet(table, file, max_row_group_size=700))


def test_parquet_types(read):
    def typed(text, kind):
        return Array([text, None], DataType.string()).cast(kind)

    arrays = {
        "row": Array([1, 2], DataType.int64()),
        "date": typed("2022-03-01", DataType.date32()),
        "time": typed("2022-03-01T00:00:00", DataType.timestamp("ns")),
        "local": typed("2022-02-28T21:00:00Z", DataType.timestamp("ms", tz="+03:00")),
        "decimal": typed("1.234", DataType.decimal128(8, 3)),
        "category": typed("West", DataType.dictionary(DataType.int8(), DataType.string())),
        "single": Array(np.float32([0.1, np.nan])),
    }
    assert read(parquet(arrays))[1:] == [
        (
            2,
            [
                *("1", "2022-03-01", "2022-03-01T00:00:00", "2022-03-01T00:00:00+03:00"),
                *("1.234e0", "West", "0.1"),
            ],
        ),
        (3, ["2"]),
    ]


# The numbers are the ordinals that pandas gives these periods.
@pytest.mark.parametrize(
    ("frequency", "number", "text"),
    [
        ("M", 624, "2022-01"),
        ("Q-DEC", 209, "2022Q2"),
        ("Y-DEC", 52, "2022"),
        ("D", 18993, "2022-01-01"),
        ("W-SUN", 1, "1969-12-29 to 1970-01-04"),
        ("W-SAT", 1, "1970-01-04 to 1970-01-10"),
        ("Q-MAR", 209, "pandas period 209 of frequency Q-MAR"),
    ],
)
def test_the_periods_of_pandas(read, frequency, number, text):
    about = {
        "ARROW:extension:name": "pandas.period",
        "ARROW:extension:metadata": json.dumps({"freq": frequency}),
    }
    assert read(parquet({"p": Array([number], DataType.int64())}, {"p": about}))[1] == (2, [text])


def test_a_range_index_of_pandas_is_a_column(read):
    index = {"kind": "range", "name": "id", "start": 5, "stop": 6005, "step": 2}
    metadata = {"pandas": json.dumps({"index_columns": [index]})}
    rows = read(parquet({"v": Array(np.arange(3000))}, metadata=metadata))
    assert rows == [(1, ["id", "v"]), *((k + 2, [str(5 + 2 * k), str(k)]) for k in range(3000))]


def dta(table, formats=None, labels=None, kind="i"):
    """A file of format 114, as Stata's `help dta_114` lays it out."""
    formats, labels, rows = formats or {}, labels or {}, list(zip(*table.values(), strict=True))

    def padded(texts, width):
        return b"".join(text.encode("latin-1").ljust(width, b"\0") for text in texts)

    data = struct.pack("<4BHi", 114, 2, 1, 0, len(table), len(rows)) + bytes(81 + 18)
    data += bytes([{"i": 253, "f": 254}[kind]] * len(table)) + padded(table, 33)
    data += bytes(2 * len(table) + 2) + padded([formats.get(name, "%9.0g") for name in table], 49)
    data += padded([name * (name in labels) for name in table], 33) + bytes(81 * len(table) + 5)
    data += b"".join(struct.pack(f"<{len(row)}{kind}", *row) for row in rows)
    for name, codes in labels.items():
        texts = [f"{text}\0".encode("latin-1") for text in codes.values()]
        *offsets, length = np.cumsum([0, *map(len, texts)])
        body = struct.pack(f"<{2 + 2 * len(codes)}i", len(codes), length, *offsets, *codes)
        data += struct.pack("<i", len(body) + length) + padded([name], 36) + body + b"".join(texts)
    return data


@pytest.mark.parametrize(
    ("labels", "texts"),
    [
        ({0: "East", 1: "Wést"}, ["East", "Wést", "9"]),
        ({0: "Negative", 1: "Positive", 9: "refused"}, ["0", "1", "refused"]),
        ({0: "Négatif", 1: "Positif"}, ["0", "1", "9"]),
        ({0: "0. No", 1: "1. Yes"}, ["0", "1", "9"]),
        ({0: "not infected", 1: "infected"}, ["0", "1", "9"]),
        ({0: "positive", 1: "negative"}, ["positive", "negative", "9"]),
        ({0: "no net", 1: "treated net"}, ["no net", "treated net", "9"]),
        ({9: "missing"}, ["0", "1", "missing"]),
        ({0: "Hill", 1: "Hill", 9: "Lake"}, ["Hill (0)", "Hill (1)", "Lake"]),
    ],
)
def test_stata_labels(read, labels, texts):
    assert columns(read(dta({"v": [0, 1, 9]}, labels={"v": labels}))) == {"v": texts}


@pytest.mark.parametrize(
    ("shown", "number", "text"),
    [
        ("%td", 22646, "2022-01-01"),
        ("%-tdDD/NN/CCYY", -1, "1959-12-31"),
        ("%dD_m_Y", 31, "1960-02-01"),
        ("%tm", 744, "2022-01"),
        ("%tq", 251, "2022Q4"),
        ("%th", 125, "2022S2"),
        ("%tw", 3225, "2022-01-08 to 2022-01-14"),
        ("%tw", 3275, "2022-12-24 to 2022-12-31"),
        ("%ty", 2022, "2022"),
        ("%tc", 86_400_000, "1960-01-02T00:00:00"),
        ("%tbwork", 5, "Stata date 5 of format %tb"),
    ],
)
def test_stata_dates(read, shown, number, text):
    assert read(dta({"t": [number]}, {"t": shown})) == [(1, ["t"]), (2, [text])]


def test_stata_missing_values(read):
    missing = [2147483621, 2147483622, 2147483647]  # . and .a and .z
    data = dta(
        {"id": [1, 2, 3], "t": missing, "v": missing}, {"t": "%td"}, {"v": {missing[1]: "x"}}
    )
    assert columns(read(data)) == {"id": ["1", "2", "3"], "t": [""] * 3, "v": [""] * 3}
    data = dta({"id": [1, 2, 3], "v": [0.1, 2.0**127, 2.0**127 * (1 + 2**-12)]}, kind="f")
    assert columns(read(data))["v"] == ["0.1", "", ""]


@pytest.mark.parametrize("count", [0, 99, 100, 101, 350])
def test_a_stata_file_gives_each_row_once(read, count):
    assert read(dta({"v": range(count)})) == [
        (1, ["v"]),
        *((k + 2, [str(k)]) for k in range(count)),
    ]


def test_packed_tables(read):
    assert read(gzip.compress(CSV)) == ROWS
    extras = {"__MACOSX/d/._t.csv": b"\0", "d/": "", "README.txt": "a", "d/codebook.pdf": "b"}
    assert read(zipped({"d/t.csv": CSV, **extras})) == ROWS
    assert read(zipped({"export": CSV, ".DS_Store": b"\0"})) == ROWS
    assert read(zipped({"T.DTA": dta({"v": [7]}), "T.DO": "use"})) == [(1, ["v"]), (2, ["7"])]
    with pytest.raises(InputError, match=r"2 tables \(a.csv, b.txt\); unzip it"):
        read(zipped({"a.csv": CSV, "b.txt": CSV}))
    with pytest.raises(InputError, match=r"no table that femal reads \(a.shp, a.dbf\)"):
        read(zipped({"a.shp": "", "a.dbf": ""}))
    with pytest.raises(InputError, match="archives within archives"):
        read(gzip.compress(gzip.compress(gzip.compress(CSV))))


def test_the_unpacked_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(archives, "MOST_BYTES", 10)
    for data in gzip.compress(CSV), zipped({"t.csv": CSV}), xlsx(), ods():
        with pytest.raises(InputError, match="unpacks to over"):
            read(data)


def test_a_file_that_is_cut_short_is_refused(read):
    numbers = np.arange(500)
    packed = gzip.compress(CSV * 99), zipped({"t.csv": CSV})
    for data in xlsx(), xls(), ods(), parquet({"v": Array(numbers)}), dta({"v": numbers}), *packed:
        with pytest.raises(InputError, match="cut short"):
            read(data[: len(data) // 3])


def tar(file):
    with tarfile.open(fileobj=file, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("t.csv"))


def hdf5(file):
    h5py.File(file, "w").close()


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("create table t (a)")
        return connection.serialize()


OTHERS = {
    "R data file.*readRDS": gzip.compress(b"X\n\0\0\0\3"),
    "R workspace": gzip.compress(b"RDX3\nX\n\0\0\0\3"),
    "SPSS": b"$FL2@(#) SPSS DATA FILE\2\0\0\0",
    "SAS transport": b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!",
    "dBase": struct.pack("<4BIHH20x", 3, 122, 1, 31, 1, 65, 11),
    "Access": b"\0\1\0\0Standard ACE DB\0",
    "Feather": saved(lambda file: write_ipc(Table.from_pydict({"a": Array(np.ones(1))}), file)),
    "HDF5": saved(hdf5),
    "SQLite": database(),
    "pickle": pickle.dumps([1]),
    "JSON": json.dumps({"headers": [], "rows": []}, indent=1).encode(),
    "JSON file": json.dumps([{"a": 1}]).encode("utf-16"),
    "HTML": b"\xef\xbb\xbf\n<TABLE border=1><tr><td>1</td></tr></TABLE>",
    "web page": b'<?xml version="1.0"?>\n<!DOCTYPE html>\n<html>',
    "Excel 2003 XML": b'<?xml version="1.0"?>\n<Workbook xmlns="urn:x"><Table>',
    "an XML file": b'<?xml version="1.0"?><grid/>',
    "PDF": b"%PDF-1.7\n\0",
    "Word": zipped({"[Content_Types].xml": "", "word/document.xml": ""}),
    "xlsb": zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}),
    "Numbers": zipped({"Index/Document.iwa": ""}),
    "7z": b"7z\xbc\xaf\x27\x1c\0\4",
    "RAR": b"Rar!\x1a\x07\0",
    "xz": lzma.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "tar archive": gzip.compress(saved(tar)),
}


@pytest.mark.parametrize("name", OTHERS)
def test_another_format_is_refused_by_its_name(read, name):
    with pytest.raises(InputError, match=f"t.xls: it is .*{name}"):
        read(OTHERS[name], "t.xls")


def test_a_csv_file_loads_no_library_of_another_format(tmp_path):
    (tmp_path / "t.csv").write_bytes(CSV)
    code = (
        "import pathlib, sys; from femal.readers.table_files import open_table\n"
        "with open_table(pathlib.Path(sys.argv[1])) as pages: list(pages[0].rows())\n"
        "assert not {'arro3', 'openpyxl', 'pyreadstat', 'python_calamine', 'xlrd'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "t.csv"], check=True)
