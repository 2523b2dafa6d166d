"""Builds the manual as a site, and prints the path of its front page. Any warning is an error.

    python scripts/manual/build.py [FOLDER]

The pages are written to be read as plain Markdown, so Sphinx gets a copy of docs/ in which:

- the README is the front page, and its tables of pages are the navigation;
- each file of the project that a page links to has a page of its own.
"""

import argparse
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

HERE = Path(__file__).parent
# Code comes first, so that what only looks like a link inside it is left alone.
CODE_OR_LINK = re.compile(
    r"^```.*?^```|`[^`\n]+`|\]\((?!\w+:)(?P<path>[^)#\s]+)(?P<anchor>#[^)\s]*)?\)", re.S | re.M
)
LANGUAGES = {".py": "python", ".toml": "toml", ".yml": "yaml", ".yaml": "yaml", ".cff": "yaml"}


class Sources:
    """The copy of a project's manual that Sphinx reads, in `folder`."""

    def __init__(self, project: Path, folder: Path) -> None:
        self.project, self.folder = project.resolve(), folder
        self.docs, self.readme = self.project / "docs", self.project / "README.md"

    def write(self) -> None:
        shutil.copytree(self.docs, self.folder)
        for page in (self.readme, *self.docs.rglob("*.md")):
            text = self._relinked(page) + (self._navigation() if page == self.readme else "")
            self._place(page).write_text(text, "utf-8")

    def _place(self, path: Path) -> Path:
        """Where a file of the project is among the sources."""
        if path == self.readme:
            return self.folder / "index.md"
        if path.is_file() and path.is_relative_to(self.docs):
            return self.folder / path.relative_to(self.docs)
        return self.folder / "source" / f"{path.relative_to(self.project)}.md"

    def _relinked(self, page: Path) -> str:
        def relink(found: re.Match[str]) -> str:
            if not found["path"]:
                return found[0]
            target = (page.parent / found["path"]).resolve()
            if not (target.exists() and target.is_relative_to(self.project)):
                return found[0]  # for Sphinx to report
            place, anchor = self._place(target), found["anchor"] or ""
            if place.is_relative_to(self.folder / "source"):
                place.parent.mkdir(parents=True, exist_ok=True)
                place.write_text(self._listing(target), "utf-8")
                anchor = ""
            return f"]({os.path.relpath(place, self._place(page).parent)}{anchor})"

        return CODE_OR_LINK.sub(relink, page.read_text("utf-8"))

    def _listing(self, path: Path) -> str:
        """A page that shows a file's text, or the names in a folder."""
        if path.is_dir():
            text = "\n".join(sorted(p.name for p in path.iterdir() if p.name != "__pycache__"))
        else:
            text = path.read_text("utf-8")
        language = "bash" if text.startswith("#!") else LANGUAGES.get(path.suffix, "none")
        return (
            f"---\norphan: true\nnosearch: true\n---\n\n# `{path.relative_to(self.project)}`\n\n"
            f"~~~~~~{language}\n{text}\n~~~~~~\n"
        )

    def _navigation(self) -> str:
        """A group for each table under the README's "Manual", and one for any other page."""
        manual = self.readme.read_text("utf-8").partition("\n## Manual\n")[2]
        unlisted = {page.relative_to(self.docs).as_posix() for page in self.docs.rglob("*.md")}
        groups = {}
        for caption, rows in re.findall(r"^\| *([^|]+?) *\|.*\n((?:\|.*\n)+)", manual, re.M):
            pages = re.findall(r"^\| *\[(.+?)\]\(docs/([^)#]+)\)", rows, re.M)
            groups[caption] = [f"{title} <{name}>" for title, name in pages]
            unlisted -= {name for _, name in pages}
        groups["More"] = sorted(unlisted)
        return "".join(
            "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}\n", *entries, "```\n"])
            for caption, entries in groups.items()
            if entries
        )


def build(project: Path, site: Path) -> int:
    """Build the manual of `project` in the folder `site`. Returns Sphinx's exit status."""
    if (site / "searchindex.js").exists():  # an earlier build, with pages that may since have gone
        shutil.rmtree(site)
    with tempfile.TemporaryDirectory() as scratch:
        sources = Sources(project, Path(scratch, "docs"))
        sources.write()
        options = ["--quiet", "--fail-on-warning", "--nitpicky", "--conf-dir", HERE]
        paths = ["--doctree-dir", Path(scratch, "doctrees"), sources.folder, site]
        return build_main([str(word) for word in (*options, *paths)])


def main() -> None:
    project = HERE.resolve().parents[1]
    parser = argparse.ArgumentParser(description="Build the manual as a site.")
    parser.add_argument("folder", nargs="?", type=Path, default=project / "build/manual")
    parser.add_argument("--project", type=Path, default=project, help="holds README.md and docs/")
    options = parser.parse_args()
    if status := build(options.project, options.folder):
        sys.exit(status)
    print(options.folder.resolve() / "index.html")


if __name__ == "__main__":
    main()
