"""Stability of the equilibria, the bifurcation at R0 = 1, and the comparison principle."""

import numpy as np

from femal import theory
from femal.scenario.domains import Interval
from femal.studies.verification.evidence import Evidence
from femal.studies.verification.experiments import PAPER, simulate

LINE = Interval([0, 20], 100)
YEARS = 30


def perturbations(evidence: Evidence) -> None:
    """Check the growth rates of small perturbations, and the transcritical bifurcation."""
    curves = evidence.panel("Small perturbations", "days", "amplitude of u", "y")
    for name, state, size in (
        ("disease-free", (0.0, 0.0), 1e-9),
        ("endemic", (1 / 3, 1 / 4), 1e-3),
    ):
        for shape, wavenumber in (("uniform", 0.0), ("wavy", np.pi / 10)):
            # About the disease-free state, add a constant so that no share is negative.
            humans = f"{state[0]} + {size} * (cos({wavenumber} * x) + {int(not state[0])})"
            history = simulate(
                PAPER, LINE, 70, {"humans": humans, "mosquitoes": state[1]}, 14, 1e-9
            )
            wave = np.cos(wavenumber * history.x)
            amplitude = np.trapezoid((history.u - state[0]) * wave, history.x) / np.trapezoid(
                wave**2, history.x
            )
            measured = np.polyfit(history.t[8:], np.log(amplitude[8:]), 1)[0]
            evidence.check(
                f"Rate of a {shape} perturbation of the {name} state",
                PAPER.growth_at(wavenumber, state),
                measured,
                0.01,
            )
            curves.append((history.t, amplitude, "-", f"{name}, {shape}"))

    r0s = np.array([0.5, 0.8, 0.95, 1.05, 1.25, 1.5, 2, 3])
    start = {"humans": "0.1 + 0.1 * cos(x)"}
    reached = np.array(
        [
            simulate(PAPER.but(mosquitoes_per_human=r0), LINE, 8000, start, 1).u[-1].mean()
            for r0 in r0s
        ]
    )
    branch = np.maximum(0, (r0s - 1) / (r0s + 1))
    evidence.check(
        "Transcritical bifurcation: largest u left for R0 < 1",
        0,
        np.abs(reached[r0s < 1]).max(),
        1e-6,
        "absolute",
    )
    evidence.check(
        "Transcritical bifurcation: largest error in u* for R0 > 1",
        0,
        np.abs(reached - branch)[r0s > 1].max(),
        1e-4,
        "absolute",
    )
    fine = np.linspace(0.5, 3, 101)
    evidence.panel("Bifurcation", "R0", "u").extend(
        [
            (fine, np.maximum(0, (fine - 1) / (fine + 1)), ":", "stable branch"),
            (r0s, reached, "o", "simulated"),
        ]
    )


def comparison(evidence: Evidence) -> None:
    """Check that a solution stays in the contracting rectangles, and that starts stay ordered."""
    lower, upper = theory.contracting_rectangle(PAPER, 0.6)
    rough = {
        name: f"{lo} + {hi - lo} * (sin({k} * x) > 0)"
        for name, lo, hi, k in zip(("humans", "mosquitoes"), lower, upper, (0.3, 0.7), strict=True)
    }
    history = simulate(PAPER, LINE, 200, rough)
    states = np.array([history.u, history.v])
    floor, ceiling = (
        theory.trajectory(PAPER, corner.tolist(), history.t)[:, :, None]
        for corner in (lower, upper)
    )
    evidence.check(
        "Contracting rectangles: furthest outside the one at that time",
        0,
        np.maximum(floor - states, states - ceiling).max(),
        1e-4,
        "at most",
    )
    higher = simulate(
        PAPER, LINE, 200, {name: f"{start} + 0.1 * (x < 1)" for name, start in rough.items()}
    )
    evidence.check(
        "Ordered starts stay ordered: furthest out of order",
        0,
        (states - [higher.u, higher.v]).max(),
        1e-4,
        "at most",
    )
    curves = evidence.panel("Contracting rectangles", "u", "v")
    for k in (0, 3, 9):
        (left, bottom), (right, top) = floor[:, k, 0], ceiling[:, k, 0]
        curves += [
            (*states[:, k], ".", f"day {history.t[k]:.0f}"),
            ([left, right, right, left, left], [bottom, bottom, top, top, bottom], "k:", ""),
        ]


def margiotta(evidence: Evidence) -> None:
    """Check the threshold and the Lyapunov function of Margiotta et al.

    The parameters are femal's own choice: people live 60 years and mosquitoes 14 days, and an
    infection lasts 100 days.
    """
    curves = evidence.panel("Margiotta et al.", "years", "mean of the Lyapunov function", "y")
    rates = {"gamma": 0.02, "alpha_h": 0.01, "lambda_h": 1 / (60 * 365), "lambda_m": 1 / 14}
    loss = rates["alpha_h"] + rates["lambda_h"]
    for alpha in (0.008, 0.015):
        model = theory.from_margiotta(
            humans=1000, mosquitoes=4000, alpha=alpha, d_h=0.1, d_m=0.01, **rates
        )
        history = simulate(
            model,
            LINE,
            YEARS * 365,
            {"humans": "0.2 * exp(-x**2 / 10)", "mosquitoes": "0.1 * (x > 15)"},
        )
        lyapunov = np.trapezoid(theory.lyapunov(model, history.u, history.v), history.x) / 20
        r0 = 4 * alpha * rates["gamma"] / (rates["lambda_m"] * loss)
        claim = f"Margiotta et al., R0 = {r0:.3g}"
        if r0 < 1:
            evidence.check(
                f"{claim}: largest u after {YEARS} years", 0, history.u[-1].max(), 1e-5, "absolute"
            )
            evidence.check(
                f"{claim}: the Lyapunov function's least fall, as a share",
                0,
                (1 - lyapunov[1:] / lyapunov[:-1]).min(),
                0,
                "above",
            )
        else:
            evidence.check(
                f"{claim}: u after {YEARS} years",
                (r0 - 1) / (r0 + rates["gamma"] / rates["lambda_m"]),
                history.u[-1].mean(),
                1e-3,
            )
        curves.append((history.t / 365, lyapunov, "-", f"R0 = {r0:.3g}"))
