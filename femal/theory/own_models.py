"""R0, the equilibria and the linear spreading speed of any model with constant coefficients.

Its terms are only evaluated, so derivatives are differences, good to about eight digits.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from types import SimpleNamespace as Names
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, linalg, optimize

from femal.errors import InputError, listed
from femal.model.compartments import Model
from femal.theory.linear import jacobian_of, patterns, pulled_front, spectral_abscissa

type Array = NDArray[np.float64]

# The search for equilibria starts from this many states.
STARTS = 80
# And from counts that are this many times as large.
SCALES = np.geomspace(10, 1e7, 60)


class UniformModel:
    """`healthy` starts the search for the state without infection; `initial` sets the totals."""

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        healthy: Sequence[float],
        initial: Sequence[float],
        wind: float,
    ) -> None:
        self.model, self.wind, self._p = model, wind, dict(parameters)
        self.infected = np.array([c.infected for c in model.compartments])
        self._healthy, self._initial = np.array(healthy), np.array(initial)
        self._low, self._high = np.array([c.bounds for c in model.compartments], float).T
        try:
            self._terms(model.rates, self._random(np.random.default_rng(0), np.ones(len(healthy))))
        except (AttributeError, TypeError) as error:
            raise InputError(
                f"its terms could not be evaluated for numbers: {error}", "model"
            ) from error

    def rates(self, y: Array, closed: bool = False) -> Array:
        """`closed` leaves out importation."""
        return self._terms(self.model.rates, y, closed)

    @cached_property
    def disease_free(self) -> Array | None:
        """Where the other compartments settle without infection, if they do."""
        start, others = self._healthy.copy(), ~self.infected
        for total in self._totals(self.rates):
            if total @ start == 0 and (total * others).any():
                most = np.argmax(self._initial * (total != 0) * others - ~others)
                start[most] += total @ self._initial / total[most]

        def rates(y: Array) -> Array:
            return np.where(others, self.rates(np.where(others, y, start), closed=True), 0.0)

        if not np.abs(rates(start)).max() > 1e-13 * max(np.abs(start).max(), 1):
            return start if np.isfinite(rates(start)).all() else None
        totals, ended = self._totals(rates), _followed(rates, start)
        found = self._root(rates, ended, totals, start)
        return None if found is None else np.where(others, found, start)

    @cached_property
    def linear(self) -> tuple[Array, Array]:
        """The slopes of the transmission and of the other reactions, for a rare infection."""
        assert self.disease_free is not None
        state, block = self.disease_free, np.ix_(self.infected, self.infected)
        transmission, reactions = (
            jacobian_of(partial(self._terms, terms, closed=True), state, analytic=False)[block]
            for terms in (self.model.transmission_rates, self.model.reaction_rates)
        )
        return transmission, reactions

    @cached_property
    def _movement(self) -> Array:
        """A row of the compartments' diffusion, and one of whether the wind carries them."""
        return np.array(
            [
                (self._p[c.diffusion] if c.diffusion else 0.0, c.species == "mosquitoes")
                for c in self.model.compartments
            ],
            float,
        ).T

    def front(self, wind: float) -> tuple[float, float | None]:
        """The least speed of an edge exp(-ξ x), and that ξ."""
        diffusion, drifts = self._movement[:, self.infected]
        speed, decay = pulled_front(np.add(*self.linear), diffusion, wind * drifts)
        # Where nothing diffuses, the speed is only a limit.
        return (speed, decay) if decay else (round(speed, 5), None)

    def equilibria(self) -> list[Array]:
        """Those that searches from many starts find, the most infected first."""
        random, totals = np.random.default_rng(0), self._totals(self.rates)
        reference = self._initial if (totals @ self._initial).all() else self._healthy
        usual = self._healthy if self.disease_free is None else self.disease_free
        size = np.where(np.isfinite(self._high), 1.0, max(np.abs([*usual, *reference]).max(), 1.0))
        starts = [
            usual,
            *(_followed(self.rates, usual + share * size * self.infected) for share in (1e-3, 0.2)),
        ]
        for k in range(STARTS):
            state = self._random(random, size)
            # Half of them keep the others where they are without infection.
            starts.append(np.where(self.infected, state, usual) if k % 2 else state)
        if (counted := ~np.isfinite(self._high)).any():  # whose size only the parameters may show
            starts += [self._random(random, size * np.where(counted, s, 1)) for s in SCALES]
        found: list[Array] = []
        for start in starts:
            root = self._root(self.rates, start, totals, reference)
            if root is not None and all(
                (np.abs(root - old) > 1e-6 * np.maximum(size, np.abs(old))).any() for old in found
            ):
                found.append(root)
        return sorted(found, key=lambda state: -(state / size)[self.infected].sum())

    def described(self, state: Array) -> dict[str, Any]:
        """With the eigenvalues of disturbances that keep the conserved totals."""
        jacobian, totals = jacobian_of(self.rates, state, analytic=False), self._totals(self.rates)
        basis = linalg.null_space(totals) if len(totals) else np.eye(len(state))
        values = np.linalg.eigvals(basis.T @ np.nan_to_num(jacobian) @ basis)
        values = values[np.argsort(-values.real)]
        leading = values.real.max(initial=-1.0)
        return {
            **dict(zip(self.model.names, state.tolist(), strict=True)),
            "stability": "neutral"
            if abs(leading) < 1e-9
            else "stable"
            if leading < 0
            else "unstable",
            "patterns": patterns(
                np.nan_to_num(jacobian), self._movement[0], self.wind * self._movement[1]
            ),
            "jacobian": np.nan_to_num(jacobian).tolist(),
            "eigenvalues": values.real.tolist(),
            "eigenvalues_imaginary": values.imag.tolist(),
        }

    def _terms(
        self, terms: Callable[[Names, Names], Sequence[Any]], y: Array, closed: bool = False
    ) -> Array:
        p = self._p | {"importation_rate": 0.0} if closed else self._p
        try:
            # With NumPy's numbers, 0 / 0 spoils only the term that it is in.
            given = Names(**dict(zip(self.model.names, y.astype(float), strict=True)))
            with np.errstate(all="ignore"):
                values = [
                    term if isinstance(term, complex) else float(term)
                    for term in terms(given, Names(**p))
                ]
        except (ArithmeticError, ValueError):
            return np.full(len(y), np.nan)
        return np.where(np.iscomplex(values) | np.isinf(values), np.nan, np.real(values))

    def _random(self, random: np.random.Generator, size: Array) -> Array:
        shares = (
            10 ** random.uniform(-3, 0, len(size))
            if random.random() < 0.7
            else random.random(len(size))
        )
        spare = np.where(np.isfinite(self._high), 1.0, 10 ** random.uniform(0, 1))
        return np.clip(size * shares * spare, self._low, self._high)

    def _totals(self, rates: Callable[[Array], Array]) -> Array:
        """A row of weights for each sum of compartments whose rates cancel."""
        random, count = np.random.default_rng(1), len(self.infected)
        table = np.array([rates(random.uniform(0.05, 1, count)) for _ in range(4 * count + 8)])
        table = table[np.isfinite(table).all(axis=1)]
        basis = linalg.null_space(
            table / (np.abs(table).max(axis=1, keepdims=True) + 1e-300), 1e-11
        ).T
        if not len(basis):
            return basis
        pivots = linalg.qr(basis, pivoting=True)[2][: len(basis)]
        return np.round(np.linalg.solve(basis[:, pivots], basis), 9)

    def _root(
        self, rates: Callable[[Array], Array], start: Array, totals: Array, reference: Array
    ) -> Array | None:
        def residual(y: Array) -> Array:
            return np.nan_to_num(np.append(rates(y), totals @ (y - reference)), nan=1e10)

        options = {"xtol": 1e-14, "ftol": 1e-14}
        root = optimize.root(residual, start, method="lm", options=options).x
        size = np.where(np.isfinite(self._high), 1.0, max(np.abs(root).max(), 1.0))
        root = np.where(np.abs(root) < 1e-10 * size, 0.0, root)
        inside = (root >= self._low).all() and (root <= self._high + 1e-12).all()
        return root if inside and np.abs(residual(root)).max() < 1e-11 * size.max() else None


