"""femal and its peers at equal accuracy: each one's time for the whole of a job, and its error."""

import subprocess
import sys

import numpy as np
from cases import SQUARE, Case
from measuring import HERE, WORK, Cost, femal, heading, measure, show
from methods import METHODS, TOLERANCES, Method
from prepared import Prepared

SCRIPTS = {
    "NGSolve": "with_ngsolve.py",
    "DOLFINx": "with_dolfinx.py",
    "FiPy": "with_fipy.py",
    "py-pde": "with_pypde.py",
}
CENTRED = "FiPy", "py-pde"


def with_femal(prepared: Prepared, *settings: str) -> tuple[Cost, float]:
    cost = femal("run", prepared.case.scenario, *prepared.settings, *settings)
    return cost, prepared.femal_error()


def with_peer(prepared: Prepared, program: str, method: Method) -> tuple[Cost, float]:
    case, centred = prepared.case, program in CENTRED
    if program == "explicit":
        flags = "-Ofast", "-march=native", "-o", WORK / "explicit", "-lm"
        subprocess.run(["cc", HERE / "explicit.c", *flags], check=True)
        cost = measure("./explicit", case.side, case.diffusion, method.step, "u.bin", *case.times)
        seconds = float((WORK / "log.txt").read_text())
        humans = np.fromfile(WORK / "u.bin", np.float32).reshape(len(case.times), -1)
    else:
        script = sys.executable, HERE / SCRIPTS[program]
        if program == "DOLFINx":  # to compile its forms, as femal's are
            measure(*script, prepared.job(centred), "u.npz", method.step, 0)
        words = method.step, method.order, *method.solvers.split()
        cost = measure(*script, prepared.job(centred), "u.npz", *words)
        result = np.load(WORK / "u.npz")
        seconds, humans = float(result["seconds"]), result["u"]
    cost.work["seconds"] = seconds
    return cost, prepared.error(humans, centred)


def compare(case: Case) -> None:
    prepared, tolerance = Prepared(case), TOLERANCES[case.name]
    equal = with_femal(prepared, f"time.tolerance={tolerance}")

    def row(program: str, method: object, cost: Cost, error: float) -> None:
        seconds = cost.seconds, cost.processor_seconds, cost.work["seconds"]
        show(program, *seconds, cost.gigabytes, error, cost.seconds / equal[0].seconds, method)

    times = "whole (s)", "CPU (s)", "stepping (s)"
    heading(case.name, *times, "memory (GB)", "error", "times femal's", "method")
    row("femal", f"tolerance {tolerance:g}, {equal[0].work['steps']} steps", *equal)
    default = with_femal(prepared)
    row("femal", f"default tolerance, {default[0].work['steps']} steps", *default)
    for program, method in METHODS[case.name].items():
        row(program, method, *with_peer(prepared, program, method))


def error_against_time() -> None:
    from matplotlib.figure import Figure

    prepared, figure = Prepared(SQUARE), Figure(figsize=(5.5, 3.8), layout="constrained")
    curves = {
        "femal, tolerance 1e-3 to 1e-6": [
            with_femal(prepared, f"time.tolerance={t}") for t in (1e-3, 1e-4, 1e-5, 1e-6)
        ]
    }
    for title, program in (("explicit loop in C", "explicit"), ("NGSolve", "NGSolve")):
        best = METHODS["square"][program]
        shorter = [best._replace(step=best.step / parts) for parts in (1, 1.5, 2.5)]
        curves[title] = [with_peer(prepared, program, method) for method in shorter]
    ax = figure.add_subplot(
        xlabel="whole process (s)", ylabel="largest error in u", title="The square benchmark"
    )
    for (title, curve), style in zip(curves.items(), ("o-", "s--", "^:"), strict=True):
        costs, errors = zip(*curve, strict=True)
        ax.semilogy([cost.seconds for cost in costs], errors, style, label=title)
    ax.set_xlim(left=0)
    ax.axhline(1e-3, color="grey", linewidth=0.7)
    ax.legend()
    figure.savefig(WORK / "error-against-time.png", dpi=130)
