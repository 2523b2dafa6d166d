"""Finite elements for the diffusive Ross-Macdonald model of malaria.

The names below are the public interface. Each is imported on first use, so that commands which
solve nothing start without DOLFINx.
"""

import importlib
import time as _time
from typing import TYPE_CHECKING

_IMPORTED = _time.time()  # source files that changed later may not be the code that runs
__version__ = "1.1.0"
__all__ = [
    "Boundary",
    "Cases",
    "Compartment",
    "ExistingMesh",
    "FemalError",
    "Fit",
    "FrontSpeed",
    "Gravity",
    "InputError",
    "Interrupted",
    "Interval",
    "Intervention",
    "LonLat",
    "MeshData",
    "MeshFile",
    "Model",
    "ModelOptions",
    "Monthly",
    "Optimise",
    "Outline",
    "Output",
    "OutputError",
    "Parameter",
    "Points",
    "Raster",
    "Rectangle",
    "Regions",
    "Result",
    "SavedRun",
    "Scenario",
    "SolveError",
    "Surveys",
    "Table",
    "Time",
    "Travel",
    "Unknown",
    "check",
    "converge",
    "export",
    "fit",
    "front_positions",
    "front_speed",
    "gradient",
    "load",
    "optimise",
    "plot",
    "present",
    "r0",
    "run",
    "steady",
    "sweep",
    "visited",
    "write_report",
]

if TYPE_CHECKING:
    from femal import theory as theory
    from femal.errors import FemalError, InputError, Interrupted, OutputError, SolveError
    from femal.model.compartments import Compartment, Model, Parameter
    from femal.model.interventions import Intervention
    from femal.model.travel import present, visited
    from femal.output.saved import SavedRun
    from femal.readers.sources import Points, Raster, Table
    from femal.report.figures import plot
    from femal.report.gis import export
    from femal.report.writing import write_report
    from femal.scenario.control import Optimise
    from femal.scenario.domains import ExistingMesh, Interval, MeshFile, Outline, Rectangle
    from femal.scenario.fields import MeshData, Monthly, Regions
    from femal.scenario.inference import Fit, Unknown
    from femal.scenario.observations.cases import Cases
    from femal.scenario.observations.surveys import Surveys
    from femal.scenario.reader import load
    from femal.scenario.scenario import (
        Boundary,
        Gravity,
        LonLat,
        ModelOptions,
        Output,
        Scenario,
        Time,
        Travel,
    )
    from femal.simulation.checking import check
    from femal.simulation.commands import r0, run, steady
    from femal.simulation.result import Result
    from femal.studies.convergence.converging import converge
    from femal.studies.fits.fitting import fit
    from femal.studies.fronts import FrontSpeed, front_positions, front_speed
    from femal.studies.gradients import gradient
    from femal.studies.plans.optimising import optimise
    from femal.studies.sweep import sweep
else:  # out of a type checker's sight, which would let any name through
    _HOMES = {
        "errors": "FemalError InputError Interrupted OutputError SolveError",
        "model.compartments": "Compartment Model Parameter",
        "model.interventions": "Intervention",
        "scenario.domains": "ExistingMesh Interval MeshFile Outline Rectangle",
        "scenario.fields": "MeshData Monthly Regions",
        "readers.sources": "Points Raster Table",
        "scenario.reader": "load",
        "scenario.scenario": "Boundary Gravity LonLat ModelOptions Output Scenario Time Travel",
        "model.travel": "present visited",
        "scenario.inference": "Fit Unknown",
        "scenario.observations": "Cases Surveys",
        "studies.convergence.converging": "converge",
        "studies.fits.fitting": "fit",
        "studies.gradients": "gradient",
        "scenario.control": "Optimise",
        "studies.plans.optimising": "optimise",
        "studies.sweep": "sweep",
        "output.saved": "SavedRun",
        "report.figures": "plot",
        "studies.fronts": "FrontSpeed front_positions front_speed",
        "report.gis": "export",
        "report.writing": "write_report",
        "simulation.checking": "check",
        "simulation.commands": "r0 run steady",
        "simulation.result": "Result",
    }
    _MODULES = {name: f"femal.{home}" for home, names in _HOMES.items() for name in names.split()}

    def __getattr__(name: str) -> object:
        if name == "theory":
            return importlib.import_module("femal.theory")
        if name not in _MODULES:
            raise AttributeError(f"module 'femal' has no attribute '{name}'")
        return getattr(importlib.import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "theory"]
