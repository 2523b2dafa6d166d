"""Fits to real surveys and cases, beside simple alternatives; and what a fit and a gradient cost.

The data are other people's, and are not in this repository. Results stay in out/benchmarks.
"""

import argparse
import csv
import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from geostatistics import held_out
from measuring import BIN, HERE, WORK, Cost, heading, measure, show
from scipy import optimize, special

MODEL = """
[unknowns]
level = { mean = -2, sd = 1.5 }
habitat = { sd = 0.5, range = 200 }

[parameters]
mosquitoes_per_human = "exp(level + habitat)"
biting_rate = 0.3
human_to_mosquito = 0.15
recovery_rate = 0.005
disease_death_rate = 0
importation_rate = 1e-5
human_diffusion = 1
mosquito_diffusion = 0

[time]
end = 365
"""
COUNTRIES = {
    "tanzania": ("tanzania/tanzania_adm1_ne.geojson", "tz_malaria.csv", "Ex", "Pf"),
    "burkina": ("surveys/burkina_faso.geojson", "burkina.csv", "examined", "positives"),
    "ethiopia": ("surveys/ethiopia.geojson", "ethiopia_2009.csv", "examined", "pf_pos"),
}
# Each band of Tanzania's raster, with its rough mean and sd.
COVARIATES = {"EVI": (0.31, 0.066), "Temperature": (27.8, 2.8), "Precipitation": (970, 270)}
DISTRICT = """
[domain]
outline = "{data}/ifanadiana/fokontany.geojson"
regions = "name"
resolution = 8

[unknowns]
level = {{ mean = -1.5, sd = 1 }}
wet = {{ mean = 0.5, sd = 1 }}
late = {{ sd = 1 }}
sought = {{ sd = 1 }}
habitat = {{ sd = 0.3, range = 30, learn = false }}
access = {{ sd = 0.8, range = 10 }}

[fields]
season = "wet * cos(2 * pi * t / 365) + late * sin(2 * pi * t / 365)"

[parameters]
population = {{ table = "people.csv", key = "name", column = "n", counts = true, default = 1e3 }}
mosquitoes_per_human = "exp(level + habitat) * exp(season)"
biting_rate = 0.3
human_to_mosquito = 0.15
recovery_rate = 0.005
disease_death_rate = 0
importation_rate = 1e-5
human_diffusion = 0.1
mosquito_diffusion = 0

[model]
kind = "reduced"

[[observations]]
cases = "earlier.csv"
key = "name"
column = "cases"
time = "date"
reporting = "0.2 * exp(sought + access)"

[fit]
method = "normal"

[time]
end = 365
period = 365
tolerance = 1e-3
"""


def fit(name: str, scenario: Path, *words: object, ranks: int = 1) -> tuple[Cost, dict[str, Any]]:
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    cost = measure(*launcher, BIN / "femal", "fit", scenario, "-o", name, "--overwrite", *words)
    return cost, json.loads((WORK / name / "run.json").read_text())


def rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def save(name: str, table: list[dict[str, Any]]) -> Path:
    with (WORK / name).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(table[0]))
        writer.writeheader()
        writer.writerows(table)
    return WORK / name


def country(data: Path, name: str, resolution: float) -> Path:
    outline, surveys, examined, positive = COUNTRIES[name]
    (WORK / f"{name}.toml").write_text(
        f'{MODEL}\n[domain]\noutline = "{data / outline}"\nresolution = {resolution}\n'
        f'[[observations]]\nsurveys = "{data / "surveys" / surveys}"\n'
        f'columns = {{ examined = "{examined}", positive = "{positive}" }}\n'
    )
    return WORK / f"{name}.toml"


def learnt(name: str) -> str:
    return ", ".join(
        "{} {:.3g} ({:.3g} to {:.3g})".format(
            row["name"], *(float(row[n]) for n in ("mean", "lower", "upper"))
        )
        for row in rows(WORK / name / "unknowns.csv")
    )


