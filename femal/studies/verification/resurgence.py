"""Checks of resurgence after control or a dry season.

The reference solution takes explicit steps, which keep the relative accuracy of tiny values.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from femal.model.interventions import Intervention
from femal.scenario.domains import Interval
from femal.studies.fronts import Array
from femal.studies.verification.evidence import Evidence
from femal.studies.verification.experiments import PAPER, simulate

MODEL = PAPER.but(mosquitoes_per_human=4)
LENGTH, START, END, EVERY, STEP = 400, 0.3, 1200, 20, 0.25
X = np.arange(LENGTH + 1.0)
# Control, or the dry season, covers the line up to 300 km.
COVERED, COVERAGE = (1 - np.tanh((X - 300) / 2)) / 2, "(1 - tanh((x - 300) / 2)) / 2"


def resurgence(evidence: Evidence) -> None:
    control = Intervention(
        start=0, end=730, coverage=COVERAGE, multiply={"mosquitoes_per_human": 0.05}
    )
    _compare(
        evidence,
        "Two years of control",
        lambda t: 4 * (1 - 0.95 * COVERED * (t < 730)),
        interventions=[control],
    )
    rain = "max(0, sin(2 * pi * t / 365))"
    _compare(
        evidence,
        "Long dry seasons",
        lambda t: 4 * (1 - COVERED * (1 - max(0, np.sin(2 * np.pi * t / 365)))),
        parameters={"mosquitoes_per_human": f"4 * (1 - {COVERAGE} * (1 - {rain}))"},
    )


def _compare(
    evidence: Evidence, name: str, density: Callable[[float], Array], **settings: Any
) -> None:
    line = Interval([0, LENGTH], LENGTH)
    found = simulate(MODEL, line, END, {"humans": START}, END // EVERY, **settings)
    expected = _explicit(density)
    evidence.check(f"{name}: the lowest u", expected.min(), found.u.min(), 0.05)
    error = np.abs(found.u / expected - 1).max()
    evidence.check(f"{name}: largest relative error, anywhere and ever", 0, error, 0.05, "absolute")
    curves = evidence.panel(name, "days", "u", "y")
    for place, colour in ((0, "C0"), (240, "C1")):
        curves.append((found.t, expected[:, place], f"{colour}-", f"x = {place} km, explicit"))
        curves.append((found.t, found.u[:, place], f"{colour}.", f"x = {place} km, femal"))


def _explicit(density: Callable[[float], Array]) -> Array:
    """Return u at each output time, by central differences and the classical Runge–Kutta method.

    `density` gives the mosquitoes per human at a time. Both ends of the line have no flux.
    """
    diffusion = np.array([[MODEL.parameters[f"{who}_diffusion"]] for who in ("human", "mosquito")])

    def rates(t: float, y: Array) -> Array:
        u, v = y
        diffusive = diffusion * np.diff(np.column_stack([y[:, 1], y, y[:, -2]]), 2)
        return np.asarray(
            diffusive + 0.1 * np.array([density(t) * v * (1 - u) - u, u * (1 - v) - v])
        )

    y = np.array([START + 0 * X, 0 * X])
    kept = [y[0]]
    for t in np.arange(0, END, STEP).tolist():
        a = rates(t, y)
        b = rates(t + STEP / 2, y + STEP / 2 * a)
        c = rates(t + STEP / 2, y + STEP / 2 * b)
        # Stay just before the end of the step, where the density may jump.
        d = rates(t + STEP - 1e-9, y + STEP * c)
        y = y + STEP / 6 * (a + 2 * b + 2 * c + d)
        if (t + STEP) % EVERY == 0:
            kept.append(y[0])
    return np.array(kept)
