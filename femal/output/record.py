"""run.json: what was run, from which files, and with what."""

import datetime
import hashlib
import platform
from collections.abc import Mapping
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
from femal.scenario.resolved import flattened, input_files, resolved
from femal.scenario.scenario import Scenario

# Files beside an input that are part of it.
_COMPANIONS = {".shp": (".dbf", ".prj", ".cpg"), ".xdmf": (".h5",), ".xmf": (".h5",)}


def new_record(
    kind: str, scenario: Scenario, inputs: dict[str, Any], mesh: dict[str, Any], comm: MPI.Comm
) -> dict[str, Any]:
    """`kind` is the command whose result it is."""
    return {
        "format": files.FORMAT,
        "kind": kind,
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
    """The scenario's own file, and each file it names, by key."""
    paths = input_files(scenario)
    if scenario.source is not None and scenario.source.is_file():
        paths["scenario"] = scenario.source.absolute()
    return paths


def checksums(scenario: Scenario) -> dict[str, dict[str, str]]:
    """The path and SHA-256 of each of its `sources`."""
    paths = sources(scenario)
    sums = {path: checksum(path) for path in set(paths.values())}
    return {key: {"path": str(path), "sha256": sums[path]} for key, path in paths.items()}


def differences(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> dict[str, str]:
    """How two records' scenarios and inputs differ, by key. A file may move if it is unchanged."""
    before, after = (dict(flattened(record["scenario"])) for record in (earlier, now))
    changed = {}
    for key in sorted(before.keys() | after.keys()):
        if key in earlier["inputs"] and key in now["inputs"]:
            if earlier["inputs"][key]["sha256"] != now["inputs"][key]["sha256"]:
                changed[key] = f"the contents of {after[key]} have changed"
        elif before.get(key) != after.get(key):
            changed[key] = (
                f"was {before.get(key, 'not given')}, but is now {after.get(key, 'not given')}"
            )
    # A record of format 1 need not describe its Python model.
    was, terms = earlier.get("python_model", {}), now["python_model"]
    for part in sorted(was.keys() | terms.keys()) if was and terms else ():
        if was.get(part) != terms.get(part):
            changed[f"model.{part}"] = f"was {was.get(part)}, but is now {terms.get(part)}"
    return changed


def refuse_changes(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    """A run resumes only as the same scenario, though it may end later."""
    if earlier.get("kind") != now["kind"]:
        raise InputError(
            f"the folder holds a result of `femal {earlier.get('kind')}`, "
            f"not of `femal {now['kind']}`",
            "--resume",
        )
    changed = differences(earlier, now)
    if now["scenario"]["time"]["end"] > earlier["scenario"]["time"]["end"]:
        del changed["time.end"]
    for key, change in changed.items():
        others = f" (and {', '.join(list(changed)[1:8])})" if len(changed) > 1 else ""
        raise InputError(f"{change}{others}; a resumed run may only extend time.end", key)


def checksum(path: Path) -> str:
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
