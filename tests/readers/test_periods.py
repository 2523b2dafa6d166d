import datetime
import pickle

import pytest

from femal.errors import InputError
from femal.readers.dates import (
    Conventions,
    DateError,
    date_of,
    is_period,
    month_in,
    other_calendar,
    period_of,
    read_dates,
    read_periods,
)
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


def test_names_of_rasters_have_the_weeks_of_cells():
    assert stamps_in(["r_2021SunW5", "r_2021SunW6"], False)[0].at == datetime.datetime(2021, 1, 31)


def days(texts, unit=None, **keys):
    """Return each cell's first and last days, or its one day if it is an instant."""
    return [shown(period) for period in read_periods(texts.split("|"), Conventions(**keys), unit)]


def shown(period):
    last = period.end - datetime.timedelta(1)
    return f"{period.start:%Y-%m-%d}" + (f" {last:%Y-%m-%d}" if period.end > period.start else "")


# Each of DHIS2's period types by its first and last days: its code, then its names.
DHIS2 = {
    "2022-03-04": "20220304|2022-03-04",
    "2022-01-03 2022-01-09": "2022W1|2022 W 1|W1 2022|Week 1 2022-01-03 - 2022-01-09|"
    "Week 1 - 2022-01-03 - 2022-01-09",
    "2022-12-28 2023-01-03": "2022WedW53|Week 53 - 2022-12-28 - 2023-01-03|W53 2022Wed 2022",
    "2021-12-30 2022-01-05": "2022ThuW1|Week 1 - 2021-12-30 - 2022-01-05|W1 2022Thu 2022",
    "2022-01-28 2022-02-03": "2022FriW5|Week 5 - 2022-01-28 - 2022-02-03|FriW5 2022",
    "2022-01-01 2022-01-07": "2022SatW1|Week 1 - 2022-01-01 - 2022-01-07",
    "2021-01-31 2021-02-06": "2021SunW5|W5 2021Sun 2021|Week 5 2021-01-31 - 2021-02-06",
    "2022-12-19 2023-01-01": "2022BiW26|BiW26 2022|Bi-Week 26 - 2022-12-19 - 2023-01-01|"
    "Bi-Week 26 2022-12-19 - 2023-01-01",
    "2022-11-01 2022-11-30": "202211|November 2022",
    "2022-11-01 2022-12-31": "202206B|Nov to Dec 2022|November - December 2022",
    "2022-10-01 2022-12-31": "2022Q4|Oct to Dec 2022|October - December 2022",
    "2021-11-01 2022-01-31": "2022NovQ1|Nov 2021 to Jan 2022|November 2021 - January 2022",
    "2022-08-01 2022-10-31": "2022NovQ4|August - October 2022",
    "2022-01-01 2022-06-30": "2022S1|Jan to Jun 2022|January - June 2022",
    "2022-10-01 2023-03-31": "2022AprilS2|Oct to Mar 2023|October 2022 - March 2023",
    "2021-11-01 2022-04-30": "2022NovS1|November 2021 - April 2022",
    "2022-05-01 2022-10-31": "2022NovS2|May - October 2022",
    "2022-01-01 2022-12-31": "2022",
    "2022-01-01 2023-12-31": "2022 and 2023",
    "2021-02-01 2022-01-31": "2021Feb|February 2021 - January 2022",
    "2021-04-01 2022-03-31": "2021April|Apr 2021 to Mar 2022|April 2021 - March 2022",
    "2021-07-01 2022-06-30": "2021July|Jul 2021 to Jun 2022|July 2021 - June 2022",
    "2021-08-01 2022-07-31": "2021Aug|August 2021 - July 2022",
    "2021-09-01 2022-08-31": "2021Sep|September 2021 - August 2022",
    "2021-10-01 2022-09-30": "2021Oct|Oct 2021 to Sep 2022|October 2021 - September 2022",
    "2020-11-01 2021-10-31": "2021Nov|November 2020 - October 2021",
}


@pytest.mark.parametrize("bounds", DHIS2)
def test_every_period_type_of_dhis2(bounds):
    for text in DHIS2[bounds].split("|"):
        assert days(text) == [bounds], text
        assert is_period(text)


def test_a_column_holds_months_or_financial_years():
    months = [datetime.datetime(2022, month, 1) for month in range(1, 13)]
    found = read_periods([f"{month:%Y%b}" for month in months])
    assert [period.start for period in found] == months
    assert [period.end for period in found[:-1]] == months[1:]
    assert days("2021Sep|2022Sep") == ["2021-09-01 2022-08-31", "2022-09-01 2023-08-31"]
    assert days("2022Sep|2022Oct|2022Nov")[2] == "2022-11-01 2022-11-30"
    assert days("2021Sep", "month") == ["2021-09-01 2021-09-30"]
    assert days("2021July|2021Oct", "year")[1] == "2021-10-01 2022-09-30"


