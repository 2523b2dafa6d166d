"""How often a fit's 90% intervals hold the truth, over data sets simulated from the prior.

    python scripts/calibration.py [DATA_SETS [DESIGN ...]]

The truth owes nothing to femal. Its field comes from a dense Matérn covariance, and with no
movement its steady state is the root of a quadratic. Where a design learns the field's sd and range
and the dispersion, those too are drawn from their priors. Part of most maps lies below R0 = 1.
"""

import logging
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
from scipy import spatial, special, stats

import femal

SIDE, CELLS, SITES, EXAMINED, DISPERSION = 100.0, 10, 40, 60, 0.02
PEOPLE, QUARTERS, DISTRICTS = 10.0, 4, 10  # a km²; counts from each district; districts
DESIGNS = ("surveys", "cases", "surveys-learnt", "cases-learnt")
UNKNOWNS = {
    "level": femal.Unknown(mean=-0.6, sd=0.4),
    "tilt": femal.Unknown(sd=0.3),
    "habitat": femal.Unknown(sd=0.3, range=60, learn=False),
}
BITING, TO_HUMAN, TO_MOSQUITO, RECOVERY, DEATH, IMPORTED = 0.3, 0.5, 0.5, 0.05, 0.1, 1e-4
PARAMETERS = {
    "mosquitoes_per_human": "exp(level + tilt * (x / 50 - 1) + habitat)",
    "biting_rate": BITING,
    "mosquito_to_human": TO_HUMAN,
    "human_to_mosquito": TO_MOSQUITO,
    "recovery_rate": RECOVERY,
    "disease_death_rate": 0,
    "mosquito_death_rate": DEATH,
    "importation_rate": IMPORTED,
    "human_diffusion": 0,
    "mosquito_diffusion": 0,
}
NODES = SIDE / CELLS * np.array(list(np.ndindex(CELLS + 1, CELLS + 1)))
CORNERS = np.array([i * (CELLS + 1) + j for i, j in np.ndindex(CELLS, CELLS)])
TRIANGLES = np.vstack([CORNERS[:, None] + [0, k, CELLS + 2] for k in (1, CELLS + 1)])
DISTRICT = (NODES[TRIANGLES].mean(axis=1) // [20, 50] @ [2, 1]).astype(int)


def prevalence(m: np.ndarray) -> np.ndarray:
    c = BITING * TO_MOSQUITO
    k = m * BITING * TO_HUMAN * c
    a, b = k + (IMPORTED + RECOVERY) * c, (RECOVERY + IMPORTED) * DEATH - k - IMPORTED * c
    return (np.sqrt(b**2 + 4 * a * IMPORTED * DEATH) - b) / (2 * a)


def from_the_priors(random: np.random.Generator, of_cases: bool) -> dict[str, float]:
    """As the manual gives them: log-normal, and cut off at the limits of the search."""
    field, cell = UNKNOWNS["habitat"], SIDE / (CELLS + 1)
    priors = {
        "habitat.sd": (field.sd, 1.5, field.sd / 1e3, field.sd * 1e3),
        "habitat.range": (field.range, 1.5, 1.5 * cell, 3 * 2**0.5 * SIDE),
        "dispersion": (0.3, 5, 1e-5, 100) if of_cases else (0.15, 5, 1e-5, 0.9),
    }
    return {
        name: middle
        * np.exp(
            spread
            * stats.truncnorm(*np.log(np.divide(ends, middle)) / spread).rvs(random_state=random)
        )
        for name, (middle, spread, *ends) in priors.items()
    }


def simulated(random: np.random.Generator, sd: float, range_: float) -> dict[str, np.ndarray]:
    scaled = np.maximum(np.sqrt(8) * spatial.distance.cdist(NODES, NODES) / range_, 1e-9)
    root = np.linalg.cholesky(sd**2 * scaled * special.k1(scaled))
    level, tilt = (random.normal(UNKNOWNS[n].mean, UNKNOWNS[n].sd) for n in ("level", "tilt"))
    habitat = root @ random.standard_normal(len(NODES))
    u = prevalence(np.exp(level + tilt * (NODES[:, 0] / 50 - 1) + habitat))
    return {"level": level, "tilt": tilt, "habitat": habitat, "prevalence": u}


def surveys(random: np.random.Generator, u: np.ndarray, dispersion: float) -> list[str]:
    sites, size = random.choice(len(NODES), SITES, replace=False), 1 / dispersion - 1
    positive = random.binomial(EXAMINED, random.beta(size * u[sites], size * (1 - u[sites])))
    rows = [f"{x},{y},{EXAMINED},{k}" for (x, y), k in zip(NODES[sites], positive, strict=True)]
    return ["x,y,examined,positive", *rows]


def cases(random: np.random.Generator, u: np.ndarray, dispersion: float) -> list[str]:
    """At rest, as many are infected as recover."""
    people = PEOPLE * SIDE**2 / len(TRIANGLES) * u[TRIANGLES].mean(axis=1)
    means = np.bincount(DISTRICT, 90 * RECOVERY * people).repeat(QUARTERS)
    counts = random.poisson(
        random.gamma(1 / dispersion, dispersion * means) if dispersion else means
    )
    places = np.ndindex(DISTRICTS, QUARTERS)
    return [
        "district,day,cases",
        *(f"{k + 1},{90 * q},{n}" for (k, q), n in zip(places, counts, strict=True)),
    ]


def trial(seed: int, folder: Path, draws: int = 50, design: str = "surveys") -> dict[str, float]:
    """For each part of one truth, the share of it that its intervals hold."""
    random, field = np.random.default_rng(seed), UNKNOWNS["habitat"]
    of_cases, learns = design.startswith("cases"), design.endswith("learnt")
    given = field.sd, field.range, 0.0 if of_cases else DISPERSION
    learnt = from_the_priors(random, of_cases) if learns else {}
    sd, range_, dispersion = learnt.values() or given
    truth = simulated(random, sd, range_) | learnt
    rows = (cases if of_cases else surveys)(random, truth["prevalence"], dispersion)
    (table := folder / "observed.csv").write_text("\n".join(rows))
    how = {"dispersion": None if learns else dispersion}
    tags = dict.fromkeys(["gmsh:physical", "gmsh:geometrical"], [1 + DISTRICT])  # noqa: RUF024
    mesh = meshio.Mesh(np.pad(NODES, [(0, 0), (0, 1)]), [("triangle", TRIANGLES)], cell_data=tags)
    mesh.write(folder / "square.msh", "gmsh22", binary=False)
    scenario = femal.Scenario(
        femal.MeshFile(folder / "square.msh"),
        femal.Time(360),
        parameters=PARAMETERS | {"population": PEOPLE},
        unknowns=UNKNOWNS | {"habitat": replace(field, learn=learns)},
        observations=[
            femal.Cases(table, key="district", column="cases", time="day", **how)
            if of_cases
            else femal.Surveys(table, **how)
        ],
        fit=femal.Fit(draws=draws),
    )
    result = femal.fit(scenario, seed=seed, progress=False)
    found, ends = result.tables["unknowns"], ("lower", "upper")
    intervals = {name: [found[end][k] for end in ends] for k, name in enumerate(found["name"])}
    places = result.functions["humans"].function_space.tabulate_dof_coordinates()[:, :2]
    order = spatial.KDTree(places).query(NODES)[1]
    for name, written in (("habitat", "habitat"), ("prevalence", "humans")):
        intervals[name] = [result.functions[f"{written}_{end}"].x.array[order] for end in ends]
    truth["mean prevalence"] = truth["prevalence"][TRIANGLES].mean()
    intervals["mean prevalence"] = [result.summary[f"humans_mean_{end}"] for end in ends]
    return {
        name: float(np.mean((intervals[name][0] <= value) & (value <= intervals[name][1])))
        for name, value in truth.items()
    }


def main(count: str = "100", *designs: str) -> None:
    logging.getLogger("femal").setLevel(logging.ERROR)
    for design in designs or DESIGNS:
        trials = []
        with tempfile.TemporaryDirectory() as folder:
            for seed in range(int(count)):
                try:
                    trials.append(trial(seed, Path(folder), design=design))
                except femal.SolveError as error:
                    print(f"{design}, data set {seed}: {error}")
        print(f"{design}: 90% intervals that hold the truth, in {len(trials)} data sets")
        for name in trials[0]:
            shares = [each[name] for each in trials]
            print(f"  {name:<16} {np.mean(shares):.1%} ± {stats.sem(shares):.1%}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
