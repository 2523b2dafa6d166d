"""Which columns of a table hold its times, and what their names say that they count."""

import re
from collections.abc import Collection

from femal.errors import InputError, listed
from femal.readers.sheets import Column, Sheet
from femal.readers.sources import TimeColumns
from femal.readers.text import plain

# The words for each unit, in English, French, Portuguese and Spanish. Those after the bar are too
# short, or too common, to count as only a part of a name.
_WORDS = {
    "year": "year yr annee anio isoyear epiyear fy efy | an ano",
    "quarter": "quarter qtr trimestre |",
    "month": "month mth mois mes monthnumber monthno monthnum | mo",
    "week": "week wk semaine semana epiweek isoweek weeknumber weekno weeknum | se",
    "day": "day days jour jours dia dias | t",
    "date": "date fecha period periodid periodcode periodname periode periodo | pe",
}
# Words beside "year" that leave it the year of the row's own time, unlike "birth" or "opened".
_OWN = "survey report reporting calendar epi iso mmwr interview visit data start of gc enquete"
# Words for a year that does not start in January; and for one of the Ethiopian calendar.
_FINANCIAL, _ETHIOPIAN = {"fy", "efy", "fiscal", "financial", "season"}, {"ec", "eth", "ethiopian"}


def unit_of(name: str) -> str | None:
    """Return the unit that a column's name gives, such as "month" for report_month, or None."""
    words = {plain(word) for word in words_of(name)}
    found = []
    for unit, known in _WORDS.items():
        anywhere, alone = (part.split() for part in known.split("|"))
        if plain(name) in (*anywhere, *alone):
            return unit
        found += [unit] * bool(words & {*anywhere})
    # In "day_of_year" or "year_month" the smaller unit is the one that is counted.
    found = [unit for unit in found if unit != "date"] or found
    return found[-1] if found and "age" not in words else None


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def has_word(column: Column, words: Collection[str]) -> bool:
    return any(plain(word) in words for word in words_of(column.name))


def year_problem(column: Column, calendar: str | None) -> str | None:
    """Return why a column's years, by its name, cannot simply be put with months or weeks."""
    if has_word(column, _FINANCIAL):
        return (
            f'column "{column.name}" holds financial years, which do not say in which calendar '
            "year a month or a week falls; give a column of calendar years in `time`"
        )
    if has_word(column, _ETHIOPIAN) and calendar is None:
        return f'column "{column.name}" may hold Ethiopian years; say which `calendar` it is in'
    return None


def time_columns(sheet: Sheet, time: TimeColumns | None) -> dict[str, Column]:
    """Return the columns that give the rows' times, by their parts in the `time` key.

    A single column has the part "time". If it numbers days, weeks or months, the table's columns of
    years and months come with it.
    """
    if not isinstance(time, str):
        return {part: sheet.column(name) for part, name in (time or {}).items()}
    found = {"time": (column := sheet.column(time))}
    if any(re.search(r"\d{4}|\d[-/]\d|[-/']\d\d$", cell) for cell in column.values):
        return found  # it has its own years
    for unit in ("year", "month") if unit_of(column.name) == "day" else ("year",):
        if companion := _companion(sheet, column, unit):
            found[unit] = companion
    return found


def _companion(sheet: Sheet, column: Column, unit: str) -> Column | None:
    """Return the column of years or months that goes with this one, as year_start does with
    month_start."""
    found = [c for c in sheet.columns if c is not column and unit_of(c.name) == unit]
    if unit == "year":
        found = [c for c in found if any(re.match(r"\d{4}\b", cell) for cell in c.values)]
    allowed = {*_OWN.split(), *_FINANCIAL, *_ETHIOPIAN, *_other_words(column)}
    found = [c for c in found if allowed.issuperset(_other_words(c))]
    if len(found) > 1:
        found = [c for c in found if _other_words(c) == _other_words(column)] or found
    if len({tuple(c.mapped(str, object)) for c in found[:9]}) > 1:
        raise InputError(
            f"{sheet.path}: each of {listed([c.name for c in found])} could give the {unit} of "
            f'"{column.name}"; say which, as in time = {{ {unit} = "{found[0].name}", '
            f'{unit_of(column.name) or "month"} = "{column.name}" }}'
        )
    return found[0] if found else None


def _other_words(column: Column) -> list[str]:
    return [plain(word) for word in words_of(column.name) if not unit_of(word)]
