import datetime

import numpy as np
import openpyxl
import pytest
import shapely
from maps import area, geojson
from support import ROOT, nodal, run

import femal
from femal.readers.headers import read_sheet

MESH = femal.MeshFile(ROOT / "meshes/two-regions.msh")
HALVES = {"lowland": shapely.box(35, -7, 36, -6), "highland": shapely.box(36, -7, 37, -6)}
PLAIN = "district,nets\nlowland,0.25\nhighland,0.5\n"


def by_region(tmp_path, content, end=1e-3, start=None, **options):
    path = tmp_path / "t.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    field = femal.Table(path, key="district", column="nets", **options)
    result = run(MESH, femal.Time(end, start=start), fields={"f": field}, output={"fields": ["f"]})
    x, values = nodal(result, "f")
    return [values[x[0] < 40].mean(), values[x[0] > 60].mean()]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        "District;Nets\r\nLow Land;0,25\r\nHÍGHLAND;0,5\r\n".encode("cp1252"),
        'Nets, by district\n\n,,\n District , NETS ,\n\nlowland , 25%\nhighland,"0,5"\n,,\n',
        "sep=;\ndistrict;nets\n1;0.25\n2;.5",
    ],
    ids=["plain", "bom", "utf-16", "european", "titled", "tags"],
)
def test_spellings_of_one_table(tmp_path, content):
    assert by_region(tmp_path, content) == pytest.approx([0.25, 0.5])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PLAIN.replace("highland", "hihgland"), 'line 3: .*did you mean "highland"'),
        (PLAIN.replace("highland,0.5\n", ""), "no value for highland"),
        (PLAIN.replace("0.5", ""), "no value for highland"),
        (PLAIN.replace("0.5", "0,5"), "line 3: it has 3 cells"),
        (PLAIN.replace("0.5", "-9999"), "missing data"),
        (PLAIN.replace("0.5", "many"), 'line 3: "many"'),
        (PLAIN + "lowland,0.3", "line 4: an earlier row"),
        (PLAIN.replace("nets", "net"), 'no column "nets"'),
        ('district,nets\nlowland,"1,250"\nhighland,3', "ambiguous"),
    ],
)
def test_bad_tables(tmp_path, content, cause):
    with pytest.raises(femal.InputError, match=f"fields.f: .*{cause}"):
        by_region(tmp_path, content)


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("a;b\nx;1.234,5\ny;2.000", [1234.5, 2000]),
        ('a,b\nx,"1,234.5"\ny,2.000', [1234.5, 2]),
        ("a;b\nx;1 234\ny;1,250", [1234, 1.25]),
    ],
)
def test_grouped_digits(tmp_path, text, numbers):
    (tmp_path / "t.csv").write_text(text)
    assert read_sheet(tmp_path / "t.csv", ["b"]).numbers("b").tolist() == numbers


def series(first, last):
    return (
        f"date,district,nets\n{first},lowland,0\n{last},lowland,0.6\n{last},highland,0.1\n"
        f"{first},highland,0.1"
    )


@pytest.mark.parametrize(
    "dates",
    [
        ("2022-01-01", "2022-01-31"),
        ("01/01/2022", "31/01/2022"),
        ("1/1/2022", "1/31/2022"),
        ("1 Jan 2022", "31-Jan-22"),
        (0, 30),
    ],
)
def test_a_series_in_time(tmp_path, dates):
    assert by_region(tmp_path, series(*dates), end=10, time="date") == pytest.approx([0.2, 0.1])


def test_small_numbers_are_days_only_if_the_user_says_so(tmp_path):
    with pytest.raises(femal.InputError, match=r'a day, a week or a month.*{ day = "date" }'):
        by_region(tmp_path, series(1, 31), end=10, time="date")
    found = by_region(tmp_path, series(1, 31), end=11, time={"day": "date"})
    assert found == pytest.approx([0.2, 0.1])


def test_the_start_date_and_ambiguous_dates(tmp_path):
    start = datetime.date(2022, 1, 11)
    assert by_region(
        tmp_path, series("2022-01-01", "2022-01-31"), 10, start, time="date"
    ) == pytest.approx([0.4, 0.1])
    with pytest.raises(femal.InputError, match="ambiguous"):
        by_region(tmp_path, series("01/01/2022", "01/02/2022"), time="date")


