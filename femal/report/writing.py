"""report.html, and its figures as files."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from femal.errors import InputError, writing
from femal.output import files
from femal.output.folder import report_files
from femal.output.kinds import R0, kind_of
from femal.output.saved import SavedRun
from femal.report import comparisons, sections
from femal.report.data import data
from femal.report.explorer.contents import contents, has_map
from femal.report.explorer.markup import MARKUP
from femal.report.figures import on_a_line
from femal.report.headlines import headlines
from femal.report.html import Page, with_data
from femal.report.style import styled
from femal.report.words import has_state

PAGE, FIGURES = "report.html", "figures"
MOST_BYTES = 14_500_000
# Only this many runs get all their static figures, which take seconds each to draw.
MOST_PICTURED = 4


def write_report(*folders: str | os.PathLike[str]) -> Path:
    """Write an HTML page on one run's folder, and return its path.

    Given several `folders`, it compares the others with the first, and writes the page there.
    """
    runs = _named([SavedRun(folder) for folder in folders])
    home = Path(folders[0])
    if len(runs) == 1:  # a result of `femal r0` may be kept inside the run's folder
        for inner in sorted(home.glob(f"*/{files.RECORD}")):
            with suppress(InputError):
                if kind_of((saved := SavedRun(inner.parent)).record) is R0:
                    runs[f"{home.resolve().name}/{inner.parent.name}"] = saved
    with files.staged(home) as scratch:
        page, mapped = _page(runs), {name: run for name, run in runs.items() if has_map(run)}
        html = page.html()
        if mapped:
            html = with_data(html, contents(mapped, MOST_BYTES - len(_encoded(html))))
        written = {f"{FIGURES}/{name}": image for name, image in page.images.items()}
        written[PAGE] = _encoded(html)
        earlier = set(report_files(home))
        for name in written.keys() - earlier:
            if (home / name).exists():
                raise InputError(
                    "exists, and is not from an earlier report; move it", file=home / name
                )
        (scratch / FIGURES).mkdir()
        for name, content in written.items():
            (scratch / name).write_bytes(content)
        # List the earlier figures too until they are removed, in case this is interrupted.
        (scratch / files.REPORT_LIST).write_text("\n".join({*written, *earlier}), "utf-8")
    with writing(home):
        for name in earlier - written.keys():
            (home / name).unlink(missing_ok=True)
    files.write_text(home / files.REPORT_LIST, "\n".join(written))
    return home.absolute() / PAGE


def _page(runs: Mapping[str, SavedRun]) -> Page:
    page = Page(", ".join(runs))
    drawn = {name: run for name, run in runs.items() if len(run.summary["time"])}
    compared = _comparable(drawn)
    headlines(page, runs, compared)
    if any(map(has_map, runs.values())):
        page.heading("Profile" if all(map(on_a_line, runs.values())) else "Map")
        page.markup(MARKUP)
    with styled():
        if len(compared) > 1:
            comparisons.comparison(page, compared)
        for k, (name, run) in enumerate(runs.items()):
            prefix = f"{k + 1}-" if k else ""
            page.heading(name if len(runs) > 1 else "Results")
            sections.overview(page, run)
            if name in drawn:
                sections.results(page, name, run, prefix, k < MOST_PICTURED)
            data(page, run, prefix)
            sections.settings(page, run)
    return page


def _encoded(html: str) -> bytes:
    """Encode as UTF-8, escaping any part of a folder's name that is not valid Unicode."""
    return html.encode(errors="backslashreplace")


def _comparable(runs: Mapping[str, SavedRun]) -> dict[str, SavedRun]:
    """Return the runs to compare: the policies if there are several, or else all with a state."""
    states = {n: run for n, run in runs.items() if has_state(run)}
    policies = {n: run for n, run in states.items() if kind_of(run.record).is_policy}
    return policies if len(policies) > 1 else states


def _named(runs: Sequence[SavedRun]) -> dict[str, SavedRun]:
    """Return the runs by their folders' names, or by longer paths if the names are not distinct."""
    paths = [run.folder.resolve() for run in runs]
    depth = next(
        n for n in range(1, 999) if len({path.parts[-n:] for path in paths}) == len(set(paths))
    )
    return {"/".join(path.parts[-depth:]): run for path, run in zip(paths, runs, strict=True)}
