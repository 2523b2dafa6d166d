"""A scenario: everything a run needs. Its parts mirror the tables of the TOML file."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

from femal.model.compartments import Model
from femal.model.interventions import Intervention
from femal.scenario.domains import DomainSource
from femal.scenario.fields import Field


@dataclass(frozen=True)
class ModelOptions:
    """Which equations, and their elements. `kind` is "full", "reduced" or a `Model`."""

    kind: str | Model = "full"
    _: KW_ONLY
    degree: int = 1
    human_stages: int = 4
    mosquito_stages: int = 4

    @property
    def custom(self) -> Model | None:
        """The user's own model, if there is one."""
        return self.kind if isinstance(self.kind, Model) else None


@dataclass(frozen=True)
class Boundary:
    """A "no-flux", "fixed" or "exchange" condition, with outside `values` by compartment."""

    where: str | int | Sequence[str | int] = "all"
    kind: str = "no-flux"
    _: KW_ONLY
    species: Sequence[str] | None = None  # None: every species
    rate: Field | None = None
    values: Mapping[str, Field] = field(default_factory=dict)


@dataclass(frozen=True)
class Time:
    """How long to run, in days, and how to step."""

    end: float
    _: KW_ONLY
    tolerance: float = 1e-4
    step: float | None = None
    scheme: str | None = None  # None: "bdf" with error control, "esdirk" with fixed steps
    period: float | None = None
    start: datetime.date | None = None


@dataclass(frozen=True)
class LonLat:
    """A place in degrees east and north."""

    lon: float
    lat: float


@dataclass(frozen=True, kw_only=True)
class Output:
    """When to write, and where to probe. t = 0 and the end are always written."""

    every: float | None = None
    times: Sequence[float] = ()
    probes: Mapping[str, Sequence[float] | LonLat] = field(default_factory=dict)
    fields: Sequence[str] = ()  # parameters and named fields to write at every output time
    arrival_threshold: float = 0.01  # the infectious share of humans that counts as arrival


@dataclass(frozen=True)
class Scenario:
    """A domain, a model with its parameters, a start, and what to write."""

    domain: DomainSource
    time: Time
    _: KW_ONLY
    model: ModelOptions = field(default_factory=ModelOptions)
    fields: Mapping[str, Field] = field(default_factory=dict)
    parameters: Mapping[str, Field | Sequence[Field]] = field(default_factory=dict)
    initial: Mapping[str, Field] = field(default_factory=dict)
    initial_from: str | Path | None = None
    boundaries: Sequence[Boundary] = ()
    interventions: Sequence[Intervention] = ()
    output: Output = field(default_factory=Output)
    petsc: Mapping[str, Any] = field(default_factory=dict)
    source: Path | None = None  # the file it was read from, for messages
