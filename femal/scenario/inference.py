"""The tables of a scenario that say what is unknown, and how it is to be fitted."""

from dataclasses import dataclass
from typing import Annotated

from femal.scenario import values
from femal.scenario.limits import OneOf, Positive, Whole


@dataclass(frozen=True, kw_only=True)
class Unknown:
    """A name for expressions to use, whose value `fit` finds. Until then it is its `mean`.

    Args:
        mean, sd: the mean and standard deviation of its normal prior.
        range: makes it a Matérn field, whose correlation falls to 0.13 at this many km. By default
            it is one number.
        learn: whether `fit` learns a field's sd and range, starting from these.
    """

    mean: Annotated[float, values.real] = 0.0
    sd: Annotated[float, Positive()] = 1.0
    range: Annotated[float | None, Positive()] = None
    learn: Annotated[bool, values.flag] = True


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The settings of a fit, such as which solution the observations are compared with.

    Args:
        state: "steady", which is the cycle where there is a `time.period`; or "run".
        draws: how many draws from the posterior make the intervals of predictions and maps.
        iterations: the most that the search for the mode may take in all.
        method: "normal" for Laplace's approximation, or "chain" for Markov chain Monte Carlo
            however costly a solve is. By default a chain runs where the approximation fails.
    """

    state: Annotated[str, OneOf(("steady", "run"))] = "steady"
    draws: Annotated[int, Whole(20, 10_000)] = 200
    iterations: Annotated[int, Whole(1, 100_000)] = 400
    method: Annotated[str | None, OneOf(("normal", "chain"))] = None
