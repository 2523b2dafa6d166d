"""The manual's site builds and works with no network, and what is made from the code is current."""

import inspect
import re
import runpy
import shutil
import tomllib
from html import unescape
from urllib.parse import unquote, urlsplit

import interface
import pytest
import yaml
from support import ROOT, python, write

import femal
from femal import theory

TOOLS = ROOT / "scripts/manual"
REFERENCE = (ROOT / "docs/reference.md").read_text("utf-8")


def test_the_reference_is_current():
    current = runpy.run_path(str(TOOLS / "reference.py"))["page"]() == REFERENCE
    assert current, "a docstring has changed, so run: python scripts/manual/reference.py"


def test_the_reference_has_every_name_argument_and_member():
    entries = {
        re.search(r"femal[\w.]+", entry)[0]: entry for entry in REFERENCE.split("\n### ")[1:]
    }
    for module in (femal, theory):
        for name in module.__all__:
            thing, entry = getattr(module, name), entries[f"{module.__name__}.{name}"]
            if inspect.isclass(thing) and femal.FemalError in thing.__bases__:
                assert "(FemalError)" in entry
                continue
            shown = entry.split("```")[1].partition("(")[2]
            arguments = inspect.signature(thing).parameters
            assert re.findall(r"(\w+): ", shown) == list(arguments), name
            assert shown.count(" = ") == sum(a.default is not a.empty for a in arguments.values())
    for path in interface.names().keys() - entries.keys():
        owner, _, member = path.rpartition(".")
        inherited = entries["femal.FemalError"] if "(FemalError)" in entries[owner] else ""
        assert re.search(rf"\b{member}\b", entries[owner] + inherited), path


def test_the_citation_names_the_project_and_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert citation["cff-version"] == "1.2.0" and citation["message"]
    assert citation["version"] == femal.__version__
    assert (citation["title"], citation["license"]) == (project["name"], project["license"])
    assert [list(author) for author in citation["authors"]] == [["name"]]  # an entity


def test_broken_links_and_equations_fail_the_build_and_new_pages_do_not(tmp_path):
    (docs := tmp_path / "docs").mkdir()
    write(tmp_path, "# Front\n\n## Manual\n\n| Use | |\n|-|-|\n| [A](docs/a.md) | |\n", "README.md")
    write(docs, "# A\n\n[x](../gone.py) [y](new.md#nowhere) $\\nonsense{1}$\n", "a.md")
    write(docs, "# New\n\n[The front page](../README.md#manual), [and its folder](..)\n", "new.md")
    said = python(TOOLS / "build.py", tmp_path / "site", "--project", tmp_path, status=1).stderr
    warnings = [line for line in said.splitlines() if "WARNING" in line]
    assert len(warnings) == 3, said
    assert all(word in said for word in ("gone.py", "nowhere", "\\nonsense"))
    assert 'href="new.html"' in (tmp_path / "site/index.html").read_text("utf-8")


def test_the_site_is_whole_and_a_browser_can_search_it(tmp_path):
    """One test, so that the site is built once however the tests are shared out."""
    front = python(TOOLS / "build.py", tmp_path, timeout=300).stdout.strip()
    assert front == str(tmp_path / "index.html")
    check_links(tmp_path)
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("the site's links hold, but there is no Chromium to try it in")
    check_in_browser(tmp_path, browser)


def check_links(site):
    pages = {page: page.read_text("utf-8") for page in site.rglob("*.html")}
    for page, html in pages.items():
        for tag, address in re.findall(r'<(\w+)\b[^<>]*?\b(?:href|src)="([^"]*)"', html):
            link = urlsplit(unescape(address))
            if link.scheme or link.netloc:
                assert tag == "a", f"{page.name} loads {address}"
                continue
            target = (page.parent / unquote(link.path)).resolve() if link.path else page
            assert target.is_file() and target.is_relative_to(site), (page.name, address)
            assert not link.fragment or f'id="{unquote(link.fragment)}"' in pages[target], address
    navigation = pages[site / "index.html"].partition('class="sidebar-tree"')[2].split("</aside")[0]
    listed = re.findall(r'href="([\w-]+)\.html"', navigation)
    assert sorted(listed) == sorted(page.stem for page in (ROOT / "docs").glob("*.md"))
    assert "FEMAL_LAUNCHER" in pages[site / "source/scripts/slurm.sbatch.html"]


def check_in_browser(site, executable):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)
        page, addresses, errors = browser.new_page(offline=True), [], []
        page.on("request", lambda request: addresses.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))

        page.goto((site / "tutorial-equations.html").as_uri())
        above, below = (
            page.locator(f"mfrac > :nth-child({k})").first.bounding_box() for k in (1, 2)
        )
        assert above["y"] + above["height"] <= below["y"], "a fraction is not typeset"

        page.fill("input[name=q]", "Lyapunov")
        page.press("input[name=q]", "Enter")
        page.locator('ul.search a[href^="reference.html"]').first.click()
        page.wait_for_url("**/reference.html*")
        assert "femal.theory.lyapunov" in page.inner_text("article")
        assert not errors and all(address.startswith("file:") for address in addresses)
