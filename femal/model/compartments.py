"""What a model is made of. The Ross-Macdonald model and a user's own are both built from these."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from types import SimpleNamespace
from typing import Any

from femal.errors import InputError, suggestion

# A number, a NumPy array or a UFL expression: the equations are arithmetic and take any of them.
type Term = Any
type Terms = Callable[[SimpleNamespace, SimpleNamespace], Mapping[str, Term]]


@dataclass(frozen=True)
class Parameter:
    """A parameter of your own `Model`. A scenario may give it any field.

    Args:
        default: its value where the scenario gives none.
        low, high: the closed range that its values must lie in.
        unit: for people to read, such as "1/day".
        positive: whether 0 is refused.
        may_be_infinite: whether infinity is allowed.
    """

    default: float
    _: KW_ONLY
    low: float = 0.0
    high: float = math.inf
    unit: str = ""
    positive: bool = False
    may_be_infinite: bool = False

    def refuses(self, values: Any) -> Any:
        """Which of these values are NaN or out of range."""
        # The upper bound has some slack, since averaging can round a share of 1 to just above it.
        inside = (values >= self.low) & (values <= self.high + 1e-12 * abs(self.high))
        if not self.may_be_infinite:
            inside &= abs(values) < math.inf
        if self.positive:
            inside &= values > 0
        return inside ^ True

    def complaint(self, value: float) -> str:
        """What is wrong with a value that it refuses."""
        if math.isnan(value):
            return "must be a number, but is NaN"
        if self.positive and value <= 0:
            need = "must be above 0"
        elif math.isfinite(self.high):
            need = f"must lie in [{self.low:g}, {self.high:g}]"
            need += " (a share, not a percentage)" if self.high == 1 and 2 <= value <= 100 else ""
        elif value < self.low:
            need = "must not be negative" if self.low == 0 else f"must be at least {self.low:g}"
        else:
            need = "must be finite"
        return f"{need}, but is {value:.10g}"


@dataclass(frozen=True)
class Compartment:
    """One unknown of your own `Model`: usually the share of a species that is in some state.

    Args:
        name: what terms, initial values and outputs call it.
        species: decides which boundary conditions apply. "humans" are weighted by the population
            and cured by mass treatment; "mosquitoes" drift with the wind.
        diffusion: the name of a parameter, such as "human_diffusion"; None if it stays put.
        infected: False for an immune or a susceptible class.
        disease_free: any field. It is the default at t = 0 and beyond a boundary, and the search
            for the state without infection starts from it.
        bounds: the range of its values, such as (0, inf) for a count.
        cured_to: for an infected one, the compartment that mass treatment moves its people to. By
            default they become susceptible.
    """

    name: str
    _: KW_ONLY
    species: str = "humans"
    diffusion: str | None = None
    infected: bool = True
    disease_free: Any = 0.0
    bounds: tuple[float, float] = (0.0, 1.0)
    cured_to: str | None = None

    @property
    def allowed(self) -> Parameter:
        """The values it may be given, at the start or at a boundary."""
        low, high = self.bounds
        return Parameter(min(max(0.0, low), high), low=low, high=high)

    @property
    def is_share(self) -> bool:
        """Whether its bounds are 0 and 1."""
        return tuple(self.bounds) == (0, 1)


@dataclass(frozen=True)
class Model:
    """A reaction-diffusion system: y_t = div(D grad y) + transmission(y, p) + reactions(y, p).

    Its functions get the compartments `y` and the parameters `p` as attributes, and may use
    arithmetic, UFL's functions, `visited` and `present`. Give it to a scenario as
    `ModelOptions(model)`.

    Args:
        compartments: the unknowns.
        reactions: returns terms by compartment, such as {"humans": -p.recovery_rate * y.humans}.
        transmission: returns the terms that make new infections, likewise. R0 is the number to
            divide them by for a rare infection neither to grow nor to decay. Give the step from
            mosquitoes to humans alone: with both steps, R0 comes out as its square root.
        parameters: those that it adds to the Ross-Macdonald ones, each a `Parameter` or a default.
        outputs: returns the fields that a run writes, by name; by default the compartments.
        incidence: returns the new infections for each person and day; by default the transmission
            to humans.
        terms: terms(y, test, p) returns a UFL form to add to the weak form's left side. It takes
            the slower general path.
        name: for messages and run.json.

    Example:
        Model(
            [Compartment("humans", diffusion="human_diffusion")],
            transmission=lambda y, p: {"humans": p.contact * y.humans * (1 - y.humans)},
            reactions=lambda y, p: {"humans": -p.recovery_rate * y.humans},
            parameters={"contact": 0.15},
        )
    """

    compartments: Sequence[Compartment]
    _: KW_ONLY
    reactions: Terms
    transmission: Terms | None = None
    parameters: Mapping[str, Parameter | float] = field(default_factory=dict)
    outputs: Terms | None = None
    incidence: Callable[[SimpleNamespace, SimpleNamespace], Term] | None = None
    terms: Callable[[SimpleNamespace, SimpleNamespace, SimpleNamespace], Any] | None = None
    name: str = "custom"

    def __post_init__(self) -> None:
        names = self.names
        if not names or len(set(names)) < len(names):
            raise InputError("a model needs compartments with distinct names", "model")
        for name in (*names, *self.parameters):
            if not name.isidentifier():
                raise InputError(f'"{name}" must be letters, digits and underscores', "model")
        for c in (c for c in self.compartments if c.cured_to is not None):
            key = f"model.compartments.{c.name}.cured_to"
            if not c.infected or c.species != "humans":
                raise InputError("only infected humans are cured", key)
            others = [o.name for o in self.compartments if o.species == "humans" and o is not c]
            if c.cured_to not in others:
                hint = suggestion(str(c.cured_to), others)
                raise InputError(f'"{c.cured_to}" is no other compartment of humans; {hint}', key)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the compartments, in order."""
        return tuple(compartment.name for compartment in self.compartments)

    def transmission_rates(self, y: SimpleNamespace, p: SimpleNamespace) -> list[Term]:
        """The transmission into each compartment, in their order."""
        return self._in_order(self.transmission(y, p) if self.transmission else {})

    def reaction_rates(self, y: SimpleNamespace, p: SimpleNamespace) -> list[Term]:
        """Every other local term of each compartment, in their order."""
        return self._in_order(self.reactions(y, p))

    def rates(self, y: SimpleNamespace, p: SimpleNamespace) -> list[Term]:
        """The whole local rate of change of each compartment, in their order."""
        pairs = zip(self.transmission_rates(y, p), self.reaction_rates(y, p), strict=True)
        return [transmitted + other for transmitted, other in pairs]

    def written(self, y: SimpleNamespace, p: SimpleNamespace) -> Mapping[str, Term]:
        """The fields a run writes, by name."""
        return self.outputs(y, p) if self.outputs else vars(y)

    def new_infections(self, y: SimpleNamespace, p: SimpleNamespace) -> Term:
        """New human infections per person and day."""
        if self.incidence:
            return self.incidence(y, p)
        pairs = zip(self.compartments, self.transmission_rates(y, p), strict=True)
        return sum(rate for c, rate in pairs if c.species == "humans" and c.infected)

    def _in_order(self, terms: Mapping[str, Term]) -> list[Term]:
        if not isinstance(terms, Mapping):
            raise InputError("its functions must return a dict of terms by compartment", "model")
        for name in terms:
            if name not in self.names:
                hint = suggestion(name, self.names)
                raise InputError(f'a term is given for no compartment "{name}"; {hint}', "model")
        return [terms.get(name, 0.0) for name in self.names]
