"""How often a fit's 90% intervals hold the truth, over data sets simulated from the prior.

    python scripts/calibration.py [DATA_SETS]

The truth owes nothing to femal. Its field comes from a dense Matérn covariance, and with no
movement its steady state is the root of a quadratic. The field's sd and range and the dispersion
are given to the fit, not learnt. About one node in twenty lies below R0 = 1.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import spatial, special

import femal

SIDE, CELLS, SITES, EXAMINED, DISPERSION = 100.0, 10, 40, 60, 0.02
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


def prevalence(m: np.ndarray) -> np.ndarray:
    c = BITING * TO_MOSQUITO
    k = m * BITING * TO_HUMAN * c
    a, b = k + (IMPORTED + RECOVERY) * c, (RECOVERY + IMPORTED) * DEATH - k - IMPORTED * c
    return (np.sqrt(b**2 + 4 * a * IMPORTED * DEATH) - b) / (2 * a)


def simulated(random: np.random.Generator) -> dict[str, np.ndarray]:
    field = UNKNOWNS["habitat"]
    scaled = np.maximum(np.sqrt(8) * spatial.distance.cdist(NODES, NODES) / field.range, 1e-9)
    root = np.linalg.cholesky(field.sd**2 * scaled * special.k1(scaled))
    level, tilt = (random.normal(UNKNOWNS[n].mean, UNKNOWNS[n].sd) for n in ("level", "tilt"))
    habitat = root @ random.standard_normal(len(NODES))
    u = prevalence(np.exp(level + tilt * (NODES[:, 0] / 50 - 1) + habitat))
    return {"level": level, "tilt": tilt, "habitat": habitat, "prevalence": u}


def trial(seed: int, folder: Path, draws: int = 60) -> dict[str, float]:
    """For each part of one truth, the share of it that its intervals hold."""
    random = np.random.default_rng(seed)
    truth, sites = simulated(random), random.choice(len(NODES), SITES, replace=False)
    u, size = truth["prevalence"][sites], 1 / DISPERSION - 1
    positive = random.binomial(EXAMINED, random.beta(size * u, size * (1 - u)))
    rows = [f"{x},{y},{EXAMINED},{k}" for (x, y), k in zip(NODES[sites], positive, strict=True)]
    (folder / "surveys.csv").write_text("\n".join(["x,y,examined,positive", *rows]))
    scenario = femal.Scenario(
        femal.Rectangle([[0, 0], [SIDE, SIDE]], cells=[CELLS, CELLS]),
        femal.Time(1),
        parameters=PARAMETERS,
        unknowns=UNKNOWNS,
        observations=[femal.Surveys(folder / "surveys.csv", dispersion=DISPERSION)],
        fit=femal.Fit(draws=draws),
    )
    result = femal.fit(scenario, seed=seed, progress=False)
    table, ends = result.tables["unknowns"], ("lower", "upper")
    intervals = {name: [table[end][k] for end in ends] for k, name in enumerate(table["name"])}
    places = result.functions["humans"].function_space.tabulate_dof_coordinates()[:, :2]
    order = spatial.KDTree(places).query(NODES)[1]
    for name, field in (("habitat", "habitat"), ("prevalence", "humans")):
        intervals[name] = [result.functions[f"{field}_{end}"].x.array[order] for end in ends]
    return {
        name: float(np.mean((intervals[name][0] <= value) & (value <= intervals[name][1])))
        for name, value in truth.items()
    }


def main(count: int = 100) -> None:
    logging.getLogger("femal").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        trials = [trial(seed, Path(folder)) for seed in range(count)]
    print(f"Intervals of 90% that hold the truth, over {count} data sets, with standard errors:")
    for name in trials[0]:
        shares = [each[name] for each in trials]
        print(f"{name:<12} {np.mean(shares):.1%} ± {np.std(shares, ddof=1) / count**0.5:.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
