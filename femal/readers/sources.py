"""The fields that come from files: which file, and what to take from it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

from femal.readers.dates import Conventions

# One column, or the columns of a time's parts: year, quarter, month, week and day, or from and to.
type TimeColumns = str | Mapping[str, str]
# The columns that place a site.
POSITION = ("lon", "lat", "x", "y")


@dataclass(frozen=True)
class Raster:
    """A field from the GeoTIFF, NetCDF or GRIB file `raster`, or from a list of them.

    Files may be gzipped. Those in a list are placed in time by their own dates, or else by the
    dates or months in their names. Twelve with neither are January to December.

    Args:
        band: the band's name, or its number from 1, if there are several.
        variable: the NetCDF or GRIB variable, if there are several. Its times are followed. It may
            be a path, such as "Grid/precipitation", or have a level, such as "T 850-ISBL".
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


@dataclass(frozen=True, kw_only=True)
class TableKeys:
    """The keys that say what any table means. `Table` explains them."""

    columns: Mapping[str, str | float] | None = None
    time: TimeColumns | None = None
    dates: str | None = None
    weeks: str | None = None
    calendar: str | None = None
    missing: Sequence[str | float] | None = None
    decimal: str | None = None
    add_rows: bool | None = None
    sheet: str | int | None = None
    where: Mapping[str, str | float] | None = None

    @property
    def _conventions(self) -> Conventions:
        return Conventions(self.dates, self.weeks, self.calendar)


@dataclass(frozen=True)
class Table(TableKeys):
    """A field with a value for each region, from the file `table`.

    Args:
        key: the column that names the regions; or several, such as province and district.
        column: the column of values. Leave it and `time` out if there is a column for each period.
        time: a column of dates, periods, weeks, months, years or days, which makes the field vary
            in time. Or the columns of its parts, as in {"year": "yr", "month": "mm"}; the others
            are "quarter", "week", "day", and "from" with "to".
        columns: the file's own names for columns, such as {"lon": "gps_x"}. A number stands for
            a column that holds it in every row.
        dates: "dmy" or "mdy", the order of a date's numbers.
        weeks: "iso" (the default), "sunday", or "january" if week 1 starts on 1 January.
        calendar: "gregorian" (the default) or "ethiopian".
        missing: the cells that stand for no value, such as ["<5"].
        decimal: the decimal mark, "." or ",".
        add_rows: whether to add up the rows for one place and time.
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
    column: str | None = None
    default: float | None = None
    match: str | Sequence[str] | None = None
    counts: bool | None = None


@dataclass(frozen=True)
class Points(TableKeys):
    """A field that is linear between the sites in the file `points`.

    The file places them by the columns lon and lat, or x and y in km.

    Args:
        column, time, columns, dates, weeks, calendar, missing, decimal, add_rows, sheet, where: as
            for a `Table`.
    """

    points: str | Path
    _: KW_ONLY
    column: str | None = None


def as_list(names: str | Sequence[str] | None) -> list[str]:
    """None, one or several names, as a list."""
    return [names] if isinstance(names, str) else list(names or ())
