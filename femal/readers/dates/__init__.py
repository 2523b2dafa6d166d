"""The grammar of dates and periods, as people and DHIS2 write them."""

from femal.readers.dates.columns import (
    check_years,
    date_of,
    is_period,
    month_in,
    period_of,
    read_dates,
    read_periods,
)
from femal.readers.dates.periods import DAY, Conventions, DateError, Period, months_from, week_of
from femal.readers.months import other_calendar

__all__ = [
    "DAY",
    "Conventions",
    "DateError",
    "Period",
    "check_years",
    "date_of",
    "is_period",
    "month_in",
    "months_from",
    "other_calendar",
    "period_of",
    "read_dates",
    "read_periods",
    "week_of",
]
