"""run.json keeps each warning's code beside its text."""

import json
from dataclasses import replace

from support import record

import femal

LATE = femal.Scenario(femal.Interval([0, 1], 2), femal.Time(2), output=femal.Output(times=[1, 9]))


def test_a_code_stands_beside_its_text(tmp_path):
    result = femal.run(LATE, tmp_path, resume=True, progress=False)
    for saved in (record(tmp_path), result.record):
        assert saved["warning_codes"] == ["times-skipped", "nothing-to-resume"]
        assert "skipped 9" in saved["warnings"][0] and "no checkpoint" in saved["warnings"][1]


def test_a_folder_without_codes_resumes_with_its_warnings(tmp_path):
    femal.run(LATE, tmp_path, resume=True, progress=False)
    earlier = record(tmp_path)
    del earlier["warning_codes"]
    (tmp_path / "run.json").write_text(json.dumps(earlier))
    femal.run(replace(LATE, time=femal.Time(9)), tmp_path, resume=True, progress=False)
    assert record(tmp_path)["warnings"] == earlier["warnings"]
    assert record(tmp_path)["warning_codes"] == ["", ""]
