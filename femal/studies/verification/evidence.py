"""What a verification yields: rows with a verdict, and curves to draw."""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Row:
    """One claim and its verdict.

    A "relative" or "absolute" test passes if `measured` is within `tolerance` of `expected`. The
    other two require `measured` to be "at most", or "above", `expected` + `tolerance`.
    """

    claim: str
    expected: float
    measured: float
    tolerance: float
    test: Literal["relative", "absolute", "at most", "above"] = "relative"

    @property
    def passed(self) -> bool:
        excess = self.measured - self.expected
        if self.test in ("at most", "above"):
            return bool(
                excess <= self.tolerance if self.test == "at most" else excess > self.tolerance
            )
        return bool(
            abs(excess) <= self.tolerance * (abs(self.expected) if self.test == "relative" else 1)
        )


@dataclass
class Panel:
    """Each curve is (x, y, matplotlib's format, label)."""

    title: str
    x_label: str
    y_label: str
    curves: list[tuple[Any, Any, str, str]] = field(default_factory=list)
    log: str = ""  # the axes that are logarithmic


@dataclass
class Evidence:
    rows: list[Row] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)

    def check(
        self, claim: str, expected: Any, measured: Any, tolerance: float, test: Any = "relative"
    ) -> None:
        self.rows.append(Row(claim, float(expected), float(measured), tolerance, test))

    def panel(
        self, title: str, x_label: str, y_label: str, log: str = ""
    ) -> list[tuple[Any, Any, str, str]]:
        """Add a panel, and return its list of curves for the caller to fill."""
        self.panels.append(Panel(title, x_label, y_label, log=log))
        return self.panels[-1].curves
