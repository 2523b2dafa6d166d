"""A new count is one entry of the table, which tables, gradients and reports pick up."""

import math

import pytest

import femal
from femal.model.quantities import COUNTS, QUANTITIES, Count

DECAY = {"mosquitoes_per_human": 0, "disease_death_rate": 0, "population": 50}


@pytest.fixture
def recoveries(monkeypatch):
    count = Count(
        "recoveries",
        "recoveries, cumulative",
        per_person=lambda model, y, p: p.recovery_rate * y.humans,
        cumulative=True,
        title="People who recovered",
        fall="Fewer recoveries",
        rise="More recoveries",
    )
    for table in (COUNTS, QUANTITIES):
        monkeypatch.setitem(table, count.name, count)


def test_a_new_count_is_tabulated_differentiated_and_reported(recoveries, tmp_path):
    scenario = femal.Scenario(
        femal.Interval([0, 4], 2),
        femal.Time(10, tolerance=1e-6),
        parameters=DECAY | {"recovery_rate": "rate"},
        unknowns={"rate": femal.Unknown(mean=0.1)},
        initial={"humans": 0.5},
    )
    # 100 people start infected, and 100 (1 - exp(-rate t)) of them have recovered by day t.
    result = femal.run(scenario, tmp_path, progress=False)
    assert result.summary["recoveries"][-1] == pytest.approx(100 * (1 - math.exp(-1)), rel=1e-3)
    slope = femal.gradient(scenario, "recoveries", progress=False).findings["gradient"]["rate"]
    assert slope == pytest.approx(1000 * math.exp(-1), rel=1e-3)
    assert "People who recovered" in femal.write_report(tmp_path).read_text("utf-8")
