"""The fields that come from files: which file, and what to take from it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path


@dataclass(frozen=True)
class Raster:
    """A field from the GeoTIFF or NetCDF file `raster`, or from a list of them.

    Files may be gzipped. Those in a list are placed in time by their own dates, or else by the
    dates or months in their names. Twelve with neither are January to December.

    Args:
        band: the band's name, or its number from 1, if there are several.
        variable: the NetCDF variable, if there are several. Its time axis is followed.
        crs: the coordinate system, such as "EPSG:4326", in place of the file's own.
        fill: for pixels with no data, a number or "nearest" (the default).
        nodata: a value that marks missing data, where the file does not say; packed or unpacked.
            It may be a list, and an empty one says that what looks like such a mark is real.
        monthly: whether twelve bands are January to December, repeating every year.
        counts: True if each pixel holds a total, such as people, to be made a density per km².
            False says that it is a density already.
    """

    raster: str | Path | Sequence[str | Path]
    _: KW_ONLY
    band: int | str | None = None
    variable: str | None = None
    crs: str | None = None
    fill: float | str | None = None
    nodata: float | Sequence[float] | None = None
    monthly: bool = False
    counts: bool | None = None


@dataclass(frozen=True)
class Table:
    """A field with a value for each region, from the CSV or .xlsx file `table`.

    Args:
        key: the column that names the regions; or several, such as province and district.
        column: the column of values.
        time: a column of dates, periods, weeks, months, years or days, which makes the field vary
            in time.
        default: the value of regions that the table leaves out.
        match: the outline's attribute that the key holds, such as a P-code; by default the names.
        sheet: the workbook's sheet, by its title or its number from 1, if several would do.
        where: takes only the rows with these values, by column, such as {"sex": "total"}.
        counts: True if each row holds a total, such as people, to be spread over its region as a
            density per km². False says that it is a density already.
    """

    table: str | Path
    _: KW_ONLY
    key: str | Sequence[str]
    column: str
    time: str | None = None
    default: float | None = None
    match: str | Sequence[str] | None = None
    sheet: str | int | None = None
    where: Mapping[str, str | float] | None = None
    counts: bool | None = None


@dataclass(frozen=True)
class Points:
    """A field that is linear between the sites in the CSV or .xlsx file `points`.

    The file places them by the columns lon and lat, or x and y in km.

    Args:
        column: the column of values.
        time: a column of times, as for a `Table`, which makes the field vary in time.
        sheet: the workbook's sheet, by its title or its number from 1, if several would do.
        where: takes only the rows with these values, by column, such as {"sex": "total"}.
    """

    points: str | Path
    _: KW_ONLY
    column: str
    time: str | None = None
    sheet: str | int | None = None
    where: Mapping[str, str | float] | None = None


def as_list(names: str | Sequence[str] | None) -> list[str]:
    """None, one or several names, as a list."""
    return [names] if isinstance(names, str) else list(names or ())
