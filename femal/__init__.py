"""Finite elements for the diffusive Ross-Macdonald model of malaria.

The names below are the public interface. Each is imported on first use, so that commands which
solve nothing start without DOLFINx.
"""

import importlib
from typing import Any

__version__ = "1.0.0"

_HOMES = {
    "errors": "FemalError InputError Interrupted OutputError SolveError",
    "model.compartments": "Compartment Model Parameter",
    "model.interventions": "Intervention",
    "scenario.domains": "ExistingMesh Interval MeshFile Outline Rectangle",
    "scenario.fields": "MeshData Monthly Points Raster Regions Table",
    "scenario.reader": "load",
    "scenario.scenario": "Boundary LonLat ModelOptions Output Scenario Time",
    "output.saved": "SavedRun",
    "report.figures": "plot",
    "studies.fronts": "FrontSpeed front_positions front_speed",
    "report.gis": "export",
    "report.writing": "write_report",
    "simulation.checking": "check",
    "simulation.equilibrium": "steady",
    "simulation.threshold": "r0",
    "simulation.result": "Result",
    "simulation.running": "run",
}
_MODULES = {name: f"femal.{home}" for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "theory":
        return importlib.import_module("femal.theory")
    if name not in _MODULES:
        raise AttributeError(f"module 'femal' has no attribute '{name}'")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "theory"]
