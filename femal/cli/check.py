import json
from argparse import Namespace

from femal import stack
from femal.cli.scenarios import scenario_of
from femal.diagnostics.monotonicity import is_cooperative
from femal.errors import listed
from femal.output.readings import MEASURE_UNITS, in_words, table_in_words
from femal.parallel import on_root
from femal.scenario.resolved import flattened
from femal.simulation.checking import check


def main(options: Namespace) -> None:
    facts = check(scenario_of(options), options.output, overwrite=options.overwrite)
    if options.output:
        from femal.report.writing import write_report

        facts["page"] = str(on_root(stack.world(), lambda: write_report(options.output)))
    if options.json:
        print(json.dumps(facts, indent=2))
        return
    for key, value in flattened(facts["scenario"], whole_lists=True):
        print(f"{key} = {json.dumps(value, ensure_ascii=False)}")
    print("", "equations, with the transmission in square brackets", *facts["equations"], sep="\n")
    files = {key: in_words(read) for key, read in facts["data"].items()}
    files |= {key: table_in_words(read) for key, read in facts["tables"].items()}
    for key, words in files.items():
        print(f"\n{key}", *(f"  {name:<9} {text}" for name, text in words.items()), sep="\n")
    mesh = facts["mesh"]
    unit = MEASURE_UNITS[mesh["dimension"]]
    couplings = mesh["positive_off_diagonal"]
    bounds = "bounds and ordering " + ("are not guaranteed" if couplings else "hold")
    if not couplings and not is_cooperative(facts["scenario"]):
        bounds = "movement keeps values within their bounds"
    lines = {
        "mesh": (
            f"{mesh['vertices']} vertices, {mesh['cells']} cells ({mesh['cell_type']}), "
            f"{mesh['measure']:.8g} {unit}"
        ),
        "cell size": f"{mesh['smallest_cell']:.3g} to {mesh['largest_cell']:.3g} km",
        "crs": mesh["crs"],
        "regions": listed([region["name"] for region in mesh["regions"]]),
        "boundaries": ", ".join(mesh["boundaries"]),
        "population": facts["population"] and f"{facts['population']:,.0f} people",
        "start": facts["start"],
        "stiffness": f"{couplings or 'no'} positive off-diagonal entries, so {bounds}",
        "memory": f"about {facts['memory_bytes'] / 1e9:.2g} GB for {facts['unknowns']} unknowns",
        "warnings": len(facts["warnings"]) or "none",
        "page": facts.get("page"),
    }
    print("", *(f"{name:<11} {text}" for name, text in lines.items() if text), sep="\n")
