"""The facts about a scenario and its mesh that go into run.json and `femal check`."""

from typing import Any

from femal.diagnostics.equations import equations_in_words
from femal.model.parameters import POPULATION
from femal.output.kinds import Kind
from femal.output.record import new_record
from femal.simulation.setup import Setup


def start_record(setup: Setup, kind: Kind) -> dict[str, Any]:
    people, names = setup.totals.everyone, setup.problem.model.names
    by_region = None if people is None else setup.domain.regions.totals(people).tolist()
    return new_record(kind, setup.scenario, setup.inputs, mesh_facts(setup), setup.comm) | {
        "equations": equations_in_words(setup.problem),
        "counts": setup.totals.count_fields,
        "arrival_of": names[setup.totals.watched],
        "infected": [names[k] for k in setup.totals.infected_humans],
        **data_facts(setup),
        "population_by_region": by_region,
    }


def data_facts(setup: Setup) -> dict[str, Any]:
    """Return a summary of each input's "data" by key, the "population", and the "start" date."""
    sampler = setup.problem.sampler
    for name in setup.scenario.output.fields:
        if name in setup.scenario.fields:
            sampler.named(name, name)
    data = {key: reading.facts() for key, reading in sampler.readings.items()}
    people, start = None, sampler.calendar.start
    if (by_patch := setup.totals.everyone) is not None:
        people = float(by_patch.sum())
        if own := data.get(f"parameters.{POPULATION}"):
            own["total"] = people
    return {"data": data, "population": people, "start": start and start.isoformat()}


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
