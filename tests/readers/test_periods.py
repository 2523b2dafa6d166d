import datetime

import pytest

from femal.errors import InputError
from femal.readers.dates import read_periods
from femal.readers.grids.names import stamps_in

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


# Two names, and the bounds of the first. An instant has one date.
NAMES = {
    "2022-01-31": "a_20220131 a_20220201|a.2022.01.31 a.2022.02.01|A2022031 A2022032|"
    "a_2022_doy031 a_2022_doy032|a_31jan2022 a_01feb2022|a_2022013100 a_2022013106",
    "2022-01-01 2022-02-01": "a_202201 a_202202|a.2022.01 a.2022.02|a_2022m1 a_2022m2|"
    "a_2022_jan a_2022_feb|janvier2022 mars2022|a_01_2022 a_02_2022|a_2022_01_1km a_2022_02_1km|"
    "a_20220101_20220131 a_20220201_20220228",
    "2022-09-01 2022-10-01": "a_2022sep a_2023sep|a_2022Sep a_2022Oct",
    "2022-01-31 2022-02-07": "a_2022w05 a_2022w06|a_2022_week_5 a_2022_week_6",
    "2022-04-01 2022-07-01": "a_2022q2 a_2022q3|a_2022_Q2 a_2022_Q3",
    "2079-01-01 2079-02-01": "ssp_207901 ssp_207902",
    "2022-01-21 2022-02-01": "chirps.2022.01.3 chirps.2022.02.1",
    "2022-01-01 2023-01-01": "a_2022 a_2023",
}


@pytest.mark.parametrize("bounds", NAMES)
def test_spellings_in_the_names_of_rasters(bounds):
    for names in NAMES[bounds].split("|"):
        stamp = stamps_in(names.split(), numbers=False)[0]
        assert " ".join(f"{end:%Y-%m-%d}" for end in stamp.bounds or [stamp.at]) == bounds, names