def own_summary(model: UniformModel) -> dict[str, Any]:
    """As `summary` does for the built-in models."""
    states = model.equilibria()
    free, infected = model.disease_free, model.infected
    endemic = [model.described(state) for state in states if state[infected].any()]
    endemic.sort(key=lambda state: state["stability"] != "stable")
    is_free = free is not None and np.abs(model.rates(free)[infected]).max(initial=0.0) < 1e-12
    unsettled = "the other compartments settle in no state without infection"
    values: dict[str, tuple[Any, str]] = {
        **_threshold(model, unsettled if free is None else "", is_free),
        "disease_free": (
            model.described(free) if free is not None and is_free else None,
            unsettled if free is None else "infection arises even where there is none",
        ),
        "endemic": (
            endemic[0] if endemic else None,
            "no search found an equilibrium with infection",
        ),
        "equilibria": (
            [model.described(state) for state in states]
            if 0 < len(states) <= STARTS // 4
            else None,
            "they form a continuum" if states else "no search found one",
        ),
    }
    return {
        "model": model.model.name,
        "compartments": list(model.model.names),
        **{key: value for key, (value, _) in values.items()},
        "reasons": {key: reason for key, (value, reason) in values.items() if value is None},
    }


def _lasting(model: UniformModel) -> str:
    """The infected compartments that the reactions alone never empty."""
    rates, modes = np.linalg.eig(model.linear[1])
    held = np.abs(modes[:, rates.real > -1e-10]).max(axis=1, initial=0.0) > 1e-6
    return listed(np.compress(model.infected, model.model.names)[held].tolist())