def test_points_are_joined_linearly(tmp_path):
    (tmp_path / "p.csv").write_text("x,y,density\n0,0,1\n60,0,7\n0,40,9\n60,40,15\n30,20,8")
    result = run(
        MESH,
        1e-3,
        fields={"f": femal.Points(tmp_path / "p.csv", column="density")},
        output={"fields": ["f"]},
    )
    x, values = nodal(result, "f")
    assert values == pytest.approx(1 + np.minimum(x[0], 60) / 10 + x[1] / 5)
    assert "beyond the sites" in result.warnings[0]


def test_monthly_values_follow_the_start_date():
    time = femal.Time(15.5, start=datetime.date(2023, 3, 1))
    result = run(
        femal.Interval([0, 1], 2),
        time,
        fields={"f": femal.Monthly(range(1, 13))},
        output={"fields": ["f"]},
    )
    assert nodal(result, "f")[1] == pytest.approx(3)


def test_temperature_curves_at_25_degrees():
    curves = {name: f"mordecai_{name}(25)" for name in ("biting_rate", "death_rate", "latency")}
    result = run(
        femal.Interval([0, 1], 2),
        1,
        fields={f"f_{n}": c for n, c in curves.items()},
        output={"fields": [f"f_{n}" for n in curves]},
    )
    assert [nodal(result, f"f_{name}")[1][0] for name in curves] == pytest.approx(
        [0.2807, 0.0812, 11.41], rel=1e-3
    )


def test_moving_conserves_infected_people():
    parameters = {
        "biting_rate": 0,
        "recovery_rate": 0,
        "disease_death_rate": 0,
        "human_diffusion": 30,
        "population": "where(x > 70, 0, 5 + 500 * exp(-(x - 20)^2 / 50))",
    }
    result = run(
        MESH,
        1000,
        parameters=parameters,
        initial={"humans": "0.5 * (x < 15)"},
        output={"every": 100},
    )
    people = result.summary["infected_people"]
    assert people == pytest.approx(people[0], rel=1e-4)
    assert result.summary["humans_max"][-1] == pytest.approx(
        result.summary["humans_min"][-1], rel=1e-2
    )
    assert "floor" in result.warnings[0]


def test_new_infections_are_those_infected_when_nobody_recovers():
    parameters = {
        "recovery_rate": 0,
        "disease_death_rate": 0,
        "population": "5 + x",
        "human_latency": 4,
        "importation_rate": 1e-4,
    }
    summary = run(MESH, 60, parameters=parameters, output={"every": 20}).summary
    assert summary["new_infections"] == pytest.approx(summary["infected_people"], rel=1e-3)
    assert summary["new_infections"][-1] > 1000


def facts(tmp_path, content, key="parameters.population", **options):
    (tmp_path / "t.csv").write_text(content)
    field = femal.Table(tmp_path / "t.csv", key="district", column="people", **options)
    outline = femal.Outline(geojson(tmp_path / "o.geojson", HALVES), resolution=20, regions="name")
    found = femal.check(femal.Scenario(outline, femal.Time(1), parameters={"population": field}))
    return found["data"][key], " ".join(found["warnings"])


def test_counts_are_spread_over_their_regions(tmp_path):
    content = "district,people\nlowland,1000\nhighland,4000\nhighland,2000\nGrand Total,7000"
    read, warnings = facts(tmp_path, content, counts=True)
    assert (read["total"], read["greatest"] / read["least"]) == pytest.approx((7000, 6), rel=1e-3)
    assert (read["rows_matched"], read["rows_unmatched"]) == (3, 1)
    assert "totals is left out (t.csv, line 5)" in warnings
    assert "added up (t.csv, line 4)" in warnings


def test_a_population_that_may_be_counts_gets_both_totals(tmp_path):
    content = "district,people\nlowland,1000\nhighland,6000"
    read, warnings = facts(tmp_path, content)
    assert read["total"] == pytest.approx(7000 * area(HALVES["lowland"]), rel=1e-3)
    assert f"makes {read['total']:,.0f} people" in warnings
    assert "there are 7,000" in warnings
    assert "counts" not in facts(tmp_path, content, counts=False)[1]


