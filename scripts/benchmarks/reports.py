"""The size of `femal report`'s page, and the time that it takes, for large folders.

Each folder is a short run's, whose later snapshots and rows are made up: a front with noise on it,
which compresses worse than a solution does.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
from districts import write_case
from measuring import BIN, WORK, heading, measure, show

from femal.output import files, xdmf
from femal.output.saved import SavedRun
from femal.output.tables import write_table

TIMES = np.arange(50) * 15.0
SQUARE = "domain = { rectangle = [[0, 0], [1000, 1000]], cells = [463, 463] }\ntime.end = 1\n"
SHORT = ("time.end=1e-6", 'time.start="2024-01-01"', "parameters.population=50 + abs(x) / 10")
# Its name, its districts or else none, and how many runs and fields.
CASES = (
    ("215,000 vertices", 0, 1, 2),
    ("215,000 vertices", 0, 3, 8),
    ("4,000 districts", 4000, 1, 2),
    ("4,000 districts", 4000, 3, 8),
)


def sizes() -> None:
    heading("mesh, at 50 times", "runs", "fields", "MB", "CPU seconds", "seconds", "nodes", "times")
    for name, districts, runs, fields in CASES:
        base = short_run(districts)
        folders = [made_up(base, WORK / f"report-{k}", fields, seed=k) for k in range(runs)]
        cost = measure(BIN / "femal", "report", *folders)
        page = (folders[0] / "report.html").read_bytes()
        data = json.loads(page.partition(b'id="data">')[2].partition(b"</script>")[0])
        times, nodes = data["runs"][0]["fields"][0]["values"]["shape"]
        figures = len(page) / 1e6, cost.processor_seconds, cost.seconds
        show(name, runs, fields, *figures, f"{nodes:,}", times)
        for folder in folders:
            shutil.rmtree(folder)


def short_run(districts: int) -> Path:
    home = WORK / f"report-base-{districts}"
    if not (home / "out" / files.CHECKPOINT).exists():
        home.mkdir(exist_ok=True)
        if districts:
            write_case(home, districts, table=False, campaigns=False)
        else:
            (home / "scenario.toml").write_text(SQUARE)
        settings = (f"--set={setting}" for setting in SHORT)
        measure(BIN / "femal", "run", home / "scenario.toml", "-o", home / "out", *settings)
    return home / "out"


def made_up(base: Path, folder: Path, count: int, seed: int) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    run, random = SavedRun(shutil.copytree(base, folder)), np.random.default_rng(seed)
    names = ["humans", "mosquitoes", *(f"stage_{k}" for k in range(count - 2))]
    distance = np.linalg.norm(run.points - run.points[0], axis=1)
    arrival = distance / distance.max() * (800 + 200 * seed)
    grid, grids = xdmf.Grid("triangle", len(run.points), len(run.cells)), []
    levels = random.uniform(0.4, 0.5, (count, len(arrival)))
    for k, t in enumerate(TIMES):
        with h5py.File(folder / files.snapshot_data(k), "w") as file:
            for name, level in zip(names, levels, strict=True):
                noise = random.uniform(0.99, 1.01, len(arrival))
                file[name] = level * noise / (1 + np.exp((arrival - t) / 20))
            file["arrival_time"] = np.where(arrival <= t, arrival, np.nan)
            grids.append(grid.xml(t, {n: f"{files.snapshot_data(k)}:/{n}" for n in file}, {}))
    xdmf.Series(folder / files.FIELDS, grids)

    columns = [*(f"{name}_mean" for name in names), "infected_people", "new_infections"]
    most = np.array([1.0] * count + [5e3, 5e4])
    regions = [
        {"region": region["name"], "area": 120.0} for region in run.record["mesh"]["regions"]
    ]
    for table, places in (("summary", [{}]), ("regions", regions)):
        rows = [
            {"time": t, **place, **dict(zip(columns, most * random.random(count + 2), strict=True))}
            for t in TIMES
            for place in places
        ]
        if rows:
            write_table(folder / files.TABLES[table], list(rows[0]), rows, forced=False)
    return folder