def _threshold(model: UniformModel, obstacle: str, is_free: bool) -> dict[str, tuple[Any, str]]:
    keys = ["r0", "growth_rate", "spreading_speed", "front_decay"]
    keys += ["spreading_speed_upwind"] * bool(model.wind)
    if not model.infected.any():
        obstacle = "no compartment is infected"
    if not obstacle:
        transmission, reactions = model.linear
        slopes, between = transmission + reactions, ~np.eye(len(reactions), dtype=bool)
        if not np.isfinite(slopes).all():
            obstacle = "the terms have no finite slope where there is no infection"
        elif min(slopes[between].min(initial=0), reactions[between].min(initial=0)) < -1e-9:
            obstacle = "one infected compartment lowers another while infection is rare"
    if obstacle:
        return dict.fromkeys(keys, (None, obstacle))
    growth = spectral_abscissa(slopes)
    no_front = "a rare infection does not grow, so no front is pulled by its edge"
    if not is_free:
        no_front = "infection arises in every place at once"
    found: dict[str, tuple[Any, str]] = dict.fromkeys(keys, (None, no_front))
    found["growth_rate"] = growth, ""
    if model.model.transmission is None:
        found["r0"] = None, "no term is marked as the `transmission`"
    elif lasting := _lasting(model):
        cause = f"infections in {lasting} never end, or multiply without transmission"
        found["r0"] = None, f"infinite: {cause}"
    else:
        generations = -np.linalg.solve(reactions, transmission)
        found["r0"] = spectral_abscissa(generations) + 0.0, ""
    if growth > 1e-9 and is_free:
        speed, decay = model.front(model.wind)
        found |= {"spreading_speed": (speed, ""), "front_decay": (decay, "nothing diffuses")}
        if model.wind:
            found["spreading_speed_upwind"] = model.front(-model.wind)[0], ""
    return found


def _followed(rates: Callable[[Array], Array], start: Array) -> Array:
    """Where a long run ends, or wherever it is when it has had its share of work."""
    with warnings.catch_warnings(action="ignore"):
        solver = integrate.LSODA(lambda t, y: rates(y), 0.0, start, 1e7, rtol=1e-8, atol=1e-12)
        for _ in range(3000):
            if solver.status != "running":
                break
            solver.step()
    return np.nan_to_num(solver.y)
