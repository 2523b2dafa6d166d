"""What `femal check` takes to read a million rows, of cases and of tested people."""

import numpy as np
from measuring import BIN, HERE, WORK, heading, measure, show

ROWS = 1_000_000
SCENARIO = f"""\
domain.mesh = "{HERE.parents[1] / "meshes/two-regions.msh"}"
time = {{ end = 365, start = 2020-01-01 }}
parameters = {{ population = 10, disease_death_rate = 0 }}
"""
TABLES = {
    "none": "",
    "cases, a row for each facility and month": (
        'cases = "facilities.csv"\nkey = "district"\ncolumn = "cases"\ntime = "period"\n'
        "add_rows = true"
    ),
    "a survey, a row for each person": (
        'surveys = "people.csv"\ntime = "date"\ncolumns = { examined = 1, positive = "rdt" }'
    ),
}


def million_rows() -> None:
    _write_tables()
    heading("table", "the whole command (s)", "processor time (s)", "memory (GB)")
    for name, entry in TABLES.items():
        (WORK / "table.toml").write_text(SCENARIO + (entry and f"[[observations]]\n{entry}"))
        cost = measure(BIN / "femal", "check", "table.toml")
        show(name, cost.seconds, cost.processor_seconds, cost.gigabytes)


def _write_tables() -> None:
    random = np.random.default_rng(0)
    with (WORK / "facilities.csv").open("w") as file:
        file.write("district,facility,code,indicator,period,cases\n")
        for k, cases in enumerate(random.poisson(80, ROWS).tolist()):
            facility, month = divmod(k, 100)
            district, period = ("lowland", "highland")[facility % 2], divmod(month, 12)
            names = f"{district},Clinic {facility},F{facility:05},Confirmed malaria"
            file.write(f"{names},{2015 + period[0]}{period[1] + 1:02},{cases}\n")
    sites = random.uniform([20, 15], [80, 25], (5000, 2)).round(4).tolist()
    with (WORK / "people.csv").open("w") as file:
        file.write("person,x,y,date,age,rdt\n")
        for k, is_positive in enumerate((random.random(ROWS) < 0.2).tolist()):
            (x, y), date = sites[site := k // 200], f"2020-{site % 12 + 1:02}-{site % 28 + 1:02}"
            file.write(f"P{k},{x},{y},{date},{k % 70},{('neg', 'pos')[is_positive]}\n")
