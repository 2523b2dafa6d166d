import datetime

import numpy as np
import pytest
from support import ROOT, nodal, run

import femal
from femal.readers.sheets import read_sheet

MESH = femal.MeshFile(ROOT / "meshes/two-regions.msh")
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
    assert read_sheet(tmp_path / "t.csv", ["b"]).numbers("b") == numbers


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
