"""The examples run, and so do the docs' scenarios, snippets and commands."""

import re
import tomllib

import matplotlib
import pytest
from support import ROOT, launch, write

import femal
from femal import examples
from femal.scenario.reader import from_document

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(toml|csv|python|sh)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_a_page_can_be_followed(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    folder, names = tmp_path, {}
    for language, text in blocks(page):
        named = re.match(r"# (\S+)\n", text)
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            folder = (
                tmp_path
                / launch(
                    ["bash", "-ec", f"{text}\npwd"], cwd=folder, timeout=240
                ).stdout.splitlines()[-1]
            )
        elif named:
            path = write(folder, text[named.end() :], named[1])
            assert language == "csv" or femal.check(femal.load(path))["unknowns"] > 0
        else:  # a fragment, for any country
            base = {
                "domain": {"outline": "regions.zip", "regions": "name", "resolution": 40},
                "time": {"end": 45},
            }
            scenario = from_document(
                base | tomllib.loads(text), (), examples.copy("madagascar", tmp_path / "data")
            )
            assert femal.run(scenario, progress=False).record["status"] == "finished"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


# The others are held to independent solutions in model/test_examples.py.
@pytest.mark.parametrize(
    "name", sorted(examples.catalogue().keys() - {"ecology", "immunity", "resistance", "travel"})
)
def test_an_example_runs(name, tmp_path):
    shorter = {
        "madagascar-seasons": {"time.end": 120, "intervention.nets.start": 60},
        "madagascar": {"time.end": 150},
    }
    result = femal.run(
        femal.load(examples.copy(name, tmp_path), shorter.get(name, {})), progress=False
    )
    assert not result.warnings
    assert 0.1 < result.summary["humans_max"][-1] < 1
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 1e6
    if name == "madagascar":
        assert len(set(result.regions["region"])) == 22
        assert result.record["mesh"]["measure"] == pytest.approx(590_000, rel=0.01)
        port, capital, _ = result.probes["humans"][-3:]
        assert port > 100 * capital
