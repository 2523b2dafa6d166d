"""The limits that are declared beside a scenario's fields."""

import dataclasses
from typing import Annotated

import pytest
from support import write

import femal
from femal.scenario.limits import Positive, Whole, checked


@dataclasses.dataclass(frozen=True)
class Example:
    count: Annotated[int, Whole(1, 5)] = 1
    size: Annotated[float | None, Positive()] = None
    free: object = "anything"


def test_values_are_made_plain_and_only_optional_ones_may_be_none():
    assert repr(checked(Example(2.0, 3, []), Example, "e")) == repr(Example(2, 3.0, []))
    assert checked(Example(), Example, "e") == Example()
    with pytest.raises(femal.InputError, match=r"e\.count: must be a number, not nothing"):
        checked(Example(None), Example, "e")
    with pytest.raises(femal.InputError, match="e: must be an Example, not 3"):
        checked(3, Example, "e")


@pytest.mark.parametrize(
    ("key", "good", "bad", "cause"),
    [
        ("time.end", 1e7, 0, "must be above 0"),
        ("time.tolerance", 1e-12, 0.2, "must lie in [1e-12, 0.1]"),
        ("time.scheme", "esdirk", "esdrik", 'did you mean "esdirk"'),
        ("time.start", "2022-01-31", 5, "must be a date"),
        ("domain.cells", 1, 2.5, "must be a whole number"),
        ("fit.draws", 20, 19, "from 20 to 10,000"),
        ("unknowns.u.learn", False, "no", "must be true or false"),
        ("output.arrival_threshold", 1, 5, "a share, not a percentage"),
    ],
)
def test_a_scenario_keeps_to_them(tmp_path, key, good, bad, cause):
    path = write(tmp_path, "domain.interval = [0, 1]\ntime.end = 1")
    femal.load(path, {key: good})
    with pytest.raises(femal.InputError) as refusal:
        femal.load(path, {key: bad})
    assert refusal.value.key == key and cause in refusal.value.cause
