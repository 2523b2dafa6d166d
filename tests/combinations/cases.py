"""A combination of features, given numbers. femal and the reference both start from this."""

import random
from dataclasses import dataclass, replace

import numpy as np
from combinations import design

LENGTH, PERIOD, EVERY = 20.0, 20.0, 10.0  # km along x; days; days between outputs
# Per km. Nothing is symmetric or constant along an axis, and the coarsest cells resolve it.
WAVE = (0.17, -0.11, 0.07)
CROWD = 5.0  # in the model in counts, the people whom m is counted for
DIMENSIONS = {"line": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


@dataclass(frozen=True)
class Field:
    """A size, times a ripple in space, a swing in time, and a jump in the eastern region."""

    size: float
    ripple: float = 0.0
    swing: float = 0.0
    jump: float = 1.0

    def at(self, x, east, t=0.0):
        place = 1 + self.ripple * np.cos(x @ WAVE[: x.shape[-1]])
        season = 1 + self.swing * np.sin(2 * np.pi * t / PERIOD)
        return self.size * place * season * np.where(east, self.jump, 1.0)


# That model's `disease_free`. It is not at rest, and has another total than the initial state.
UNINFECTED = Field(1.1 * CROWD, ripple=0.3)


@dataclass(frozen=True)
class Campaign:
    """An intervention that repeats every period."""

    start: float
    coverage: Field
    east_only: bool
    end: float | None = None
    half_life: float | None = None
    multiply: tuple = ()
    cure: float = 0.0


@dataclass(frozen=True)
class Case:
    seed: int
    number: int
    choice: dict
    shape: tuple  # cubes along each axis
    stages: dict  # latent ones, by species
    parameters: dict
    population: Field | None
    wind: tuple
    initial: dict
    sides: tuple  # where the boundary condition holds
    species: tuple  # and for whom
    exchange: Field
    outside: dict
    campaigns: tuple
    end: float
    trips: tuple  # the shares of their time that west spends in the east, and east in the west

    def __getattr__(self, factor):
        if factor not in design.FACTORS:
            raise AttributeError(factor)
        return self.choice[factor]

    def __str__(self):
        words = [n if v is True else f"{n}={v}" for n, v in self.choice.items() if v is not False]
        return " ".join(words)

    @property
    def times(self):
        """Of the outputs."""
        start = 0.0 if self.command == "run" else self.end - PERIOD
        return np.arange(start, self.end + 1, EVERY)

    def scaled(self, name, factor):
        field = self.parameters[name]
        changed = {name: replace(field, size=factor * field.size)}
        return replace(self, parameters=self.parameters | changed)


def make(seed, number, **changes):
    choice = design.choose(seed, number) | changes
    rng = random.Random(f"numbers {seed} {number}")

    def field(size, ripple=0.0, swing=0.0, jump=1.0):
        size *= rng.uniform(0.85, 1.15)
        return Field(size, ripple, swing * choice["seasons"], jump if choice["regions"] else 1.0)

    shape = _shape(choice)
    h = LENGTH / shape[0]
    diffusion = LENGTH**2 / 16 if choice["stiff"] else 0.04 * h**2
    if choice["model"] == "counts":  # a cycle is reached only once its people have spread out
        diffusion = max(diffusion, LENGTH**2 / 60)
    sluggish = rng.random() < 0.4 and not choice["wind"] and choice["degree"] == 1
    # Otherwise R0 is well above 1: near it, a steady state magnifies every error.
    dies_out = rng.random() < 0.15 and choice["command"] == "steady"
    parameters = {
        "human_diffusion": field(diffusion, swing=rng.choice([0, 0.2]), jump=0.6),
        "mosquito_diffusion": field(diffusion * (0.001 if sluggish else 0.4)),
        "mosquitoes_per_human": field(0.3 if dies_out else 8, ripple=0.3, swing=0.4, jump=0.6),
        "biting_rate": field(0.3, jump=1.2),
        "mosquito_to_human": field(0.4),
        "human_to_mosquito": field(0.4),
        "recovery_rate": field(0.1, jump=1.3),
        "disease_death_rate": field(0.02),
        "human_birth_rate": field(0.01),
        "mosquito_death_rate": field(0.14),
        "importation_rate": field(0 if dies_out else rng.choice([0, 0, 0.002])),
    }
    if choice["human_latency"]:
        parameters["human_latency"] = field(3)
    if choice["mosquito_latency"]:
        parameters["mosquito_latency"] = field(4, swing=0.2, jump=1.3)
    if choice["model"] in ("immunity", "vaccine"):
        parameters["waning"] = field(0.1)
    if choice["model"] == "vaccine":
        parameters["vaccination"] = field(0.02, ripple=0.5, swing=0.6, jump=0.5)
    crowd = 40 if choice["population"] else 1
    if choice["model"] == "terms":
        parameters["speed"] = field(crowd * (0.5 if choice["stiff"] else 0.03 * h))

    built_in = choice["model"] in ("full", "reduced")
    species = ("humans",) if choice["model"] == "reduced" else ("humans", "mosquitoes")
    stages = {
        "humans": choice["human_latency"] * (2 if built_in else 1),
        "mosquitoes": choice["mosquito_latency"] * (2 if built_in and choice["degree"] == 1 else 1),
    }
    initial = {name: field(0.2, ripple=0.4) for name in species}
    initial |= {f"{name}_latent": field(0.08) for name in species if stages[name]}
    if choice["model"] in ("immunity", "vaccine"):
        initial["immune"] = field(0.1)
    if choice["model"] == "counts":
        initial["susceptible"] = field(CROWD, ripple=0.2)
    bounded = species[: rng.choice([1, 2, 2])]
    # Where cells are wide, some of these winds are upwinded and some are not.
    speed = 0.8 if choice["stiff"] else rng.choice([0.02, 0.06]) * h
    if choice["wind"] == "strong":  # wL / d is about 2,000
        speed, parameters["mosquito_diffusion"] = 0.5, field(0.005)
    wind = [field(speed * share, swing=0.3) for share in (rng.choice([-1, 1]), 0.4, -0.3)]
    return Case(
        seed,
        number,
        choice,
        shape,
        stages,
        parameters,
        field(crowd, ripple=0.4, jump=2) if choice["population"] else None,
        tuple(wind[: len(shape) * bool(choice["wind"])]),
        initial,
        {"no-flux": (), "fixed": ("left",), "exchange": ("left", "right")}[choice["boundary"]],
        bounded,
        field(0.6 if choice["stiff"] else 0.05 * h, swing=0.3),
        {} if dies_out else {name: field(0.2, ripple=0.2, swing=0.3) for name in bounded},
        _campaigns(choice, rng),
        30.0 if choice["command"] == "run" else rng.choice([2, 2.5]) * PERIOD,
        (rng.uniform(0.1, 0.4), rng.uniform(0.05, 0.2)) if choice["travel"] else (),
    )


def _shape(choice):
    """Stiff cases of the tuned path are fine enough for multigrid to have coarse levels."""
    if choice["degree"] == 2:
        shapes = [(8,), (6, 2), (4, 1, 1)]
    elif choice["stiff"] and choice["model"] != "terms":
        shapes = [(60,), (40, 4), (36, 2, 1)]
    else:
        shapes = [(12,), (8, 4), (6, 2, 2)]
    along, *across = shapes[DIMENSIONS[choice["cell"]] - 1]
    return along + choice["odd"], *across


def _campaigns(choice, rng):
    multiply = (("biting_rate", 0.7), ("mosquito_death_rate", 1.3), ("human_diffusion", 0.7))
    east_only = [choice["regions"] and rng.random() < 0.5 for _ in range(2)]
    nets = Campaign(
        3.0, Field(0.7), east_only[0], 12.0, rng.choice([None, 15.0]), multiply[: rng.randint(2, 3)]
    )
    treatment = Campaign(rng.choice([3.0, 4.5]), Field(0.5, ripple=0.3), east_only[1], cure=0.7)
    return (nets,) * choice["intervention"] + (treatment,) * choice["cure"]
