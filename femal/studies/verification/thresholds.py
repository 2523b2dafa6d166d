"""Checks of a domain's R0: reference values, limits, and that it is the epidemic threshold."""

from typing import Any

import numpy as np
from mpi4py import MPI

from femal.scenario.domains import Interval
from femal.scenario.scenario import Boundary, Time
from femal.simulation.commands import r0
from femal.studies.verification.evidence import Evidence
from femal.studies.verification.experiments import PAPER, scenario_of, simulate
from femal.theory import RossMacdonald

LANDSCAPE = Interval([-50, 50], 400)
PEAK, SEASON = "(0.5 + 2.5 * exp(-x**2 / 25))", "(1 + 0.5 * cos(2 * pi * t / 365))"
PEAK_R0, SEASONAL_R0, CRITICAL_LENGTH = 1.94054, 1.934519, 9.431605


def _r0(model: RossMacdonald, domain: Interval, **settings: Any) -> float:
    scenario = scenario_of(model, domain, Time(365, period=365), **settings)
    return r0(scenario, comm=MPI.COMM_SELF).findings["r0"]


def _density(field: str) -> dict[str, str]:
    return {"mosquitoes_per_human": field}


def thresholds(evidence: Evidence) -> None:
    evidence.check(
        "R0 with a peak of mosquitoes",
        PEAK_R0,
        _r0(PAPER, LANDSCAPE, parameters=_density(PEAK)),
        1e-3,
    )
    evidence.check(
        "R0 with seasons",
        SEASONAL_R0,
        _r0(PAPER, Interval([0, 1], 2), parameters=_density(f"2 * {SEASON}")),
        1e-3,
    )
    curves = evidence.panel("Runs on either side of R0 = 1", "years", "largest u", "y")
    latent = PAPER.but(mosquito_latency=10, mosquito_stages=2)
    for name, model, density in (
        ("Heterogeneous", PAPER, PEAK),
        ("Seasonal, with latency", latent, f"{PEAK} * {SEASON}"),
    ):
        domain = Interval([-50, 50], 100)
        unit = _r0(model, domain, parameters=_density(density))
        for target in (0.95, 1.05):
            history = simulate(
                model,
                domain,
                20 * 365,
                {"humans": 1e-3},
                20,
                parameters=_density(f"{target / unit} * {density}"),
            )
            peaks = history.u.max(axis=1)
            if target < 1:
                evidence.check(
                    f"{name}, R0 = {target}: dies out, u after 20 years",
                    0,
                    peaks[-1],
                    1e-6,
                    "absolute",
                )
            else:
                evidence.check(
                    f"{name}, R0 = {target}: persists, u after 20 years",
                    1e-3,
                    peaks[-1],
                    0,
                    "above",
                )
            curves.append((history.t / 365, peaks, "-", f"{name.split(',')[0].lower()}, {target}"))


def limits(evidence: Evidence) -> None:
    """Check the critical patch length, and the limits of R0 for small and large diffusion."""
    from scipy.optimize import brentq

    ends = [Boundary("all", "fixed")]
    length = brentq(
        lambda length: _r0(PAPER, Interval([0, length], 100), boundaries=ends) - 1, 5, 20, xtol=1e-4
    )
    evidence.check("The critical patch length, where R0 = 1 (km)", CRITICAL_LENGTH, length, 1e-3)
    for share, test, bound in ((0.95, "at most", 1e-6), (1.05, "above", 1e-2)):
        history = simulate(
            PAPER,
            Interval([0, share * CRITICAL_LENGTH], 100),
            8000,
            {"humans": 1e-3},
            1,
            boundaries=ends,
        )
        evidence.check(
            f"A patch of {share} times that length: largest u at the end",
            bound,
            history.u[-1].max(),
            0,
            test,
        )

    parameters = _density(PEAK) | {"mosquito_death_rate": "0.1 + x**2 / 50000"}
    diffusions = np.geomspace(1e-6, 1e6, 7).tolist()
    found = [
        _r0(PAPER.but(human_diffusion=d, mosquito_diffusion=d), LANDSCAPE, parameters=parameters)
        for d in diffusions
    ]
    # With large diffusion, R0 is ⟨mab⟩⟨ar⟩ / (⟨γ⟩⟨μ⟩), where ⟨·⟩ is the mean over the domain.
    mixed = (0.5 + 2.5 * 5 * np.sqrt(np.pi) / 100) * 0.1 / (0.1 + 50**2 / 3 / 50000)
    evidence.check("R0 for small diffusion is the largest local R0", 3, found[0], 1e-3)
    evidence.check("R0 for large diffusion is that of the mean rates", mixed, found[-1], 1e-3)
    curves = evidence.panel("R0 and diffusion", "D = d (km²/day)", "R0", "x")
    curves += [
        (diffusions, found, "o-", "computed"),
        (diffusions[::6], [3, 3], "k:", "limits"),
        (diffusions[::6], [mixed, mixed], "k:", ""),
    ]
