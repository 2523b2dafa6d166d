import datetime

import pytest

from femal.errors import Warnings
from femal.readers.calendar import Calendar
from femal.readers.dates import Conventions
from femal.readers.headers import read_sheet
from femal.readers.times import read_times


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
    times = read_times(sheet, sheet.header[0], Conventions(), calendar, Warnings())
    middles = [times.stamps[code].middle for code in times.codes]
    dated = isinstance(middles[0], datetime.datetime)
    assert (calendar.days(middles, "f") if dated else middles) == days
