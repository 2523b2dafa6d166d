"""R0, the equilibria and the linear spreading speed of any model with constant coefficients.

The model's terms are only evaluated, so derivatives are finite differences, good to about eight
digits. R0 is the leading eigenvalue of the next-generation matrix (Diekmann, Heesterbeek and Metz
1990; van den Driessche and Watmough 2002).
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

# The search for equilibria starts from this many random states.
STARTS = 80
# It also starts from states whose unbounded compartments are scaled up by each of these factors.
SCALES = np.geomspace(10, 1e7, 60)


class UniformModel:
    """A user's model with constant parameters, as a system of ordinary differential equations.

    The search for the disease-free state starts from `healthy`. The state `initial` sets the values
    of any conserved totals.
    """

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
        """Return the rates of change at the state `y`. With `closed`, leave out importation."""
        return self._terms(self.model.rates, y, closed)

    @cached_property
    def disease_free(self) -> Array | None:
        """The state at which the uninfected compartments settle without infection, or None."""
        start, others = self._healthy.copy(), ~self.infected
        # A conserved total that starts at 0 takes its value from the initial state instead. It is
        # put in the total's largest uninfected compartment.
        for total in self._conservation_laws(self.rates):
            if total @ start == 0 and (total * others).any():
                most = np.argmax(self._initial * (total != 0) * others - ~others)
                start[most] += total @ self._initial / total[most]

        def rates(y: Array) -> Array:
            return np.where(others, self.rates(np.where(others, y, start), closed=True), 0.0)

        if not np.abs(rates(start)).max() > 1e-13 * max(np.abs(start).max(), 1):
            return start if np.isfinite(rates(start)).all() else None
        totals, ended = self._conservation_laws(rates), _long_run(rates, start)
        found = self._root(rates, ended, totals, start)
        return None if found is None else np.where(others, found, start)

    @cached_property
    def linear(self) -> tuple[Array, Array]:
        """The Jacobians (F, -V) of transmission and of the other reactions.

        They are taken at the disease-free state, and cover only the infected compartments.
        """
        assert self.disease_free is not None
        state, block = self.disease_free, np.ix_(self.infected, self.infected)
        transmission, reactions = (
            jacobian_of(partial(self._terms, terms, closed=True), state, analytic=False)[block]
            for terms in (self.model.transmission_rates, self.model.reaction_rates)
        )
        return transmission, reactions

    @cached_property
    def _transport(self) -> Array:
        """Two rows: each compartment's diffusion, and 1 if the wind carries it or else 0."""
        return np.array(
            [
                (self._p[c.diffusion] if c.diffusion else 0.0, c.species == "mosquitoes")
                for c in self.model.compartments
            ],
            float,
        ).T

    def front(self, wind: float) -> tuple[float, float | None]:
        """Return the linear spreading speed, and the decay rate ξ of its edge exp(-ξ x)."""
        diffusion, drifts = self._transport[:, self.infected]
        speed, decay = pulled_front(np.add(*self.linear), diffusion, wind * drifts)
        # If nothing diffuses, the speed is only approached as ξ grows, so it is rounded.
        return (speed, decay) if decay else (round(speed, 5), None)

    def equilibria(self) -> list[Array]:
        """Return the equilibria that a multistart search finds, the most infected first."""
        random, totals = np.random.default_rng(0), self._conservation_laws(self.rates)
        reference = self._initial if (totals @ self._initial).all() else self._healthy
        usual = self._healthy if self.disease_free is None else self.disease_free
        size = np.where(np.isfinite(self._high), 1.0, max(np.abs([*usual, *reference]).max(), 1.0))
        starts = [
            usual,
            *(_long_run(self.rates, usual + share * size * self.infected) for share in (1e-3, 0.2)),
        ]
        for k in range(STARTS):
            state = self._random(random, size)
            # Half of the starts keep the uninfected compartments at their disease-free values.
            starts.append(np.where(self.infected, state, usual) if k % 2 else state)
        # The scale of an unbounded count may depend on the parameters alone, so many are tried.
        if (counted := ~np.isfinite(self._high)).any():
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
        """Return an equilibrium's values and its linear stability, as plain data.

        The eigenvalues are those of the Jacobian on the disturbances that keep the conserved
        totals.
        """
        jacobian, totals = (
            jacobian_of(self.rates, state, analytic=False),
            self._conservation_laws(self.rates),
        )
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
                np.nan_to_num(jacobian), self._transport[0], self.wind * self._transport[1]
            ),
            "jacobian": np.nan_to_num(jacobian).tolist(),
            "eigenvalues": values.real.tolist(),
            "eigenvalues_imaginary": values.imag.tolist(),
        }

    def _terms(
        self, terms: Callable[[Names, Names], Sequence[Any]], y: Array, closed: bool = False
    ) -> Array:
        """Evaluate `terms` at the state `y`. A value that is not real and finite becomes NaN."""
        p = self._p | {"importation_rate": 0.0} if closed else self._p
        try:
            # With NumPy's floats, 0 / 0 raises nothing and makes only its own term NaN.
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
        """Draw a state within the bounds, on the scale of `size` and most often log-uniformly."""
        shares = (
            10 ** random.uniform(-3, 0, len(size))
            if random.random() < 0.7
            else random.random(len(size))
        )
        spare = np.where(np.isfinite(self._high), 1.0, 10 ** random.uniform(0, 1))
        return np.clip(size * shares * spare, self._low, self._high)

    def _conservation_laws(self, rates: Callable[[Array], Array]) -> Array:
        """Return the conservation laws: a row of weights w for each total with w · rates = 0.

        The rows span the null space of the rates at random states. A pivoted QR factorisation
        chooses one compartment for each row, which has the weight 1 there and 0 in the other rows.
        """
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
        """Return an equilibrium whose conserved totals are those of `reference`.

        It is found from `start` by the Levenberg-Marquardt method (Moré 1978). Return None if that
        fails, or ends outside the bounds.
        """

        def residual(y: Array) -> Array:
            return np.nan_to_num(np.append(rates(y), totals @ (y - reference)), nan=1e10)

        options = {"xtol": 1e-14, "ftol": 1e-14}
        root = optimize.root(residual, start, method="lm", options=options).x
        size = np.where(np.isfinite(self._high), 1.0, max(np.abs(root).max(), 1.0))
        root = np.where(np.abs(root) < 1e-10 * size, 0.0, root)
        inside = (root >= self._low).all() and (root <= self._high + 1e-12).all()
        return root if inside and np.abs(residual(root)).max() < 1e-11 * size.max() else None


