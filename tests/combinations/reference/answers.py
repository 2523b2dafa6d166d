"""What `run`, `r0` and `steady` should find, by NumPy and SciPy alone."""

from dataclasses import replace

import numpy as np
from combinations.cases import PERIOD
from combinations.design import varies
from combinations.reference.equations import Equations
from combinations.reference.stepping import Stepper, factorised
from scipy.sparse.linalg import eigs, splu

STEP = 1.0  # days


def answers(case, step=STEP):
    """Numbers, columns of the summary and last nodal values, named as femal names them."""
    return {"run": _run, "r0": _r0, "steady": _steady}[case.command](case, step)


def _run(case, step):
    equations = Equations(case)
    return _history(equations, equations.start(), step)


def _r0(case, step):
    linearisation = _linearisation(case, step)
    r0, mode = _threshold(linearisation, step)
    humans = mode[: linearisation.reactions.ill].sum(axis=0)
    found = {"r0": r0, "growth_rate": _growth(linearisation, step), "mode": humans / humans.max()}
    found |= {
        n: y
        for n, y in _fields(linearisation, linearisation.base).items()
        if n in ("immune", "susceptible")
    }
    # For degree 2, femal sums the sensitivity over the nodes, which is not the exact derivative.
    if case.regions and case.degree == 1:
        found["elasticity"] = _elasticity(case, step, r0, mode, linearisation.base)
    return found


def _linearisation(case, step, start=None):
    """Its `base` is the state without infection, at the start of the period if there is one."""
    linearisation = Equations(case, linearisation=True)
    linearisation.base = np.where(
        linearisation.fixed,
        linearisation.outside(0.0),
        linearisation.uninfected() if start is None else start,
    )
    if case.model in ("counts", "vaccine"):
        linearisation.base = _settled(linearisation, linearisation.base, step)
    return linearisation


def _settled(equations, y, step):
    case = equations.case
    if varies(case.choice):
        stepper = Stepper(equations, step)
        return _fixed_point(lambda y: stepper.advance(y, *case.times[[0, -1]]), y)
    y = Stepper(equations, 3.0).advance(y, 0.0, 60.0)
    for _ in range(10):
        residual = np.where(equations.fixed, 0.0, equations(0.0, y))
        if np.abs(residual).max() < 1e-8:
            return y
        # As an implicit step of a million days, it keeps any total.
        y = y - factorised(equations, equations.jacobian(0.0, y) - 1e-6 * equations.mass)(residual)
    raise ArithmeticError("the reference found no steady state")


def _elasticity(case, step, r0, mode, base):
    """To m in the east. The difference is central: R0 bends sharply where two places compete."""
    m, ends = case.parameters["mosquitoes_per_human"], []
    change = 2e-3 if varies(case.choice) else 1e-4  # a cycle is found less exactly
    for factor in (1 - change, 1 + change):
        changed = {"mosquitoes_per_human": replace(m, jump=factor * m.jump)}
        linearisation = Equations(
            replace(case, parameters=case.parameters | changed), linearisation=True
        )
        linearisation.base = base
        ends.append(_threshold(linearisation, step, (r0, mode))[0])
    return (ends[1] - ends[0]) / (2 * change * r0)


def _steady(case, step):
    equations = Equations(case)
    start, healthy = equations.start(), equations.reactions.healthy
    everyone = healthy * start[: equations.reactions.people].sum(axis=0) * (case.model == "counts")
    if (
        not case.outside
        and (growth := _growth(linearisation := _linearisation(case, step, everyone), step)) < 0
    ):
        found = {"endemic": False, "stable": True} | _fields(equations, linearisation.base)
        # A healthy class settles at its own rate, which only a steady state's growth rate counts.
        return found | ({} if healthy.any() else {"growth_rate": growth})
    found, y = {"endemic": True, "stable": True}, _settled(equations, start, step)
    if varies(case.choice):
        return found | _history(equations, y, step)
    return found | _fields(equations, y) | {"growth_rate": _rightmost(equations, y)}


def _fields(equations, y):
    names = np.array(equations.reactions.names)
    return {str(name): y[names == name].sum(axis=0) for name in names}


