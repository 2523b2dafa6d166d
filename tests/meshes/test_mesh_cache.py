"""The cache of meshes on disk. Its answer must always be the one that meshing gives."""

import datetime
import errno
import gzip
import os
import shutil
import sqlite3
import time
from contextlib import closing

import maps
import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from mpi4py import MPI
from support import FEMAL, finish, python, start, write

import femal
from femal.coefficients.cell_size import cell_size
from femal.meshes import outlines
from femal.meshes.building import mesh_arrays
from femal.meshes.cache import software, store
from femal.scenario.validation import validate
from femal.simulation.meshing import MeshCache

BOUND = "FEMAL_MESH_CACHE_MB"
WEST, EAST = shapely.box(30, 0, 30.4, 0.5), shapely.box(30.4, 0, 30.8, 0.5)
ROCK = shapely.box(30.9, 0.2, 30.905, 0.205)
SCENARIO = 'domain = { outline = "o.geojson", resolution = 15 }\ntime.end = 1'


class Cache:
    """A cache of the test's own, and a count of the times that Gmsh was run."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.meshings, self._monkeypatch = folder / "meshes", 0, monkeypatch
        self.outline = maps.geojson(folder / "o.geojson", {"west": WEST | ROCK, "east": EAST})
        self.meanwhile = lambda: None
        triangulate = outlines.triangulate

        def counted(*arguments):
            self.meshings += 1
            self.meanwhile()
            return triangulate(*arguments)

        monkeypatch.setattr(outlines, "triangulate", counted)
        monkeypatch.setattr(store, "cache_folder", lambda: folder)
        monkeypatch.setattr(femal, "_IMPORTED", np.inf)  # the source may be edited during a test
        monkeypatch.delenv(BOUND)

    def scenario(self, resolution=15, outline=None, more=None, **domain):
        domain = {"regions": "name", "resolution": resolution} | domain
        outline = femal.Outline(outline or self.outline, **domain)
        return validate(femal.Scenario(outline, **{"time": femal.Time(1)} | (more or {})))

    def mesh(self, *arguments, **options):
        """Everything about the mesh, to the bit, and its warnings."""
        said = []
        scenario = self.scenario(*arguments, **options)
        mesh = mesh_arrays(scenario, MPI.COMM_SELF, cell_size, lambda _, text: said.append(text))
        return {"warnings": said} | {
            name: (v.dtype, v.shape, v.tobytes()) if isinstance(v, np.ndarray) else v
            for name, v in vars(mesh).items()
        }

    def hits(self, *arguments, **options):
        before = self.meshings
        self.mesh(*arguments, **options)
        return self.meshings == before

    def notices(self, change, *arguments, **options):
        """After a change to a file, the answer is that of a run with no cache."""
        before = self.mesh(*arguments, **options)
        assert self.hits(*arguments, **options)
        change()
        after = self.mesh(*arguments, **options)
        with self._monkeypatch.context() as patch:
            patch.setenv(BOUND, "0")
            assert before != after == self.mesh(*arguments, **options)

    def files(self):
        return sorted(self.folder.iterdir())


@pytest.fixture
def cache(tmp_path, monkeypatch):
    return Cache(tmp_path, monkeypatch)


def layer(path, names=("é", "b"), **options):
    shapes, columns = shapely.to_wkb([WEST, EAST]), [np.array(names, object)]
    pyogrio.raw.write(
        path, shapes, columns, ["name"], geometry_type="Polygon", crs="EPSG:4326", **options
    )
    return path


def sizes(path, middle):
    """15 km everywhere, but for one pixel."""
    values = np.full((9, 13), 15.0)
    values[4, 4] = middle
    return maps.geotiff(path, values, 29.8, 0.7, 0.1)


def test_a_hit_is_the_same_to_the_bit_and_warns_again(cache, tmp_path):
    lakes = maps.geojson(tmp_path / "lakes.geojson", {"lake": shapely.Point(30.2, 0.2).buffer(0.1)})
    first = cache.mesh(holes=lakes)
    assert "islets" in " ".join(first["warnings"])
    assert cache.mesh(holes=lakes) == first
    assert cache.meshings == 1


def test_names_dates_and_other_keys_do_not_matter(cache, tmp_path):
    cache.mesh("a", more={"fields": {"a": 15, "b": 1}})
    copy = shutil.copy(cache.outline, tmp_path / "copy.geojson")
    assert cache.hits("a", copy, {"fields": {"a": 15, "b": 2}, "time": femal.Time(9)}, refine=1)


def test_every_key_and_whatever_the_resolution_reaches_matters(cache, tmp_path):
    lakes = maps.geojson(tmp_path / "lakes.geojson", {"lake": shapely.Point(30.2, 0.2).buffer(0.1)})
    layers = layer(layer(tmp_path / "o.gpkg", layer="a"), ("c", "d"), layer="b")
    cases = [
        *({}, {"resolution": 16}, {"regions": None}, {"crs": "EPSG:4210"}, {"holes": lakes}),
        *({"outline": layers, "layer": name} for name in "ab"),
        *({"resolution": "a", "more": {"fields": {"a": "2 * b", "b": b}}} for b in (7, 8)),
        *(
            {"resolution": "u", "more": {"unknowns": {"u": femal.Unknown(mean=u, sd=1)}}}
            for u in (14, 17)
        ),
        *({"resolution": femal.Regions({name: 9}, 15)} for name in ("west", "east")),
        *({"resolution": femal.Monthly([size] * 12)} for size in (14, 17)),
    ]
    assert not any(cache.hits(**case) for case in cases)
    assert all(cache.hits(**case) for case in cases)


def test_an_edit_that_keeps_a_files_size_and_date(cache):
    def edit():
        stat = cache.outline.stat()
        cache.outline.write_text(cache.outline.read_text().replace("30.8", "30.7"))
        os.utime(cache.outline, ns=(stat.st_atime_ns, stat.st_mtime_ns))

    cache.notices(edit)


def test_a_shapefiles_sidecars(cache, tmp_path):
    path = layer(tmp_path / "o.shp")
    prj, dbf, cpg = (path.with_suffix(suffix) for suffix in (".prj", ".dbf", ".cpg"))
    for change in (
        lambda: prj.write_text(pyproj.CRS(4210).to_wkt("WKT1_ESRI")),
        lambda: dbf.write_bytes(dbf.read_bytes().replace(b"b   ", b"c   ")),
        lambda: cpg.write_text("ISO-8859-1"),
    ):
        cache.notices(change, outline=path)


def test_an_edit_that_is_only_in_a_geopackages_log(cache, tmp_path):
    path = layer(tmp_path / "o.gpkg", layer="land", layer_options={"SPATIAL_INDEX": "NO"})
    # It ends without closing, so the edit stays in the log, as while a GIS has the file open.
    script = (
        "import os, sqlite3, sys; c = sqlite3.connect(sys.argv[1], isolation_level=None);"
        "c.execute('update land set name = upper(name)'); os._exit(0)"
    )
    with closing(sqlite3.connect(path)) as database:
        database.execute("pragma journal_mode = wal")

    def edit():
        before = path.read_bytes()
        python("-c", script, path)
        assert path.read_bytes() == before

    cache.notices(edit, outline=path)


def test_data_that_the_resolution_reaches(cache, tmp_path):
    raster = sizes(tmp_path / "h.tif", 15)
    fields = {"a": "b", "b": femal.Raster(raster)}
    cache.notices(lambda: sizes(raster, 5), "a", more={"fields": fields})
    table = write(tmp_path, "region,value\nwest,15\neast,9", "h.csv")
    field = femal.Table(table, key="region", column="value")
    cache.notices(lambda: table.write_text("region,value\nwest,9\neast,15"), field)
    table.write_text("region,value\nwest,-1\neast,15")
    with pytest.raises(femal.InputError, match="resolution"):
        cache.mesh(field)


@pytest.mark.parametrize("name", ["h.tif", "h.tif.gz"])
def test_a_rasters_sidecar(cache, tmp_path, name):
    raster = sizes(tmp_path / "h.tif", 15)
    (tmp_path / "h.tif.gz").write_bytes(gzip.compress(raster.read_bytes()))
    band = '<PAMRasterBand band="1"><Scale>0.6</Scale></PAMRasterBand>'
    cache.notices(
        lambda: write(tmp_path, f"<PAMDataset>{band}</PAMDataset>", "h.tif.aux.xml"),
        femal.Raster(tmp_path / name),
    )


def test_dated_sizes_are_those_of_the_first_day(cache):
    seasons = femal.Monthly([15] * 5 + [9] * 3 + [15] * 4)
    january, july = (
        cache.mesh(seasons, more={"time": femal.Time(1, start=datetime.date(2022, month, 1))})
        for month in (1, 7)
    )
    assert january != july


def test_what_has_no_checksum_is_not_cached(cache, tmp_path):
    sizes(tmp_path / "elsewhere.tif", 15)
    pointer = write(
        tmp_path,
        """<VRTDataset rasterXSize="13" rasterYSize="9">
        <SRS>EPSG:4326</SRS><GeoTransform>29.8, 0.1, 0, 0.7, 0, -0.1</GeoTransform>
        <VRTRasterBand dataType="Float64" band="1"><SimpleSource>
        <SourceFilename relativeToVRT="1">elsewhere.tif</SourceFilename><SourceBand>1</SourceBand>
        </SimpleSource></VRTRasterBand></VRTDataset>""",
        "h.vrt",
    )
    for field in (femal.Raster(pointer), lambda x: 15, femal.Regions({"west": lambda x: 15}, 15)):
        cache.mesh("a", more={"fields": {"a": field}})
    assert cache.meshings == 3 and not cache.folder.exists()
    cache.mesh(15, more={"fields": {"unused": lambda x: 15}})
    assert len(cache.files()) == 1


def test_files_that_change_during_meshing_spoil_nothing(cache, tmp_path):
    field = femal.Raster(sizes(tmp_path / "h.tif", 15))
    cache.meanwhile = lambda: sizes(tmp_path / "h.tif", 5)
    cache.mesh(field)
    assert not cache.folder.exists()
    cache.meanwhile = lambda: maps.geojson(cache.outline, {"all": WEST})
    assert cache.mesh()["regions"].names == ("west", "east")
    assert cache.mesh()["regions"].names == ("all",)


def test_other_code_makes_its_own_meshes(cache, tmp_path, monkeypatch):
    import gmsh

    source = write(tmp_path, "A = 1", "code.py")
    monkeypatch.setattr(software, "SOURCE", tmp_path)
    for change in (
        lambda: None,
        lambda: source.write_text("A = 2"),
        lambda: monkeypatch.setattr(gmsh, "GMSH_API_VERSION", "9"),
        lambda: monkeypatch.setattr(shapely, "geos_version_string", "9"),
    ):
        change()
        assert [cache.hits(), cache.hits()] == [False, True]
    # Edited since this process started, so the files are not the code that it runs.
    monkeypatch.setattr(femal, "_IMPORTED", time.time() - 60)
    source.write_text("A = 3")
    assert not cache.hits()
    assert len(cache.files()) == 4


def test_a_users_own_gmsh_session_neither_reads_nor_writes_it(cache):
    import gmsh

    cache.mesh()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        assert not cache.hits()
        cache.mesh(16)
    finally:
        gmsh.finalize()
    assert len(cache.files()) == 1


def test_a_damaged_or_foreign_entry_is_replaced(cache):
    cache.mesh(16)
    (other,) = cache.files()
    first = cache.mesh()
    (path,) = set(cache.files()) - {other}
    good = path.read_bytes()
    flipped = good[:-99] + bytes([good[-99] ^ 1]) + good[-98:]
    for count, bad in enumerate([b"", good[:-1], flipped, other.read_bytes()], 3):
        path.write_bytes(bad)
        assert cache.mesh() == first
        assert (cache.meshings, path.read_bytes()) == (count, good)


def test_the_least_recently_used_and_the_abandoned_go(tmp_path):
    kept, entry = store.Store(tmp_path, 35_000), (None, [np.zeros(10_000, np.uint8)])
    old, live = write(tmp_path, "", "old.part"), write(tmp_path, "", "live.part")
    os.utime(old, (0, time.time() - 7200))
    for name in "abc":
        kept.write(name, entry)
    kept.mark_used("a")
    kept.write("d", entry)
    kept.write("huge", (None, [np.zeros(40_000, np.uint8)]))
    assert {path.name for path in tmp_path.iterdir()} == {"a.mesh", "c.mesh", "d.mesh", live.name}


def test_a_hit_counts_as_use_and_the_bound_is_the_users(cache, monkeypatch):
    cache.mesh(15)
    cache.mesh(16)
    monkeypatch.setenv(BOUND, str((sum(path.stat().st_size for path in cache.files()) - 1) / 1e6))
    assert [cache.hits(15), cache.hits(15), cache.hits(16)] == [True, True, False]


def test_switched_off_it_is_neither_read_nor_written(cache, monkeypatch):
    cache.mesh()
    files = cache.files()
    monkeypatch.setenv(BOUND, "0")
    assert not cache.hits()
    assert cache.files() == files
    for bad in ("-1", "nan", "inf", "2 GB"):
        monkeypatch.setenv(BOUND, bad)
        with pytest.raises(femal.InputError, match=f'{BOUND} must be a number.* is "{bad}"'):
            cache.mesh()


def test_a_cache_that_cannot_be_written_fails_nothing(cache, monkeypatch, caplog):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    cache.folder.write_text("not a folder")
    first = cache.mesh()
    cache.folder.unlink()
    monkeypatch.setattr(np, "save", full)
    assert cache.mesh() == first
    assert caplog.text.count("was not cached") == 2
    assert not cache.files()


def test_one_process_keeps_its_domain_only_while_the_resolution_is_the_same(cache):
    meshes = MeshCache()

    def domain(mean, other):
        more = {"fields": {"a": "u", "b": other}, "unknowns": {"u": femal.Unknown(mean=mean, sd=1)}}
        return meshes.of(cache.scenario("a", more=more), MPI.COMM_SELF, print)

    assert domain(15, 1) is domain(15, 2) is not domain(9, 2)


def test_concurrent_commands_and_ranks(tmp_path):
    maps.geojson(tmp_path / "o.geojson", {"west": WEST | ROCK})
    words = ["mesh", write(tmp_path, SCENARIO), "-o"]
    env = {"XDG_CACHE_HOME": str(tmp_path / "cache"), BOUND: "1"}
    for run in [start([*FEMAL, *words, tmp_path / f"{name}.xdmf"], env=env) for name in "ab"]:
        finish(run)
    (entry,) = tmp_path.glob("cache/femal/meshes/*")
    script = """if True:
        import os, sys, femal.stack
        comm = femal.stack.world()
        from femal.simulation.meshing import MeshCache
        if comm.rank:  # as on another host
            os.environ["XDG_CACHE_HOME"] += "/elsewhere"
        scenario, said = femal.load("scenario.toml"), []
        MeshCache().of(scenario, comm, lambda _, text: said.append(text))
        assert "gmsh" not in sys.modules and (comm.rank or "islets" in said[0])
        os.environ["FEMAL_MESH_CACHE_MB"] = "lots"
        try:
            MeshCache().of(scenario, comm, lambda _, text: said.append(text))
        except femal.InputError as error:
            print(error)
    """
    done = python("-c", script, ranks=2, env=env, cwd=tmp_path, timeout=60)
    assert done.stdout.count("must be a number of megabytes") == 2
    assert list(tmp_path.rglob("*.mesh")) == [entry]
