"""Models beyond Ross and Macdonald's, each given as a scenario's own equations."""

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from femal import examples
from femal.scenario.domains import Interval
from femal.scenario.reader import load
from femal.scenario.scenario import ModelOptions, Output, Scenario, Time
from femal.simulation.commands import r0, run, steady
from femal.studies.fronts import crossing, front_speed
from femal.studies.verification.evidence import Evidence

ALONE: dict[str, Any] = {"progress": False, "comm": MPI.COMM_SELF}


def models(evidence: Evidence) -> None:
    _spatial_sis(evidence)
    _nagumo(evidence)
    _larvae(evidence)


def _spatial_sis(evidence: Evidence) -> None:
    """Check the SIS model of Allen, Bolker, Lou and Nevai (2008), whose rates vary in space."""
    count = {"bounds": (0, math.inf)}
    model = ModelOptions(
        "custom",
        parameters={"beta": 0.0, "gamma": 0.0, "d": 1.0},
        definitions={"new": "beta * S * I / (S + I)"},
        compartments={
            "S": count
            | {
                "infected": False,
                "disease_free": 100,
                "diffusion": 1,
                "reactions": "gamma*I - new",
            },
            "I": count | {"diffusion": "d", "transmission": "new", "reactions": "-gamma * I"},
        },
    )

    def scenario(d: float) -> Scenario:
        rates = {"beta": "0.2 + 0.1 * cos(pi * x / 10)", "gamma": "0.1 + 0.05 * (x / 10)^2"}
        return Scenario(Interval([0, 10], 200), Time(1), model=model, parameters={**rates, "d": d})

    diffusions = [1e-7, 1e-3, 0.1, 1.0, 10.0, 1e4]
    found = [r0(scenario(d), **ALONE).findings["r0"] for d in diffusions]
    mixed, name = 0.2 / (0.1 + 0.05 / 3), "Spatial SIS"
    evidence.check(f"{name}: R0 for small diffusion is the largest β / γ", 3, found[0], 1e-3)
    evidence.check(f"{name}: R0 for large diffusion is ∫β / ∫γ", mixed, found[-1], 1e-3)
    evidence.check(
        f"{name}: R0's least fall as diffusion rises", 0, min(-np.diff(found)), 0, "above"
    )
    endemic = steady(scenario(0.1), **ALONE).summary
    people = endemic["S_mean"][0] + endemic["I_mean"][0]
    evidence.check(f"{name}: the endemic state keeps the people", 100, people, 1e-5)
    curves = evidence.panel("R0 of the spatial SIS model", "diffusion of I (km²/day)", "R0", "x")
    curves += [
        (diffusions, found, "o-", "computed"),
        (diffusions[::5], [3, 3], "k:", "limits"),
        (diffusions[::5], [mixed, mixed], "k:", ""),
    ]


def _nagumo(evidence: Evidence) -> None:
    """Check Nagumo's equation u_t = u_xx + u (1 - u) (u - a), whose front speed is √2 (1/2 - a)."""
    equation = {"u": {"diffusion": 1, "reactions": "u * (1 - u) * (u - 0.25)"}}
    scenario = Scenario(
        Interval([0, 120], 960),
        Time(200, tolerance=1e-5),
        model=ModelOptions("custom", compartments=equation),
        initial={"u": "1 * (x < 20)"},
        output=Output(every=10),
    )
    positions = []

    def follow(t: float, functions: dict[str, Any]) -> None:
        x = functions["u"].function_space.tabulate_dof_coordinates()[:, 0]
        positions.append(crossing(np.sort(x), functions["u"].x.array[x.argsort()], 0.5))

    times, exact = run(scenario, observer=follow, **ALONE).times, math.sqrt(2) * (0.5 - 0.25)
    speed = front_speed(times, np.array(positions)).speed
    evidence.check("Nagumo's front, threshold 0.25: speed", exact, speed, 1e-3)
    curves = evidence.panel("Nagumo's front", "days", "position (km)")
    curves += [
        (times, positions, "o", "computed"),
        (times, 20 + exact * times, "k:", "exact speed"),
    ]


def _larvae(evidence: Evidence) -> None:
    """Check the larval equilibrium of the `ecology` example, with even rain and no spraying."""
    even = {"parameters.capacity": 1000, "intervention": [], "domain.cells": 2}
    state = r0(load(examples.folder_of("ecology"), even), **ALONE).summary
    early, late, adults = (
        state[f"{name}_mean"][0] for name in ("early_larvae", "late_larvae", "uninfected")
    )
    evidence.check("Larval equilibrium: early over late larvae", 34.36306, early / late, 1e-5)
    evidence.check("Larval equilibrium: capacity over adults", 3.813497, 1000 / adults, 1e-5)
