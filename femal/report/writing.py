"""report.html, and its figures as files."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from femal.errors import InputError
from femal.output import files
from femal.output.folder import remove_report, report_files
from femal.output.saved import SavedRun
from femal.report import sections
from femal.report.data import data
from femal.report.html import Page
from femal.report.style import styled

PAGE, FIGURES = "report.html", "figures"


def write_report(*folders: str | os.PathLike[str]) -> Path:
    """Write an HTML page on one run's folder, and return its path.

    Given several `folders`, it compares the others with the first, and writes the page there.
    """
    runs = _named([SavedRun(folder) for folder in folders])
    home = Path(folders[0])
    if len(runs) == 1:  # a result of `femal r0` may be kept inside the run's folder
        for inner in sorted(home.glob(f"*/{files.RECORD}")):
            with suppress(InputError):
                if (saved := SavedRun(inner.parent)).record["kind"] == "r0":
                    runs[f"{home.resolve().name}/{inner.parent.name}"] = saved
    page = Page(f"femal: {', '.join(runs)}")
    with styled():
        drawn = {name: run for name, run in runs.items() if len(run.summary["time"])}
        if len(compared := _comparable(drawn)) > 1:
            sections.comparison(page, compared)
        for k, (name, run) in enumerate(runs.items()):
            page.heading(name)
            sections.overview(page, run)
            if name in drawn:
                sections.results(page, run, f"{k + 1}-" if k else "")
            data(page, run, f"{k + 1}-" if k else "")
            sections.settings(page, run)

    contents = {f"{FIGURES}/{name}": image for name, image in page.images.items()}
    contents[PAGE] = page.html().encode(errors="backslashreplace")
    with files.writing(home):
        for name in contents.keys() - set(report_files(home)):
            if (home / name).exists():
                raise InputError(
                    "exists, and is not from an earlier report; move it", file=home / name
                )
        remove_report(home)
        (home / FIGURES).mkdir(exist_ok=True)
    files.write_text(home / files.REPORT_LIST, "\n".join(contents))
    for name, content in contents.items():
        files.write_bytes(home / name, content)
    return home.absolute() / PAGE


def _comparable(runs: Mapping[str, SavedRun]) -> dict[str, SavedRun]:
    """A fit is compared only where there are not two policies to compare."""
    states = {n: run for n, run in runs.items() if run.solved not in ("r0", "gradient")}
    policies = {n: run for n, run in states.items() if run.record["kind"] != "fit"}
    return policies if len(policies) > 1 else states


def _named(runs: Sequence[SavedRun]) -> dict[str, SavedRun]:
    """By their folders' names, or by longer paths where those are alike."""
    paths = [run.folder.resolve() for run in runs]
    depth = next(
        n for n in range(1, 999) if len({path.parts[-n:] for path in paths}) == len(set(paths))
    )
    return {"/".join(path.parts[-depth:]): run for path, run in zip(paths, runs, strict=True)}
