"""Whether cells are fine enough for a front that is pushed from behind, such as a bistable one.

Its speed does not follow from the linearisation at no infection. So at a few places it is measured
on a line, with fine cells and with cells like the mesh's.
"""

import itertools
import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.diagnostics.kinetics import Kinetics, leading
from femal.diagnostics.line_fronts import Line, Unsolved, Wave
from femal.diagnostics.resolution import Spot, cell_sizes, pulled_front, too_wide
from femal.fem.problem import Problem
from femal.kernels.pointwise import Array
from femal.parallel import on_root

# The error in the speed that is reported, and that which a suggested size aims for.
TOLERATED, AIM = 0.01, 0.008
# Points looked at on each rank and time; those whose states are found; and fronts measured.
SAMPLED, SETTLED, MEASURED = 500, 32, 3
# A front is standing if it moves less than this share of its width while its reactions act.
STANDING = 1e-3
# Cells across a front's width when its true speed is measured.
FINE = 12
# Along their diagonal, triangles of degree 2 err like intervals this much longer than their side.
DIAGONAL = 1.3


class _Verdict(NamedTuple):
    error: float  # of the speed: -1 if the front is stopped
    size: float
    enough: float
    place: str


def warn_if_pushed_is_coarse(
    problem: Problem, times: Iterable[float], start: Array, nodes: NDArray[np.bool_]
) -> bool:
    """Warn if cells are too wide for a pushed front there; say if none is pulled. Collective."""
    surveys = problem.comm.gather((_survey(problem, times, nodes), _extremes(start.T).T))
    total = problem.comm.allreduce(problem.uninfected().sum(axis=1))
    healthy = total / problem.comm.allreduce(problem.quadrature.nodes)

    def judge() -> tuple[list[str], bool]:
        spots, starts = zip(*surveys or (), strict=True)
        with np.errstate(all="ignore"):
            return _judge(
                problem, _varied(np.vstack(spots)), np.unique(np.hstack(starts), axis=1), healthy
            )

    messages, all_pushed = on_root(problem.comm, judge)
    for message in messages:
        problem.warn(message)
    return all_pushed


def _survey(problem: Problem, times: Iterable[float], nodes: NDArray[np.bool_]) -> Array:
    """A row for some points at each time: x, y, z, cell size, wind speed and the parameters."""
    quadrature, rows = problem.quadrature, []
    sizes = quadrature.from_cells(_longer_sides(quadrature))
    points = np.flatnonzero(np.append(nodes, nodes[quadrature.extra_nodes]))
    spread = np.linspace(0, len(points) - 1, min(len(points), SAMPLED)).astype(np.intp)
    for t in times:
        wind = np.sqrt(sum(part.at(t) ** 2 for part in problem.wind))
        columns = [sizes, wind, *(field.at(t) for field in problem.parameters.values())]
        varying = [c[points] for c in columns if isinstance(c, np.ndarray) and len(points)]
        extremes = [pick(c) for c in varying for pick in (np.argmin, np.argmax)]
        chosen = points[np.union1d(spread, np.array(extremes, np.intp))]
        rows.append(
            np.array(
                [np.broadcast_to(c, quadrature.size)[chosen] for c in (*quadrature.x, *columns)]
            )
        )
    return np.hstack(rows).T


def _longer_sides(quadrature: NodalQuadrature) -> Array:
    """Each cell's size in the direction in which a front sees it as coarsest."""
    mesh, corners = quadrature.domain.mesh, quadrature.domain.corners
    if mesh.topology.dim != 2:
        return cell_sizes(quadrature)
    pairs = itertools.combinations(mesh.geometry.x[corners.T], 2)
    lengths = np.sort([np.linalg.norm(a - b, axis=1) for a, b in pairs], axis=0)
    # The longest are the diagonals of the rectangle that the cell is, or is half of.
    return np.asarray(lengths[-2 if corners.shape[1] == 3 else -3])


def _extremes(rows: Array) -> Array:
    return rows[np.r_[rows.argmin(axis=0), rows.argmax(axis=0)]] if len(rows) else rows


def _varied(spots: Array) -> Array:
    """A few spots that between them show the range of cells and coefficients."""
    values = np.clip(spots[:, 3:], -1e30, 1e30)
    values = values / (np.abs(values).max(axis=0) + 1e-300)
    # Ratios matter, until a value is as good as 0.
    features = np.arcsinh(100 * values[:, np.ptp(values, axis=0) > 1e-6])
    chosen, distance = [int(values[:, 0].argmax())], np.full(len(spots), np.inf)
    while len(chosen) < SETTLED:
        distance = np.minimum(distance, np.linalg.norm(features - features[chosen[-1]], axis=1))
        if distance.max() < 0.01:
            break
        chosen.append(int(distance.argmax()))
    return spots[chosen]


