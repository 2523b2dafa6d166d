"""What a plan costs on two ranks. Results stay in out/benchmarks."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from fits import country, fit, rows, save
from measuring import BIN, HERE, WORK, heading, measure, show

DISTRICTS = """
domain = { outline = "districts.geojson", regions = "name", resolution = 8 }
intervention = [{ name = "nets", start = 0, multiply.biting_rate = 0.5 }]
optimise = { minimise = "infected_people", budget = 1e7, cost.nets = 2.5, most = 0.9 }
time.end = 365

[parameters]
population = "50 * exp(sin(x / 40) * cos(y / 55))"
mosquitoes_per_human = { table = "districts.csv", key = "name", column = "mosquitoes" }
human_diffusion = 1
importation_rate = 1e-5
"""


def plan(name: str, scenario: Path, *words: object) -> tuple[float, dict[str, Any]]:
    command = BIN / "mpirun", "-n", 2, BIN / "femal", "optimise", scenario, *words
    seconds = measure(*command, "-o", name, "--overwrite").seconds
    return seconds, json.loads((WORK / name / "run.json").read_text())


def costs(title: str, seconds: float, record: dict[str, Any]) -> None:
    solves = record["solver"]["solves"]
    apart = 100 * record["findings"]["spread_of_searches"]
    show(title, record["mesh"]["vertices"], seconds, solves, seconds / solves, apart)


def squares(across: int, down: int) -> Path:
    """A country of 500 by 400 km, cut into districts."""
    size, random = np.array([4.5 / across, 3.6 / down]), np.random.default_rng(0)
    ring = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    features = [
        {
            "type": "Feature",
            "properties": {"name": f"{i}-{j}"},
            "geometry": {
                "type": "Polygon",
                "coordinates": [(np.add(ring, (i, j)) * size).tolist()],
            },
        }
        for i in range(across)
        for j in range(down)
    ]
    outline = {"type": "FeatureCollection", "features": features}
    (WORK / "districts.geojson").write_text(json.dumps(outline))
    drawn = [f["properties"] | {"mosquitoes": random.lognormal(0.7, 0.5)} for f in features]
    save("districts.csv", drawn)
    (WORK / "districts.toml").write_text(DISTRICTS)
    return WORK / "districts.toml"


def seasons(data: Path) -> None:
    heading("case", "vertices", "seconds", "solves on a rank", "seconds a solve", "% apart")
    example = HERE.parents[1] / "femal/examples/optimise/scenario.toml"
    costs("Madagascar", *plan("plan-madagascar", example))


def districts(data: Path) -> None:
    heading("case", "vertices", "seconds", "solves on a rank", "seconds a solve", "% apart")
    for across, down in ((5, 4), (25, 20)):
        costs(f"{across * down} regions", *plan("plan-districts", squares(across, down)))


def tanzania(data: Path) -> None:
    """The fit to its surveys, with illustrative nets."""
    scenario = country(data, "tanzania", 20)
    people = data / "tanzania/afripop2020.tif"
    settings = [
        "domain.regions=name",
        f"parameters.population={{raster='{people}',counts=false,fill=0}}",
    ]
    fit("fitted", scenario, *(f"--set={setting}" for setting in settings), ranks=2)
    settings += [
        "intervention=[{name='nets',start=0,multiply.biting_rate=0.7}]",
        "optimise={minimise='infected_people',budget=2e7,cost.nets=2.5,most=0.9}",
    ]
    words = "--fitted=fitted", "--draws=20", *(f"--set={setting}" for setting in settings)
    seconds, _ = plan("plan-tanzania", scenario, *words)
    heading(f"Tanzania, in {seconds:.0f} s", "infected people", "the plan's gain", "from", "to")
    for row in rows(WORK / "plan-tanzania/policies.csv"):
        numbers = (float(row[key]) for key in ("objective", "gain", "gain_lower", "gain_upper"))
        show(row["policy"], *(f"{number:,.0f}" for number in numbers))


JOBS = {"seasons": seasons, "districts": districts, "tanzania": tanzania}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", choices=list(JOBS), help="default: all")
    parser.add_argument("--data", type=Path, default=HERE.parents[2] / "shared/data")
    given = parser.parse_args()
    WORK.mkdir(parents=True, exist_ok=True)
    for job in given.jobs or JOBS:
        JOBS[job](given.data.resolve())
