"""A case as a femal scenario, through the public interface alone."""

import numpy as np
from combinations.cases import EVERY, PERIOD, UNINFECTED, WAVE
from combinations.limits import STEPS, TOLERANCES
from combinations.mesh_file import write_mesh
from combinations.models import custom_model, equations

import femal


def scenario(case, folder):
    """It writes the mesh, and any trips, into the folder."""

    def field(given):
        return _field(given, len(case.shape))

    parameters = {name: field(given) for name, given in case.parameters.items()}
    if case.population:
        parameters["population"] = field(case.population)
    if case.wind:
        parameters["wind"] = [field(component) for component in case.wind]
    boundary = femal.Boundary(
        case.sides,
        case.boundary,
        species=case.species,
        rate=field(case.exchange) if case.boundary == "exchange" else None,
        values={name: field(given) for name, given in case.outside.items()},
    )
    interventions = [
        femal.Intervention(
            start=c.start,
            end=c.end,
            repeat=PERIOD,
            half_life=c.half_life,
            regions=["east"] if c.east_only else None,
            coverage=field(c.coverage),
            multiply=dict(c.multiply),
            cure=c.cure,
        )
        for c in case.campaigns
    ]
    model = {"kind": case.model}
    if case.model in ("immunity", "terms"):
        model = {"kind": custom_model(case)}
    elif case.model in ("counts", "vaccine"):
        model = {"kind": "custom"} | equations(case, field(UNINFECTED))
    trips = folder / f"{case.number}.csv"
    if case.travel:
        trips.write_text("origin,destination,share\nwest,east,{}\neast,west,{}".format(*case.trips))
    return femal.Scenario(
        femal.MeshFile(write_mesh(case, folder / f"{case.number}.msh")),
        femal.Time(
            case.end,
            scheme=case.scheme,
            tolerance=TOLERANCES[case.scheme],
            step=STEPS[case.scheme] if case.steps == "fixed" else None,
            period=PERIOD,
        ),
        model=femal.ModelOptions(
            **model,
            degree=case.degree,
            human_stages=case.stages["humans"] or 1,
            mosquito_stages=case.stages["mosquitoes"] or 1,
        ),
        parameters=parameters,
        initial={name: field(given) for name, given in case.initial.items()},
        boundaries=[boundary] if case.sides else [],
        interventions=interventions,
        travel=femal.Travel(trips) if case.travel else None,
        output=femal.Output(every=EVERY),
    )


def _field(field, axes):
    phase = " + ".join(f"{k} * {x}" for k, x in zip(WAVE[:axes], "xyz", strict=False))
    factors = f" * (1 + {field.ripple} * cos({phase}))" if field.ripple else ""
    factors += f" * (1 + {field.swing} * sin({2 * np.pi / PERIOD} * t))" if field.swing else ""
    west, east = (f"{s}{factors}" if factors else s for s in (field.size, field.size * field.jump))
    return west if west == east else femal.Regions({"west": west, "east": east})
