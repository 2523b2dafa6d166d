"""Opening a raster file of any format, gzipped or not."""

import gzip
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from femal.errors import InputError
from femal.readers.grids.classic import refuse_truncated
from femal.readers.grids.geotiff import GdalGrid
from femal.readers.grids.grib import GribGrid
from femal.readers.grids.grib_headers import is_grib
from femal.readers.grids.grid import Grid
from femal.readers.grids.netcdf import NetcdfGrid
from femal.readers.map_formats import why_unread
from femal.readers.sources import Raster

# Sidecar files, which georeference an image or declare its nodata value.
_SIDECARS = (".tfw", ".wld", ".prj", ".hdr")


def open_grid(path: Path, field: Raster, files: ExitStack) -> Grid:
    """Open a raster file, which stays readable until `files` is closed."""
    with error_context(path):
        if path.is_dir():
            raise InputError(
                why_unread(path, as_raster=True)
                or "it is a folder; name the raster in it, such as hdr.adf for an ArcInfo grid"
            )
        source = _unzipped(path, files) if _magic(path).startswith(b"\x1f\x8b") else path
        magic = _magic(source)
        if magic.startswith(b"CDF"):
            refuse_truncated(source)
        if magic.startswith((b"CDF", b"\x89HD")):
            return NetcdfGrid(path, source, field, files)
        if is_grib(source):
            return GribGrid(path, source, field, files)
        try:
            return GdalGrid(path, source, field, files)
        except OSError as error:
            if cause := why_unread(source, as_raster=True) or _why_unopened(source, error):
                raise InputError(cause) from None
            raise


def _why_unopened(path: Path, error: OSError) -> str | None:
    """Explain a failure of GDAL's that truncation does not."""
    if path.suffix.lower() == ".grd" and _magic(path) == b"[gen":
        if not path.with_suffix(".gri").exists():
            return "it is the header of a raster of R's, whose .gri file is missing; copy both"
    elif "not recognized" in str(error) and path.stat().st_size:
        return (
            "it is not GeoTIFF, NetCDF, GRIB or another raster that GDAL knows, or its header "
            "file is missing; export it as a GeoTIFF from the program that made it"
        )
    return None


@contextmanager
def error_context(path: Path) -> Iterator[None]:
    """Name the file in any error of the block."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path}: cannot be read as a raster; is it truncated? ({error.__cause__ or error})"
        ) from error
    except InputError as error:
        raise InputError(f"{path}: {error.cause}") from error


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _unzipped(path: Path, files: ExitStack) -> Path:
    """Decompress a gzipped file into a temporary folder, and return the copy's path.

    Reading by window needs random access, and only a full pass verifies the checksum.
    """
    inner = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    try:
        folder = Path(files.enter_context(tempfile.TemporaryDirectory(prefix="femal-")))
        with gzip.open(path) as packed, (folder / inner.name).open("wb") as copy:
            shutil.copyfileobj(packed, copy, 2**20)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        fault = "truncated" if isinstance(error, EOFError) else "damaged"
        raise InputError(f"this gzip file is {fault}; download or copy it again") from None
    except OSError as error:
        raise InputError(
            f"it cannot be unzipped into the temporary folder ({error.strerror}); unzip it "
            "yourself, or set TMPDIR"
        ) from None
    for sidecar in (*map(inner.with_suffix, _SIDECARS), Path(f"{inner}.aux.xml")):
        if sidecar.is_file():
            shutil.copy(sidecar, folder)
    return folder / inner.name
