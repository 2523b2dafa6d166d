"""What run.json and `femal check` say of a scenario on its mesh."""

from typing import Any

from femal.output.record import new_record
from femal.simulation.setup import Setup


def start_record(setup: Setup, kind: str) -> dict[str, Any]:
    record = new_record(kind, setup.scenario, mesh_facts(setup), setup.comm)
    return record | {"warnings": setup.warnings}


def mesh_facts(setup: Setup) -> dict[str, Any]:
    domain = setup.domain
    topology, regions = domain.mesh.topology, domain.regions
    return {
        "vertices": topology.index_map(0).size_global,
        "cells": setup.cells,
        "measure": setup.totals.measure,
        "crs": domain.crs,
        "cell_type": topology.cell_name(),
        "dimension": topology.dim,
        "axes": domain.mesh.geometry.dim,
        "regions": [
            {"name": name, "tag": regions.tags[k], "patches": regions.patches_of(k).tolist()}
            for k, name in enumerate(regions.names)
        ],
        "boundaries": list(domain.boundaries.names),
    }