def scores(data: Path, options: argparse.Namespace, covariates: bool = False) -> None:
    """Five folds of Tanzania, beside the geostatistical model on the same folds."""
    name, words = "covariates" if covariates else "tanzania", ["--folds", "5"]
    if covariates:
        words += ["--set=fit.method=normal"]
        raster, terms = data / "tanzania/tanzania_covariates_utm36s.tif", ["level + habitat"]
        for band, (mean, sd) in COVARIATES.items():
            words += [f"--set=fields.{band}={{raster='{raster}',band='{band}'}}"]
            words += [f"--set=unknowns.by_{band}={{sd=0.3}}"]
            terms += [f"by_{band} * ({band} - {mean}) / {sd}"]
        words += [f"--set=parameters.mosquitoes_per_human=exp({' + '.join(terms)})"]
    found = fit(name, country(data, "tanzania", options.resolution), *words)[1]["findings"]
    heading("Tanzania", "log score", "inside", "log marginal likelihood", "learnt")
    numbers = [
        f"{found[key]:.3f}" for key in ("log_score", "inside_intervals", "log_marginal_likelihood")
    ]
    show("femal" + " with covariates" * covariates, *numbers, learnt(name))
    if not covariates:
        sites = rows(WORK / name / "observations.csv")
        lon, lat, *counts = (
            np.array([float(site[column]) for site in sites])
            for column in ("lon", "lat", "examined", "positive", "fold")
        )
        other = held_out(
            111 * np.column_stack([lon * np.cos(np.radians(lat.mean())), lat]), *counts
        )
        numbers = [f"{other.pop(key):.3f}" for key in ("log_score", "inside_intervals")]
        show("geostatistical", *numbers, "", ", ".join(f"{n} {v:.3g}" for n, v in other.items()))


def others(data: Path, options: argparse.Namespace) -> None:
    heading("country", "iterations", "learnt")
    for name in ("burkina", "ethiopia"):
        found = fit(name, country(data, name, options.resolution))[1]["findings"]
        show(name, found["iterations"], learnt(name))


def ifanadiana(data: Path, options: argparse.Namespace) -> None:
    """The last twelve months are predicted by the cycle, and by each area's own seasonal mean."""
    every = rows(data / "ifanadiana/monthly_cases.csv")
    counted = [row for row in every if row["cases"] not in ("", "NA")]
    first_unseen = sorted({row["date"] for row in every})[-12]
    earlier, later = (
        [r for r in counted if (r["date"] >= first_unseen) == side] for side in (False, True)
    )
    people, seasons = defaultdict(list), defaultdict(list)
    for row in every:
        people[row["name"]].append(float(row["population"]))
    save("people.csv", [{"name": name, "n": np.mean(n)} for name, n in people.items()])
    save("earlier.csv", earlier)
    (WORK / "ifanadiana.toml").write_text(DISTRICT.format(data=data))
    cost, record = fit("ifanadiana", WORK / "ifanadiana.toml")

    fitted = {}
    for row in rows(WORK / "ifanadiana/observations.csv"):
        source = earlier[int(row["line"]) - 2]
        fitted[source["name"], source["date"][5:7]] = float(row["mean"])
        seasons[source["name"], source["date"][5:7]].append(float(source["cases"]))
    # Half a case keeps an area's mean from being 0, which would rule a case out.
    own = {key: (sum(cases) + 0.5) / len(cases) for key, cases in seasons.items()}
    # Each is left out of its own mean, or the scatter would seem too small.
    pairs = [
        (y, (sum(c) - y + 0.5) / (len(c) - 1)) for c in seasons.values() if len(c) > 1 for y in c
    ]
    scatter = optimize.minimize_scalar(
        lambda d: -_score(*np.array(pairs).T, d), bounds=(0.01, 10)
    ).x
    dispersion = next(
        float(r["mean"])
        for r in rows(WORK / "ifanadiana/unknowns.csv")
        if r["name"] == "dispersion"
    )
    later = [row for row in later if (row["name"], row["date"][5:7]) in own]
    cases = np.array([float(row["cases"]) for row in later])
    heading(
        f"Ifanadiana, {len(later)} counts",
        "log score",
        "mean absolute error",
        "predicted over observed",
    )
    for title, means, spread in (
        ("femal", fitted, dispersion),
        ("own seasonal mean", own, scatter),
    ):
        mean = np.array([means[row["name"], row["date"][5:7]] for row in later])
        show(
            title,
            f"{_score(cases, mean, spread):.3f}",
            np.abs(cases - mean).mean(),
            mean.sum() / cases.sum(),
        )
    print(f"\n{record['mesh']['vertices']} vertices, {cost.seconds:.0f} s. {learnt('ifanadiana')}")