@pytest.mark.parametrize(
    ("text", "weeks", "bounds"),
    [
        ("2026-S01", "sunday", "2026-01-04 2026-01-10"),
        ("2026-S01", "iso", "2025-12-29 2026-01-04"),
        ("S01 2026", None, "2025-12-29 2026-01-04"),
        ("2026-S1", None, "2026-01-01 2026-06-30"),
        ("2025W53", "sunday", "2025-12-28 2026-01-03"),
        ("2022W1", "january", "2022-01-01 2022-01-07"),
        ("2022W53", "january", "2022-12-31 2022-12-31"),
        ("2024W53", "january", "2024-12-30 2024-12-31"),
        ("2021SunW5", "january", "2021-01-31 2021-02-06"),
        ("2022-W05-1", "sunday", "2022-01-31"),
    ],
)
def test_kinds_of_week(text, weeks, bounds):
    assert days(text, weeks=weeks) == [bounds]


def test_the_order_of_day_and_month():
    assert days("01/02/2022", dates="dmy") == ["2022-02-01"]
    assert days("01/02/2022", dates="mdy") == ["2022-01-02"]
    for texts in ("01/01/2022|01/02/2022", "01/01/2022|02/01/2022"):
        assert days(texts, "month") == ["2022-01-01 2022-01-31", "2022-02-01 2022-02-28"]


def test_dates_that_a_spreadsheet_swapped_are_swapped_back():
    march = ["2022-03-10", "2022-03-11", "2022-03-13"]
    assert days("2022-10-03|2022-11-03 00:00:00|13/03/2022", dates="dmy") == march
    assert days("2022-10-03|2022-11-03|3/13/2022", dates="mdy") == march
    assert days("2022-01-01|2022-01-02", "month", dates="dmy")[1] == "2022-02-01 2022-02-28"
    year = [datetime.datetime(2022, 1, 1) + datetime.timedelta(k) for k in range(365)]
    texts = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%d/%m/%Y}" for day in year]
    assert [period.start for period in read_periods(texts, Conventions("dmy"))] == year
    with pytest.raises(DateError, match='dates = "dmy"'):
        read_periods(texts)


@pytest.mark.parametrize("dates", [None, "dmy"])
@pytest.mark.parametrize(
    "texts",
    [
        "2022-03-10|2022-03-11|13/03/2022",
        "2022-10-03|2022-10-13|14/03/2022",
        "2022-10-03|04/03/2022|14/03/2022",
        "2022-03-01|2022-04-01|2022-05-01|15/04/2022",
        "2022-03-03|13/03/2022",
    ],
)
def test_dates_in_two_formats_are_not_taken_for_swapped(texts, dates):
    assert days(texts, dates=dates)[0] == texts[:10]


@pytest.mark.parametrize(
    ("texts", "bounds"),
    [
        ("201501|2015-01|Meskerem 2015|መስከረም 2015 ዓ.ም|Mes-15", "2022-09-11 2022-10-10"),
        ("201502|Tikimt 2015|Tekemt 2015|Tiqimt 2015 E.C.", "2022-10-11 2022-11-09"),
        ("201512|Nehasse 2015|ነሐሴ 2015", "2023-08-07 2023-09-05"),
        ("201513|Pagumen 2015|ጳጉሜ 2015", "2023-09-06 2023-09-11"),
        ("201413", "2022-09-06 2022-09-10"),
        ("2015Q1|Meskerem - Hedar 2015", "2022-09-11 2022-12-09"),
        ("2015Q4|Sene to Nehase 2015", "2023-06-08 2023-09-05"),
        ("2015Nov|Hamle 2014 - Sene 2015", "2022-07-08 2023-07-07"),
        ("2015NovQ1|Hamle - Meskerem 2015", "2022-07-08 2022-10-10"),
        ("2015W5|Week 5 - 2015-01-30 - 2015-02-06", "2022-10-10 2022-10-16"),
        ("2015", "2022-09-11 2023-09-11"),
        ("2015-04-29|29/04/2015|Tahsas 29, 2015|ታኅሣሥ 29 ቀን 2015", "2023-01-07"),
        ("30/06/2015|20150630", "2023-03-09"),
    ],
)
def test_the_ethiopian_calendar(texts, bounds):
    assert set(days(texts, calendar="ethiopian")) == {bounds}


