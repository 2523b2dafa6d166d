"""Simulates the surveys of the `fit` example. No real person or place was surveyed.

python scripts/make_surveys.py
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyproj

import femal

EXAMPLE = Path(__file__).parents[1] / "femal/examples/fit"
SITES, DISPERSION = 150, 0.03
TRUTH = {
    "level": -0.9,
    "height": -0.5,
    "habitat": "0.3 * sin(1.1 * lat + 0.6 * lon) + 0.25 * cos(0.5 * lat - 1.2 * lon)",
}


def main() -> None:
    scenario = femal.load(EXAMPLE / "scenario.toml", {"observations": []})
    state = femal.steady(replace(scenario, unknowns={}, fields={**scenario.fields, **TRUTH}))
    humans, random = state.functions["humans"], np.random.default_rng(0)
    space = humans.function_space
    # A site is at the middle of a cell, chosen in proportion to its area.
    cells = space.dofmap.list
    corners = space.tabulate_dof_coordinates()[cells]
    areas = np.abs(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, 2])
    chosen = random.choice(len(cells), SITES, replace=False, p=areas / areas.sum())
    x, y, _ = 1000 * corners[chosen].mean(axis=1).T
    lon, lat = pyproj.Proj(state.record["mesh"]["crs"])(x, y, inverse=True)
    u, size = humans.x.array[cells[chosen]].mean(axis=1), 1 / DISPERSION - 1
    examined = random.integers(30, 120, SITES)
    positive = random.binomial(examined, random.beta(size * u, size * (1 - u)))
    rows = [
        "simulated,{:.3f},{:.3f},{},{}\n".format(*row)
        for row in zip(lon, lat, examined, positive, strict=True)
    ]
    header = "source,lon,lat,examined,positive\n"
    (EXAMPLE / "simulated-surveys.csv").write_text("".join([header, *rows]))


if __name__ == "__main__":
    main()