def _history(equations, y, step):
    stepper, times, weights = Stepper(equations, step), equations.case.times, equations.space.local
    weights, rows = weights.weights, []
    for earlier, t in zip([times[0], *times], times, strict=False):
        y = stepper.advance(y, earlier, t)
        values = equations.at_points(y)
        row = {
            f"{n}_mean": weights @ f / weights.sum() for n, f in _fields(equations, values).items()
        }
        if equations.case.population:
            ill = values[: equations.reactions.ill].sum(axis=0)
            row["infected_people"] = weights @ (equations.density[0] * ill)
            row["new_infections"] = stepper.new_infections
        rows.append(row)
    return _fields(equations, y) | {name: np.array([r[name] for r in rows]) for name in rows[0]}


def _unknowns(equations):
    """Not fixed nodes; nor, for a rare infection, the healthy, who feed nothing back."""
    return ~equations.fixed & ~(equations.reactions.healthy & equations.linearisation)


def _rightmost(equations, y):
    kept = _unknowns(equations).ravel()
    jacobian, mass = (m[kept][:, kept] for m in (equations.jacobian(0.0, y), equations.mass))
    operator = splu((mass - jacobian).tocsc()).solve(mass.toarray())  # nothing grows at 1 a day
    values = eigs(operator, 6, v0=np.ones(len(operator)), ncv=min(60, len(operator)), tol=1e-9)[0]
    rates = 1 - 1 / values
    return rates[np.abs(rates) > 1e-7].real.max()  # no disturbance changes a conserved total


def _growth(linearisation, step):
    linearisation.boost = 1.0
    if not varies(linearisation.case.choice):
        return _rightmost(linearisation, linearisation.base)
    period = _period_map(linearisation, step / 3)  # unchecked, infection may double in a day
    mode = _fixed_point(lambda y: (image := period(y)) / image.max(), _frozen(linearisation)[1])
    return np.log(period(mode).max()) / PERIOD


def _frozen(linearisation):
    """The next-generation matrix's leading eigenvalue at t = 0, and the infection it leads to."""
    kept, mode = _unknowns(linearisation), np.zeros(linearisation.fixed.shape)
    jacobians = []
    for linearisation.boost in (0.0, 1.0):
        jacobians.append(
            linearisation.jacobian(0.0, linearisation.base)[kept.ravel()][:, kept.ravel()]
        )
    transmission = (jacobians[1] - jacobians[0]).toarray()
    sources = np.abs(transmission).max(axis=0) > 1e-9 * np.abs(transmission).max()
    offspring = splu(-jacobians[0].tocsc()).solve(transmission[:, sources])
    values, vectors = np.linalg.eig(offspring[sources])
    mode[kept] = (offspring @ vectors[:, values.real.argmax()]).real
    return values.real.max(), mode / mode.flat[np.abs(mode).argmax()]


def _threshold(linearisation, step, guess=None):
    if not varies(linearisation.case.choice):
        return _frozen(linearisation)
    period, (r0, mode) = _period_map(linearisation, step), guess or _frozen(linearisation)

    def improved(unknowns):
        linearisation.boost = np.exp(-unknowns[0])
        image = period(unknowns[1:].reshape(mode.shape)).ravel()
        growth = np.log(image.sum() / unknowns[1:].sum()) / PERIOD
        return np.array([unknowns[0] + 8 * growth, *image * mode.sum() / image.sum()])

    unknowns = _fixed_point(improved, np.array([np.log(r0), *mode.ravel()]))
    return np.exp(unknowns[0]), unknowns[1:].reshape(mode.shape)


def _period_map(linearisation, step):
    stepper, kept = Stepper(linearisation, step), _unknowns(linearisation)
    return lambda y: (
        kept * stepper.advance(linearisation.base + y, *linearisation.case.times[[0, -1]])
    )


def _fixed_point(function, y):
    """Anderson's acceleration, after a few plain iterations."""
    images, changes = [], []
    for count in range(100):
        image = function(y)
        if np.abs(image - y).max() < 1e-6:
            return image
        images, changes = [*images[-9:], image], [*changes[-9:], (image - y).ravel()]
        y = image
        if count > 2:
            weights = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1])[0]
            y = image - np.tensordot(weights, np.diff(images, axis=0), 1)
    raise ArithmeticError("the reference found no cycle")