def own_summary(model: UniformModel) -> dict[str, Any]:
    """Return the results for a user's model, in the form that `summary` has for built-in ones."""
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


def _persistent_compartments(model: UniformModel) -> str:
    """List, for a message, the infected compartments that do not decay without transmission."""
    rates, modes = np.linalg.eig(model.linear[1])
    held = np.abs(modes[:, rates.real > -1e-10]).max(axis=1, initial=0.0) > 1e-6
    return listed(np.compress(model.infected, model.model.names)[held].tolist())


def _threshold(model: UniformModel, obstacle: str, is_free: bool) -> dict[str, tuple[Any, str]]:
    """Return R0, the growth rate and the front's speeds, each as (value, reason if it is None).

    `obstacle`, unless it is empty, is a reason why none of them exists. `is_free` is whether the
    disease-free state is an equilibrium of the whole model, importation included.
    """
    keys = ["r0", "growth_rate", "spreading_speed", "front_decay"]
    keys += ["spreading_speed_upwind"] * bool(model.wind)
    if not model.infected.any():
        obstacle = "no compartment is infected"
    if not obstacle:
        transmission, reactions = model.linear
        jacobian, coupling = transmission + reactions, ~np.eye(len(reactions), dtype=bool)
        if not np.isfinite(jacobian).all():
            obstacle = "the terms have no finite slope where there is no infection"
        elif min(jacobian[coupling].min(initial=0), reactions[coupling].min(initial=0)) < -1e-9:
            obstacle = "one infected compartment lowers another while infection is rare"
    if obstacle:
        return dict.fromkeys(keys, (None, obstacle))
    growth = spectral_abscissa(jacobian)
    no_front = "a rare infection does not grow, so no front is pulled by its edge"
    if not is_free:
        no_front = "infection arises in every place at once"
    found: dict[str, tuple[Any, str]] = dict.fromkeys(keys, (None, no_front))
    found["growth_rate"] = growth, ""
    if model.model.transmission is None:
        found["r0"] = None, "no term is marked as the `transmission`"
    elif lasting := _persistent_compartments(model):
        cause = f"infections in {lasting} never end, or multiply without transmission"
        found["r0"] = None, f"infinite: {cause}"
    else:
        next_generation = -np.linalg.solve(reactions, transmission)
        found["r0"] = spectral_abscissa(next_generation) + 0.0, ""
    if growth > 1e-9 and is_free:
        speed, decay = model.front(model.wind)
        found |= {"spreading_speed": (speed, ""), "front_decay": (decay, "nothing diffuses")}
        if model.wind:
            found["spreading_speed_upwind"] = model.front(-model.wind)[0], ""
    return found


def _long_run(rates: Callable[[Array], Array], start: Array) -> Array:
    """Integrate from `start` for 1e7 days or at most 3000 steps, and return the last state."""
    with warnings.catch_warnings(action="ignore"):
        solver = integrate.LSODA(lambda t, y: rates(y), 0.0, start, 1e7, rtol=1e-8, atol=1e-12)
        for _ in range(3000):
            if solver.status != "running":
                break
            solver.step()
    return np.nan_to_num(solver.y)
