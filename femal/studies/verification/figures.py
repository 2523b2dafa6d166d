"""Checks of Figures 1 to 3 of Zhang and Kwembe (2016), against independent integrations."""

import numpy as np

from femal import theory
from femal.scenario.domains import Interval
from femal.scenario.scenario import Boundary
from femal.studies.verification.evidence import Evidence
from femal.studies.verification.experiments import PAPER, simulate

# Each figure's α = m a b, its initial (u, v), and its (u, v) at t = 50.
PHASE_PLANES = {
    "1": (0.2, (0.35, 0.05), (0.310827, 0.231809)),
    "2a": (0.05, (0.15, 0.05), (0.017949, 0.025230)),
    "2b": (0.05, (0.95, 0.995), (0.068094, 0.094247)),
}
TIMES = (20, 60, 100, 140, 180)
# The reference values at those times, by species and position x.
FIGURE_3 = {
    ("u", 0): (0.25056, 0.31365, 0.32935, 0.33256, 0.33318),
    ("v", 0): (0.18551, 0.23411, 0.24676, 0.24937, 0.24988),
    ("u", 90): (0.07149, 0.18340, 0.26729, 0.29692, 0.30468),
    ("v", 90): (0.05165, 0.13616, 0.20266, 0.22661, 0.23289),
}


def figures(evidence: Evidence) -> None:
    share = np.linspace(0, 1, 100)
    for name, (alpha, (u, v), expected) in PHASE_PLANES.items():
        model = PAPER.but(mosquitoes_per_human=10 * alpha)
        path = simulate(model, Interval([0, 1], 2), 200, {"humans": u, "mosquitoes": v}, 100)
        for species, values, value in zip("uv", (path.u, path.v), expected, strict=True):
            evidence.check(
                f"Figure {name}: {species} at t = 50", value, values[25, 0], 2e-4, "absolute"
            )
        still_u, still_v = theory.nullclines(model, share)
        evidence.panel(f"Figure {name}, α = {alpha}", "u", "v").extend(
            [
                (path.u[:, 0], path.v[:, 0], "-", "simulated"),
                (*expected, "o", "reference, t = 50"),
                (still_u, share, ":", "u' = 0"),
                (share, still_v, "--", "v' = 0"),
            ]
        )

    start = {"humans": "0.1 * (1 - (x / 100)**2)", "mosquitoes": "0.2 * (1 - (x / 100)**2)"}
    history = simulate(
        PAPER, Interval([-100, 100], 2000), 180, start, TIMES, boundaries=[Boundary("all", "fixed")]
    )
    for species, profiles in (("u", history.u), ("v", history.v)):
        curves = evidence.panel(f"Figure 3, {species}", "x (km)", species)
        curves.extend(
            (history.x, profile, "-", f"t = {t:g}")
            for t, profile in zip(history.t, profiles, strict=True)
        )
        curves.append(
            (
                np.repeat([0, 90], len(TIMES)),
                FIGURE_3[species, 0] + FIGURE_3[species, 90],
                "k.",
                "reference",
            )
        )
        for x in (0, 90):
            error = np.abs(
                [np.interp(x, history.x, profile) for profile in profiles[1:]]
                - np.array(FIGURE_3[species, x])
            )
            evidence.check(
                f"Figure 3: {species} at x = {x}, largest error at five times",
                0,
                error.max(),
                1e-3,
                "absolute",
            )
