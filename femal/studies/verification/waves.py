"""Checks of traveling waves: their speeds and shapes, and the reduced model.

Table 1 and Theorem 3.1 are those of Zhang and Kwembe (2016). The ranges of parameters are from Qing
(2010), and the front's logarithmic lag is from Bramson (1983).
"""

import itertools
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from femal import theory
from femal.geography.mesher import gmsh_model
from femal.scenario.domains import Interval, MeshFile
from femal.scenario.scenario import Output, Time
from femal.simulation.commands import run
from femal.studies.fronts import front_positions, front_speed
from femal.studies.verification.evidence import Evidence
from femal.studies.verification.experiments import PAPER, outbreak, scenario_of, simulate

# As published: ξ₀ and the speed, by K = D / d.
TABLE_1 = {
    1: (2.16489, 0.0382665),
    5: (1.15804, 0.0681764),
    10: (0.831208, 0.0934187),
    20: (0.59164, 0.130022),
    50: (0.375562, 0.203613),
    100: (0.265875, 0.287027),
}
REDUCED_SPEED, DOWNWIND, UPWIND = 0.594575, 0.372955, 0.214342
DECAY, SPEED = TABLE_1[100]


def _front(model: theory.RossMacdonald) -> Any:
    return theory.spreading_front(model)


def table_1(evidence: Evidence) -> None:
    measured = []
    for ratio, (decay, speed) in TABLE_1.items():
        model = PAPER.but(human_diffusion=ratio * PAPER.p.mosquito_diffusion)
        evidence.check(
            f"Table 1, K = {ratio}: ξ₀ from theory", decay, _front(model).decay, 1e-5, "absolute"
        )
        evidence.check(
            f"Table 1, K = {ratio}: speed from theory", speed, _front(model).speed, 1e-5, "absolute"
        )
        history = outbreak(model, precise=True)
        measured.append(history.speed())
        evidence.check(
            f"Table 1, K = {ratio}: speed of the simulated front", speed, measured[-1], 1e-3
        )
    evidence.check(
        "Speed rises with D: the least gain between columns", 0, np.diff(measured).min(), 0, "above"
    )
    faster = PAPER.but(mosquito_diffusion=0.2)
    speed = outbreak(faster).speed()
    evidence.check(
        "Speed rises with d: d = 0.2 against the paper's",
        measured[-1],
        speed,
        0.005 * SPEED,
        "above",
    )
    evidence.check("Speed with d = 0.2", _front(faster).speed, speed, 5e-3)
    curves = evidence.panel("Table 1", "K = D / d", "speed (km/day)", "xy")
    curves += [
        (list(TABLE_1), measured, "-", "simulated"),
        (list(TABLE_1), [c for _, c in TABLE_1.values()], "o", "published"),
    ]
    curves = evidence.panel("Bramson's lag, K = 100", "days", "position - c* t (km)")
    lag, t = (history.positions(1 / 6) - SPEED * history.t)[1:], history.t[1:]
    curves += [
        (t, lag, "-", "simulated"),
        (t[::4], (lag[-1] - 1.5 / DECAY * np.log(t / t[-1]))[::4], "o", "-3 ln t / (2 ξ₀)"),
    ]


def reduced(evidence: Evidence) -> None:
    model = PAPER.but(kind="reduced")
    speed = outbreak(model, precise=True).speed()
    evidence.check("Reduced model: speed", REDUCED_SPEED, speed, 1e-3)
    # `outbreak` would scale the mesh with √D, and so give a ratio of 2 by construction.
    wide = simulate(
        model.but(human_diffusion=4 * model.p.human_diffusion),
        Interval([0, 3000], 9000),
        2000,
        {"humans": "0.1 * (x < 10)"},
        tolerance=3e-6,
    )
    evidence.check("Reduced model: four times D doubles the speed", 2, wide.speed() / speed, 1e-3)
    starts = {"a faint bump": "1e-6 * max(0, 1 - abs(x))", "waves under u*": "(1 + sin(x)) / 6"}
    for name, shape in starts.items():
        last = simulate(model, Interval([-40, 40], 200), 600, {"humans": shape}, 1).u[-1]
        evidence.check(
            f"Theorem 3.1: from {name}, the largest gap to u*",
            0,
            np.abs(last - 1 / 3).max(),
            1e-4,
            "absolute",
        )

    factors, gaps = (1, 10, 100, 1000), []
    domain, start = Interval([0, 150], 300), {"humans": "0.1 * exp(-x**2 / 50)"}
    limit = simulate(model, domain, 150, start, 1, 1e-6).u[-1]
    for k in factors:
        fast = PAPER.but(
            biting_rate=0.2 * k, mosquitoes_per_human=2 / k, mosquito_death_rate=0.1 * k
        )
        gaps.append(np.abs(simulate(fast, domain, 150, start, 1, 1e-6).u[-1] - limit).max())
    evidence.check(
        "Full nears reduced: order of the gap in 1 / (a r, μ)",
        1,
        np.log10(gaps[-2] / gaps[-1]),
        0.05,
        "absolute",
    )
    evidence.check(
        "Full nears reduced: the gap's least fall at each tenfold",
        0,
        -np.diff(gaps).max(),
        0,
        "above",
    )
    evidence.panel(
        "Fast mosquitoes", "factor on a r and μ", "largest gap to the reduced model", "xy"
    ).append((factors, gaps, "o-", "simulated"))