def _score(cases: Any, mean: Any, dispersion: float) -> float:
    size, lgamma = 1 / dispersion, special.gammaln
    ways = lgamma(cases + size) - lgamma(size) - lgamma(cases + 1)
    return float(
        np.mean(ways + cases * np.log(mean / size) - (cases + size) * np.log1p(mean / size))
    )


def speed(data: Path, options: argparse.Namespace) -> None:
    """On two ranks, with no chain. More sites are simulated, each near a real one."""
    heading("Tanzania", "vertices", "sites", "seconds", "ratio", "GB in the largest rank")
    scenario, first, random = country(data, "tanzania", 10), 0.0, np.random.default_rng(0)
    for name in ("as it is", "more sites", "more vertices"):
        words = ["--set=domain.resolution=3.1"] * (name == "more vertices")
        if name == "more sites":
            real = rows(WORK / "speed/observations.csv")
            sites = [
                {
                    "lon": float(r["lon"]) + random.normal(0, 0.1),
                    "lat": float(r["lat"]) + random.normal(0, 0.1),
                    "Ex": 14,
                }
                | {
                    "Pf": random.binomial(
                        14, random.beta(4 * float(r["mean"]), 4 - 4 * float(r["mean"]))
                    )
                }
                for r in real * 10
            ]
            words = [f"--set=observations.0.surveys={save('sites.csv', sites)}"]
        cost, record = fit("speed", scenario, *words, "--set=fit.method=normal", ranks=2)
        first = first or cost.seconds
        sizes = record["mesh"]["vertices"], record["findings"]["observations"]
        show(name, *sizes, cost.seconds, cost.seconds / first, cost.gigabytes)


def gradients(data: Path, options: argparse.Namespace) -> None:
    """Whole processes on Madagascar, with an unknown at every vertex."""
    example = HERE.parents[1] / "femal/examples/madagascar-seasons/scenario.toml"
    settings = [
        "unknowns.habitat={range=100}",
        "parameters.mosquitoes_per_human=wetness*exp(habitat)",
    ]
    settings += ["time.end=730", "domain.resolution=14"]
    given = [example, *(f"--set={setting}" for setting in settings), "-o", "latest", "--overwrite"]
    heading("of", "solve, seconds", "gradient, seconds", "ratio")
    for solve, words in {
        "run": ["--of=new_infections"],
        "steady --at=30": ["--of=infected_people", "--steady", "--at=30"],
        "r0 --at=30": ["--of=r0", "--at=30"],
        "steady --set=time.end=365": ["--of=new_infections", "--steady", "--set=time.end=365"],
    }.items():
        command, *more = solve.split()
        plain = measure(BIN / "femal", command, *given, *more).seconds
        derived = measure(BIN / "femal", "gradient", *given, *words).seconds
        show(solve, plain, derived, derived / plain)


JOBS = {
    "scores": scores,
    "covariates": lambda data, options: scores(data, options, covariates=True),
    "others": others,
    "ifanadiana": ifanadiana,
    "speed": speed,
    "gradients": gradients,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", choices=list(JOBS), help="default: all")
    parser.add_argument("--data", type=Path, default=HERE.parents[2] / "shared/data")
    parser.add_argument("--resolution", type=float, default=20, help="for the scores, in km")
    given = parser.parse_args()
    WORK.mkdir(parents=True, exist_ok=True)
    for job in given.jobs or JOBS:
        JOBS[job](given.data.resolve(), given)
