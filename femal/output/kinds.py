"""The kinds of result that a folder can hold, and their properties."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Kind:
    """A kind of result. `name` is the command's name, and is the "kind" in run.json."""

    name: str
    # Whether the model was solved. If not, there are no snapshots, and the result may be replaced
    # without --overwrite.
    is_solved: bool = True
    has_state: bool = True  # whether its fields are the model's compartments
    is_stepped: bool = False  # whether it was stepped in time from t = 0
    is_policy: bool = True  # whether a report should compare others with it
    # For resuming: the scenario's keys that may change, whether time.end may grow, and the
    # command's options that must stay the same.
    free_keys: tuple[str, ...] = ()
    may_extend: bool = True
    options: tuple[str, ...] = ()


RUN = Kind("run", is_stepped=True)
STEADY = Kind("steady")
R0 = Kind("r0", has_state=False)
CHECK = Kind("check", is_solved=False)
CONVERGENCE = Kind("converge", is_stepped=True)
GRADIENT = Kind("gradient", has_state=False)
FIT = Kind("fit", is_policy=False, free_keys=("fit.iterations", "fit.draws", "fit.method"))
PLAN = Kind("optimise", may_extend=False, options=("draws", "seed", "at"))

_KINDS = {kind.name: kind for kind in (RUN, STEADY, R0, CHECK, CONVERGENCE, GRADIENT, FIT, PLAN)}


def kind_of(record: Mapping[str, Any]) -> Kind:
    """Return a record's kind. One that only a later release knows gets the default properties."""
    name = str(record.get("kind"))
    return _KINDS.get(name) or Kind(name)


def solved_kind_of(record: Mapping[str, Any]) -> Kind:
    """Return the kind whose fields and tables a folder holds: for a plan, what it minimised."""
    return kind_of({"kind": record.get("solved", record["kind"])})