def shapes(evidence: Evidence) -> None:
    pulse, wave = outbreak(PAPER, both_ways=True), theory.wave_profile(PAPER)
    for side, name in ((1, "right"), (-1, "left")):
        evidence.check(
            f"A pulse becomes two fronts: speed to the {name}", SPEED, pulse.speed(side), 5e-3
        )
    evidence.check(
        "A pulse becomes two fronts: u left between them",
        1 / 3,
        np.interp(0, pulse.x, pulse.u[-1]),
        1e-3,
    )
    centres = pulse.positions(1 / 6)
    gaps = [
        np.abs(np.interp(wave.z + centres[k], pulse.x, pulse.u[k]) - wave.humans).max()
        for k in (15, 30, 60)
    ]
    evidence.check(
        "The front nears the computed profile: last gap in u", 0, gaps[-1], 2e-3, "absolute"
    )
    evidence.check(
        "The front nears the computed profile: the gap falls as 1 / t",
        0.5,
        gaps[2] / gaps[1],
        0.1,
        "absolute",
    )
    curves, near = (
        evidence.panel("The front's shape", "km from the front", "infectious share"),
        np.linspace(-45, 35, 17),
    )
    for name, simulated, exact in (("u", pulse.u, wave.humans), ("v", pulse.v, wave.mosquitoes)):
        z = np.linspace(-45, 35, 300)
        curves += [
            (z, np.interp(z + centres[-1], pulse.x, simulated[-1]), "-", f"{name} simulated"),
            (near, np.interp(near, wave.z, exact), "o", f"{name} profile"),
        ]
    evidence.panel("A pulse", "x (km)", "u").extend(
        (pulse.x, pulse.u[k], "-", f"day {pulse.t[k]:.0f}") for k in (0, 20, 40, 60)
    )

    shallow = outbreak(PAPER, tail=DECAY / 2).speed()
    evidence.check(
        "A shallower tail, ξ₀ / 2, travels at its own c > c*",
        theory.speed_of_tail(PAPER, DECAY / 2),
        shallow,
        1e-3,
    )
    evidence.check(
        "A steeper tail, 2 ξ₀, settles to c*", SPEED, outbreak(PAPER, tail=2 * DECAY).speed(), 5e-3
    )


def qing(evidence: Evidence) -> None:
    for a, r, mu in itertools.product((0.2, 0.5), (0.01, 0.05), (0.05, 0.5)):
        model = theory.from_qing(
            hosts=1, vectors=2, a=a, b=0.5, c=0.5, r=r, mu=mu, d1=0.8838, d2=0.008838
        )
        if model.persists:
            evidence.check(
                f"Qing's corner a = {a}, r = {r}, μ = {mu}: speed",
                _front(model).speed,
                outbreak(model).speed(),
                5e-3,
            )


def extensions(evidence: Evidence) -> None:
    for name, wind, speed in (("downwind", 0.2, DOWNWIND), ("upwind", -0.2, UPWIND)):
        # Cells shorter than 2 d / w need no upwinding, whose extra diffusion would add speed.
        measured = outbreak(PAPER.but(wind=wind), size=0.088).speed()
        evidence.check(f"Wind of 0.2 km/day: speed {name}", speed, measured, 5e-3)
    latent = PAPER.but(mosquitoes_per_human=8, mosquito_latency=10, human_latency=2, human_stages=2)
    evidence.check(
        "Latency in both species, m = 8: speed",
        _front(latent).speed,
        outbreak(latent).speed(),
        5e-3,
    )


def plane(evidence: Evidence) -> None:
    length, end = 900, 2500
    with tempfile.TemporaryDirectory() as scratch:
        mesh, output = Path(scratch) / "strip.msh", Path(scratch) / "out"
        with gmsh_model({"Mesh.MeshSizeMax": 0.7, "Mesh.Algorithm": 5}) as gmsh:
            gmsh.model.occ.addRectangle(0, 0, 0, length, 4)
            gmsh.model.occ.synchronize()
            gmsh.model.mesh.generate(2)
            gmsh.write(str(mesh))
        scenario = scenario_of(
            PAPER,
            MeshFile(mesh),
            Time(end, tolerance=3e-5),
            initial={"humans": "0.1 * (x < 15)"},
            output=Output(every=100),
        )
        run(scenario, output, progress=False, comm=MPI.COMM_SELF)
        speed = front_speed(*front_positions(output, (0, 2), (length, 2))).speed
    evidence.check("A planar front on unstructured triangles: speed", SPEED, speed, 5e-3)
