"""The examples run, and so do the docs' scenarios, snippets and commands."""

import re
import tomllib
from decimal import Decimal

import matplotlib
import pytest
from support import ROOT, launch, write

import femal
from femal import examples
from femal.scenario.reader import from_document

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These must give no warning, since a newcomer follows them word for word.
FIRST_STEPS = ("README.md", "tutorial.md", "tutorial-equations.md")
# How far a printed number may be from the page's. Searches end a little apart on each machine.
TOLERANCES = {"tutorial.md": 0.02}
NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")


def blocks(page):
    pattern = r"^```(toml|csv|python|sh|output)\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.S | re.M)


def reads_as(shown, printed, tolerance):
    """Whether two lines have the same words, and numbers that are close or round alike."""
    ours, theirs = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    if ours[::2] != theirs[::2]:
        return False
    for pair in zip(ours[1::2], theirs[1::2], strict=True):
        expected, found = (Decimal(number.replace(",", "")) for number in pair)
        last_digit = 10.0 ** expected.as_tuple().exponent if re.search("[.e]", pair[0]) else 0
        if abs(found - expected) > max(tolerance * abs(float(expected)), 1.01 * last_digit):
            return False
    return True


def not_printed(shown, printed, tolerance):
    """The first line of an `output` block that is not among those printed, in their order."""
    lines = iter(printed.splitlines())
    for line in shown.splitlines():
        if not any(reads_as(line, other, tolerance) for other in lines):
            return line
    return None


@pytest.mark.parametrize(
    ("shown", "missing"),
    [
        ("R0 2.15\npeople 1,000,400", None),
        ("R0 2.17", "R0 2.17"),
        ("R0 -2.15", "R0 -2.15"),
        ("R1 2.15", "R1 2.15"),
        ("steps 19", "steps 19"),
        ("steps 18\nR0 2.15", "R0 2.15"),
    ],
)
def test_a_wrong_number_on_a_page_is_noticed(shown, missing):
    assert not_printed(shown, "R0    2.1483\nsteps 18\npeople 1,000,000", 1e-3) == missing


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_a_page_can_be_followed(page, tmp_path, monkeypatch, capsys, caplog):
    """A block that starts with `# FILE` is saved, and one with `# FILE, continued` is added to it.

    An `output` block holds some of the lines that the block before it prints.
    """
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    folder, names, printed, complaints = tmp_path, {}, "", ""
    for language, text in blocks(page):
        named = re.match(r"# (\S+?)(, continued)?\n", text)
        if language == "python":
            capsys.readouterr()
            exec(compile(text, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            done = launch(["bash", "-ec", f"{text}\npwd"], cwd=folder, timeout=240)
            printed, complaints = done.stdout, complaints + done.stderr
            folder = tmp_path / printed.splitlines()[-1]
            monkeypatch.chdir(folder)
        elif language == "output":
            assert not not_printed(text, printed, TOLERANCES.get(page.name, 1e-3)), printed
        elif named and named[2]:
            femal.load(write(folder, f"{(folder / named[1]).read_text('utf-8')}\n{text}", named[1]))
        elif named:
            path = write(folder, text[named.end() :], named[1])
            if language == "toml" and page.name not in FIRST_STEPS:  # those run it themselves
                assert femal.check(femal.load(path))["unknowns"] > 0
        else:  # a fragment, for any country
            base = {
                "domain": {"outline": "regions.zip", "regions": "name", "resolution": 40},
                "time": {"end": 45},
            }
            scenario = from_document(
                base | tomllib.loads(text), (), examples.copy("madagascar", tmp_path / "data")
            )
            assert femal.run(scenario, progress=False).record["status"] == "finished"
    if page.name in FIRST_STEPS:
        assert "warning" not in complaints
        assert not [record.message for record in caplog.records if record.name == "femal"]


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
