"""A scenario: everything a run needs. Its parts mirror the tables of the TOML file."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from femal.model.compartments import Model
from femal.model.interventions import Intervention
from femal.readers.sources import TableKeys
from femal.scenario import values
from femal.scenario.control import Optimise
from femal.scenario.domains import DomainSource
from femal.scenario.equations import Equations
from femal.scenario.fields import Field
from femal.scenario.inference import Fit, Unknown
from femal.scenario.limits import NOT_NEGATIVE, Between, OneOf, Positive, Whole
from femal.scenario.observations import Observations

SCHEMES = ("bdf", "esdirk", "crank-nicolson", "backward-euler")
LONGEST_RUN = 1e7  # days
TOLERANCE = Between(1e-12, 0.1)
MOST_STAGES = 50


@dataclass(frozen=True)
class ModelOptions:
    """Which equations to solve, and with which elements.

    Args:
        kind: "full", "reduced" (mosquitoes at their balance), a `Model` of your own, or "custom"
            for the equations given here as text.
        degree: the degree of the elements, 1 or 2.
        human_stages, mosquito_stages: how many latent stages, where there is a latency.
        compartments: by name, a dict of the arguments of `Compartment` and the expressions
            "transmission" and "reactions".
        parameters: those that the equations add: a default, or the arguments of `Parameter`.
        definitions: expressions by name, for the terms to share.
        outputs: expressions by name, to write beside the compartments.
        incidence: an expression for the new infections of each person and day; by default the
            transmission to humans.
        file: the Python file that `--model` took the model from, whose changes resuming notices.
    """

    kind: str | Model = "full"
    _: KW_ONLY
    degree: Annotated[int, Whole(1, 2)] = 1
    human_stages: Annotated[int, Whole(1, MOST_STAGES)] = 4
    mosquito_stages: Annotated[int, Whole(1, MOST_STAGES)] = 4
    compartments: Mapping[str, Mapping[str, Any]] | None = None
    parameters: Mapping[str, Any] | None = None
    definitions: Mapping[str, str | float] | None = None
    outputs: Mapping[str, str | float] | None = None
    incidence: str | None = None
    file: Path | None = None

    @cached_property
    def equations(self) -> Equations | None:
        """The equations that were given as text, if any, made ready to solve."""
        return Equations(self) if self.compartments else None

    @property
    def custom(self) -> Model | None:
        """The user's own model, if there is one."""
        if isinstance(self.kind, Model):
            return self.kind
        return self.equations.model if self.equations else None


@dataclass(frozen=True, kw_only=True)
class Gravity:
    """Trips in proportion to N^power (1 + distance / scale)^-decay, to a region of N people.

    Distances are between the centres of the regions' people.

    Args:
        away: the share of their time that people spend in other regions.
        power, scale, decay: by default after Marshall et al. (2018). The scale is in km.
    """

    away: Annotated[float, Between(0, 1)]
    power: Annotated[float, values.real] = 1.22
    scale: Annotated[float, Positive()] = 73.0
    decay: Annotated[float, NOT_NEGATIVE] = 1.91


@dataclass(frozen=True)
class Travel(TableKeys):
    """Time that people spend in other regions. It needs regions and a population.

    Args:
        table: a file with the columns origin, destination and share: the share of their time that
            the origin's residents spend there. Or a square matrix, with a row for each origin.
        gravity: a rule to make the shares by instead.
        nights: the mean length of a stay. With it, the table holds counts, in a column trips.
        days: the time over which those trips were counted; by default the periods of `time`.
        match, time, columns, dates, weeks, calendar, missing, decimal, add_rows, sheet, where: as
            for a `Table`.
    """

    table: Annotated[str | Path | None, values.existing] = None
    _: KW_ONLY
    gravity: Gravity | None = None
    nights: Annotated[float | None, Positive()] = None
    days: Annotated[float | None, Positive()] = None
    match: Annotated[str | None, values.text] = None


@dataclass(frozen=True)
class Boundary:
    """A condition on part of the boundary. Where several overlap, the later wins.

    Args:
        where: "all", a boundary's name or tag number, or a list of them.
        kind: "no-flux", "fixed", or "exchange": -D ∂u/∂n = rate (u - value).
        species: the species that it holds for, such as ["humans"]; by default all.
        rate: the rate of an "exchange", in km/day.
        values: the outside value by compartment, such as {"humans": 0.1}; by default 0.
    """

    where: Annotated[str | int | Sequence[str | int], values.labels] = "all"
    kind: Annotated[str, OneOf(("no-flux", "fixed", "exchange"))] = "no-flux"
    _: KW_ONLY
    species: Sequence[str] | None = None
    rate: Field | None = None
    values: Mapping[str, Field] = field(default_factory=dict)


