import datetime

import pytest

from femal.errors import InputError, Warnings
from femal.readers.calendar import Calendar
from femal.readers.dates import read_periods
from femal.readers.sheets import read_sheet
from femal.readers.times import read_times

# By their first day, and the day after their last.
PERIODS = {
    "2022-01-01 2022-02-01": "202201|202201.0|2022-01|2022M01|Jan-22|January 2022|janv. 2022|"
    "enero de 2022|Janeiro/2022|01/2022",
    "2022-08-01 2022-09-01": "août 2022|ago 2022",
    "2022-01-31 2022-02-07": "2022W05|2022W5|2022-W05|W5 2022|Semaine 5 2022|2022S05|"
    "Week 5 2022-01-31 - 2022-02-06|2022-01-31/2022-02-06|31 Jan - 6 Feb 2022|"
    "31/01/2022 au 06/02/2022",
    "2020-12-28 2021-01-04": "2020W53",
    "2022-01-02 2022-01-09": "2022SunW1",
    "2022-01-17 2022-01-31": "2022BiW2",
    "2022-01-03 2022-01-10": "3-9 Jan 2022|3 to 9 January 2022",
    "2022-01-01 2022-04-01": "2022Q1|2022-Q1|Q1 2022|T1 2022|1er trimestre 2022|Jan to Mar 2022|"
    "January - March 2022|Jan-Mar 2022|janvier à mars 2022|202201-202203",
    "2022-03-01 2022-05-01": "202202B",
    "2022-07-01 2023-01-01": "2022S2",
    "2021-11-01 2022-02-01": "Nov to Jan 2022|November 2021 - January 2022",
    "2022-04-01 2023-04-01": "2022April",
    "2022-01-01 2023-01-01": "2022",
    "2022-01-31 2022-01-31": "20220131|2022-W05-1|Monday 31st January 2022|31 de enero de 2022",
}


@pytest.mark.parametrize("bounds", PERIODS)
def test_spellings_of_a_period(bounds):
    for text in PERIODS[bounds].split("|"):
        assert " ".join(f"{end:%Y-%m-%d}" for end in read_periods([text])[0]) == bounds, text


def test_ranges_that_share_their_ends_do_not_overlap():
    first, second = read_periods(["2022-01-01/2022-02-01", "2022-02-01/2022-03-01"])
    assert first.end == second.start == datetime.datetime(2022, 2, 1)


@pytest.mark.parametrize(
    "text",
    ["2022W53", "2022Q5", "202213", "jui 2022", "wet season 2022", "2021-2022", "Jan Feb Mar 2022"],
)
def test_what_is_no_period_is_refused(text):
    with pytest.raises(InputError, match="not a date or a period"):
        read_periods([text])


@pytest.mark.parametrize(
    ("table", "days"),
    [
        ("week\n1\n2", [3.5, 10.5]),
        ("month\n1\n14", [15.5, 410]),
        ("month\n0\n1", [15.5, 45]),
        ("semaine,année\n1,2022\n2,2022", [5.5, 12.5]),
        ("epiweek\n202201\n202252", [5.5, 362.5]),
        ("mes,año\nenero,2022\ndic.,2022", [15.5, 349.5]),
        ("month,year\n12,2022\n13,2023", [349.5, 380.5]),
        ("quarter,year\nQ1,2022\nQ2,2022", [45, 135.5]),
        ("month\n2022-01-01\n2022-02-01", [15.5, 45]),
        ("day,month,year\n2,1,2022\n2,Feb,2022", [1, 32]),
        ("period\n202201\n202202", [15.5, 45]),
        ("period\n2022\n2023", [182.5, 547.5]),
    ],
)
def test_a_column_of_times_stands_for_their_middles(tmp_path, table, days):
    (tmp_path / "t.csv").write_text(table)
    calendar = Calendar(None, 999, None, Warnings())
    sheet = read_sheet(tmp_path / "t.csv", [table.replace("\n", ",").split(",")[0]])
    middles = [stamp.middle for stamp in read_times(sheet, sheet.header[0], calendar, Warnings())]
    dated = isinstance(middles[0], datetime.datetime)
    assert (calendar.days(middles, "f") if dated else middles) == days