def _judge(problem: Problem, spots: Array, starts: Array, healthy: Array) -> tuple[list[str], bool]:
    names, compartments = list(problem.parameters), problem.model.compartments
    kinetics = Kinetics(problem.model, names, healthy)
    passages, pulled = kinetics.passages(np.ascontiguousarray(spots[:, 5:].T), starts)
    drifts = np.array([problem.drifts(c) for c in compartments])
    lines: list[tuple[Line, float, str]] = []
    for spot, found in zip(spots.tolist(), passages, strict=True):
        size, wind, *p = spot[3:]
        place = f"({', '.join(f'{c:.5g}' for c in spot[: problem.quadrature.axes])}) km"
        diffusion = np.array(
            [p[names.index(c.diffusion)] if c.diffusion else 0.0 for c in compartments]
        )
        winds = (wind, -wind) if wind and drifts.any() else (0.0,)
        lines += [
            (Line(kinetics, passage, p, diffusion, drifts * w), size, place)
            for passage, w in itertools.product(found, winds)
            if diffusion[kinetics.infected].any()
        ]
    degree, triangles = (
        problem.quadrature.degree,
        problem.domain.mesh.topology.cell_name() == "triangle",
    )
    stretch = DIAGONAL if triangles and degree == 2 else 1.0
    verdicts: list[_Verdict] = []
    for line, size, place in _in_order(lines)[: 2 * MEASURED]:
        # Equations that cannot be followed on a line will say so when they are run.
        with suppress(Unsolved):
            if measured := _measure(line, stretch * size, degree):
                verdicts.append(_Verdict(measured[0], size, measured[1] / stretch, place))
                if len(verdicts) == MEASURED:
                    break
                continue
        pulled.append(_pulled_speed(line) > 0)
    all_pushed = bool(verdicts) and not any(pulled)
    wrong = [verdict for verdict in verdicts if abs(verdict.error) > TOLERATED]
    if not wrong:
        return [], all_pushed
    error, size, _, place = max(wrong, key=lambda verdict: abs(verdict.error))
    enough = min(verdict.enough for verdict in wrong)
    return [too_wide("the front", place, size, error, enough)], all_pushed


def _width(line: Line) -> float:
    """Roughly, that of the front."""
    return 5 * math.sqrt(line.diffusion[line.kinetics.infected].max() / line.passage.rate)


def _in_order(lines: list[tuple[Line, float, str]]) -> list[tuple[Line, float, str]]:
    """First the front with the fewest cells across it, then a spread of its rivals."""
    lines = sorted(lines, key=lambda entry: _width(entry[0]) / entry[1])
    across = [_width(line) / size for line, size, _ in lines]
    rivals = sum(cells < 2 * across[0] for cells in across)
    first = [0, rivals // 2, rivals - 1] if lines else []
    rest = np.linspace(0, len(lines) - 1, min(len(lines), MEASURED + 1)).astype(int).tolist()
    return [lines[k] for k in dict.fromkeys([*first, *rest, *range(len(lines))])]


def _pulled_speed(line: Line, size: float = 0.0) -> float:
    """The speed that the leading edge alone would give: the least that a front can have."""
    sick = line.kinetics.infected
    jacobian = line.passage.jacobian[np.ix_(sick, sick)]
    growth = float(leading(jacobian))
    if growth < 1e-6 * line.passage.rate:
        return -math.inf
    drift = line.drift[sick]
    diffusion = np.maximum(line.diffusion[sick], np.abs(drift) * size / 2)
    return pulled_front(Spot(jacobian, diffusion, drift, growth, size, ""), size)[0]


def _resolved(line: Line) -> tuple[Wave, float, float] | None:
    """The front on fine cells, their size, and the speed at which it would count as standing."""
    wave = line.step(_width(line))
    for _ in range(5):
        size = max(wave.steepest, wave.widest / 3) / FINE
        slowest = STANDING * wave.widest * line.passage.rate
        found = line.follow(wave, 2 * size, slowest, laps=3)
        if found is None:
            return None
        fitted = 0.7 < found.steepest / wave.steepest < 1.5 and found.widest < 1.5 * wave.widest
        wave = found
        if fitted:
            break
    size = max(wave.steepest, wave.widest / 3) / FINE
    return wave, size, STANDING * wave.steepest * line.passage.rate


def _measure(line: Line, size: float, degree: int) -> tuple[float, float] | None:
    """The error of a pushed front's speed on these cells, and a size that would do."""
    if not (resolved := _resolved(line)):
        return None
    guess, spacing, slowest = resolved
    fine = line.follow(guess, spacing, slowest)
    if (
        not fine
        or abs(fine.speed) < slowest
        or fine.speed < _pulled_speed(line) + 0.005 * abs(fine.speed)
    ):
        return None

    def speed_on(h: float, degree: int = 1, upwinded: float = 0.0) -> float:
        wave = line.follow(fine, h, abs(fine.speed) / 20, degree, upwinded)
        return wave.speed if wave else 0.0

    # The error falls as h², which gives that of the fine cells too; less fast if a reaction jumps.
    gap, ratio = speed_on(2 * spacing) - fine.speed, 4.0
    if abs(gap) > 3 * TOLERATED * abs(fine.speed):
        ratio = float(np.clip(np.divide(gap, fine.speed - speed_on(spacing / 2)), 2, 4))
    bias = gap / (ratio - 1)
    exact = fine.speed - bias

    def error_on(h: float) -> float:
        upwinded = h / degree
        if h > 2 * spacing:
            speed = speed_on(h, degree, upwinded)
        else:
            windy = (np.abs(line.drift) * upwinded / 2 > line.diffusion).any()
            speed = speed_on(spacing, 1, upwinded) if windy else fine.speed
            speed += bias * ((h / spacing) ** math.log2(ratio) * (degree == 1) - 1)
        return (max(speed, _pulled_speed(line, h)) if degree == 1 else speed) / exact - 1

    error = error_on(size)
    if abs(error) <= TOLERATED:
        return error, size
    # Errors of opposite signs can cancel on wide cells, so start from ones that resolve the front.
    enough = min(size, 3 * spacing * degree**2)
    for _ in range(8):
        left = abs(error_on(enough))
        if left <= AIM:
            break
        order = 1 if line.drift.any() else 2 * degree
        enough *= max((0.95 * AIM / left) ** (1 / order), 0.3)
    return error, enough
