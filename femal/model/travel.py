"""Mixing between regions by residence times. Without travel, both means are the identity.

Pᵢⱼ is the share of their time that the Nᵢ residents of region i spend in region j, sᵢ = 1 - Σⱼ Pᵢⱼ
is the rest, and ⟨f⟩ᵢ is the mean of f over them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from femal.model.compartments import Term

VISITED, PRESENT = "visited", "present"

# A mixer takes VISITED or PRESENT and a term, and returns the term that stands for that mean of it.
type Mixer = Callable[[str, Term], Term]

_mixer: ContextVar[Mixer] = ContextVar("mixer", default=lambda kind, term: term)


def visited(term: Term) -> Term:
    """The mean of `term` over the places where a resident spends time, for a `Model`'s equations.

    In region i it is sᵢ f + Σⱼ Pᵢⱼ ⟨f⟩ⱼ. Give it the force of infection on people.
    """
    return _mixer.get()(VISITED, term)


def present(term: Term) -> Term:
    """The mean of `term` over the people who are at a place, for a `Model`'s equations.

    In region i it is (sᵢ Nᵢ f + Σⱼ Pⱼᵢ Nⱼ ⟨f⟩ⱼ) / (sᵢ Nᵢ + Σⱼ Pⱼᵢ Nⱼ). Give it the infectious share
    of people, which is what mosquitoes bite.
    """
    return _mixer.get()(PRESENT, term)


def current_mixer() -> Mixer:
    return _mixer.get()


@contextmanager
def mixing(mixer: Mixer) -> Iterator[None]:
    """Make `visited` and `present` call this mixer while the block evaluates a model's terms."""
    token = _mixer.set(mixer)
    try:
        yield
    finally:
        _mixer.reset(token)
