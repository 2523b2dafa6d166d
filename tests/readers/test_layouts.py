"""One table of cases, written in many layouts, gives the same rows. And the keys of any table."""

import calendar
import csv
import datetime
import gzip

import numpy as np
import openpyxl
import pytest
from support import ROOT

import femal
from femal.inference.observed import ObservationReader
from femal.simulation.setup import set_up

MESH = femal.MeshFile(ROOT / "meshes/two-regions.msh")
REGIONS = ("lowland", "highland")
START = datetime.date(2021, 1, 1)
PEOPLE = {"population": 10, "disease_death_rate": 0}


def scenario(*observations, **settings):
    time = femal.Time(365, start=START)
    settings.setdefault("parameters", PEOPLE)
    return femal.Scenario(MESH, time, observations=observations, **settings)


def read(*observations):
    """Each table's columns, and the warnings' texts by code."""
    with set_up(scenario(*observations), None, False, None) as setup:
        reader = ObservationReader(setup.problem, False, None)
        tables = [reader.read(entry, "table").columns for entry in observations]
    return tables, dict(list(setup.warnings))


def rows_of(columns):
    return sorted(zip(*(columns[n] for n in ("region", "time", "until", "observed")), strict=True))


def saved(folder, text, name="t.csv"):
    (folder / name).write_text(text)
    return folder / name


