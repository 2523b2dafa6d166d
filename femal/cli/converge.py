import json
import math
from argparse import Namespace

from femal.cli.scenarios import scenario_of
from femal.studies.convergence.converging import TABLE, converge

FORMATS = {"value": ".6g", "error": ".2g", "extrapolated": ".6g", "order": ".2f"}


def main(options: Namespace) -> None:
    result = converge(
        scenario_of(options),
        options.output,
        refinements=options.refinements,
        overwrite=options.overwrite,
        resume=options.resume,
        progress=not (options.quiet or options.json),
    )
    table = {name: column.tolist() for name, column in result.tables[TABLE].items()}
    rows = {
        name: {key: None if math.isnan(table[key][k]) else table[key][k] for key in table}
        for k, name in enumerate(table.pop("quantity"))
    }
    if options.json:
        print(json.dumps(result.findings | {"quantities": rows}, indent=2))
        return
    shown = {name: row for name, row in rows.items() if not name.startswith("regions.")}
    width = max(map(len, shown))
    print(f"{'quantity':<{width}}", *(f"{title:>12}" for title in FORMATS))
    for name, row in shown.items():
        cells = ("-" if row[key] is None else f"{row[key]:{form}}" for key, form in FORMATS.items())
        remark = ["not regular"] * (row["regular"] == 0)
        print(f"{name:<{width}}", *(f"{cell:>12}" for cell in cells), *remark)
    more = " the regions, and" * (len(shown) < len(rows))
    print(f"{options.output / TABLE}.csv also has{more} each error's parts.")