@dataclass(frozen=True)
class Time:
    """How long to run, and how to step. Times are in days.

    Args:
        end: the last day.
        tolerance: the relative error that each step may make.
        step: the length of fixed steps, in place of error control.
        scheme: "bdf", "esdirk", "crank-nicolson" or "backward-euler". The default is "bdf", or
            "esdirk" with fixed steps.
        period: the days after which the seasons repeat. `r0` and `steady` need it if anything
            varies in time.
        start: the date of t = 0; by default 1 January of the first dated data's year.
    """

    end: Annotated[float, Positive(LONGEST_RUN)]
    _: KW_ONLY
    tolerance: Annotated[float, TOLERANCE] = 1e-4
    step: Annotated[float | None, Positive()] = None
    scheme: Annotated[str | None, OneOf(SCHEMES)] = None
    period: Annotated[float | None, Positive()] = None
    start: Annotated[datetime.date | None, values.date] = None


@dataclass(frozen=True)
class LonLat:
    """A probe's place on a map: `lon` in degrees east, and `lat` in degrees north."""

    lon: float
    lat: float


@dataclass(frozen=True, kw_only=True)
class Output:
    """What to write, and when. t = 0 and the end are always written.

    Args:
        every: the days between snapshots.
        times: further days to write.
        probes: places to follow, by name: coordinates in km, or a `LonLat`.
        fields: parameters and named fields to write in every snapshot.
        arrival_threshold: the infectious share of humans that counts as arrival.
    """

    every: Annotated[float | None, Positive()] = None
    times: Iterable[float] = ()
    probes: Mapping[str, Sequence[float] | LonLat] = field(default_factory=dict)
    fields: Sequence[str] = ()
    arrival_threshold: Annotated[float, Positive(1)] = 0.01


@dataclass(frozen=True)
class Scenario:
    """Everything that `run`, `r0`, `steady` and `check` need. Units are km and days.

    A field is a number; an expression such as "2 + x / 50"; a function f(x) or f(x, t), with x of
    shape (3, n); or a `Regions`, `MeshData`, `Raster`, `Table`, `Points` or `Monthly`.

    Args:
        domain: an `Interval`, `Rectangle`, `MeshFile`, `Outline` or `ExistingMesh`.
        time: how long to run.
        model: which equations; by default the full Ross-Macdonald model.
        fields: named fields, which expressions may use.
        parameters: fields by parameter. These are "human_diffusion" and "mosquito_diffusion", in
            km²/day; "mosquitoes_per_human"; the chances "mosquito_to_human" and
            "human_to_mosquito"; "biting_rate", "recovery_rate", "disease_death_rate",
            "human_birth_rate", "mosquito_death_rate" and "importation_rate", in 1/day;
            "human_latency" and "mosquito_latency", in days; "population", in people/km²; and
            "wind", a list with a field in km/day for each axis. `check` shows the defaults.
        initial: fields by compartment at t = 0, such as "humans" and "mosquitoes"; by default
            there is no infection.
        initial_from: the folder of a run or steady state to start from instead.
        boundaries: conditions other than no flux.
        interventions: campaigns of control.
        travel: time that people spend in other regions.
        unknowns: names for expressions to use, whose values `fit` finds.
        observations: the `Surveys` and `Cases` to fit to.
        fit: what they are compared with; by default the steady state.
        fitted: the folder of a fit, whose values the unknowns take in place of their means.
        optimise: a budget and costs, for the function of that name.
        output: when to write, and where to probe.
        petsc: PETSc's options, such as {"ksp_type": "gmres"}.
        source: the file that it was read from, for messages.

    Example:
        Scenario(Interval([0, 100]), Time(365), initial={"humans": "0.1 * (x < 5)"})
    """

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
    source: Path | None = None
    travel: Travel | None = None
    unknowns: Mapping[str, Unknown] = field(default_factory=dict)
    observations: Sequence[Observations] = ()
    fit: Fit | None = None
    fitted: str | Path | None = None
    optimise: Optimise | None = None