def test_ethiopian_names_need_no_key():
    assert days("Meskerem 2015|Hidar 2015") == ["2022-09-11 2022-10-10", "2022-11-10 2022-12-09"]
    ethiopian = Conventions(calendar="ethiopian")
    for names in (
        "Meskerem Tikimt Hidar Tahsas Tir Yekatit Megabit Miazia Ginbot Sene Hamle Nehase Pagume",
        "Mäskäräm Ṭəqəmt Ḫədar Taḫśaś Ṭərr Yäkatit Mägabit Miyazya Gənbot Säne Ḥamle Nähase Ṗagume",
        "መስከረም ጥቅምት ህዳር ታህሳስ ጥር የካቲት መጋቢት ሚያዝያ ግንቦት ሰኔ ሐምሌ ነሐሴ ጳጉሜን",
    ):
        words = names.replace("ə", "e").split()
        assert [month_in(ethiopian, word) for word in words] == list(range(1, 14))
        assert other_calendar(words) == "ethiopian"
    assert month_in(ethiopian, "March") == month_in(Conventions(), "Meskerem") == 0


def test_other_calendars_are_told_from_places():
    assert other_calendar(["Shrawan 2079", "Bhadra 2079"]) == "nepali"
    for texts in (["Sene"], ["Sene", "Pru", "Tain"], ["January 2022"], ["201501"], []):
        assert other_calendar(texts) is None


def test_projections_stay_readable():
    assert days("2079-01-15|2079|January 2079")[0] == "2079-01-15"
    assert days("202501|207901")[1] == "2079-01-01 2079-01-31"
    assert days("207901", calendar="gregorian") == ["2079-01-01 2079-01-31"]
    assert read_dates(["2079-01"])[0].year == 2079


@pytest.mark.parametrize(
    ("texts", "keys", "message"),
    [
        ("01/02/2022", {}, 'ambiguous.*dates = "dmy"'),
        ("13/02/2022", {"dates": "mdy"}, 'dates = "mdy"'),
        ("2022-10-03|2022-11-03|13/03/2022", {}, '10 March 2022.*dates = "dmy"'),
        ("2022-03-04|13/03/2022", {"dates": "dmy"}, "too few"),
        ("2022-01-02|2022-01-01", {"unit": "month"}, 'dates = "dmy"'),
        ("2026-S01|2026-S02", {}, 'weeks = "sunday" or weeks = "iso"'),
        ("2022W53", {}, 'ISO weeks, which are assumed; add weeks = "january"'),
        ("2022Sep|2022Oct", {}, 'financial year.*"month" or "year"'),
        ("2022.1|2022.11", {"unit": "month"}, "decimal"),
        ("201513", {}, 'calendar = "ethiopian"'),
        ("2022-10-11|Meskerem 2015", {}, 'calendar = "ethiopian"'),
        ("Meskerem 2015", {"calendar": "gregorian"}, 'calendar = "ethiopian"'),
        ("January 2015", {"calendar": "ethiopian"}, "of the Ethiopian calendar"),
        ("2014-13-06", {"calendar": "ethiopian"}, "of the Ethiopian calendar"),
        ("207901", {}, 'Nepali.*not supported.*calendar = "gregorian"'),
        ("2079Q1", {}, "Nepali"),
        ("2079BiW1", {}, "Nepali"),
        ("Week 2 - 2079-01-05 - 2079-01-11", {}, "Nepali"),
        ("Baishakh 2079", {}, "Nepali"),
    ],
)
def test_a_refusal_names_the_cell_and_the_remedy(texts, keys, message):
    with pytest.raises(DateError, match=message) as caught:
        days(texts, **keys)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.text, str(copy)) == (texts.split("|")[0], str(caught.value))


def test_periods_from_their_numbers():
    plain, ethiopian = Conventions(), Conventions(calendar="ethiopian")
    assert shown(period_of(plain, 2022, "quarter", 2)) == "2022-04-01 2022-06-30"
    assert shown(period_of(plain, 2024, "day", 366)) == "2024-12-31"
    assert shown(period_of(ethiopian, 2016, "year")) == "2023-09-12 2024-09-10"
    assert shown(date_of(ethiopian, 2015, 13, 6)) == "2023-09-11"
    for unit, number in (("week", 53), ("month", 13), ("month", 0), ("quarter", 5), ("day", 366)):
        with pytest.raises(DateError, match=f"2022 has no {unit} {number}"):
            period_of(plain, 2022, unit, number)
    with pytest.raises(DateError, match='calendar = "ethiopian"'):
        date_of(plain, 2015, 2, 30)


def test_which_headers_are_periods():
    for text in ("01/02/2022", "2022W53", "2026-S01", "Hamle 2015", "207901", "Asar 2079"):
        assert is_period(text), text
    for text in ("12", "1899", "1.2022", "5-14", "1-1000", "cases 2022", "Décès 2022", "May", ""):
        assert not is_period(text), text


def test_both_orders_in_one_column_are_refused():
    with pytest.raises(DateError, match="mix") as caught:
        days("13/02/2022|02/13/2022")
    assert caught.value.text == "02/13/2022"
