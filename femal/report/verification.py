"""The table, the JSON and the figures of `femal verify`."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.ticker import FormatStrFormatter, NullFormatter

import femal
from femal.output import files
from femal.report.style import panels, png, styled

if TYPE_CHECKING:
    from femal.studies.verification.evidence import Evidence, Row


def table(groups: Mapping[str, "Evidence"]) -> str:
    """Return the rows as a Markdown table, aligned so that it also reads as plain text."""
    lines = [["claim", "expected", "measured", "tolerance", "verdict"]]
    lines += [_cells(row) for evidence in groups.values() for row in evidence.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def write_verification(groups: Mapping[str, "Evidence"], folder: Path) -> dict[str, Any]:
    rows = [
        {
            "group": name,
            **asdict(row),
            "measured": row.measured if math.isfinite(row.measured) else None,
            "verdict": "pass" if row.passed else "fail",
        }
        for name, evidence in groups.items()
        for row in evidence.rows
    ]
    outcome = {
        "femal": femal.__version__,
        "passed": all(row["verdict"] == "pass" for row in rows),
        "rows": rows,
    }
    files.write_json(folder / "verify.json", outcome)
    files.write_text(folder / "verify.md", table(groups) + "\n")
    for name, evidence in groups.items():
        if evidence.panels:
            files.write_bytes(folder / f"{name}.png", _drawn(evidence))
    return outcome


def _cells(row: "Row") -> list[str]:
    sign = {"at most": "≤ ", "above": "> "}.get(row.test, "")
    tolerance = f"{100 * row.tolerance:g}%" if row.test == "relative" else f"{row.tolerance:.2g}"
    return [
        row.claim,
        f"{sign}{row.expected:.6g}",
        f"{row.measured:.6g}",
        tolerance,
        "pass" if row.passed else "FAIL",
    ]


def _drawn(evidence: "Evidence") -> bytes:
    with styled():
        figure, axes = panels(len(evidence.panels))
        for ax, panel in zip(axes, evidence.panels, strict=True):
            for x, y, style, name in panel.curves:
                ax.plot(x, y, style, label=name, markersize=4)
            ax.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
            for name in panel.log:
                ax.set(**{f"{name}scale": "log"})
                # A log axis's default labels are TeX, which `styled` turns off.
                getattr(ax, f"{name}axis").set(
                    major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter()
                )
            if panel.curves:
                ax.legend(fontsize=7)
        return png(figure, 130)
