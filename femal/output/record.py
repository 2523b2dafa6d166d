"""run.json: what was run, from which files, and with what."""

import datetime
import hashlib
import platform
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

import femal
from femal.diagnostics.equations import python_model_in_words
from femal.errors import InputError
from femal.output import files
from femal.output.kinds import Kind
from femal.scenario.resolved import input_files, resolved
from femal.scenario.scenario import Scenario

# Files beside an input that are part of it.
_COMPANIONS = {
    ".shp": (".dbf", ".prj", ".cpg"),
    ".xdmf": (".h5",),
    ".xmf": (".h5",),
    ".grd": (".gri",),
}


def new_record(
    kind: Kind, scenario: Scenario, inputs: dict[str, Any], mesh: dict[str, Any], comm: MPI.Comm
) -> dict[str, Any]:
    return {
        "format": files.FORMAT,
        "kind": kind.name,
        "status": "running",
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "scenario": resolved(scenario),
        "python_model": python_model_in_words(scenario),
        "inputs": inputs,
        "versions": {
            "femal": femal.__version__,
            "python": platform.python_version(),
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": " ".join(MPI.Get_library_version().splitlines()[0].strip("\0").split()),
            "numpy": np.__version__,
        },
        "ranks": comm.size,
        "warnings": [],
        "mesh": mesh,
        "solver": {"steps": 0, "newton_iterations": 0, "linear_iterations": 0, "seconds": 0.0},
    }


def sources(scenario: Scenario) -> dict[str, Path]:
    """Return the paths of the scenario's own file and of each file that it names, by key."""
    paths = input_files(scenario)
    if scenario.source is not None and scenario.source.is_file():
        paths["scenario"] = scenario.source.absolute()
    return paths


def checksums(scenario: Scenario) -> dict[str, dict[str, str]]:
    """Return the path and SHA-256 of each of the scenario's `sources`, by key."""
    paths = sources(scenario)
    sums = {path: checksum(path) for path in set(paths.values())}
    return {key: {"path": str(path), "sha256": sums[path]} for key, path in paths.items()}


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file and its companions, of a run's saved state, or of a folder."""
    if (path / files.CHECKPOINT).exists():
        parts = [path / files.read_json(path / files.CHECKPOINT)["file"]]
    elif path.is_dir():
        parts = sorted(part for part in path.iterdir() if part.is_file())
    else:
        beside = [path.with_suffix(suffix) for suffix in _COMPANIONS.get(path.suffix.lower(), ())]
        parts = [path, *(part for part in (*beside, Path(f"{path}.json")) if part.exists())]
    digest = hashlib.sha256()
    for part in parts:
        try:
            with part.open("rb") as file:
                hashlib.file_digest(file, lambda: digest)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", file=part) from error
    return digest.hexdigest()
