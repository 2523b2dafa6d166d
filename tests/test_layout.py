"""The layout that docs/architecture.md describes."""

import re

from support import ROOT

PACKAGES = [path.parent for path in (ROOT / "femal").rglob("__init__.py")]


def test_every_package_is_described_and_tests_mirror_them():
    names = {folder.name for folder in PACKAGES if folder.parent.name == "femal"}
    described = re.findall(r"`(\w+)`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    assert names <= set(described)
    tested = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert tested - names == {"combinations"}
