"""Every command's arguments. Each command is implemented by the module of the same name."""

import argparse
from pathlib import Path
from typing import Any

import femal

# These commands need no MPI. Under mpirun, rank 0 does their work alone.
SERIAL = ("example", "theory", "front", "export", "report")
# Arguments that several commands take.
_SHARED: dict[str, dict[str, Any]] = {
    "scenario": {"type": Path, "help": "a TOML file"},
    "folder": {"type": Path, "metavar": "DIR", "help": "a run's output"},
    "--set": {
        "action": "append",
        "default": [],
        "metavar": "KEY=VALUE",
        "help": "such as time.end=90; repeatable",
    },
    "--model": {"metavar": "FILE.py[:NAME]", "help": "run this file, and use its Model"},
    "-o --output": {"required": True, "type": Path, "metavar": "DIR"},
    "--overwrite": {"action": "store_true", "help": "replace an earlier result"},
    "--json": {"action": "store_true", "help": "print JSON alone"},
    "--fitted": {"type": Path, "metavar": "DIR", "help": "take the unknowns from this fit"},
    "--draws": {
        "type": int,
        "metavar": "N",
        "help": "with --fitted, solve for N draws, to get intervals",
    },
    "--seed": {"type": int, "default": 0, "metavar": "N", "help": "of what is random; default: 0"},
    "-q --quiet": {"action": "store_true", "help": "show no progress"},
    "--at": {"type": float, "metavar": "T", "help": "freeze the coefficients at this time"},
}
_SOLVING = ("scenario", "--set", "--model", "-o --output")
_DRAWN = ("--fitted", "--draws", "--seed", "-q --quiet")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="femal",
        description="Spatial malaria models by finite elements, alone or under mpirun.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"femal {femal.__version__}")
    top.add_argument("--debug", action="store_true", help="show tracebacks")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, job: str, *shared: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=job, description=job, allow_abbrev=False)
        sub.add_argument(
            "--debug", action="store_true", default=argparse.SUPPRESS, help="show tracebacks"
        )
        for flags in shared:
            sub.add_argument(*flags.split(), **_SHARED[flags])
        return sub

    def resumable(sub: argparse.ArgumentParser) -> argparse.ArgumentParser:
        earlier = sub.add_mutually_exclusive_group()
        earlier.add_argument("--overwrite", **_SHARED["--overwrite"])
        earlier.add_argument("--resume", action="store_true", help="continue from where it stopped")
        return sub

    resumable(command("run", "simulate a scenario", *_SOLVING, *_DRAWN))

    job = "the error that a run's cells and time steps make"
    converge = resumable(command("converge", job, *_SOLVING, "--fitted", "--json", "-q --quiet"))
    converge.add_argument(
        "--refinements", type=int, metavar="N", help="halvings; default: 4 on a line, else 2"
    )

    job = "validate a scenario, and show its size, its data and its warnings"
    check = command(
        "check", job, "scenario", "--set", "--model", "--fitted", "--overwrite", "--json"
    )
    check.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help="draw the data as it was read"
    )

    example = command("example", "list the bundled examples, or copy one")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="default: NAME")

    theory = command(
        "theory", "closed forms for constant parameters", "--set", "--model", "--fitted", "--json"
    )
    theory.add_argument("scenario", nargs="?", type=Path, help="default: the paper's parameters")

    verify = command("verify", "reproduce the published results", "-o --output", "--json")
    verify.add_argument(
        "--only", action="append", default=[], metavar="GROUP", help="one group of rows; repeatable"
    )

    mesh = command(
        "mesh",
        "write a scenario's mesh with its regions",
        "scenario",
        "--set",
        "--model",
        "--overwrite",
    )
    mesh.add_argument(
        "-o", "--output", required=True, type=Path, metavar="FILE", help=".msh, .xdmf or .vtu"
    )

    command("r0", "R0 of the whole domain", *_SOLVING, *_DRAWN, "--overwrite", "--at", "--json")

    steady = command(
        "steady",
        "the endemic state, or yearly cycle",
        *_SOLVING,
        *_DRAWN,
        "--overwrite",
        "--at",
        "--json",
    )
    steady.add_argument(
        "--from-initial", action="store_true", help="the state that [initial] leads to"
    )

    sweep = command(
        "sweep",
        "many runs, and a table of their results",
        *_SOLVING,
        "--fitted",
        "--overwrite",
        "--at",
    )
    sweep.add_argument(
        "--vary", action="append", default=[], metavar="KEY=A,B,C", help="repeat for a product"
    )
    sweep.add_argument(
        "--cases", type=Path, metavar="CSV", help="a row for each case, with keys as the header"
    )
    sweep.add_argument(
        "--r0", action="store_true", help="compute each case's R0 instead of running it"
    )

    job = "how a result changes with every unknown"
    gradient = command(
        "gradient", job, *_SOLVING[:3], "--fitted", "--overwrite", "--at", "--json", "-q --quiet"
    )
    gradient.add_argument(
        "--of", required=True, metavar="QUANTITY", help="r0, or a mean or count of summary.csv"
    )
    gradient.add_argument("--steady", action="store_true", help="of the steady state, not the run")
    gradient.add_argument("-o", "--output", type=Path, metavar="DIR", help="for the maps of fields")

    job = "fit the unknowns to surveys and cases"
    fit = resumable(command("fit", job, *_SOLVING, "--seed", "--at", "--json", "-q --quiet"))
    fit.add_argument("--predict", type=Path, metavar="SITES.csv", help="sites to predict at")
    fit.add_argument("--folds", type=int, metavar="K", help="score each observation held out")

    job = "choose where a budget for control prevents the most"
    plan = resumable(command("optimise", job, *_SOLVING, *_DRAWN, "--at", "--json"))
    plan.add_argument("--budgets", metavar="A,B,C", help="further ones, for the curve")

    front = command("front", "a front's position and speed in a run", "folder", "--json")
    front.add_argument("--field", default="humans")
    front.add_argument("--level", type=float, help="default: half of the highest value")
    for flag, end in (("--from", "start"), ("--to", "end")):
        front.add_argument(
            flag, dest=end, type=float, nargs="+", metavar="KM", help=f"the transect's {end}"
        )

    export = command(
        "export", "a run as a GeoTIFF, or its districts as a GeoPackage", "folder", "--overwrite"
    )
    export.add_argument(
        "-o", "--output", required=True, type=Path, metavar="FILE", help=".tif or .gpkg"
    )
    export.add_argument("--time", type=float, metavar="T", help="an output time; default: the last")
    export.add_argument(
        "--field", action="append", default=[], help="a band; repeatable; default: all"
    )
    export.add_argument("--resolution", type=float, metavar="KM", help="the pixel size")

    report = command("report", "an HTML page on a run, or a comparison of several")
    report.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    return top
