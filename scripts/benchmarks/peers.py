"""femal and its peers on each case, with the error of each against one reference."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measuring import HERE, WORK, country_mesh, femal, heading, measure, show
from scipy.spatial import KDTree

from femal import SavedRun


@dataclass(frozen=True)
class Case:
    """`peers` gives each one's step, and how many days it runs. A very slow one stops early, and
    its stepping time is scaled up to the whole."""

    scenario: Path
    times: tuple[float, ...]  # at which errors are measured
    peers: dict[str, tuple[float, float]]
    diffusion: float = 0.8838
    side: int = 512
    season: float = 0.0
    reference_step: float = 1.0


CASES = {
    "square": Case(
        HERE / "square.toml",
        (300,),
        {
            "explicit": (0.04, 300),
            "with_ngsolve": (1, 300),
            "with_pypde": (0.04, 60),
            "with_fipy": (2, 20),
            "textbook": (2, 30),
        },
    ),
    "stiff": Case(
        HERE / "square.toml",
        (150, 300),
        {
            "explicit": (1 / 2700, 4),
            "with_ngsolve": (1.5, 300),
            "with_pypde": (1 / 2700, 0.5),
            "with_fipy": (1, 4),
            "textbook": (1, 4),
        },
        100,
        reference_step=0.5,
    ),
    "country": Case(
        HERE / "country.toml",
        (120, 240, 1095),
        {"with_ngsolve": (0.6, 120), "with_fipy": (2, 4), "textbook": (2, 6)},
        100,
        side=0,
        season=0.5,
    ),
    "paper": Case(
        HERE.parents[1] / "femal/examples/paper/scenario.toml",
        (20, 60, 180),
        {
            "with_ngsolve": (2, 180),
            "with_pypde": (0.005, 180),
            "with_fipy": (2, 180),
            "textbook": (4, 180),
        },
        side=2000,
        reference_step=0.125,
    ),
}


def settings(name: str) -> list[str]:
    case = CASES[name]
    return [
        f"parameters.human_diffusion={case.diffusion}",
        f"output.times={list(case.times)}",
        *([country_mesh()] if name == "country" else []),
    ]


def reference(name: str) -> dict[str, np.ndarray]:
    """Writes the peers' job too. Also warms femal's cache of compiled forms."""
    case = CASES[name]
    femal("run", case.scenario, *settings(name), "time.end=1e-3")
    if not (WORK / f"{name}-reference.npz").exists():
        saved = SavedRun(WORK / "latest")
        points, times = (
            saved.points[:, : saved.record["mesh"]["axes"]],
            [*case.times, *(until for _, until in case.peers.values())],
        )
        starts = {"start": saved.field("humans", 0), "start_v": saved.field("mosquitoes", 0)}
        density = saved.field("density") if case.season else np.full(len(points), 2.0)
        facts = {
            "diffusion": case.diffusion,
            "season": case.season,
            "side": case.side,
            "fixed": name == "paper",
            "times": times,
        }
        np.savez(
            WORK / f"{name}.npz",
            points=points,
            cells=saved.cells,
            density=density,
            **starts,
            **facts,
        )
        measure(
            sys.executable,
            HERE / "reference.py",
            f"{name}.npz",
            case.reference_step,
            case.times[-1],
            f"{name}-reference.npz",
        )
    return dict(np.load(WORK / f"{name}-reference.npz"))


def error(
    exact: dict[str, np.ndarray], points: np.ndarray, found: dict[float, np.ndarray]
) -> float:
    """The largest in u. A cell's centre is compared with the mean of its nearest vertices."""
    distance, nearest = KDTree(exact["points"]).query(points, k=[1, 2, 3, 4])
    near = distance <= 1.3 * distance[:, :1] + 1e-9
    expected = {
        t: (u[nearest] * near).sum(axis=1) / near.sum(axis=1)
        for t, u in zip(exact["times"], exact["u"], strict=True)
    }
    return max(
        (float(np.abs(u - expected[t]).max()) for t, u in found.items() if t in expected),
        default=np.nan,
    )


def femal_error(exact: dict[str, np.ndarray]) -> float:
    saved = SavedRun(WORK / "latest")
    return error(exact, exact["points"], {t: saved.field("humans", t) for t in saved.times})


def peer(
    name: str, program: str, step: float, until: float, exact: dict[str, np.ndarray]
) -> tuple[float, float, float, float]:
    """Whole time, stepping time, memory and error."""
    case = CASES[name]
    if program == "explicit":
        subprocess.run(
            ["cc", "-Ofast", "-march=native", HERE / "explicit.c", "-o", WORK / "explicit", "-lm"],
            check=True,
        )
        cost = measure(
            WORK / "explicit", case.side, case.diffusion, until, round(until / step), "peer.bin"
        )
        stepping, points = float((WORK / "log.txt").read_text()), exact["points"]
        found = {until: np.fromfile(WORK / "peer.bin").reshape(2, -1)[0]}
    else:
        if program == "textbook":  # to compile its forms
            measure(sys.executable, HERE / f"{program}.py", f"{name}.npz", step, 0, "peer.npz")
        cost = measure(
            sys.executable, HERE / f"{program}.py", f"{name}.npz", step, until, "peer.npz"
        )
        result = np.load(WORK / "peer.npz")
        stepping, points, found = (
            float(result["seconds"]),
            result["points"],
            dict(zip(result["times"], result["u"], strict=True)),
        )
    whole = stepping * case.times[-1] / until
    measured = {t: u for t, u in found.items() if t == until or t in case.times}
    return cost.seconds - stepping + whole, whole, cost.gigabytes, error(exact, points, measured)


def compare(name: str) -> None:
    case, exact = CASES[name], reference(name)
    cost = femal("run", case.scenario, *settings(name))
    heading(
        name,
        "whole (s)",
        "stepping (s)",
        "memory (GB)",
        "error",
        "times femal's",
        "step (days)",
        "share run",
    )
    show(
        "femal",
        cost.seconds,
        cost.work["seconds"],
        cost.gigabytes,
        femal_error(exact),
        1,
        f"{cost.work['steps']} steps",
        "all",
    )
    for program, (step, until) in case.peers.items():
        figures = peer(name, program, step, until, exact)
        share = "all" if until == case.times[-1] else f"{100 * until / case.times[-1]:.2g}%"
        show(program.removeprefix("with_"), *figures, figures[0] / cost.seconds, float(step), share)


def error_against_time() -> None:
    from matplotlib.figure import Figure

    exact, figure = reference("square"), Figure(figsize=(5.5, 3.8), layout="constrained")
    curves = {
        "femal, tolerance 1e-3 to 1e-6": [
            (femal("run", HERE / "square.toml", f"time.tolerance={t}").seconds, femal_error(exact))
            for t in (1e-3, 1e-4, 1e-5, 1e-6)
        ]
    }
    for title, program, steps in (
        ("explicit loop in C", "explicit", (0.04, 0.02)),
        ("NGSolve", "with_ngsolve", (3, 1.5, 1)),
    ):
        curves[title] = [peer("square", program, step, 300, exact)[::3] for step in steps]
    ax = figure.add_subplot(
        xlabel="whole process (s)",
        ylabel="largest error in u",
        title="The square benchmark",
        xlim=(0, 1.1 * max(t for c in curves.values() for t, _ in c)),
    )
    for (title, curve), style in zip(curves.items(), ("o-", "s--", "^:"), strict=True):
        ax.semilogy(*zip(*curve, strict=True), style, label=title)
    ax.axhline(1e-3, color="grey", linewidth=0.7)
    ax.legend()
    figure.savefig(WORK / "error-against-time.png", dpi=130)