def test_rows_for_other_places_are_left_out_only_if_no_region_lacks_one(tmp_path):
    content = "district,people\nlowland,1\nhighland,2\ncoast,3"
    read, warnings = facts(tmp_path, content, counts=False)
    assert read["rows_unmatched"] == 1
    assert '"coast", are left out (t.csv, line 4)' in warnings
    with pytest.raises(femal.InputError, match='line 3: unknown region "coast"'):
        facts(tmp_path, content.replace("highland,2\n", ""), default=1)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this survey"])
    for title, scale in (("2021", 1), ("2022", 2)):
        sheet = book.create_sheet(title)
        for row in (["Nets"], [], ["District", "Period", "Nets"]):
            sheet.append(row)
        for month, value in ((1, 1.125), (2, 2.125)):
            for district in ("lowland", "highland"):
                sheet.append([district, datetime.date(2022, month, 1), scale * value])
                sheet.cell(sheet.max_row, 2).number_format = "mmm-yy"
    book.save(tmp_path / "t.xlsx")

    def value(**options):
        field = femal.Table(
            tmp_path / "t.xlsx", key="district", column="nets", time="period", **options
        )
        return nodal(run(MESH, 45, fields={"f": field}, output={"fields": ["f"]}), "f")[1]

    assert value(sheet=2022) == pytest.approx(4.25)
    assert value(sheet=2) == pytest.approx(2.125)
    with pytest.raises(femal.InputError, match="choose a `sheet`, since 2021, 2022"):
        value()
    book["2022"]["C4"] = "=1+1"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(femal.InputError, match="C4 holds a formula"):
        value(sheet="2022")
    (tmp_path / "t.xlsx").write_bytes((tmp_path / "t.xlsx").read_bytes()[:2000])
    with pytest.raises(femal.InputError, match="cut short"):
        value()


@pytest.mark.parametrize(
    ("header", "extra", "said"),
    [
        (
            "lon,lat",
            "0,0,9\n0,0,8",
            "(0, 0), the mark for no position, is left out (p.csv, lines 6, 7)",
        ),
        ("lon,lat", "35.5,6.5,9", "km outside the domain is left out (p.csv, line 6)"),
        ("lon,lat", "Total,,6", "totals is left out (p.csv, line 6)"),
        ("x,y", "", "look like degrees"),
    ],
)
def test_sites_that_are_not_where_they_seem(tmp_path, header, extra, said):
    outline = geojson(tmp_path / "o.geojson", {"a": shapely.box(35, -7, 36, -6)})
    corners = "34.9,-7.1,0.9\n34.9,-5.9,0.9\n36.1,-7.1,2.1\n36.1,-5.9,2.1"
    (tmp_path / "p.csv").write_text(f"{header},f\n{corners}\n{extra}")
    fields = {"f": femal.Points(tmp_path / "p.csv", column="f")}
    found = femal.check(
        femal.Scenario(femal.Outline(outline, resolution=30), femal.Time(1), fields=fields)
    )
    read = found["data"]["fields.f"]
    assert [read["least"], read["mean"], read["greatest"]] == pytest.approx([1, 1.5, 2], abs=0.01)
    assert said in " ".join(found["warnings"])


def test_kelvin_is_refused():
    with pytest.raises(femal.InputError, match=r"biting_rate: .*Kelvin"):
        run(
            femal.Interval([0, 1], 2),
            1,
            fields={"air": "298 + x"},
            parameters={"biting_rate": "0.9 * mordecai_biting_rate(air)"},
        )


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("district;people\nlowland;245,310\nhighland;1,690", {}),
        ("district,post,people\nlowland,a,245000\n,b,310\nhighland,c,1690", {}),
        (
            "district,sex,people\nlowland,F,9\nlowland,Total,245310\nhighland,Total,1690",
            {"where": {"sex": "total"}},
        ),
    ],
    ids=["grouped", "pivot", "chosen"],
)
def test_layouts_of_counts(tmp_path, content, options):
    assert facts(tmp_path, content, counts=True, **options)[0]["total"] == pytest.approx(247_000)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("district,sex,people\nlowland,F,9\nlowland,Total,20\nhighland,F,1", "their own total"),
        ("district,people\nlowland,80%\nhighland,75", "lacks the %"),
    ],
)
def test_counts_that_would_be_wrong(tmp_path, content, cause):
    with pytest.raises(femal.InputError, match=cause):
        facts(tmp_path, content, counts=True)


@pytest.mark.parametrize(
    ("wanted", "lines"),
    [("<5", [2, 3]), (">5", [4]), ("5+", [5]), (5, [6]), ("1-5", [7]), (15, [8]), (-5, [9])],
)
def test_where_tells_groups_apart_by_their_signs(tmp_path, wanted, lines):
    ages = ["<5", "< 5", ">5", "5+", "5", "1 - 5", "15", "-5"]
    (tmp_path / "t.csv").write_text("age,people\n" + "".join(f"{age},1\n" for age in ages))
    assert read_sheet(tmp_path / "t.csv").chosen({"age": wanted}).lines.tolist() == lines
