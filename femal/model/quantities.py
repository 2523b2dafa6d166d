"""The quantities that results hold, with their names, units and labels.

A new count of people is one entry of `COUNTS`. The tables of runs and steady states, gradients,
plans and reports all read that table.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace as Names
from typing import Literal

from femal.model.compartments import Model, Term

type Unit = Literal["", "share", "people"]


@dataclass(frozen=True)
class Quantity:
    name: str  # the name of its column or field
    label: str  # the text for an axis or a column's heading
    unit: Unit = ""


@dataclass(frozen=True, kw_only=True)
class Count(Quantity):
    """The integral over a region of the population's density times `per_person(model, y, p)`.

    `y` holds the compartments and `p` the parameters. A `cumulative` count is integrated over time
    too, so its term is a rate per day, and a steady state has none.
    """

    # Every model has the standard parameters, even one whose equations do not use them.
    per_person: Callable[[Model, Names, Names], Term]
    cumulative: bool = False
    unit: Unit = "people"
    # A report uses these titles for the count itself, for a fall in it, and for a rise.
    title: str
    fall: str
    rise: str


def _infected(model: Model, y: Names, p: Names) -> Term:
    humans = (c for c in model.compartments if c.species == "humans" and c.infected)
    return sum(getattr(y, c.name) for c in humans)


INFECTED = Count(
    "infected_people",
    "infected people",
    per_person=_infected,
    title="People infected",
    fall="Fewer people infected",
    rise="More people infected",
)
INCIDENCE = Count(
    "new_infections",
    "new infections, cumulative",
    per_person=lambda model, y, p: model.new_infections(y, p),
    cumulative=True,
    title="New infections",
    fall="Infections averted",
    rise="Extra infections",
)
# Any scenario with a population has these counts, and its tables list them in this order.
COUNTS = {count.name: count for count in [INFECTED, INCIDENCE]}

ELSEWHERE = Quantity("caught_elsewhere", "share of new infections caught elsewhere", "share")
ARRIVAL = Quantity("arrival_time", "arrival (day)")
R0 = Quantity("r0", "R0")

QUANTITIES = {
    quantity.name: quantity
    for quantity in [
        Quantity("humans", "infectious share of humans", "share"),
        Quantity("mosquitoes", "infectious share of mosquitoes", "share"),
        Quantity("humans_latent", "latent share of humans", "share"),
        Quantity("mosquitoes_latent", "latent share of mosquitoes", "share"),
        *COUNTS.values(),
        ELSEWHERE,
        ARRIVAL,
        R0,
        Quantity("local_r0", "local R0"),
        Quantity("mode", "principal mode (largest 1)"),
        Quantity("sensitivity", "∂R0/∂ln m, per unit of area"),
        Quantity("cost_per_averted", "cost of each one averted"),
    ]
}