def day(year, month, number=1):
    return (datetime.date(year + month // 13, (month - 1) % 12 + 1, number) - START).days


# Each layout turns {(region, year, month): cases} into rows of cells and the keys that read them.
def long(counts, spell=lambda y, m: f"{y}{m:02}"):
    rows = [[region, spell(y, m), n] for (region, y, m), n in counts.items()]
    return [["district", "period", "cases"], *rows], {"column": "cases", "time": "period"}


def named_months(counts):
    return long(counts, lambda y, m: f"{calendar.month_name[m]} {y}")


def parts(counts):
    rows = [[m, region, y, n] for (region, y, m), n in counts.items()]
    keys = {"column": "cases", "time": {"year": "yy", "month": "mm"}}
    return [["mm", "district", "yy", "cases"], *rows], keys


def ranges(counts):
    rows = [
        [region, f"01/{m:02}/{y}", f"{calendar.monthrange(y, m)[1]}/{m:02}/{y}", n]
        for (region, y, m), n in counts.items()
    ]
    keys = {"column": "cases", "time": {"from": "a", "to": "b"}, "dates": "dmy"}
    return [["district", "a", "b", "cases"], *rows], keys


def pivot(counts):
    rows, last = [], ()
    for (region, y, m), n in counts.items():
        rows.append([region * (last[:1] != (region,)), "" if last == (region, y) else y, m, n])
        last = region, y
    header = ["district", "report_year", "report_month", "cases"]
    total = ["Grand Total", "", "", sum(counts.values())]
    return [header, *rows, total], {"column": "cases", "time": "report_month"}


def tagged(counts):
    (header, *rows), keys = long(counts)
    return [header, ["#adm1+name", "#date", "#affected+infected"], *rows], keys


def facilities(counts):
    (header, *rows), keys = long(counts)
    parts = [[*row[:2], n, f] for row in rows for f, n in (("A", row[2] - 3), ("B", 3))]
    return [[*header, "facility"], *parts], keys | {"add_rows": True}


def wide(counts, spell=lambda y, m: f"{calendar.month_abbr[m]} {y}"):
    months = list(dict.fromkeys(key[1:] for key in counts))
    rows = [[region, *(counts[region, y, m] for y, m in months)] for region in REGIONS]
    header = ["district", *(spell(y, m) for y, m in months), "Total"]
    return [header, *([*row, sum(row[1:])] for row in rows)], {}


def wide_with_a_name(counts):
    return wide(counts, lambda y, m: f"Malaria cases {y}-{m:02}")


def years_over_months(counts):
    months, rows = list(dict.fromkeys(key[1:] for key in counts)), wide(counts)[0][1:]
    years = [y if k == 0 or m == 1 else "" for k, (y, m) in enumerate(months)]
    header = [["district", *years], ["", *(calendar.month_name[m] for _, m in months)]]
    return [*header, *(row[:-1] for row in rows)], {}


def two_rows(counts):
    rows = [[region, f"{y}-{m:02}", 999, n] for (region, y, m), n in counts.items()]
    header = [["district", "period", "Malaria", ""], ["", "", "Tested", "Confirmed"]]
    return [*header, *rows], {"column": "Confirmed", "time": "period"}


def renamed(counts):
    (_, *rows), keys = long(counts)
    columns = {"district": "adm1", "cases": "conf", "period": "pe_code"}
    return [["adm1", "pe_code", "conf"], *rows], keys | {"columns": columns}


LAYOUTS = [long, named_months, parts, ranges, pivot, tagged, facilities, wide, wide_with_a_name]
LAYOUTS += [years_over_months, two_rows, renamed]


def write(rows, path, random):
    """As a workbook, or as text with any separator, perhaps gzipped, perhaps under a title."""
    rows = [["Routine report"], []] * int(random.integers(2)) + rows
    if (kind := random.choice(["xlsx", "csv", "csv.gz"])) == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(path := path.with_suffix(".xlsx"))
        return path
    opener = gzip.open if kind.endswith("gz") else open
    with opener(path := path.with_suffix(f".{kind}"), "wt", newline="") as file:
        csv.writer(file, delimiter=str(random.choice([*",;\t"]))).writerows(rows)
    return path


@pytest.mark.parametrize("seed", range(8))
def test_every_layout_gives_the_same_rows(tmp_path, seed):
    random = np.random.default_rng(seed)
    months = 12 * 2021 + random.integers(12) + np.arange(random.integers(2, 20))
    counts = {
        (region, month // 12, month % 12 + 1): int(random.integers(3, 4000))
        for region in REGIONS
        for month in months.tolist()
    }
    expected = sorted((r, day(y, m), day(y, m + 1), n) for (r, y, m), n in counts.items())
    entries = []
    for layout in LAYOUTS:
        rows, keys = layout(counts)
        path = write(rows, tmp_path / layout.__name__, random)
        entries.append(femal.Cases(path, key="district", **keys))
    for entry, columns in zip(entries, read(*entries)[0], strict=True):
        assert rows_of(columns) == expected, entry.cases.name


def cases(folder, text, **keys):
    keys = {"key": "district", "column": "cases"} | keys
    (columns,), warnings = read(femal.Cases(saved(folder, text), **keys))
    return rows_of(columns), warnings


@pytest.mark.parametrize(
    ("header", "cells", "keys", "first", "days"),
    [
        # By the calendars of MMWR, ISO 8601 and Ethiopia.
        ("year,week", "2021,1", {"weeks": "sunday"}, "2021-01-03", 7),
        ("year,week", "2021,1", {}, "2021-01-04", 7),
        ("year,week", "2021,53", {"weeks": "january"}, "2021-12-31", 1),
        ("year,month", "2014,Meskerem", {}, "2021-09-11", 30),
        ("year,month", "2013,13", {"calendar": "ethiopian"}, "2021-09-06", 5),
        ("x,week", "0,2021-02", {}, "2021-01-11", 7),
        ("x,quarter", "0,2021-2", {}, "2021-04-01", 91),
        ("year,mmwr_week", "2021,1", {}, "2021-01-03", 7),
        ("x,week_ending", "0,2021-01-17", {}, "2021-01-11", 7),
        ("birth_year,month", "1990,2", {}, "2021-02-01", 28),
        ("x,cmc", "0,1455", {}, "2021-03-01", 31),
        ("age_years,year,month", "2000,2021,2", {}, "2021-02-01", 28),
    ],
)
def test_the_parts_of_a_time(tmp_path, header, cells, keys, first, days):
    text = f"district,cases,{header}\nlowland,7,{cells}"
    begins = (datetime.date.fromisoformat(first) - START).days
    rows = cases(tmp_path, text, time=header.split(",")[-1], **keys)[0]
    assert rows == [("lowland", begins, begins + days, 7)]


@pytest.mark.parametrize(
    ("text", "time", "remedy"),
    [
        ("when\nlowland,7,3\nlowland,7,4", "when", 'time = { day = "when" }'),
        ("when\nlowland,7,1455\nlowland,7,1456", "when", 'time = "cmc"'),
        ("t\nlowland,<5,2021-01", "t", 'missing = ["<5"]'),
        ("when\nlowland,7,2021-01\nlowland,8,2021-01", "when", "add_rows = true"),
        ("when\nlowland,7,01/02/2021\nlowland,8,02/03/2021", "when", "dates = "),
        ("when\nlowland,7,2010/11", "when", "`from` and `to`"),
        ("month,FY\nlowland,7,7,2021", "month", "calendar years"),
        ("month,year_EC\nlowland,7,7,2013", "month", "`calendar`"),
        ("pe,name\nlowland,7,201401,Meskerem 2014", "pe", "calendar = "),
        ("month,survey_year,visit_year\nlowland,7,2,2020,2021", "month", "time = { year = "),
    ],
)
def test_a_refusal_names_the_key_that_settles_it(tmp_path, text, time, remedy):
    with pytest.raises(femal.InputError) as refusal:
        cases(tmp_path, f"district,cases,{text}", time=time)
    assert remedy in str(refusal.value)


def test_a_total_is_told_by_more_than_its_name(tmp_path):
    rows, warnings = cases(tmp_path, "district,cases\nlowland,7\nlowland Total,7")
    assert len(rows) == 1 and "line 3" in warnings["totals-left-out"]
    for text in ("Soma,9,x", "lowland Total,9,x", "hihgland,7,Total cases"):
        with pytest.raises(femal.InputError, match="line 3: unknown region"):
            cases(tmp_path, f"district,cases,data\nlowland,7,Total cases\n{text}")
    text = "district,sex,cases\nlowland,F,7\nlowland,Total,9"
    with pytest.raises(femal.InputError, match=r'own total.*"sex" = "Total"'):
        cases(tmp_path, text, add_rows=True)


@pytest.mark.parametrize(
    ("text", "keys", "code"),
    [
        ("f\nlowland,10,a\nlowland,25,b\nlowland,35,", {"add_rows": True}, "total-added"),
        ("indicator\nlowland,9,cases\nlowland,1,deaths", {"add_rows": True}, "unlike-added"),
        ("f\nlowland,9,Total\nhighland,1,a", {"where": {"f": "Total"}}, "values-missing"),
        ("f\nlowland,9,a\nSource: the ministry", {}, "note-left-out"),
        (
            "year,month\nlowland,1,2021,11\nlowland,1,2021,12\nlowland,1,2021,1",
            {"time": "month"},
            "year-doubtful",
        ),
    ],
)
def test_a_doubtful_reading_is_reported(tmp_path, text, keys, code):
    assert list(cases(tmp_path, f"district,cases,{text}", **keys)[1]) == [code]


def test_an_unlabelled_last_row_is_a_total_only_if_it_is_the_sum(tmp_path):
    text = "district,cases\nlowland,7\nhighland,2\n,{}"
    for last, highland in ((9, 2), (1, 3)):
        assert cases(tmp_path, text.format(last), add_rows=True)[0][0][-1] == highland


def test_a_code_for_no_result_leaves_months_and_positions_alone(tmp_path):
    text = "x,y,month,rdt\n9,9,6,+\n9,9,6,-\n9,9,6,6\n9,9,6,9"
    keys = {"columns": {"examined": 1, "positive": "rdt"}, "time": "month", "missing": [6, 9]}
    (columns,), _ = read(femal.Surveys(saved(tmp_path, text), **keys))
    assert [columns[name].tolist() for name in ("examined", "positive")] == [[2], [1]]
    text = "x,y,age,examined,positive\n9,9,<5,9,1\n9,9,5+,9,1\n9,9,All ages,18,2"
    with pytest.raises(femal.InputError, match="own total"):
        read(femal.Surveys(saved(tmp_path, text)))


def test_a_sum_that_lacks_a_row_is_reported(tmp_path):
    text = "district,cases\nlowland,7\nlowland,<5\nlowland,2\nhighland,-999"
    rows, warnings = cases(tmp_path, text, add_rows=True, missing=["<5", -999])
    assert rows == [("lowland", 0, 365, 9)] and "lines 2, 4" in warnings["sums-incomplete"]


def test_a_merged_count_is_not_counted_twice(tmp_path):
    book = openpyxl.Workbook()
    for row in (["district", "cases"], ["lowland", 7], ["highland"]):
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(femal.InputError, match=r"line 3: 7 .* more than once"):
        read(femal.Cases(tmp_path / "t.xlsx", key="district", column="cases"))


def test_unused_columns_are_named_only_if_they_matter(tmp_path):
    dated = "district,cases,month\nlowland,7,2021-01"
    assert 'time = "month"' in cases(tmp_path, dated)[1]["times-unused"]
    assert not cases(tmp_path, dated, time="month")[1]
    text = "village,x,y,examined,positive,date,kind\nSoma,9,9,50,9,2021-03-04,P. falciparum\n"
    surveys = saved(tmp_path, text + "Soma,9,9,50,0,2021-03-04,P. vivax")
    (both,), warnings = read(femal.Surveys(surveys))
    assert len(both["observed"]) == 2 and list(warnings) == ["species-mixed"]
    assert not read(femal.Surveys(surveys, where={"kind": "P. falciparum"}))[1]


def test_a_row_for_each_person(tmp_path):
    text = "x,y,rdt\n9,9,Positive\n9,9,neg\n70,9,pos\n9,9,Negative\n70,9,NA"
    entry = femal.Surveys(saved(tmp_path, text), columns={"examined": 1, "positive": "rdt"})
    (columns,), warnings = read(entry)
    assert [columns[n].tolist() for n in ("x", "examined", "positive")] == [[9, 70], [3, 1], [1, 1]]
    assert "line 6" in warnings["values-missing"]


def test_a_wide_field_and_a_choice_in_a_pivot(tmp_path):
    def facts(text, **keys):
        field = femal.Table(saved(tmp_path, text), key="district", **keys)
        return femal.check(scenario(fields={"f": field}, output=femal.Output(fields=["f"])))[
            "data"
        ]["fields.f"]

    months = ",".join(calendar.month_abbr[1:])
    text = f"district,market,{months}\n" + "\n".join(f"{r},a{',2' * 11},5" for r in REGIONS)
    assert (facts(text)["least"], facts(text)["greatest"]) == (2, 5)
    text = "year,district,n\n2020,lowland,1\n,highland,2\n2021,lowland,3\n,highland,4"
    found = facts(text, column="n", where={"year": 2021})
    assert (found["least"], found["greatest"]) == (3, 4)
    with pytest.raises(femal.InputError, match="line 4: a second table"):
        facts("district,Jan 2021\nlowland,1\nhighland,1\ndistrict,Feb 2021\nlowland,1")
    with pytest.raises(femal.InputError, match="overlap"):
        facts("district,2021-01,2021-02,2021\nlowland,1,2,3\nhighland,1,2,3")


# The regions have 20,000 people each, and so the whole is away for the mean of their shares.
@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("origin,destination,share\nlowland,highland,0.1\nhighland,lowland,0.02", {}),
        (",lowland,highland,Total\nlowland,0.9,0.1,1\nhighland,0.02,,0.02", {}),
        ("to/from,lowland,highland\nlowland,0.9,0.02\nhighland,0.1,0.98", {}),
        ("origin,Destination,\n,lowland,highland\nlowland,0.9,0.1\nhighland,0.02,0.98", {}),
        ("from/to,lowland,highland\nlowland,0.901,0.1\nhighland,0.02,0.98", {}),
        (
            "a,b,n\nlowland,highland,12000\nhighland,lowland,2400\nlowland,lowland,9e9",
            {"columns": {"origin": "a", "destination": "b", "trips": "n"}, "nights": 5, "days": 30},
        ),
        (
            "origin,destination,trips,pe\nlowland,highland,100,2021W1\nlowland,highland,27900,"
            "2021W2\nhighland,lowland,5600,2021W2",
            {"nights": 1, "time": "pe"},
        ),
    ],
)
def test_layouts_of_trips(tmp_path, text, keys):
    people = saved(tmp_path, "district,n\nlowland,20000\nhighland,20000", "people.csv")
    parameters = {"population": femal.Table(people, key="district", column="n", counts=True)}
    travel = femal.Travel(saved(tmp_path, text), **keys)
    facts = femal.check(scenario(travel=travel, parameters=parameters))
    assert facts["tables"]["travel.table"]["away"] == pytest.approx(0.06)


def test_trips_that_cannot_be_right(tmp_path):
    path = saved(tmp_path, "origin,destination,share\nlowland,highland,1")
    assert "nobody-home" in femal.check(scenario(travel=femal.Travel(path)))["warning_codes"]
    path = saved(tmp_path, "origin,destination,trips\nlowland,highland,30000")
    with pytest.raises(femal.InputError, match="keep 30,000 people away"):
        femal.check(scenario(travel=femal.Travel(path, nights=7, days=7)))
    with pytest.raises(femal.InputError, match=r"travel\.days"):
        femal.check(scenario(travel=femal.Travel(path, nights=7)))


def test_check_shows_the_observations_and_refuses_what_a_fit_would(tmp_path):
    sites = saved(tmp_path, "x,y,examined,positive\n9,9,50,20\n70,30,10,3\n900,9,5,1", "s.csv")
    text = "district,2021Q1,2021Q3\nlowland,90,10\nhighland,NA,8"
    entries = femal.Surveys(sites), femal.Cases(saved(tmp_path, text), key="district")
    surveys, counts = femal.check(scenario(*entries), tmp_path / "out")["tables"].values()
    assert (surveys["rows_used"], surveys["rows_left_out"]) == (2, 1)
    assert surveys["totals"] == {"examined": 60, "positive": 23}
    assert (counts["totals"], counts["dates"]) == ({"cases": 108}, ["2021-01-01", "2021-09-30"])
    assert "3 used, 1 left out" in femal.write_report(tmp_path / "out").read_text("utf-8")
    assert len(list((tmp_path / "out/figures").glob("table-*.png"))) == 2
    with pytest.raises(femal.InputError, match='unknown name "age"'):
        femal.check(scenario(femal.Surveys(sites, of="humans * age")))
    with pytest.raises(femal.InputError, match=r"unknowns\.idle"):
        femal.check(scenario(*entries, unknowns={"idle": femal.Unknown()}))
